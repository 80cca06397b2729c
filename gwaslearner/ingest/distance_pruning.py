"""Pruning by distance, which stands in for LD pruning where there are no genotypes."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import polars as pl

from gwaslearner.cache.key_ranges import span_of
from gwaslearner.config import Config
from gwaslearner.errors import warn
from gwaslearner.formats import variant_keys as k
from gwaslearner.ingest.blocks import read_blocks
from gwaslearner.ingest.matrices import Funnel
from gwaslearner.ingest.meta_analysis import Floats
from gwaslearner.ingest.studies import Study, by_column
from gwaslearner.runtime.tasks import map_tasks


def strongest_z(studies: Sequence[Study], keys: k.Keys, config: Config) -> Floats:
    """Return each variant's largest meta-analysed |z| in any cell of the matrices that passes `screen.se`."""
    screen = config.variants.screen
    task = partial(_column_z, keys=keys, largest_se=screen.se if screen else np.inf)
    columns = by_column([study for study in studies if study.paired])
    strength = np.zeros(len(keys))
    for z in map_tasks(task, columns, compute=config.compute, description="Ranking variants"):
        np.fmax(strength, z, out=strength)
    return strength


def _column_z(studies: Sequence[Study], keys: k.Keys, largest_se: float) -> Floats:
    (block,) = read_blocks(studies, span_of(keys), only=keys)
    pooled = block.pooled(keys)
    return np.where((pooled.se < largest_se) | block.z_only, abs(pooled.beta / pooled.se), 0)


def prune_by_distance(variants: pl.DataFrame, strength: Floats, kb: float, funnel: Funnel) -> pl.DataFrame:
    """Keep the strongest variant and drop all within `kb` of it, then the strongest that is left, and so on."""
    placed = np.flatnonzero(variants["pos"].is_not_null())
    if unplaced := len(variants) - len(placed):
        warn(f"The labels of {unplaced:,} variants give no position, so they were not pruned by distance.")
    rows = variants[placed]
    sites = rows["chrom"].to_physical().to_numpy().astype(np.int64) << 40 | rows["pos"].to_numpy()
    order = np.argsort(sites, kind="stable")
    placed, sites, reach = placed[order], sites[order], min(round(kb * 1000), 1 << 32)
    firsts, stops = sites.searchsorted(sites - reach), sites.searchsorted(sites + reach, "right")

    free, kept = np.ones(len(sites), bool), variants["pos"].is_null().to_numpy().copy()
    for row in np.argsort(-strength[placed], kind="stable"):
        if free[row]:
            kept[placed[row]], free[firsts[row] : stops[row]] = True, False
    reason = f"within {kb:g} kb of a stronger variant"
    funnel.drop("prune", reason, len(variants) - int(kept.sum()), mend="Lower variants.prune.kb")
    return variants.filter(kept)
