"""Strong variants to add to the unscreened sample, and the weights with which the two stand for the whole genome.

A random sample of a few variants in a thousand misses nearly all of a sparse phenotype's signals, and a prior needs
them. Each variant is weighted by one over its chance of being drawn (Horvitz and Thompson 1952), so that drawing
the strong ones more often brings no winner's curse.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from gwaslearner.formats import variant_keys as k
from gwaslearner.ingest.meta_analysis import Floats

_TIERS = 4, 5, 7
"""Bounds of |z|. Each population, phenotype and tier gives the same number of variants, or all that it has."""


class Enrichment(NamedTuple):
    keys: k.Keys
    """Sorted, and none of them in the unscreened sample."""
    weights: Floats
    """For the unscreened sample, and then for `keys`."""


def enrich(unscreened: k.Keys, variants: int, hits: pl.DataFrame) -> Enrichment:
    """Draw from the screen's `hits` at most about half as many as the `unscreened` sample has of so many `variants`."""
    hits = hits.select("population", "phenotype", "key", tier=np.searchsorted(_TIERS, hits["z"].to_numpy()))
    hits, strata = hits.filter(pl.col("tier") > 0), ["population", "phenotype", "tier"]
    each = len(unscreened) / 2 / max(hits.select(strata).n_unique(), 1)
    hits = hits.with_columns(chance=(each / pl.len().over(strata)).clip(upper_bound=1))
    strong, chance = (column.to_numpy() for column in hits.group_by("key").agg(pl.max("chance")).sort("key"))
    at_random = len(unscreened) / max(variants, 1)
    drawn = strong[(k.scramble(strong) / 2.0**64 < chance) & ~k.among(unscreened, strong) & (at_random < 1)]

    places, found = k.locate(strong, np.concatenate([unscreened, drawn]))
    chances = np.full(len(found), at_random)
    chances[found] += (1 - at_random) * chance[places]
    return Enrichment(drawn, 1 / chances)
