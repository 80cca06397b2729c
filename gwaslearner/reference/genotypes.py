"""PLINK filesets, bed or pgen: their variants, samples and genotypes."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pgenlib
import polars as pl
from numpy.typing import NDArray

from gwaslearner.errors import InputError
from gwaslearner.formats.cells import CHROMOSOMES
from gwaslearner.formats.containers import open_blocks, read_text
from gwaslearner.formats.id_lists import read_lines

_SUFFIXES = (
    (".bed", ".bim", ".fam"),
    *((".pgen", variants, samples) for variants in (".pvar", ".pvar.zst", ".bim") for samples in (".psam", ".fam")),
)
_BIM_COLUMNS = {5: ("CHROM", "ID", "POS", "ALT", "REF"), 6: ("CHROM", "ID", "CM", "POS", "ALT", "REF")}
_FAM_COLUMNS = ("FID", "IID", "PAT", "MAT", "SEX")
_BLOCK_GENOTYPES = 1 << 22


@dataclass(frozen=True)
class Samples:
    """Some of a fileset's samples. As in PLINK, only founders count."""

    places: NDArray[np.uint32]
    male: NDArray[np.bool_]
    total: int
    """All the samples in the fileset."""
    unknown: int = 0
    """Listed samples that the fileset lacks."""

    def at_most(self, count: int) -> "Samples":
        """Keep so many, evenly spaced."""
        kept = np.linspace(0, len(self.places) - 1, min(count, len(self.places))).round().astype(int)
        return Samples(self.places[kept], self.male[kept], self.total, self.unknown)


@dataclass(frozen=True)
class Fileset:
    genotypes: Path
    variants: Path
    samples: Path

    def read_variants(self) -> Iterator[pl.DataFrame]:
        """Stream index, chrom (as spelled), pos, id, ref, alt (comma-separated) and haploid (in males)."""
        names: tuple[str, ...] = ()
        count = 0
        for block in open_blocks(self.variants):
            if not names:
                comments = re.match(rb"(?:#.*\n)*", block)[0]  # type: ignore[index]
                block = block[len(comments) :]
                if header := re.search(rb"^#(CHROM.*)", comments, re.MULTILINE):
                    names = tuple(header[1].decode().split())
                elif block:
                    names = _BIM_COLUMNS.get(len(block.partition(b"\n")[0].split()), _BIM_COLUMNS[6])
            if block.strip():
                rows = self._parse(block, names).with_row_index("index", count)
                count += len(rows)
                yield rows
        if not count:
            raise InputError(f"{self.variants}: lists no variants. Make the panel again with PLINK.")

    def _parse(self, block: bytes, names: tuple[str, ...]) -> pl.DataFrame:
        if b" " in block:
            block = re.sub(rb"[ \t]+", b"\t", re.sub(rb"(?m)^[ \t]+", b"", block))
        wanted = ["CHROM", "POS", "ID", "REF", "ALT"]
        try:
            names = names[: max(map(names.index, wanted)) + 1]
            fields = pl.read_csv(block, separator="\0", has_header=False, quote_char=None, infer_schema=False)
            rows = fields.to_series().drop_nulls().str.split_exact("\t", len(names) - 1).struct.unnest()
            rows = rows.rename(dict(zip(rows.columns, names, strict=True))).select(wanted).rename(str.lower)
            rows = rows.with_columns(pl.col("pos").cast(pl.Int64), pl.col("ref", "alt").str.to_uppercase())
            if any(rows.null_count().row(0)):
                raise ValueError("a line has too few columns")
        except (ValueError, pl.exceptions.PolarsError) as error:
            raise InputError(
                f"{self.variants}: is not a PLINK variant file ({str(error).splitlines()[0]}). "
                "Make the panel again with PLINK."
            ) from error
        return rows.with_columns(haploid=pl.col("chrom").str.contains(r"^(?i:chr)?(?:[Xx]|23)$"))

    def read_samples(self, listed: Path | None = None) -> Samples:
        """Find the founders, or those of them in a list of IIDs or of FID and IID pairs."""
        lines = [line.split() for line in read_text(self.samples).splitlines() if line.strip()]
        headers = [line for line in lines if line[0] in ("#FID", "#IID")]
        names = [name.lstrip("#") for name in headers[0]] if headers else _FAM_COLUMNS
        people = [dict(zip(names, line, strict=False)) for line in lines if not line[0].startswith("#")]
        if not people or any("IID" not in person for person in people):
            raise InputError(f"{self.samples}: is not a PLINK sample file. Make the panel again with PLINK.")
        chosen, unknown = _find_listed(people, listed, self.samples) if listed else (range(len(people)), 0)
        founders = [i for i in chosen if people[i].get("PAT", "0") == people[i].get("MAT", "0") == "0"]
        if not founders:
            raise InputError(
                f"{listed or self.samples}: every sample has a parent in {self.samples.name}, and only "
                "founders count. Choose unrelated samples, or apply PLINK's --make-founders."
            )
        male = [people[i].get("SEX") in ("1", "M", "m") for i in founders]
        return Samples(np.array(founders, np.uint32), np.array(male), len(people), unknown)

    @contextmanager
    def open(self, samples: Samples, allele_counts: NDArray[np.uint8]) -> Iterator["Genotypes"]:
        """Open the genotypes, given each variant's number of alleles."""
        offsets = None
        if (allele_counts > 2).any():
            offsets = np.zeros(len(allele_counts) + 1, np.uintp)
            np.cumsum(allele_counts, dtype=np.uintp, out=offsets[1:])
        path = os.fsencode(self.genotypes)
        try:
            with pgenlib.PgenReader(path, samples.total, len(allele_counts), None, offsets) as reader:
                yield Genotypes(reader, samples)
        except RuntimeError as error:
            raise InputError(
                f"{self.genotypes}: is damaged, or does not belong with {self.variants.name} and "
                f"{self.samples.name} ({str(error).strip()}). Download or make the panel again."
            ) from error

    @contextmanager
    def open_whole(self) -> Iterator[tuple[pl.DataFrame, "Genotypes"]]:
        """Read every variant, and open the founders' genotypes. A multi-allelic variant counts its REF."""
        variants = pl.concat(self.read_variants())
        allele_counts = count_alleles(variants)
        with self.open(self.read_samples(), allele_counts) as calls:
            yield variants.with_columns(allele=(allele_counts == 2).astype(np.uint8)), calls


def count_alleles(variants: pl.DataFrame) -> NDArray[np.uint8]:
    return (variants["alt"].str.count_matches(",", literal=True) + 2).to_numpy().astype(np.uint8)


def _find_listed(people: list[dict[str, str]], listed: Path, origin: Path) -> tuple[list[int], int]:
    places: dict[tuple[str, ...], list[int]] = {}
    for place, person in enumerate(people):
        places.setdefault((person["IID"],), []).append(place)
        places.setdefault((person.get("FID", "0"), person["IID"]), []).append(place)
    lines = [line for line in read_lines(listed) if not line[0].startswith("#")]
    found = [
        places.get(tuple(line[:2])) or places.get(tuple(line[1:2])) or places.get(tuple(line[:1]), []) for line in lines
    ]
    if not any(found):
        raise InputError(
            f"{listed}: none of its samples is in {origin}, whose first is {people[0]['IID']!r}. "
            "List one sample a line, as IID or as FID and IID."
        )
    # An unknown first line is a header.
    return sorted({place for group in found for place in group}), sum(not group for group in found[1:])


@dataclass(frozen=True)
class Genotypes:
    """Hard calls. `variants` arguments have the columns index, allele (1 for the first ALT) and haploid."""

    reader: pgenlib.PgenReader
    samples: Samples

    def dosages(self, variants: pl.DataFrame) -> NDArray[np.int8]:
        """Count each variant's allele in each sample, negative where the call is missing."""
        index, allele = variants["index"].to_numpy(writable=True), variants["allele"].to_numpy()
        calls = np.empty((len(variants), self.samples.total), np.int8)
        self.reader.read_list(index, calls)
        for row in np.flatnonzero(allele != 1):
            self.reader.read(index[row], calls[row], allele[row])
        if len(self.samples.places) < self.samples.total:
            calls = calls.take(self.samples.places, axis=1)
        if variants["haploid"].any():
            cells = np.ix_(variants["haploid"].to_numpy(), self.samples.male)
            calls[cells] = np.where(calls[cells] == 1, -9, calls[cells] >> 1)
        return calls

    def frequencies(self, variants: pl.DataFrame) -> NDArray[np.float64]:
        """Return each variant's allele frequency and, in a second row, its MAF; NaN where none is called."""
        copies, total = np.zeros((2, len(variants)))
        size = _BLOCK_GENOTYPES // self.samples.total + 1
        for start in range(0, len(variants), size):
            block = slice(start, start + size)
            calls = self.dosages(variants[block])
            called = calls >= 0
            single = variants["haploid"][block].to_numpy()
            copies[block] = np.maximum(calls, 0).sum(axis=1, dtype=np.int32)
            total[block] = 2 * called.sum(axis=1, dtype=np.int32)
            total[block][single] -= (called[single] & self.samples.male).sum(axis=1)
        return np.array([copies, np.minimum(copies, total - copies)]) / np.where(total > 0, total, np.nan)


def find_filesets(prefix: Path) -> list[Fileset]:
    """Find a panel's files from their prefix, which with {chrom} stands for one fileset per chromosome."""
    stem, kinds = str(prefix), _SUFFIXES
    if named := tuple(kind for kind in kinds if prefix.suffix in kind):
        stem, kinds = stem.removesuffix(prefix.suffix), named
    filesets = []
    for name in dict.fromkeys(stem.replace("{chrom}", chrom) for chrom in (*CHROMOSOMES, "23")):
        begun = [[Path(name + suffix) for suffix in kind] for kind in kinds if Path(name + kind[0]).exists()]
        whole = [paths for paths in begun if all(path.is_file() for path in paths)]
        if begun and not whole:
            nearest = max(begun, key=lambda paths: sum(map(Path.is_file, paths)))
            absent = next(path for path in nearest if not path.is_file())
            raise InputError(f"{absent}: no such file. Put it beside {nearest[0].name}, which needs it.")
        filesets += [Fileset(*paths) for paths in whole[:1]]
    if not filesets:
        raise InputError(
            f"{prefix}: no .bed or .pgen file has this prefix. Give the panel's path without its extension, "
            "with {chrom} where there is one fileset per chromosome."
        )
    return filesets
