"""The reference panel: finding variants in it, and their frequencies and LD.

Its variant files are indexed once in the cache, and only the genotypes that are asked for are read.
"""

import base64
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gwaslearner.cache.key_order import in_key_order
from gwaslearner.cache.key_ranges import select, span_of
from gwaslearner.cache.store import EntrySummary, Store
from gwaslearner.config import Compute, Prune
from gwaslearner.formats import variant_keys as k
from gwaslearner.formats.cells import CHROMOSOMES, chromosome
from gwaslearner.reference.clumping import MOST_SAMPLES, Linkage, pack_genotypes
from gwaslearner.reference.genotypes import Fileset, Genotypes, Samples, count_alleles, find_filesets
from gwaslearner.reference.pruning import prune
from gwaslearner.runtime.tasks import map_tasks

_COLUMNS = ("key", "flags", "id", "index", "allele", "haploid")


def rs_key(ids: pl.Expr) -> pl.Expr:
    """Turn an rsID into a key in the same range as those of variants, and any other ID into null."""
    number = pl.when(ids.str.starts_with("rs")).then(ids.str.slice(2).cast(pl.UInt32, strict=False))
    return number.cast(pl.Int64) * (1 << 31)


@dataclass(frozen=True)
class _Index:
    """A fileset's variants, one row for each alternative allele.

    By `variant` it serves the analysis; by `site` or `rsid` it completes files that lack alleles or
    positions.
    """

    fileset: Fileset
    by: str

    @property
    def path(self) -> Path:
        return self.fileset.variants

    def describe(self) -> str:
        return f"panel by {self.by}, with allele counts"

    def inputs(self, summary: EntrySummary) -> list[Path]:
        return [self.path]

    def parse(self, summary: EntrySummary, folder: Path) -> Iterator[pl.DataFrame]:
        allele_counts = bytearray()
        counts = np.zeros(len(CHROMOSOMES), np.int64)
        for rows in in_key_order((self._keyed(rows, allele_counts) for rows in self.fileset.read_variants()), folder):
            if self.by == "variant":
                rows = rows.filter(np.diff(rows["key"].to_numpy(), prepend=-1) != 0)
                counts += k.count_by_chromosome(rows["key"].to_numpy())
            yield rows
        summary["by_chromosome"] = counts.tolist()
        # pgenlib needs every record's number of alleles, even of those that the index leaves out.
        summary["allele_counts"] = base64.b64encode(zlib.compress(allele_counts)).decode()

    def _keyed(self, rows: pl.DataFrame, allele_counts: bytearray) -> pl.DataFrame:
        allele_counts += count_alleles(rows).tobytes()
        rows = rows.with_columns(chrom=chromosome(pl.col("chrom")), allele=pl.lit(1, pl.UInt8))
        if rows["alt"].str.contains(",", literal=True).any():
            alts = pl.col("alt").str.split(",")
            rows = rows.with_columns(alt=alts, allele=pl.int_ranges(1, alts.list.len() + 1, dtype=pl.UInt8))
            rows = rows.explode("alt", "allele")
        rows = rows.filter(pl.col("chrom").is_not_null(), pl.col("pos").is_between(1, k.MAX_POSITION))
        if self.by == "variant":
            spelled = k.encode(rows.rename({"ref": "other_allele", "alt": "effect_allele"}))
            return rows.hstack(spelled).select(_COLUMNS)
        key = pl.Series(k.site_keys(rows)) if self.by == "site" else rs_key(pl.col("id"))
        rows = rows.select(pl.col("chrom").to_physical(), "pos", "ref", "alt", key=key).drop_nulls("key")
        return rows.filter(pl.all_horizontal(pl.col("ref", "alt").str.contains("^[ACGT]+$")))


@dataclass(frozen=True)
class Panel:
    prefix: Path
    filesets: list[Fileset]
    cache: Path
    compute: Compute

    @classmethod
    def at(cls, prefix: Path, cache: Path, compute: Compute) -> "Panel":
        return cls(prefix, find_filesets(prefix), cache, compute)

    def stores(self, by: str = "variant") -> list[Store[_Index]]:
        return [Store(_Index(fileset, by), self.cache) for fileset in self.filesets]

    def prepare(self) -> NDArray[np.int64]:
        """Index the panel, and count its variants on each chromosome."""
        summaries = map_tasks(Store.prepare, self.stores(), compute=self.compute, description="Indexing the panel")
        return np.sum([summary["by_chromosome"] for summary in summaries], axis=0)

    def look_up(self, keys: k.Keys, by: str) -> tuple[pl.DataFrame, int]:
        """Return key, chrom, pos, ref and alt at some sorted sites or rsIDs, and count all in their range."""
        parts, in_range = [], 0
        for store in self.stores(by):
            store.prepare()
            for rows in store.read(["key", "chrom", "pos", "ref", "alt"], span_of(keys)):
                parts.append(rows.filter(k.among(keys, rows["key"].to_numpy())))
                in_range += len(rows)
        return pl.concat(parts), in_range

    def find(self, keys: k.Keys, samples: Sequence[Path | None]) -> pl.DataFrame:
        """Return a row for each of the sorted keys that the panel has.

        For each list of samples it has `frequency_<n>`, that of the stored effect's allele, and `maf_<n>`.
        """
        task = partial(_find, keys=keys, samples=samples)
        found = map_tasks(task, self.stores(), compute=self.compute, description="Reading panel frequencies")
        return _from_filesets(enumerate(found))

    def entries(self, keys: k.Keys) -> pl.DataFrame:
        """Like `find` without the frequencies, and so without reading genotypes or starting tasks."""
        wanted, stores = k.count_by_chromosome(keys) > 0, self.stores()
        numbers = [n for n, store in enumerate(stores) if np.any(store.prepare()["by_chromosome"] * wanted)] or [0]
        return _from_filesets((number, _entries(stores[number], keys)) for number in numbers)

    def linkage(self, variants: pl.DataFrame, samples: Path | None) -> Linkage:
        """Read the genotypes that clumping needs. `variants` has key, and the columns of `entries` or nulls."""
        linkage = Linkage.unknown(variants["key"].to_numpy() >> k.ALLELE_BITS)
        held = variants.with_row_index("place").drop_nulls("fileset").sort("fileset", "index", "allele")
        stores = self.stores()
        parts = [
            (rows, stores[number], stores[number].source.fileset.read_samples(samples).at_most(MOST_SAMPLES))
            for (number,), rows in held.with_row_index("slot").partition_by("fileset", as_dict=True).items()
        ]
        size = max((len(chosen.places) for *_, chosen in parts), default=1)
        bits = np.zeros((len(held), 3, -(-size // 64)), np.uint64)
        for rows, store, chosen in parts:
            slots = rows["slot"].cast(pl.Int64).to_numpy()
            with _open(store, chosen) as calls:
                linkage.rows[rows["place"].to_numpy()] = np.where(pack_genotypes(calls, rows, bits, slots), slots, -1)
        return replace(linkage, bits=bits, samples=size)

    def prune(self, variants: pl.DataFrame, settings: Prune) -> k.Keys:
        """Return the sorted keys that survive pruning, among rows from `find`."""
        parts = variants.select(*_COLUMNS, "fileset").sort("fileset", "index", "allele").partition_by("fileset")
        tasks = [(self.stores()[rows["fileset"][0]], rows) for rows in parts]
        kept = map_tasks(partial(_prune, settings=settings), tasks, compute=self.compute, description="Pruning")
        return np.sort(np.concatenate(list(kept)))


def _open(store: Store[_Index], samples: Samples) -> AbstractContextManager[Genotypes]:
    allele_counts = np.frombuffer(zlib.decompress(base64.b64decode(store.prepare()["allele_counts"])), np.uint8)
    return store.source.fileset.open(samples, allele_counts)


def _from_filesets(found: Iterable[tuple[int, pl.DataFrame]]) -> pl.DataFrame:
    rows = pl.concat(rows.with_columns(fileset=pl.lit(number)) for number, rows in found)
    if (np.diff(rows["key"].to_numpy()) > 0).all():
        return rows
    return rows.unique("key", keep="first").sort("key")


def _entries(store: Store[_Index], keys: k.Keys) -> pl.DataFrame:
    # A bed file does not say which allele is the reference, so an indel that is absent is also sought the
    # other way round, unless that is a variant in its own right. Only its MAF and LD depend on this, never a
    # sign.
    rows = select(store.read(_COLUMNS, span_of(keys)), k.union([keys, np.sort(k.reverse_indels(keys))]))
    held = rows["key"].to_numpy()
    rows = rows.with_columns(key=np.where(k.among(keys, held), held, k.reverse_indels(held)))
    return rows.filter(k.among(keys, held) | ~k.among(held, k.reverse_indels(held)))


def _find(store: Store[_Index], keys: k.Keys, samples: Sequence[Path | None]) -> pl.DataFrame:
    rows = _entries(store, keys).sort("index")
    chosen = [store.source.fileset.read_samples(listed) for listed in samples]
    with _open(store, chosen[0]) as calls:
        for number, subset in enumerate(chosen):
            frequency, maf = replace(calls, samples=subset).frequencies(rows)
            frequency = np.where(rows["flags"].to_numpy() & k.SWAPPED, 1 - frequency, frequency)
            rows = rows.with_columns(pl.Series(f"frequency_{number}", frequency), pl.Series(f"maf_{number}", maf))
    return rows


def _prune(task: tuple[Store[_Index], pl.DataFrame], settings: Prune) -> k.Keys:
    store, variants = task
    parts = variants.with_columns(chrom=variants["key"].to_numpy() >> k.CHROMOSOME_SHIFT).partition_by("chrom")
    with _open(store, store.source.fileset.read_samples(settings.samples)) as calls:
        kept = [rows.filter(prune(calls, rows, settings.window, settings.step, settings.r2)) for rows in parts]
    return pl.concat(kept)["key"].to_numpy()
