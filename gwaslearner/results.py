"""Everything that a report shows, as plain tables.

`method` is one of learner, dlearner, target_svd, source_svd and empirical_bayes; `rotation` is none or
varimax; `factor` counts from 1. A table of something that was not computed is empty.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Data:
    """The matrices that were analysed. Each mapping is keyed by population, with the target first."""

    matrices: Mapping[str, pd.DataFrame]
    noise_correlations: Mapping[str, pd.DataFrame]
    """Phenotypes x phenotypes, for the populations where it is known."""
    noise_origins: Mapping[str, str]
    """How each population's noise covariance was got, or why it is unknown."""
    variants: pd.DataFrame
    phenotypes: pd.DataFrame
    funnel: pd.DataFrame
    file_qc: pd.DataFrame
    """These four as ingest describes them."""


@dataclass(frozen=True)
class Summary:
    """The model's headline facts."""

    rank: int
    source_rank: int
    rank_by_screenot: bool
    """False where the config fixed the rank."""
    screenot_rank: int | None
    """What ScreeNOT chooses on the source; None where the matrix is too small for it."""
    whitened: bool
    source_weights: dict[str, float]
    d_u: float
    d_v: float
    """Projector distances between the target's and the source's truncated SVDs."""
    d_max: float
    """The distance between orthogonal spaces of these ranks."""
    signal_captured: float | None
    """The part of the populations' shared signal inside the source's rank; None if they share none."""
    lambda1: float | None
    lambda1_phenotypes: float | None
    lambda2: float | None
    tuning: str | None
    """entries, thinning or external; None where the penalties were fixed."""
    converged: bool | None
    objective: float | None
    """These six are None where LEARNER was not fitted."""


@dataclass(frozen=True)
class Statistics:
    factors: pd.DataFrame
    """method, rotation, factor, singular_value (the factor's norm), variance_explained (its share of the
    sum of squares of the matrix that was fitted)."""
    phenotype_scores: pd.DataFrame
    """method, rotation, factor, phenotype, loading, score (loading squared), cos2."""
    variant_scores: pd.DataFrame
    """method, rotation, factor, variant, loading, score, cos2. Only unrotated loadings are orthogonal."""
    gene_scores: pd.DataFrame
    """method, rotation, factor, gene, variants (a count), score."""
    scree: pd.DataFrame
    """population, component, singular_value, threshold (ScreeNOT's, or NaN)."""
    tuning: pd.DataFrame
    """lambda1, lambda1_phenotypes, lambda2, mse, best. The grid need not be full."""
    trace: pd.DataFrame
    """iteration, objective."""
    distances: pd.DataFrame
    """method, other_method, d_u, d_v: a row for each pair."""
    matches: pd.DataFrame
    """rotation, method, factor, other_method, other_factor, congruence (0 to 1, of the phenotype loadings),
    variant_congruence, shared (a boolean). One-to-one for each ordered pair of methods; other_factor is null
    where the other method has too few."""
    overlap: pd.DataFrame
    """population, factor, singular_value, noise_value (what noise alone gives along it), suspect."""
    factor_stability: pd.DataFrame
    """LEARNER under resampling of variants: rotation, factor, congruence (the mean), congruence_low (5th
    percentile)."""
    phenotype_stability: pd.DataFrame
    """rotation, factor, phenotype, frequency (how often it is among the factor's top phenotypes)."""
    associations: pd.DataFrame
    """Cells that the target's data miss and transfer supports, strongest first: variant, phenotype, target,
    target_lfsr, source, estimate, posterior_sd, lfsr."""
    evaluation: pd.DataFrame
    """Held-out cells: fold, method, mse, q025, q975."""
    downsampling: pd.DataFrame
    """c, method (also `unshrunk`), mse."""


@dataclass(frozen=True)
class Results:
    data: Data
    summary: Summary
    statistics: Statistics
    estimates: Mapping[str, pd.DataFrame]
    """Variants x phenotypes, by method."""
    manifest: Mapping[str, Any]
    """As manifest.json: config, versions, inputs, timings and warnings (a list of text)."""
