"""Everything that a report shows, as plain tables.

`method` is one of learner, dlearner, target_svd, source_svd and empirical_bayes; `rotation` is none or
varimax; `factor` counts from 1. A table of something that was not computed is empty.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import pandas as pd

TRANSFER_METHODS = ("learner", "dlearner", "empirical_bayes")
ALIKE = 0.85
"""Tucker's congruence from which two factors count as the same one (Lorenzo-Seva and ten Berge 2006)."""
Reason: TypeAlias = Literal[
    "gain",
    "no_gain",
    "unrelated",
    "no_better_than_raw",
    "uncertain",
    "barely_related",
    "identical",
    "shared_noise",
    "no_method",
    "too_few_variants",
]
"""Why transfer did or did not help. The first is a Yes, the next three are a No, and the rest are Unclear."""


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
    qq: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Points for a QQ plot of each input file, from all of its rows: population, cohort and phenotype (which name a
    row of `file_qc`), expected and observed (both -log10 p), and low and high (the 95% range of the observed if the
    rows were independent and null). A file has up to 80 points, evenly spaced in `expected`, and its smallest p is
    one. Empty for ready matrices, and for matrices that were saved without them."""
    losses: pd.DataFrame | None = None
    """Each filter's losses by phenotype, as ingest describes them; None where there was no screen."""


@dataclass(frozen=True)
class Summary:
    """The model's headline facts."""

    rank: int = 0
    source_rank: int = 0
    """Both are 0 where the matrices have too few variants for a low-rank fit."""
    has_factors: bool = True
    """False with fewer than four phenotypes or variants. The tables about factors are then empty."""
    rank_by_screenot: bool = False
    rank_tuned: bool = False
    """Both are False where the config fixed the rank."""
    screenot_rank: int | None = None
    """What ScreeNOT chooses on the source; None where the matrix is too small for it."""
    whitened: bool = False
    source_weights: dict[str, float] = field(default_factory=dict)
    d_u: float | None = None
    d_v: float | None = None
    """Projector distances between the target's and the source's truncated SVDs."""
    d_u_random: float | None = None
    d_v_random: float | None = None
    """The root mean square distances between random spaces of these ranks."""
    d_max: float | None = None
    """The bound on both, which only orthogonal spaces reach."""
    signal_captured: float | None = None
    """The part of the populations' shared signal inside the source's rank; None if they share none."""
    lambda1: float | None = None
    lambda1_phenotypes: float | None = None
    lambda2: float | None = None
    tuning: str | None = None
    """entries, thinning or external; None where the penalties were fixed."""
    converged: bool | None = None
    objective: float | None = None
    """These six are None where LEARNER was not fitted."""
    concordance_basis: str | None = None
    """The variants behind the concordance: unscreened, matrices or screen_corrected."""
    uncorrected: list[str] = field(default_factory=list)
    """The populations whose noise is unknown, and so is left in the concordance."""
    disagreeing: dict[str, list[str]] = field(default_factory=dict)
    """By source, the phenotypes whose concordance is far below the rest's."""
    identical: list[str] = field(default_factory=list)
    """The sources that are copies of the target."""
    fullest_locus: str | None = None
    fullest_count: int = 0
    """The locus with most of the matrices' variants, and their number; None and 0 where no two share one."""


@dataclass(frozen=True)
class Verdict:
    """Whether transfer helped, and what that rests on."""

    reason: Reason
    method: str | None = None
    """The most accurate of the methods that the reason is about."""
    unrelated_p: float | None = None
    """The p-value of the test that the sources' rows are independent of the target's."""
    cohort_share: float | None = None
    """The size of the cohort that was mimicked, over the target's; None where held-out cells were scored."""
    screen_corrected: bool = False
    blocks: int = 0
    """The number of blocks of the genome behind the intervals."""
    few_loci: bool = False
    """Whether there were so few loci that blocks had to cut them."""
    worse_than_raw: list[str] = field(default_factory=list)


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
    """c, method (also `unshrunk` and `zero`), mse."""
    gain: pd.DataFrame = field(default_factory=pd.DataFrame)
    """method, phenotype (null for all together), mse, mse_without_source, gain (a share), gain_low, gain_high."""
    errors: pd.DataFrame = field(default_factory=pd.DataFrame)
    """method (also `unshrunk` and `zero`), mse, mse_low, mse_high: on the same data as `gain`; and held_out_mse."""
    concordance: pd.DataFrame = field(default_factory=pd.DataFrame)
    """source, phenotype (null for all together), correlation, low, high."""
    sharing: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Each population's factors in the other's data: population, phenotype (the factor's leading one), expected,
    observed, margin, status (shared, specific or undecided)."""


@dataclass(frozen=True)
class Loci:
    """What empirical Bayes finds, beside what the target's own statistics do."""

    table: pd.DataFrame
    """A row for each phenotype and locus, by phenotype and then in genome order. It may have no rows.

    - phenotype: an id. Here and in `points` it may be one that only the target has, which `Data.phenotypes` lacks.
    - variant, rsid, chrom, pos, effect_allele, other_allele: the lead variant, which has the smallest lfsr. All but
      the label `variant` may be null.
    - start, end, variants: the span and the number of the locus's significant variants. Those pass `p_threshold`, or
      pass `lfsr_threshold` with a z of `supporting_z` for that phenotype in the target, a source or the two together.
      So a peak of the posterior that rests on other phenotypes alone is no locus.
    - gene, gene_distance: the nearest gene to the lead, in bases (0 inside it); null without genes.
    - found_by: `target` if a variant passes `p_threshold` in the target alone, and otherwise `transfer`.
    - in_source: whether a source passes `p_threshold` in the span, or within `distance` of the lead. A locus that is
      found by transfer and not in a source is new to every population.
    - differs: whether the target's effect at the lead clearly differs from some source's.
    - eaf, beta, se, p: the target's own at the lead. p and lfsr are 0 where they underflow.
    - posterior_beta, posterior_sd, lfsr, neg_log10_lfsr: at the lead, in the units of beta.
    - best_neg_log10_p, best_pos: the target's own strongest variant in the locus.
    - source_beta_NAME, source_se_NAME, source_p_NAME, difference_p_NAME: for the source called NAME, at the lead;
      null where it lacks the variant. `differs` is a difference_p below 1e-5.
    """
    points: pd.DataFrame
    """For Miami plots: phenotype, series, chrom, pos and height. In the series `target` the height is the target's own
    -log10 p, and in `posterior` it is -log10 lfsr. The genome is cut into bins of `bin_width`. Each bin's highest
    point is always there, and what room is left goes to the highest of the rest, up to 240,000 points in all. So a bar
    from zero to each point stands for those left out. Two loci can share a bin: draw the leads from `table` too. Where
    a label gives no position, chrom is null and pos is the matrix's row, from 1."""
    bin_width: int
    """In bases."""
    genomewide: bool
    """True if every variant of the target was scanned, and False if only the matrices' rows were."""
    by_ld: bool
    """Whether clumps rest on the target's LD in the panel, and not on distance alone."""
    variants: int
    """How many were scanned."""
    p_threshold: float
    lfsr_threshold: float
    distance: int
    supporting_z: float


@dataclass(frozen=True)
class Results:
    data: Data
    summary: Summary
    statistics: Statistics
    estimates: Mapping[str, pd.DataFrame]
    """Variants x phenotypes, by method."""
    manifest: Mapping[str, Any]
    """As manifest.json: config, versions, inputs, timings and warnings (a list of text)."""
    loci: Loci | None = None
    """None where neither empirical Bayes nor the genome-wide stage was run."""
    verdict: Verdict | None = None
    """None where the run was not evaluated."""
