"""Data flows one way: each part imports only those below it, and no files import each other in a circle."""

import ast
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import gwaslearner

PACKAGE = Path(gwaslearner.__file__).parent
BASE = {"errors", "runtime"}
READING = BASE | {"formats", "config", "cache", "reference"}
RUNNING = READING | {"ingest", "model", "results", "analysis", "genomewide", "report"}
MAY_IMPORT = {
    "errors": set(),
    "results": set(),
    "runtime": BASE,
    "formats": BASE,
    "config": BASE | {"formats"},
    "cache": BASE | {"formats"},
    "reference": READING,
    "ingest": READING,
    "model": BASE,
    "analysis": READING | {"ingest", "model", "results"},
    "genomewide": READING | {"ingest", "model", "results", "analysis"},
    "report": BASE | {"results"},
    "pipeline": RUNNING,
    "simulation": RUNNING,
    "cli": RUNNING | {"pipeline", "simulation"},
}


def imported_names(path):
    """Yield what a file imports, at the top, inside a function or for types alone."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path}: relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def import_graph(package):
    """Map each module, as a tuple of names below the package, to the package's modules that it imports."""
    paths = {path.relative_to(package).with_suffix("").parts: path for path in package.rglob("*.py")}
    paths = {parts[:-1] if parts[-1] == "__init__" else parts: path for parts, path in paths.items()}

    def module_of(name):
        parts = tuple(name.split(".")[1:])
        return next(parts[:n] for n in range(len(parts), -1, -1) if parts[:n] in paths)

    return {
        module: {module_of(name) for name in imported_names(path) if name.startswith(f"{package.name}.")} - {module}
        for module, path in paths.items()
    }


def test_each_part_imports_only_those_below_it():
    graph = {module: used for module, used in import_graph(PACKAGE).items() if module not in ((), ("__main__",))}
    wrong = [
        (".".join(module), ".".join(other))
        for module, used in graph.items()
        for other in used
        if other and other[0] != module[0] and other[0] not in MAY_IMPORT[module[0]]
    ]
    assert wrong == []


def test_no_imports_form_a_circle():
    TopologicalSorter({part: below - {part} for part, below in MAY_IMPORT.items()}).prepare()
    graph = import_graph(PACKAGE)
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


def test_a_circle_through_a_late_import_is_seen(tmp_path):
    (package := tmp_path / "p").mkdir()
    for name, text in {"__init__": "", "a": "from p.b import y", "b": "def f():\n    from p import a"}.items():
        (package / f"{name}.py").write_text(text)
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph(package)).prepare()


def test_no_peer_pickle_or_private_module_is_imported():
    for path in PACKAGE.rglob("*.py"):
        for name in imported_names(path):
            first, *rest = name.split(".")
            assert first not in {"pylearner", "screenot", "pickle"}, f"{path} imports {name}"
            assert not any(part[0] == "_" and part[-1] != "_" for part in rest), f"{path} imports {name}"


def test_each_file_and_class_name_is_used_once():
    paths = [path for path in PACKAGE.rglob("*.py") if not path.name.startswith("__")]
    classes = [node.name for path in paths for node in ast.parse(path.read_bytes()).body if type(node) is ast.ClassDef]
    names = [path.name for path in paths] + [name for name in classes if not name.startswith("_")]
    assert sorted({name for name in names if names.count(name) > 1}) == []


def test_help_loads_no_heavy_library():
    code = "import sys; from gwaslearner.cli import main; main(['--help']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "Usage:" in loaded
    assert not {"numpy", "pandas", "polars", "pydantic", "matplotlib"} & set(loaded)
