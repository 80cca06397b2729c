"""Loci among the matrices' own variants, for a run without the genome-wide stage."""

from functools import partial

import numpy as np
import pandas as pd
import polars as pl

from gwaslearner.formats import variant_keys as k
from gwaslearner.formats.cells import CHROMOSOMES
from gwaslearner.genomewide.loci import find_loci
from gwaslearner.genomewide.locus_table import locus_table
from gwaslearner.genomewide.miami import UNPLACED, UNPLACED_STEP, bin_width, page_points
from gwaslearner.genomewide.scan import Scan, stacked
from gwaslearner.genomewide.stretch import DESCRIPTION, Stretch
from gwaslearner.ingest.matrices import Matrices
from gwaslearner.model.bayes.prior import Prior
from gwaslearner.reference.clumping import Linkage
from gwaslearner.runtime.blas import map_threads


def loci_of_matrices(matrices: Matrices, prior: Prior, scale: str) -> tuple[pd.DataFrame, pd.DataFrame, int]:
    """Return the table of loci, the Miami plots' points and their bins' width.

    Clumps are by distance, and a variant without a position is a clump by itself.
    """
    effects = [population.effects for population in (matrices.target, *matrices.sources)]
    described = matrices.variants[list(DESCRIPTION)].astype("string").astype({"pos": "Int64"})
    variants = pl.from_pandas(described.reset_index(names="variant"))
    chromosome = pl.col("chrom").replace_strict(CHROMOSOMES, range(len(CHROMOSOMES)), default=None).cast(pl.Int64)
    site = (chromosome * (1 << k.POSITION_BITS) + pl.col("pos")).fill_null(
        UNPLACED + pl.int_range(pl.len()) * UNPLACED_STEP
    )
    variants = variants.with_columns(site=site)
    order = np.argsort(variants["site"].to_numpy(), kind="stable")
    variants, sites = variants[order], variants["site"].to_numpy()[order]

    beta = [each.beta.to_numpy(float)[order].T for each in effects]
    se = [None if each.se is None else each.se.to_numpy(float)[order].T for each in effects]
    chosen = list(effects[0].beta)
    scan = Scan.of(matrices, prior, chosen, scale, bin_width(sites, len(chosen)))
    scanned = scan.apply(Stretch(variants, beta, se, {}, {}, {}), partial(map_threads, shape=beta[0].shape))
    hits, source_hits, points = (
        stacked([getattr(each, kind) for each in scanned]) for kind in ("hits", "source_hits", "points")
    )
    loci = find_loci(hits, source_hits, Linkage.unknown(sites))
    loci = loci.hstack(variants.drop("site")[loci["row"]])
    loci = loci.with_columns(pl.Series("phenotype", chosen).gather(loci["phenotype"]))
    with_se = [se[0] is not None and own is not None for own in se[1:]]
    table = locus_table(loci, [source.name for source in matrices.sources], with_se)
    return table, page_points(points, scan.bin_width, chosen).to_pandas(), scan.bin_width
