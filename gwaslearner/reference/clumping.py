"""Clumping: each variant in turn, strongest first, takes the free variants that are in LD with it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gwaslearner.reference.genotypes import Genotypes
from gwaslearner.runtime.compiled import compiled
from gwaslearner.runtime.instructions import count_bits

Places = NDArray[np.int64]
Bits = NDArray[np.uint64]

MOST_SAMPLES = 2048
"""LD is measured in at most so many samples, which give an r² of 0.1 a standard error of 0.013."""
_BLOCK_GENOTYPES = 1 << 22


@dataclass(frozen=True)
class Linkage:
    """Variants in genome order, and the genotypes of those whose LD is known."""

    sites: Places
    """Positions along the whole genome, with more than any window between two chromosomes."""
    rows: Places
    """Each variant's row of `bits`, or -1 where its LD is unknown."""
    bits: Bits
    """Rows x 3 x words: the samples that are called, that have a copy of the allele, and that have two."""
    samples: int = 1

    @classmethod
    def unknown(cls, sites: Places) -> "Linkage":
        return cls(sites, np.full(len(sites), -1), np.empty((0, 3, 0), np.uint64))

    @property
    def known(self) -> NDArray[np.bool_]:
        return self.rows >= 0

    def __getitem__(self, variants: Any) -> "Linkage":
        return replace(self, sites=self.sites[variants], rows=self.rows[variants])

    def correlation(self, first: int, second: int) -> float:
        """Return two variants' |r|, or 1 where it is unknown."""
        rows = self.rows[[first, second]]
        return 1.0 if rows.min() < 0 else _r2(self.bits, *rows) ** 0.5

    def frequencies(self) -> NDArray[np.float64]:
        """Return the frequency of each variant's alternative allele, or NaN where its LD is unknown."""
        called, one, two = np.bitwise_count(self.bits[self.rows[self.known]]).sum(axis=2).T
        frequencies = np.full(len(self.rows), np.nan)
        frequencies[self.known] = (one + two) / (2 * called)
        return frequencies

    def clump(self, order: Places, *, r2: float, window: int, distance: int) -> Places:
        """Return the lead variant of each variant's clump, taking leads in `order`.

        Two variants are linked if they lie within `window` and are above `r2`, or if they lie within `distance`
        and the LD of either is unknown.
        """
        return _clump(self.sites, self.rows, self.bits, order, r2, window, distance)


def pack_genotypes(calls: Genotypes, variants: pl.DataFrame, bits: Bits, rows: Places) -> NDArray[np.bool_]:
    """Fill the `rows` of zeroed `bits` with the variants' genotypes, and mark the variants that vary."""
    varies, size = np.empty(len(variants), bool), _BLOCK_GENOTYPES // calls.samples.total + 1
    for start in range(0, len(variants), size):
        block = slice(start, start + size)
        dosages = calls.dosages(variants[block])
        varies[block] = dosages.max(axis=1) > dosages.view(np.uint8).min(axis=1)
        for copies in range(3):
            packed = np.packbits(dosages >= copies, axis=1)
            bits.view(np.uint8)[rows[block], copies, : packed.shape[1]] = packed
    return varies


@compiled()
def _r2(bits: Bits, first: int, second: int) -> float:
    """Return the squared correlation of two variants' allele counts, over the samples called in both."""
    n = x1 = x2 = y1 = y2 = xy = 0
    for word in range(bits.shape[2]):
        called = bits[first, 0, word] & bits[second, 0, word]
        a1, a2 = bits[first, 1, word] & called, bits[first, 2, word] & called
        b1, b2 = bits[second, 1, word] & called, bits[second, 2, word] & called
        n += count_bits(called)
        x1, x2, y1, y2 = x1 + count_bits(a1), x2 + count_bits(a2), y1 + count_bits(b1), y2 + count_bits(b2)
        xy += count_bits(a1 & b1) + count_bits((a1 & b2) ^ (a2 & b1)) + 3 * count_bits(a2 & b2)
    count, x, y = float(n), float(x1 + x2), float(y1 + y2)
    variances = (count * (x + 2.0 * x2) - x * x) * (count * (y + 2.0 * y2) - y * y)
    return (count * xy - x * y) ** 2 / variances if variances > 0 else 0.0


@compiled()
def _clump(sites: Places, rows: Places, bits: Bits, order: Places, r2: float, window: int, distance: int) -> Places:
    leads, reach = np.full(len(sites), -1), max(window, distance)
    for lead in order:
        if leads[lead] >= 0:
            continue
        leads[lead] = lead
        start = lead
        while start and sites[lead] - sites[start - 1] <= reach:
            start -= 1
        for other in range(start, len(sites)):
            if sites[other] - sites[lead] > reach:
                break
            if leads[other] < 0:
                apart = abs(sites[other] - sites[lead])
                if rows[lead] < 0 or rows[other] < 0:
                    linked = apart <= distance
                else:
                    linked = apart <= window and _r2(bits, rows[lead], rows[other]) > r2
                if linked:
                    leads[other] = lead
    return leads
