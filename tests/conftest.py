import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock

from gwaslearner.cli import main

pytest_plugins = ["gwas_project"]


def unavailable(reason):
    """Skip a test whose outside reference is absent, or fail it where every reference is required."""
    if os.environ.get("GWASLEARNER_REQUIRE_REFERENCES"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def require():
    return lambda present, reason: present or unavailable(reason)


@pytest.fixture(scope="session")
def reference_data(require):
    """The folder of other people's files, which holds data/ and formats/."""
    folder = Path(os.environ.get("GWASLEARNER_REFERENCE_DATA", Path(__file__).parents[2] / "shared"))
    require((folder / "data").is_dir(), f"no reference data in {folder}; set GWASLEARNER_REFERENCE_DATA")
    return folder


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The folder of one `gwaslearner demo`, which all tests and workers share. Do not change it."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "demo"
    with FileLock(folder.with_suffix(".lock")):
        if not (folder / "report.html").exists():
            subprocess.run([sys.executable, "-m", "gwaslearner", "demo", "--output", folder], check=True)
    return folder


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command in `tmp_path`, check its exit status, and return what it printed as `.out` and `.err`."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        found = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert found == status, err
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def small_config(tmp_path):
    """A quick config on ready matrices of rank 2, whose target lacks one of the source's phenotypes."""
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(120, 2)) @ rng.normal(0, 2, (2, 10))
    labels = {"index": [f"v{i}" for i in range(120)], "columns": [f"trait{j}" for j in range(10)]}
    for name, noise, phenotypes in [("target", 1, 9), ("source", 0.3, 10)]:
        matrix = pd.DataFrame(truth + rng.normal(0, noise, truth.shape), **labels)
        matrix.iloc[:, :phenotypes].to_csv(tmp_path / f"{name}.tsv", sep="\t", index_label="variant")
    (tmp_path / "small.yaml").write_text(
        "output: out\n"
        "target: {name: A, matrix: target.tsv}\n"
        "sources: [{name: B, matrix: source.tsv}]\n"
        "model: {rank: 2, methods: [dlearner, target_svd]}\n"
        "evaluation: {folds: 2}\n"
    )
    return tmp_path / "small.yaml"


@pytest.fixture
def quick_report(monkeypatch):
    """Put a stand-in for the report, whose figures take most of a small run's time."""

    def write_report(results, folder, **options):
        (folder / "report.html").write_text(f"rank {results.summary.rank}, {options['title']}")

    monkeypatch.setattr("gwaslearner.report.write.write_report", write_report)
