import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from gwaslearner.cache import entry, variant_lists
from gwaslearner.cache.key_ranges import sampled
from gwaslearner.cache.store import Store
from gwaslearner.formats.variant_keys import chromosomes, encode

ROWS = 20_000


@dataclass(frozen=True)
class Given:
    path: Path
    rows: pl.DataFrame

    def describe(self):
        return ""

    def inputs(self, summary):
        return [self.path]

    def parse(self, summary, folder):
        return self.rows.iter_slices(1700)


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.setattr(entry, "GROUP_ROWS", 2000)
    monkeypatch.setattr(entry, "SAMPLE_ROWS", 2000)

    def store(rows, cache="cache"):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.txt"
        path.write_text(path.name)
        result = Store(Given(path, rows), tmp_path / cache)
        result.prepare()
        return result

    return store


def variants(seed=0):
    rng = np.random.default_rng(seed)
    rows = {
        "chrom": chromosomes(np.zeros(ROWS, int)),
        "pos": np.cumsum(rng.integers(1, 400, ROWS)),
        "other_allele": rng.choice(["A", "C"], ROWS),
        "effect_allele": rng.choice(["G", "T", "AT", "C" * 20], ROWS, p=[0.5, 0.43, 0.04, 0.03]),
    }
    values = {
        "rsid": rng.integers(1, 800_000_000, ROWS, np.uint32),
        "beta": rng.normal(size=ROWS).round(4),
    }
    return encode(pl.DataFrame(rows)).with_columns(**values)


def size(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


@pytest.mark.parametrize("share", [1, 0.98, 0.7, 0.2])
def test_what_is_read_back_does_not_depend_on_what_else_is_in_the_cache(stored, share):
    rng, everything = np.random.default_rng(1), variants()
    for number in range(4):
        rows = everything.filter(rng.random(ROWS) < share)
        if number == 3:
            renamed = pl.Series(rng.random(len(rows)) < 0.05)
            rows = rows.with_columns(
                rsid=pl.when(renamed).then(0).otherwise("rsid"),
                alleles=pl.when(renamed.reverse()).then(pl.col("alleles") + "A").otherwise("alleles"),
            )
        store = stored(rows)
        assert pl.concat(store.read(rows.columns)).equals(rows)
        assert next(store.read(rows.columns, None)).equals(sampled(rows, store.prepare()["level"]))
        first, last = rows["key"][len(rows) // 3], rows["key"][len(rows) // 2]
        part = rows.filter(pl.col("key").is_between(first, last))
        assert pl.concat(store.read(rows.columns, (first, last))).equals(part)
        only = everything["key"].to_numpy()[::7]
        picked = part.filter(np.isin(part["key"], only))
        assert pl.concat(store.read(rows.columns, (first, last), only=only)).equals(picked)


def test_a_cohorts_variants_are_stored_once(stored, tmp_path):
    rng, everything = np.random.default_rng(1), variants()
    stored(everything.filter(rng.random(ROWS) < 0.98))
    lists = size(tmp_path / "cache/variants")
    for _ in range(3):
        stored(everything.filter(rng.random(ROWS) < 0.98))
    assert size(tmp_path / "cache/variants") == lists > 5 * ROWS
    stored(variants(seed=5))
    assert size(tmp_path / "cache/variants") > 1.9 * lists


@pytest.mark.parametrize("harm", ["scribble", "delete", "exchange"])
def test_a_list_that_is_harmed_in_the_middle_of_a_read_is_made_good(stored, tmp_path, harm):
    rows = variants()
    stored(rows.filter(np.arange(ROWS) % 9 > 0))
    frames = stored(rows).read(rows.columns)
    first = [next(frames), next(frames)]
    lists = sorted((tmp_path / "cache/variants").iterdir())
    for path in lists[1:]:
        if harm == "scribble":
            path.write_bytes(b"?" * 50 + path.read_bytes()[50:])
        else:
            path.unlink() if harm == "delete" else shutil.copy(lists[0], path)
    variant_lists.read_list.cache_clear()
    assert pl.concat([*first, *frames]).equals(rows)
