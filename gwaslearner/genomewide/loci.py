"""From significant variants to loci."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gwaslearner.ingest.z_quantiles import SIGNIFICANT_Z
from gwaslearner.reference.clumping import Linkage, Places

CLUMP_R2 = 0.1
LD_WINDOW = 1_000_000
LOCUS_DISTANCE = 250_000
_MARGIN = 2
"""Standard errors added to a correlation from the panel."""


def find_loci(hits: pl.DataFrame, source_hits: pl.DataFrame, linkage: Linkage) -> pl.DataFrame:
    """Return the hits that lead a locus, with its first and last site, its variants, best_z, best_site and in_source.

    Both tables are in genome order within each phenotype, and a hit's `row` is its variant in `linkage`.
    """
    sites = {name: own["site"].to_numpy() for name, own in source_hits.partition_by("phenotype", as_dict=True).items()}
    return pl.concat(
        _loci_of_phenotype(own, sites.get(name, linkage.sites[:0]), linkage[own["row"].to_numpy()])
        for name, own in (hits.partition_by("phenotype", as_dict=True) or {(): hits}).items()
    )


def _loci_of_phenotype(hits: pl.DataFrame, source_sites: Places, linkage: Linkage) -> pl.DataFrame:
    z = np.nan_to_num(np.abs(hits["beta"].to_numpy() / hits["se"].to_numpy()))
    sureness = np.abs(hits["posterior_beta"].to_numpy() / hits["posterior_sd"].to_numpy())
    order = np.lexsort((-sureness, -hits["neg_log10_lfsr"].to_numpy()))
    clumps = linkage.clump(order, r2=CLUMP_R2, window=LD_WINDOW, distance=LOCUS_DISTANCE)
    leads, locus = np.unique(merge_clumps(clumps, order, z, linkage), return_inverse=True)

    sites = linkage.sites
    first, last = sites[leads].copy(), sites[leads].copy()
    np.minimum.at(first, locus, sites)
    np.maximum.at(last, locus, sites)
    by_z = np.lexsort((-z, locus))
    best = by_z[np.searchsorted(locus[by_z], np.arange(len(leads)))]
    before = source_sites.searchsorted(np.minimum(first, sites[leads] - LOCUS_DISTANCE))
    through = source_sites.searchsorted(np.maximum(last, sites[leads] + LOCUS_DISTANCE), "right")
    spans = {"first": first, "last": last, "variants": np.bincount(locus, minlength=len(leads))}
    return hits[leads].with_columns(**spans, best_z=z[best], best_site=sites[best], in_source=through > before)


def merge_clumps(clumps: Places, order: Places, z: NDArray[np.floating], linkage: Linkage) -> Places:
    """Return the lead of each variant's locus, given the lead of its clump.

    A clump that has a stronger variant within `LOCUS_DISTANCE` of its lead joins that variant's locus, unless the
    target's own |z| stays significant after taking off all that LD with a stronger lead could explain. Otherwise
    the weak LD around one strong signal would count as many loci, some of them new.
    """
    sites, rank = linkage.sites, np.argsort(order)
    starts, stops = sites.searchsorted(sites - LOCUS_DISTANCE), sites.searchsorted(sites + LOCUS_DISTANCE, "right")
    margin, loci = _MARGIN / np.sqrt(linkage.samples), clumps.copy()
    crowded = stops - starts > 1
    for lead in order[(clumps[order] == order) & crowded[order]]:
        stronger = starts[lead] + np.flatnonzero(rank[starts[lead] : stops[lead]] < rank[lead])
        if not len(stronger):
            continue
        spare = z[lead] - SIGNIFICANT_Z
        rivals = np.unique(clumps[stronger])
        if spare <= 0 or any((linkage.correlation(lead, other) + margin) * z[other] >= spare for other in rivals):
            loci[lead] = loci[clumps[stronger[rank[stronger].argmin()]]]
    return loci[clumps]
