import os
import shutil

import pytest

from gwaslearner.cli import main


@pytest.fixture
def command(project, capsys):
    """Fill a cache from two configs: run.yaml reads bbj and ukb, and other.yaml reads bbj and fg."""
    rows = project.gwas(1500)
    project.pair(rows, project.redraw(rows))
    project.write("fg/a.tsv", project.redraw(rows).assign(rsid="."))
    project.build(sources=[project.population("EUR", "fg")], compute={"cache": "cache"})
    shutil.move(project.folder / "run.yaml", project.folder / "other.yaml")
    project.build(compute={"cache": "cache"})

    def run(*arguments):
        assert main(["cache", *(str(project.folder / a) if a.endswith(".yaml") else a for a in arguments)]) == 0
        return " ".join(capsys.readouterr().out.split())

    return run


def held(project):
    return {path for path in project.cache.rglob("*") if path.is_file()}


def test_clearing_keeps_what_another_config_may_use_unless_told(project, command):
    before = held(project)
    assert "used by the configs given 3" in command("run.yaml", "other.yaml", "--clear", "--all")
    assert "another config may use it 1" in command("run.yaml", "--clear")
    assert "Add --clear" in command("run.yaml", "--all")
    assert held(project) == before
    assert "Cleared" in command("run.yaml", "--clear", "--all")
    after = held(project)
    assert sorted(path.parent.name for path in before - after) == ["cache", "variants"]
    project.build()
    assert held(project) == after


def test_only_what_is_unused_is_cleared(project, command):
    project.write("ukb/a.tsv", (project.folder / "fg/a.tsv").read_text() + "\n")
    project.build(compute={"cache": "cache"})
    kept = [project.write("cache/notes.txt", "mine"), project.write(f"cache/x.{1:032}.partial", "being written")]
    gone = [project.write(f"cache/{0:032}.parquet", "format 1"), project.write(f"cache/x.{0:032}.partial", "dead")]
    os.utime(gone[1], (0, 0))
    before = held(project)
    shown = command("run.yaml")
    assert "its file has changed or gone 1" in shown
    assert "ukb/a.tsv" in shown.split("changed or gone")[1]
    assert "in an older format 1" in shown
    assert held(project) == before
    command("run.yaml", "--clear")
    assert {*kept} <= held(project)
    assert len(before - held(project) - {*gone}) == 1 == len(before - held(project)) - 2
