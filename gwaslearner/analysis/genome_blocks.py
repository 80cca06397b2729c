"""Blocks of the genome, which are independent where variants in LD are not, and intervals that rest on them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import stdtrit

from gwaslearner.model.arrays import Array

_LOCUS_GAP, _LONGEST_LOCUS = 500_000, 2_000_000
_MOST_BLOCKS = 200
# With fewer loci than this, as many runs of neighbouring variants as an interval needs must stand in for them.
FEWEST_LOCI = 10
FEWEST_VARIANTS = 20


def locus_starts(variants: pd.DataFrame) -> NDArray[np.intp]:
    """Return the first row of each locus, for variants in genome order. One without a position stands alone.

    A locus ends at a gap of 500 kb, or when it is 2 Mb long.
    """
    pos, chrom = variants["pos"].to_numpy(float, na_value=np.nan), pd.factorize(variants["chrom"])[0]
    apart = ~(np.abs(np.diff(pos, prepend=np.nan)) <= _LOCUS_GAP) | (np.diff(chrom, prepend=-2) != 0)
    window = (pos - pos[apart][apart.cumsum() - 1]) // _LONGEST_LOCUS
    return np.flatnonzero(apart | (np.diff(window, prepend=0) != 0))


@dataclass(frozen=True)
class GenomeBlocks:
    """Runs of consecutive rows that hold whole loci."""

    starts: NDArray[np.intp]
    loci: int

    @classmethod
    def of(cls, variants: pd.DataFrame) -> "GenomeBlocks":
        loci, rows = locus_starts(variants), len(variants)
        if len(loci) < FEWEST_LOCI:
            return cls(np.unique(np.arange(FEWEST_VARIANTS) * rows // FEWEST_VARIANTS), len(loci))
        return cls(loci[np.unique(loci * _MOST_BLOCKS // rows, return_index=True)[1]], len(loci))

    def sums(self, cells: Array) -> Array:
        """Return blocks x (1 + phenotypes): the sum over all phenotypes, then each one's. NaN counts as 0."""
        sums = np.array([block.sum(axis=0) for block in np.split(cells, self.starts[1:])])
        if np.isnan(sums).any():
            sums = np.array([np.nansum(block, axis=0) for block in np.split(cells, self.starts[1:])])
        return _with_totals(sums)

    def sums_at(self, places: NDArray[np.intp], width: int) -> Callable[[Array], Array]:
        """Return `sums` for a matrix that is given as its values at these flat places, and is 0 elsewhere."""
        bins = (self.starts.searchsorted(places // width, "right") - 1) * width + places % width
        return lambda values: _with_totals(np.bincount(bins, values, len(self.starts) * width).reshape(-1, width))


def _with_totals(sums: NDArray[np.number]) -> Array:
    return np.column_stack([sums.sum(axis=1), sums])


def margin_of_error(influence: Array, level: float = 0.95) -> Array:
    """Return the half-width of a t interval for each column, from each block's influence on the estimate.

    The degrees of freedom are Satterthwaite's: a few blocks that carry the estimate count as a few.
    """
    squares, blocks = np.square(influence - influence.mean(axis=0)), len(influence)
    total = squares.sum(axis=0)
    shares = squares / np.where(total > 0, total, 1)
    freedom = np.clip(2 / np.maximum(np.square(shares).sum(axis=0) - 1 / blocks, 1e-9), 1, max(blocks - 1, 1))
    return np.asarray(stdtrit(freedom, (1 + level) / 2) * np.sqrt(total * blocks / max(blocks - 1, 1)))


def mean_and_influence(sums: Array, counts: Array) -> tuple[Array, Array]:
    """Return each column's mean over cells, NaN without any, and each block's influence on it."""
    total = np.where(counts.sum(axis=0) > 0, counts.sum(axis=0), np.nan)
    mean = sums.sum(axis=0) / total
    return mean, (sums - mean * counts) / total
