"""The table of loci: what found each one, where the populations differ, and the nearest gene."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import polars as pl
from numpy.typing import NDArray

from gwaslearner.formats.variant_keys import MAX_POSITION
from gwaslearner.ingest.z_quantiles import SIGNIFICANT_Z, neg_log10_p

DIFFERENT_P = 1e-5
_LEAST_SHARED = 5
"""The loci from which the ratio of two populations' effects can be judged."""
_ANY_RATIO = 1e-12, 1e12

Floats = NDArray[np.float64]


def locus_table(loci: pl.DataFrame, sources: Sequence[str], with_se: Sequence[bool]) -> pd.DataFrame:
    """Describe the rows of `find_loci`, which also have phenotype, variant and the variant's description.

    `with_se` tells which sources have standard errors, as the target does, and not only a matrix's noise.
    """
    rows = loci.cast({pl.Float32: pl.Float64}).with_columns(pl.col("chrom").cast(pl.String)).to_pandas()
    table = rows[["phenotype", "variant", "rsid", "chrom", "pos", "effect_allele", "other_allele"]].astype(
        {"pos": "Int64"}
    )
    for name, site in {"start": "first", "end": "last", "best_pos": "best_site"}.items():
        table[name] = (rows[site] & MAX_POSITION).astype("Int64").where(table["pos"].notna())
    table["variants"] = rows["variants"]
    table["found_by"] = np.where(rows["best_z"] > SIGNIFICANT_Z, "target", "transfer")
    table["in_source"], table["differs"] = rows["in_source"], False
    table[["eaf", "beta", "se"]] = rows[["eaf", "beta", "se"]]
    table["p"] = 10 ** -neg_log10_p(rows["beta"] / rows["se"])
    table[["posterior_beta", "posterior_sd"]] = rows[["posterior_beta", "posterior_sd"]]
    table["lfsr"], table["neg_log10_lfsr"] = 10 ** -rows["neg_log10_lfsr"], rows["neg_log10_lfsr"]
    table["best_neg_log10_p"], table["best_pos"] = neg_log10_p(rows["best_z"]), table.pop("best_pos")
    for number, (name, measured) in enumerate(zip(sources, with_se, strict=True), 1):
        effects, p = rows[["beta", "se", f"beta_{number}", f"se_{number}"]].to_numpy(float).T, np.ones(len(rows))
        for places in rows.groupby("phenotype", observed=True).indices.values():
            p[places] = difference_p(*effects[:, places], with_se=measured)
        table[f"source_beta_{name}"], table[f"source_se_{name}"] = effects[2:]
        table[f"source_p_{name}"], table[f"difference_p_{name}"] = 10 ** -neg_log10_p(effects[2] / effects[3]), p
        table["differs"] |= p < DIFFERENT_P
    return table


def difference_p(beta: Floats, se: Floats, other: Floats, other_se: Floats, *, with_se: bool) -> Floats:
    """Test at each of a phenotype's leads whether the target's effect is the source's, allowing for their units.

    The p-value is the largest over the ratios of the units that `_unit_ratios` leaves possible.
    """
    ratios = _unit_ratios(beta, se, other, other_se, with_se)
    low, high = ((beta - ratio * other) / np.hypot(se, ratio * other_se) for ratio in ratios)
    return 10 ** -neg_log10_p(np.minimum(np.abs(low), np.abs(high)) * (low * high > 0))


def _unit_ratios(beta: Floats, se: Floats, other: Floats, other_se: Floats, with_se: bool) -> tuple[float, float]:
    """Return the range of target units per source unit.

    It is 1 where both have betas of like size. For z-scores, or a log odds ratio beside a linear beta, it is within
    a factor of two of the ratio at the source's significant leads, and with too few of those it is any.
    """
    both, shared = ~np.isnan(se * other_se), np.abs(other) > SIGNIFICANT_Z * other_se
    typical = float(np.median(np.abs(beta[shared] / other[shared]))) if shared.sum() >= _LEAST_SHARED else None
    z_only = (se == 1).all() or (other_se[both] == 1).all()
    if with_se and not z_only and 0.1 < np.median((se / other_se)[both]) < 10 and 1 / 3 < (typical or 1) < 3:
        return 1, 1
    return (typical / 2, typical * 2) if typical else _ANY_RATIO


def with_nearest_genes(table: pd.DataFrame, genes: pd.DataFrame | None) -> pd.DataFrame:
    """Add the gene that is nearest to each lead, and its distance: 0 inside it."""
    names, distances = np.full(len(table), None, object), np.full(len(table), np.nan)
    for chrom, here in () if genes is None else genes.sort_values(["start", "end", "gene"]).groupby("chrom"):
        rows = np.flatnonzero(table["chrom"].isin([chrom]))
        pos, start, end = table["pos"].iloc[rows].to_numpy(np.int64), here["start"].to_numpy(), here["end"].to_numpy()
        # Of the genes that start by a position, the one that reaches furthest is the nearest.
        furthest = np.maximum.accumulate(np.where(end == np.maximum.accumulate(end), np.arange(len(end)), 0))
        following = start.searchsorted(pos, "right")
        sides = np.array([furthest[np.maximum(following - 1, 0)], np.minimum(following, len(start) - 1)])
        apart = np.maximum(np.maximum(start[sides] - pos, pos - end[sides]), 0)
        names[rows], distances[rows] = (
            here["gene"].to_numpy()[np.choose(apart.argmin(axis=0), sides)],
            apart.min(axis=0),
        )
    table, place = table.copy(), list(table).index("found_by")
    table.insert(place, "gene_distance", pd.Series(distances, table.index).astype("Int64"))
    table.insert(place, "gene", pd.Series(names, table.index, "string"))
    return table
