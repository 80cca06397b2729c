"""Choosing the points of Miami plots, so that a page can hold them and no peak is lost."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gwaslearner.formats import variant_keys as k

PAGE_POINTS = 240_000
MOST_POINTS = 6_000
LEAST_POINTS = 200
"""For each side of one phenotype's plot."""
SERIES = ("target", "posterior")
UNPLACED, UNPLACED_STEP = 1 << 40, 1 << 21
"""A variant without a position gets the site UNPLACED + UNPLACED_STEP * its row, out of reach of any other."""
_STEPS_PER_DOUBLING = 12

Sites = NDArray[np.int64]


def points_per_series(phenotypes: int) -> int:
    return min(max(PAGE_POINTS // (len(SERIES) * phenotypes), LEAST_POINTS), MOST_POINTS)


def bin_width(sites: Sites, phenotypes: int) -> int:
    """Return the narrowest bins whose highest points, over these sorted sites, take two thirds of the points."""
    widths = np.unique(np.geomspace(1, 1 << 40, 161).astype(np.int64))
    most = points_per_series(phenotypes) * 2 // 3
    return next((int(width) for width in widths if np.count_nonzero(np.diff(sites // width)) < most), 1 << 40)


def thin(sites: Sites, heights: NDArray[np.floating], width: int, *, floor: float) -> NDArray[np.intp]:
    """Return the rows of each bin's highest point and, above `floor`, of its highest at each step of height."""
    if not len(sites):
        return np.empty(0, np.intp)
    starts = np.flatnonzero(np.diff(sites // width, prepend=-1))
    tops = np.repeat(np.fmax.reduceat(heights, starts), np.diff(starts, append=len(sites)))
    rows = np.flatnonzero((heights == tops) | (heights > floor))
    steps = (np.log2(np.maximum(heights[rows], floor)) * _STEPS_PER_DOUBLING).astype(np.int64)
    return rows[_highest(sites[rows] // width << 12 | steps, heights[rows])]


def _highest(groups: Sites, heights: NDArray[np.floating]) -> NDArray[np.intp]:
    """Return the place of each group's highest point, in order."""
    order = np.argsort(-heights, kind="stable")
    return np.sort(order[np.unique(groups[order], return_index=True)[1]])


def page_points(points: pl.DataFrame, width: int, phenotypes: Sequence[str]) -> pl.DataFrame:
    """Cut rows of phenotype, series, site and height down to each bin's highest, and then the highest of the rest."""
    series = ["phenotype", "series"]
    points = points.sort("height", "site", descending=[True, False])
    points = points.with_columns(top=(pl.col("site") // width).is_first_distinct().over(series))
    wanted = pl.col("top") | (pl.col("top").sum() + (~pl.col("top")).cum_sum() <= points_per_series(len(phenotypes)))
    points = points.filter(wanted.over(series)).sort(*series, "site")
    sites = points["site"].to_numpy()
    placed = pl.Series(sites < UNPLACED)
    chrom, pos = k.places(np.where(placed, sites, 0) << k.ALLELE_BITS).values()
    return points.select(
        phenotype=pl.Series(phenotypes).gather(points["phenotype"]),
        series=pl.Series(SERIES).gather(points["series"]),
        chrom=pl.when(placed).then(chrom.cast(pl.String)),
        pos=pl.when(placed).then(pos).otherwise((pl.col("site") - UNPLACED) // UNPLACED_STEP + 1),
        height=pl.col("height").cast(pl.Float32),
    )
