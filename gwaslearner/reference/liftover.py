"""Moving variants between genome builds by a UCSC chain file."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gwaslearner.errors import InputError
from gwaslearner.formats.cells import chromosome
from gwaslearner.formats.containers import read_text
from gwaslearner.formats.variant_keys import chromosomes, complement
from gwaslearner.runtime.fingerprints import fingerprint


@dataclass(frozen=True)
class Chain:
    """Aligned blocks, sorted by `start`. Places are 0-based, with the chromosome above bit 32."""

    start: NDArray[np.int64]
    end: NDArray[np.int64]
    image: NDArray[np.int64]
    """Where a block's first base goes; negative if that is on an unplaced contig."""
    strand: NDArray[np.int64]

    def lift(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Move the rows that lie in exactly one block, reverse-complementing alleles on the minus strand."""
        place = (rows["chrom"].to_physical().to_numpy().astype(np.int64) << 32) + rows["pos"].to_numpy() - 1
        last = np.searchsorted(self.start, place, "right") - 1
        depth = last + 1 - np.searchsorted(np.sort(self.end), place, "right")
        # Where one block covers a place, it is the one that reaches furthest among those already begun.
        furthest = np.where(self.end == np.maximum.accumulate(self.end), np.arange(len(self.end)), 0)
        block = np.maximum.accumulate(furthest)[last]
        lifted = (depth == 1) & (self.image[block] >= 0)
        rows, place, block = rows.filter(lifted), place[lifted], block[lifted]

        place = self.image[block] + self.strand[block] * (place - self.start[block])
        minus = pl.Series(self.strand[block] < 0)
        rows = rows.with_columns(chrom=chromosomes(place >> 32), pos=(place + 1).astype(np.uint32))
        # The last base of the reference allele, taken to be the other allele, becomes its first.
        first_base = pl.col("pos") - pl.col("other_allele").str.len_bytes().fill_null(1) + 1
        turned = rows.filter(minus).with_columns(first_base, complement(pl.col("other_allele", "effect_allele")))
        return pl.concat([rows.filter(~minus), turned])


def read_chain(path: Path) -> Chain:
    return _read_chain(path, tuple(fingerprint(path).values()))


@lru_cache(maxsize=2)
def _read_chain(path: Path, version: tuple[int, ...]) -> Chain:
    blocks, source, image = [], 0, 0
    names: tuple[str, str] | None = None
    mend = "Set chain to a whole UCSC chain file, such as hg38ToHg19.over.chain.gz."
    for number, line in enumerate(read_text(path).splitlines(), 1):
        fields = line.split()
        try:
            if not fields or fields[0].startswith("#"):
                continue
            if fields[0] == "chain" and names is None:
                names, strand = (fields[2], fields[7]), {"+": 1, "-": -1}[fields[9]]
                source, size, image = int(fields[5]), int(fields[8]), int(fields[10])
            elif names is not None and len(fields) in (1, 3):
                length, source_gap, image_gap = map(int, [*fields, "0", "0"][:3])
                blocks.append((*names, source, length, image if strand > 0 else size - 1 - image, strand))
                source, image = source + length + source_gap, image + length + image_gap
                names = names if len(fields) == 3 else None
            else:
                raise ValueError(line)
        except (ValueError, LookupError):
            raise InputError(f"{path}, line {number}: {line[:60]!r} is no line of a chain. {mend}") from None
    if names is not None:
        raise InputError(f"{path}: its last chain is cut short. {mend}")

    def place(name: str, offset: str) -> pl.Expr:
        return chromosome(pl.col(name)).to_physical().cast(pl.Int64) * (1 << 32) + pl.col(offset)

    schema = {"from": pl.String, "to": pl.String} | dict.fromkeys(["start", "length", "image", "strand"], pl.Int64)
    table = (
        pl.DataFrame(blocks, schema, orient="row")
        .with_columns(start=place("from", "start"), image=place("to", "image").fill_null(-1))
        .drop_nulls("start")
        .sort("start")
        .select("start", pl.col("length") + pl.col("start"), "image", "strand")
    )
    if table.is_empty():
        raise InputError(f"{path}: holds no chain from a human chromosome. {mend}")
    return Chain(*(column.to_numpy() for column in table))
