"""Weights for a polygenic score: posterior means, clumped by the variance that they explain."""

from collections.abc import Mapping

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gwaslearner.formats import variant_keys as k
from gwaslearner.genomewide.stretch import DESCRIPTION, Cells
from gwaslearner.reference.clumping import Linkage

SCORE_R2 = 0.1
SCORE_WINDOW = 250_000
LEAST_SDS = 0.5
"""A posterior mean nearer to zero than so many posterior SDs adds next to nothing to a score."""
WEIGHED_BY = ["se", "eaf", "posterior_beta", "posterior_sd"]


def could_weigh(cells: Mapping[str, Cells]) -> NDArray[np.bool_]:
    """Mark the variants whose posterior mean is worth clumping."""
    return (np.abs(cells["posterior_beta"]) > LEAST_SDS * cells["posterior_sd"]) & ~np.isnan(cells["se"])


def weight_table(variants: pl.DataFrame, cells: Mapping[str, Cells], linkage: Linkage, *, z_only: bool) -> pl.DataFrame:
    """Return `DESCRIPTION`, weight, id and unnamed (in the panel) for the variants that one phenotype's score keeps.

    With a panel those are among the variants that vary in it, and without one they are clumped by distance.
    """
    with_panel = "id" in variants
    rows = np.flatnonzero(could_weigh(cells) & (linkage.known | (not with_panel)))
    # The square of this is in proportion to the variance that a variant explains.
    size = np.abs(cells["posterior_beta"][rows] / cells["se"][rows])
    leads = linkage[rows].clump(np.argsort(-size), r2=SCORE_R2, window=SCORE_WINDOW, distance=SCORE_WINDOW)
    rows = rows[leads == np.arange(len(rows))]
    weight = cells["posterior_beta"][rows]
    if z_only:
        eaf = cells["eaf"][rows]
        frequency = np.where((eaf > 0) & (eaf < 1), eaf, linkage[rows].frequencies())
        weight = (weight / np.sqrt(2 * frequency * (1 - frequency))).astype(np.float32)
    kept = variants[rows]
    names = {"id": _plink_ids(kept), "unnamed": kept["id"] == "."} if with_panel else {"id": "rsid", "unnamed": False}
    return kept.with_columns(weight=pl.Series(weight), **names).select(*DESCRIPTION, "weight", *names)


def _plink_ids(variants: pl.DataFrame) -> pl.Expr:
    """Name variants as the panel does, or where it has "." as ``--set-missing-var-ids @:#:$r:$a`` would."""
    alt_has_effect = pl.Series(k.signs(variants["flags"].to_numpy()) == variants["sign"].to_numpy())
    orders = ("other_allele", "effect_allele"), ("effect_allele", "other_allele")
    as_is, turned = (pl.concat_str("chrom", "pos", *alleles, separator=":") for alleles in orders)
    return pl.when(pl.col("id") != ".").then("id").when(alt_has_effect).then(as_is).otherwise(turned)
