"""Fixed-effect meta-analysis, weighted by inverse variance."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class Pooled(NamedTuple):
    beta: Floats
    se: Floats
    cochran_q: Floats
    i2: Floats
    """The share of variation due to heterogeneity, from 0 to 1."""


def meta_analyse(beta: Floats, se: Floats) -> Pooled:
    """Pool cohorts x variants arrays, with NaN for missing, over the cohorts that have each variant.

    A variant that one cohort has passes through unchanged, and has no Q or I².
    """
    present = ~np.isnan(beta)
    freedom = np.where(present.sum(axis=0) > 1, present.sum(axis=0) - 1, np.nan)
    # Weights relative to the best cohort's cannot overflow, and are exactly 1 for a lone cohort.
    best = np.fmin.reduce(se)
    weights = np.square(best / se)
    total = np.where(present.any(axis=0), np.nansum(weights, axis=0), np.nan)
    pooled = np.nansum(weights * beta, axis=0) / total
    q = np.where(freedom > 0, np.nansum(np.square((beta - pooled) / se), axis=0), np.nan)
    return Pooled(pooled, best / np.sqrt(total), q, 1 - freedom / np.maximum(q, freedom))
