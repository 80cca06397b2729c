"""A run's loci as the report shows them."""

from pathlib import Path

import pandas as pd

from gwaslearner.analysis.run_fits import Analysis
from gwaslearner.genomewide.loci import LOCUS_DISTANCE
from gwaslearner.genomewide.locus_table import with_nearest_genes
from gwaslearner.genomewide.matrix_loci import loci_of_matrices
from gwaslearner.genomewide.significance import LOCUS_LFSR, SUPPORTING_Z
from gwaslearner.genomewide.storage import StoredGenomewide
from gwaslearner.ingest.matrices import Matrices
from gwaslearner.ingest.z_quantiles import SIGNIFICANT_P
from gwaslearner.results import Loci


def gather_loci(
    matrices: Matrices, analysis: Analysis, scanned: Path | None, genes: pd.DataFrame | None, scale: str
) -> Loci | None:
    """Take the loci from the genome-wide stage's folder, or without one from the matrices' empirical Bayes."""
    stored = StoredGenomewide.at(scanned) if scanned else None
    if stored:
        table, points = (pd.read_parquet(stored.folder / f"{name}.parquet") for name in ("loci", "points"))
        width = stored.contents.bin_width
    elif prior := getattr(analysis.fits.get("empirical_bayes"), "prior", None):
        table, points, width = loci_of_matrices(matrices, prior, scale)
    else:
        return None
    return Loci(
        with_nearest_genes(table, genes),
        points,
        width,
        genomewide=bool(stored),
        by_ld=bool(stored and stored.contents.panel),
        variants=stored.contents.variants if stored else len(matrices.variants),
        p_threshold=SIGNIFICANT_P,
        lfsr_threshold=LOCUS_LFSR,
        distance=LOCUS_DISTANCE,
        supporting_z=SUPPORTING_Z,
    )
