"""What ingest hands on: aligned matrices, and the record of how they were made."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class PopulationMatrix:
    """One population's variants x phenotypes tables, with NaN for a missing cell."""

    name: str
    values: pd.DataFrame
    """On the config's scale. The index is named `variant`; the columns are phenotype ids."""
    se: pd.DataFrame | None = None
    """The standard error of the meta-analysed beta; None for a ready matrix."""
    cochran_q: pd.DataFrame | None = None
    i2: pd.DataFrame | None = None
    noise_cov: pd.DataFrame | None = None
    """Phenotypes x phenotypes, positive definite, on the scale of `values`; None where it is unknown."""
    noise_cov_origin: str = ""
    """A clause for the report: "given in eas_cov.tsv", "estimated from 48,210 variants", or why it is unknown."""


@dataclass(frozen=True)
class Matrices:
    target: PopulationMatrix
    sources: list[PopulationMatrix]
    variants: pd.DataFrame
    """In the matrices' row order (by chromosome and position where known), indexed by `variant`: chrom, pos,
    other_allele, effect_allele, rsid (each null where unknown), then maf_0, maf_1, ... by population."""
    phenotypes: pd.DataFrame
    """In the matrices' column order, indexed by `id`: name, icd10, category (the last two null where unknown)."""
    funnel: pd.DataFrame
    """One row for each reason that drops variants, in order: step, reason, dropped, remaining."""
    file_qc: pd.DataFrame
    """One row for each raw file (none for ready matrices): population, cohort, phenotype, file, layout,
    effect_allele, rows_read, rows_used, swapped, strand_flipped, lambda_gc, frequency_agreement,
    p_agreement, notes, then a `dropped_<reason>` count for each reason."""
    external: pd.DataFrame | None = None
    """`model.external`, aligned to the target."""
