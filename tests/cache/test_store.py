import errno
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest

from gwaslearner import InputError
from gwaslearner.cache import key_order
from gwaslearner.ingest import standardise
from gwaslearner.ingest.build_matrices import build_matrices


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
        project.write(f"{cohort}/c.tsv", (project.folder / "bbj/a.tsv").read_text())
    project.build()
    assert sorted(opened) == ["bbj/c", "ukb/c"]


def test_new_read_options_read_the_file_again(project, opened):
    project.build()
    cohort = {"name": "ukb", "exclude": {"chrom": "2"}}
    assert len(project.build(sources=[project.population("EUR", cohort)]).variants) == 100


def test_an_edit_that_keeps_size_and_mtime_is_noticed(project, opened):
    path = project.folder / "ukb/a.tsv"
    before, status = project.build().sources[0].values["a"], path.stat()
    path.write_text(path.read_text().replace("other_allele\teffect_allele", "effect_allele\tother_allele"))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert project.build().sources[0].values["a"].equals(-before)
    assert len(list(project.cache.iterdir())) == 4


def test_beta_and_se_keep_every_bit(project):
    rows = project.gwas()
    project.pair(rows, rows)
    target = project.build(scale="beta").target
    assert (target.values["a"].tolist(), target.se["a"].tolist()) == (rows.beta.tolist(), rows.se.tolist())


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
    relabelled.write_bytes(relabelled.read_bytes().replace(b'"rows_read": 200', b'"rows_read": 900'))
    repaired = project.build()
    project.assert_same(clean, repaired)
    assert clean.file_qc.equals(repaired.file_qc)


def test_a_full_disk_names_the_file_and_keeps_finished_work(project, opened, monkeypatch):
    original = pq.ParquetWriter.write_table

    def filling(*arguments, **keys):
        if opened[-1] == "ukb/b":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        original(*arguments, **keys)

    with monkeypatch.context() as patch:
        patch.setattr(pq.ParquetWriter, "write_table", filling)
        with pytest.raises(InputError, match=r"ukb/b\.tsv: cannot write its cache entry.*No space left"):
            project.build(compute={"workers": 1})
    assert [path.suffix for path in project.cache.iterdir()] == [".parquet"] * 3
    opened.clear()
    project.build()
    assert opened == ["ukb/b"]


KILLED_WHILE_WRITING = """
import os, pathlib, signal, pyarrow.parquet as pq
from gwaslearner.config import load_config
from gwaslearner.ingest.build_matrices import build_matrices
calls = iter(range(5))
def write(*arguments, original=pq.ParquetWriter.write_table, **keys):
    if next(calls, None) is None:
        os.kill(os.getpid(), signal.SIGKILL)
    original(*arguments, **keys)
pq.ParquetWriter.write_table = write
build_matrices(load_config(pathlib.Path("run.yaml")), cache=pathlib.Path("cache"))
"""


def test_a_killed_run_resumes_and_leaves_nothing_behind(project, opened):
    config = project.config(compute={"workers": 1})
    killed = subprocess.run([sys.executable, "-c", KILLED_WHILE_WRITING], cwd=project.folder, check=False)
    assert killed.returncode == -signal.SIGKILL
    assert sorted(path.suffix for path in project.cache.iterdir()) == [".parquet", ".parquet", ".partial"]
    os.utime(project.write("cache/old.parquet.1.partial", ""), (0, 0))
    resumed = project.ingest(config)
    assert opened == ["bbj/b", "ukb/b"]
    assert [path.suffix for path in project.cache.iterdir()] == [".parquet"] * 4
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


def test_rows_in_any_order_come_out_sorted_a_region_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(key_order, "GROUP_ROWS", 1000)
    keys = np.random.default_rng(0).integers(0, 1 << 58, 5000)
    rows = pl.DataFrame({"key": keys}).with_columns(text=pl.when(pl.col("key") % 3 == 0).then(pl.col("key").cast(str)))
    regions = list(key_order.in_key_order([rows[:0], *rows.iter_slices(700)], tmp_path))
    assert pl.concat(regions).equals(rows.sort("key"))
    assert len(regions) == 8
