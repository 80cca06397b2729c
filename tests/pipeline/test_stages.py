import errno
import json
import logging
import shutil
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
        ("variants.max_missing=0.1", ["ingest", "report"]),
        ("variants.exclude_mhc=false", ALL),
        ("target.name=C", ALL),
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
    monkeypatch.setattr("gwaslearner.pipeline.stages.__version__", "99")
    assert redone() == ALL


def test_the_manifest_is_portable_and_keeps_a_reused_stages_warnings(redone, cli, small_config, tmp_path):
    first = manifest(tmp_path / "out")
    assert str(tmp_path) not in json.dumps(first)
    assert (first["format_version"], first["seed"], first["config"]["model"]["folds"]) == (2, 0, 4)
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


@pytest.fixture
def biobanks(project, cli, quick_report):
    """Run on one target cohort and two source cohorts, and return what was printed."""
    rows = project.gwas()
    for name in (f"{cohort}/{phenotype}.tsv" for cohort in ("bbj", "ukb", "fg") for phenotype in "abcd"):
        project.write(name, project.redraw(rows))
    model = {"rank": 1, "methods": ["dlearner"]}
    project.config(sources=[project.population("EUR", "ukb", "fg")], model=model, evaluation=False, output="out")

    def run(*overrides, command="run", status=0):
        return cli(command, "run.yaml", *(f"--set={override}" for override in overrides), status=status).err

    assert "no longer be found" not in run()
    return run


def test_results_stay_while_the_matrices_hold_the_same(biobanks, tmp_path):
    before = {path: content for path, content in contents(tmp_path / "out").items() if "/cache/" not in str(path)}
    del before[tmp_path / "out" / "manifest.json"]
    (tmp_path / "ukb" / "a.tsv").touch()
    assert "Ingest: up to date" in biobanks(command="ingest")
    with (tmp_path / "bbj" / "b.tsv").open("r+") as file:
        file.write("CHROM")
    printed = biobanks("model.rank=2", command="ingest")
    assert "Ingest: started" in printed
    assert "Removed" not in printed
    assert before.items() <= contents(tmp_path / "out").items()
    assert manifest(tmp_path / "out")["config"]["model"]["rank"] == 1
    assert "Model: up to date" in biobanks()


def test_removed_results_are_named(redone, cli, small_config):
    assert "Removed the earlier run's evaluation/." in cli("run", small_config, "--set=evaluation=false").err
    printed = cli("ingest", small_config, "--set=target.name=C").err
    assert "Removed the earlier run's fits/, report.html and summary.txt. They came from other data" in printed


def test_a_cohorts_vanished_file_is_named(biobanks, tmp_path):
    before = pd.read_parquet(tmp_path / "out/matrices/SE1.parquet")
    (tmp_path / "fg" / "c.tsv").unlink()
    assert "can no longer be found: fg/c.tsv" in biobanks()
    assert any("fg/c.tsv" in warning for warning in manifest(tmp_path / "out")["warnings"])
    assert (pd.read_parquet(tmp_path / "out/matrices/SE1.parquet")["c"] > before["c"]).all()


@pytest.mark.parametrize("deleted", [["bbj", "ukb", "fg", "out/cache"], ["fg"]])
def test_saved_matrices_serve_when_the_raw_files_are_gone(biobanks, tmp_path, deleted):
    before = (tmp_path / "out/matrices/Y1.parquet").read_bytes()
    for name in deleted:
        (tmp_path / name).rename(tmp_path / f"{name}.away")
    for rank, title in [(2, "One"), (3, "Two")]:
        assert "saved matrices were used" in biobanks(f"model.rank={rank}", f"report.title={title}")
        assert (tmp_path / "out" / "report.html").read_text() == f"rank {rank}, {title}"
    assert "cannot serve instead, as variants.min_maf has changed" in biobanks("variants.min_maf=0.1", status=2)
    assert (tmp_path / "out/matrices/Y1.parquet").read_bytes() == before


def test_saved_matrices_do_not_hide_a_change_in_a_remaining_file(biobanks, project, tmp_path):
    shutil.rmtree(tmp_path / "fg")
    project.write("bbj/a.tsv", project.gwas())
    assert "as bbj/a.tsv has changed" in biobanks(status=2)
