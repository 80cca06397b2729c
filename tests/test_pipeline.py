import errno
import json
import logging
import subprocess
import sys

import pandas as pd
import pytest
import yaml

import gwaslearner as gl

ALL = ["ingest", "model", "evaluation", "report"]


@pytest.fixture
def redone(cli, small_config, quick_report):
    """Run the small config, and return the stages that were not reused."""

    def run(*overrides, command="run"):
        printed = cli(command, small_config, *(f"--set={override}" for override in overrides)).err
        return [line.partition(":")[0].lower() for line in printed.splitlines() if line.endswith(": started")]

    assert run() == ALL
    return run


def manifest(folder):
    return json.loads((folder / "manifest.json").read_text())


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.*") if path.is_file() and "/." not in str(path)}


@pytest.mark.parametrize(
    ("override", "stages"),
    [
        ("compute.workers=1", []),
        ("report.title=New", ["report"]),
        ("evaluation=false", ["report"]),
        ("report.top=3", ["model", "report"]),
        ("evaluation.folds=3", ["evaluation", "report"]),
        ("model.rank=1", ["model", "evaluation", "report"]),
        ("variants.max_missing=0.1", ALL),
    ],
)
def test_a_key_redoes_only_the_stages_that_read_it(redone, tmp_path, override, stages):
    assert redone(override) == stages
    assert (tmp_path / "out" / "evaluation").exists() == (override != "evaluation=false")


def test_a_changed_file_or_version_redoes_everything(redone, tmp_path, monkeypatch):
    target = pd.read_csv(tmp_path / "target.tsv", sep="\t", index_col=0)
    (-target).to_csv(tmp_path / "target.tsv", sep="\t")
    assert redone() == ALL
    assert pd.read_parquet(tmp_path / "out/matrices/Y0.parquet").iloc[0, 1] == pytest.approx(-target.iloc[0, 0])
    monkeypatch.setattr("gwaslearner.pipeline.__version__", "99")
    assert redone() == ALL


def test_the_manifest_is_portable_and_keeps_a_reused_stages_warnings(redone, cli, small_config, tmp_path):
    first = manifest(tmp_path / "out")
    assert str(tmp_path) not in json.dumps(first)
    assert (first["format_version"], first["seed"], first["config"]["model"]["folds"]) == (1, 0, 4)
    assert (set(first["inputs"]), list(first["timings"])) == ({"target.tsv", "source.tsv"}, ALL)
    assert first["versions"]["pandas"] == pd.__version__
    assert any("trait9" in warning for warning in first["warnings"])

    (tmp_path / "out").rename(tmp_path / "moved")
    printed = cli("run", small_config, "--output", "moved").err
    assert "started" not in printed
    assert "trait9" in printed
    assert manifest(tmp_path / "moved")["warnings"] == first["warnings"]


def test_ingest_alone_never_leaves_another_matrixs_results(redone, tmp_path):
    before = contents(tmp_path / "out")
    assert redone("model.rank=1", command="ingest") == []
    assert contents(tmp_path / "out") == before

    assert redone("target.name=C", command="ingest") == ["ingest", "tables"]
    assert {path.name for path in tmp_path.glob("out/[a-z]*")} == {"manifest.json", "matrices", "tables"}
    assert redone("target.name=C") == ALL[1:]


def test_a_failed_run_leaves_the_earlier_results(redone, cli, small_config, tmp_path, monkeypatch):
    def fill_the_disk(results, folder, **options):
        raise OSError(errno.ENOSPC, "No space left on device", str(folder / "report.html"))

    before = contents(tmp_path / "out")
    assert "rank" in cli("run", small_config, "--set=model.rank=50", "--set=seed=1", status=2).err
    with monkeypatch.context() as patch:
        patch.setattr("gwaslearner.report.write.write_report", fill_the_disk)
        printed = cli("run", small_config, "--set=model.rank=1", status=1).err
    assert f"Error: {tmp_path}/out/report.html: No space left on device. Free some space" in printed
    assert contents(tmp_path / "out") == before
    assert redone("model.rank=1") == ["report"]


def test_a_run_does_not_replace_its_own_input(redone, cli, small_config):
    printed = cli("run", small_config, "--set=target.matrix=out/matrices/Y0.parquet", status=2).err
    assert "Y0.parquet: is an input" in printed


def test_a_killed_run_resumes(cli, small_config, quick_report, tmp_path):
    command = [sys.executable, "-m", "gwaslearner", "run", small_config]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert "Report: started\n" in process.stderr
        process.kill()
    assert list(tmp_path.glob("out/[a-z]*")) == []
    assert cli("run", small_config).err.count("up to date") == 3
    assert (tmp_path / "out" / "report.html").exists()


def test_run_takes_a_path_or_a_mapping(small_config, quick_report, tmp_path, monkeypatch, caplog):
    from_file = gl.run(str(small_config))
    assert from_file.report == tmp_path / "out" / "report.html"
    assert [record.message for record in caplog.records if record.levelno == logging.WARNING] == from_file.warnings

    monkeypatch.chdir(tmp_path)
    from_mapping = gl.run(yaml.safe_load(small_config.read_text()), output="other")
    assert from_mapping.folder == tmp_path / "other"
    assert (from_mapping.summary, from_mapping.warnings) == (from_file.summary, from_file.warnings)
