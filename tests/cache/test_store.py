import errno
import logging
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest

from gwaslearner import InputError
from gwaslearner.cache import entry, key_order
from gwaslearner.formats import containers
from gwaslearner.formats.sumstats.reader import read_sumstats
from gwaslearner.ingest import standardise
from gwaslearner.ingest.build_matrices import build_matrices, harmonised_studies
from gwaslearner.runtime import fingerprints


@pytest.fixture
def opened(project, monkeypatch):
    """Write two phenotypes, and record each raw file that is opened."""
    rows, names, original = project.gwas(), [], standardise.open_sumstats
    for phenotype in "ab":
        project.pair(project.redraw(rows), project.redraw(rows), phenotype)

    def recording(path, options):
        names.append(f"{path.parent.name}/{path.stem}")
        return original(path, options)

    monkeypatch.setattr(standardise, "open_sumstats", recording)
    return names


def test_each_file_is_read_once_whatever_the_thresholds(project, opened):
    first = project.build()
    opened.clear()
    project.build({"screen": {"p": 0.3}, "min_maf": 0.1, "palindromic": "drop"}, scale="maf")
    again = project.build()
    assert opened == []
    project.assert_same(first, again)
    assert first.file_qc.equals(again.file_qc)
    for cohort in ("bbj", "ukb"):
        project.write(f"{cohort}/c.tsv", project.redraw(pd.read_csv(project.folder / "bbj/a.tsv", sep="\t")))
    project.build()
    assert sorted(opened) == ["bbj/c", "ukb/c"]


def contents(folder):
    return {path.relative_to(folder): path.stat().st_size for path in folder.rglob("*") if path.is_file()}


def turn_signs(path):
    """Edit a file in place, keeping its size and its modification time."""
    status, text = path.stat(), path.read_text()
    with path.open("r+") as file:
        file.write(text.replace("other_allele\teffect_allele", "effect_allele\tother_allele"))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.fixture(params=["small", "large"])
def any_size(request, monkeypatch):
    """Have the files hashed each time, or have their digests noted."""
    if request.param == "large":
        monkeypatch.setattr(fingerprints, "LARGE_BYTES", 1000)


@pytest.mark.parametrize("chore", ["move", "copy", "chmod", "touch"])
def test_housekeeping_parses_nothing_and_adds_nothing(project, opened, any_size, tmp_path_factory, chore):
    rows = pd.read_csv(project.folder / "ukb/a.tsv", sep="\t")
    project.write("ukb/a.tsv", rows.assign(se=rows.se.mask(rows.index < 40, -1)))
    before, held, old = project.build(), contents(project.cache), project.folder
    if chore in ("move", "copy"):
        project.folder = tmp_path_factory.mktemp("elsewhere") / "project"
        project.cache = project.folder / "cache"
        (shutil.move if chore == "move" else shutil.copytree)(old, project.folder)
    for path in project.folder.rglob("*.tsv") if chore in ("chmod", "touch") else ():
        path.chmod(0o444) if chore == "chmod" else path.touch()
    opened.clear()
    project.assert_same(before, project.build())
    assert opened == []
    assert contents(project.cache) == held
    assert f"{project.folder}/ukb/a.tsv: 40 faulty rows" in project.warnings


def test_a_large_file_is_hashed_once(project, opened, monkeypatch):
    monkeypatch.setattr(fingerprints, "LARGE_BYTES", 1000)
    hashed, original = [], fingerprints._sha256
    monkeypatch.setattr(fingerprints, "_sha256", lambda path: hashed.append(path) or original(path))
    project.build(compute={"workers": 1})
    project.build()
    assert len(hashed) == 4


def test_an_edit_that_keeps_size_and_mtime_is_noticed(project, opened, any_size):
    before = project.build().sources[0].values["a"]
    turn_signs(project.folder / "ukb/a.tsv")
    assert project.build().sources[0].values["a"].equals(-before)


def test_the_reason_for_reading_a_file_again_is_given(project, opened, caplog):
    def said(**keys):
        caplog.clear()
        with caplog.at_level(logging.INFO):
            project.build(**keys)
        return [text.replace(f"{project.folder}/", "") for text in caplog.messages if "read again" in text]

    assert said() == said() == []
    turn_signs(project.folder / "ukb/a.tsv")
    assert said() == ["ukb/a.tsv: read again, because its content has changed"]
    project.write("ukb/b.tsv-meta.yaml", "genome_assembly: GRCh37\n")
    assert said() == ["ukb/b.tsv: read again, because b.tsv-meta.yaml is new or has changed"]
    first, second = said(sources=[project.population("EUR", {"name": "ukb", "exclude": {"chrom": "2"}})])
    assert first.startswith("ukb/a.tsv: read again, because the settings for reading it")
    assert second.startswith("ukb/b.tsv: read again, because the settings")
    for path in project.cache.iterdir():
        path.write_bytes(b"")
    assert "because its cache entry was damaged" in said()[0]
    shutil.rmtree(project.cache)
    project.write(f"cache/{0:032}.parquet", "")
    assert "because it has no entry in this version's format" in said()[0]


@pytest.fixture
def meanwhile(monkeypatch):
    """Arrange for something to be done to a file once, when the reader is part of the way through it."""

    def arrange(path, action):
        original, done = containers._reads, []

        def reads(stream, size):
            for number, data in enumerate(original(stream, size)):
                yield data
                if number == 3 and stream.name == str(path) and not done:
                    done.append(action(path))

        monkeypatch.setattr(containers, "FIRST_BLOCK", 2000)
        monkeypatch.setattr(containers, "BLOCK", 2000)
        monkeypatch.setattr(containers, "_reads", reads)
        return done

    return arrange


def overwrite(path):
    path.write_text(path.read_text().replace("\t0.0", "\t0.1"))


@pytest.mark.parametrize("action", [overwrite, turn_signs, lambda path: os.truncate(path, 9001)])
def test_a_file_that_changes_while_it_is_read_stops_the_run(project, opened, any_size, meanwhile, action):
    meanwhile(project.folder / "ukb/a.tsv", action)
    with pytest.raises(InputError, match=r"ukb/a\.tsv: changed while this run was reading it"):
        project.build(compute={"workers": 1})
    assert len(list(project.cache.glob("*.v2"))) <= 3


@pytest.mark.parametrize("action", [lambda path: path.chmod(0o444), lambda path: path.touch()])
def test_housekeeping_while_a_file_is_read_does_not_stop_the_run(project, opened, meanwhile, action):
    done = meanwhile(project.folder / "ukb/a.tsv", action)
    disturbed = project.build()
    assert done
    project.cache = project.folder / "fresh"
    project.assert_same(disturbed, project.build())


def test_read_sumstats_refuses_a_file_that_changes_under_it(project, opened, meanwhile):
    meanwhile(project.folder / "ukb/a.tsv", overwrite)
    with pytest.raises(InputError, match="changed while"):
        read_sumstats(project.folder / "ukb/a.tsv")


def test_a_run_keeps_to_the_version_of_a_file_that_it_began_with(project, opened):
    study = harmonised_studies(project.config(), cache=project.cache)[0].studies[0]
    before = pl.concat(study.read(["beta"]))
    shutil.rmtree(project.cache)
    assert pl.concat(study.read(["beta"])).equals(before)
    turn_signs(study.path)
    project.build()
    assert pl.concat(study.read(["beta"])).equals(before)
    shutil.rmtree(project.cache)
    with pytest.raises(InputError, match=r"bbj/a\.tsv: changed while"):
        list(study.read(["beta"]))


def test_seven_digits_are_kept_exactly_and_more_are_rounded(project):
    rows = project.gwas().assign(beta=lambda rows: rows.beta / 7)
    short = rows.assign(beta=rows.beta.map("{:.7g}".format).astype(float), se=rows.se.round(4))
    project.pair(short, rows)
    matrices = project.build(scale="beta")
    assert matrices.target.values["a"].tolist() == short.beta.tolist()
    assert matrices.target.se["a"].tolist() == short.se.tolist()
    np.testing.assert_allclose(matrices.sources[0].values["a"], rows.beta, rtol=3e-7)


def test_the_sample_size_is_kept(project):
    rows = project.gwas()
    sizes = project.rng.integers(1000, 5_000_000, len(rows)).astype(float)
    sizes[::7] = np.nan
    project.pair(rows.assign(n=sizes), rows)
    target, source = harmonised_studies(project.config(), cache=project.cache)[0].studies
    np.testing.assert_array_equal(pl.concat(target.read(["n"]))["n"], sizes)
    assert pl.concat(source.read(["n"]))["n"].is_nan().all()


@pytest.mark.parametrize("seed", range(4))
def test_damaged_entries_are_rebuilt(project, opened, seed):
    clean, rng = project.build(), np.random.default_rng(seed)
    empty, cut, scribbled, relabelled = sorted(project.cache.iterdir())
    empty.write_bytes(b"")
    cut.write_bytes(cut.read_bytes()[:-100])
    data = bytearray(scribbled.read_bytes())
    for place in rng.integers(0, len(data) // 2, 5):
        data[place] ^= 0x10
    scribbled.write_bytes(data)
    relabelled.write_bytes(relabelled.read_bytes().replace(b'"rows_read":200', b'"rows_read":900'))
    repaired = project.build()
    project.assert_same(clean, repaired)
    assert clean.file_qc.equals(repaired.file_qc)


def test_a_full_disk_names_the_file_and_keeps_finished_work(project, opened, monkeypatch):
    original = entry.write_chunk

    def filling(*arguments, **keys):
        if opened[-1] == "ukb/b":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return original(*arguments, **keys)

    with monkeypatch.context() as patch:
        patch.setattr(entry, "write_chunk", filling)
        with pytest.raises(InputError, match=r"ukb/b\.tsv: cannot write its cache entry.*No space left"):
            project.build(compute={"workers": 1})
    assert [path.suffix for path in project.cache.iterdir()] == [".v2"] * 3
    opened.clear()
    project.build()
    assert opened == ["ukb/b"]


KILLED_WHILE_WRITING = """
import os, pathlib, signal
from gwaslearner.cache.entry import EntryWriter
from gwaslearner.config import load_config
from gwaslearner.ingest.build_matrices import build_matrices
calls = iter(range(2))
def write(*arguments, original=EntryWriter.finish, **keys):
    if next(calls, None) is None:
        os.kill(os.getpid(), signal.SIGKILL)
    original(*arguments, **keys)
EntryWriter.finish = write
build_matrices(load_config(pathlib.Path("run.yaml")), cache=pathlib.Path("cache"))
"""


def test_a_killed_run_resumes_and_leaves_nothing_behind(project, opened):
    config = project.config(compute={"workers": 1})
    killed = subprocess.run([sys.executable, "-c", KILLED_WHILE_WRITING], cwd=project.folder, check=False)
    assert killed.returncode == -signal.SIGKILL
    assert sorted(path.suffix for path in project.cache.iterdir()) == [".partial", ".v2", ".v2"]
    os.utime(project.write(f"cache/old.{0:032}.partial", ""), (0, 0))
    resumed = project.ingest(config)
    assert opened == ["bbj/b", "ukb/b"]
    assert [path.suffix for path in project.cache.iterdir()] == [".v2"] * 4
    project.cache = project.folder / "fresh"
    project.assert_same(resumed, project.ingest(config))


@pytest.mark.filterwarnings("ignore::gwaslearner.AnalysisWarning")
def test_runs_may_share_a_cache(project, opened):
    config = project.config()
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: build_matrices(config, cache=project.cache), range(4)))
    for result in results:
        project.assert_same(result, project.build())
    assert len(list(project.cache.iterdir())) == 4


def test_rows_in_any_order_come_out_sorted_a_few_regions_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(key_order, "GROUP_ROWS", 1000)
    monkeypatch.setattr(key_order, "HELD_ROWS", 2000)
    keys = np.random.default_rng(0).integers(0, 1 << 58, 5000)
    rows = pl.DataFrame({"key": keys}).with_columns(text=pl.when(pl.col("key") % 3 == 0).then(pl.col("key").cast(str)))
    regions = list(key_order.in_key_order([rows[:0], *rows.iter_slices(700)], tmp_path))
    assert pl.concat(regions).equals(rows.sort("key"))
    assert len(regions) == 4
