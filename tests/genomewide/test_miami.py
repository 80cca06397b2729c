import numpy as np
import polars as pl

from gwaslearner.genomewide.miami import bin_width, page_points, points_per_series, thin


def test_the_points_keep_every_bins_highest_within_the_pages_room():
    rng, phenotypes = np.random.default_rng(0), [f"p{number}" for number in range(145)]
    sites = np.sort(rng.integers(22, size=200_000) << 28 | rng.integers(1, 130_000_000, 200_000))
    heights = np.where(rng.random(len(sites)) < 0.1, np.nan, rng.pareto(2, len(sites))).astype(np.float32)
    width = bin_width(sites[::16], len(phenotypes))
    pieces = np.array_split(np.arange(len(sites)), 7)
    rows = np.concatenate([piece[thin(sites[piece], heights[piece], width, floor=1)] for piece in pieces])
    points = pl.DataFrame({"site": sites[rows], "height": heights[rows]}).with_columns(phenotype=3, series=1)
    points = page_points(points, width, phenotypes)

    assert points.select("phenotype", "series").unique().rows() == [("p3", "posterior")]
    assert len(points) == points_per_series(145) < 1000
    kept = points.select("height", bin=((pl.col("chrom").cast(int) - 1) * 2**28 + pl.col("pos")) // width)
    every = pl.DataFrame({"bin": sites // width, "height": heights}).drop_nans()
    assert dict(kept.group_by("bin").max().rows()) == dict(every.group_by("bin").max().rows())
