"""Data flows one way, and each layer is entered through its front door."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import gwaslearner

PACKAGE = Path(gwaslearner.__file__).parent
BASE = {"errors", "atomic", "text", "execution"}
MAY_IMPORT = {
    **dict.fromkeys(BASE, BASE | {"config"}),
    "config": BASE,
    "model": {"errors", "atomic"},
    "report": {"errors", "atomic"},
    "ingest": BASE | {"config"},
    "analysis": BASE | {"config", "ingest", "model", "report", "study"},
    "study": BASE | {"config", "model", "report"},
    "run_folder": BASE,
    "pipeline": BASE | {"config", "ingest", "analysis", "report", "run_folder"},
}
CLOSED = {"config", "ingest", "model", "report", "analysis"}
"""Packages that others import only through their __init__."""


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path}: relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def module_of(name):
    """Return the parts of a dotted name that are modules of the package."""
    parts = name.split(".")[1:]
    while parts and not any(PACKAGE.joinpath(*parts).with_suffix(end).exists() for end in ("", ".py")):
        parts.pop()
    return parts


@pytest.mark.parametrize("layer", sorted([*MAY_IMPORT, "cli"]))
def test_imports_point_one_way(layer):
    paths = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]
    assert paths
    for path in paths:
        for name in imports(path):
            assert name.split(".")[0] not in {"pylearner", "screenot", "pickle"}, f"{path} imports {name}"
            parts = module_of(name) if name.startswith("gwaslearner.") else []
            if parts and parts[0] != layer:
                assert layer == "cli" or parts[0] in MAY_IMPORT[layer], f"{path} imports {name}"
                assert parts[0] not in CLOSED or len(parts) == 1, f"{path} reaches into {name}"


def test_every_layer_has_its_rule():
    layers = {path.stem for path in PACKAGE.glob("[a-z]*") if path.is_dir() or path.suffix == ".py"}
    assert layers == {*MAY_IMPORT, "cli"}


def test_help_loads_no_heavy_library():
    code = "import sys; from gwaslearner.cli import main; main(['--help']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "Usage:" in loaded
    assert not {"numpy", "pandas", "polars", "pydantic", "matplotlib"} & set(loaded)
