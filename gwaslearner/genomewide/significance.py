"""The thresholds for a locus, and evidence on the log scale, where it cannot underflow."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtri

SIGNIFICANT_P = 5e-8
SIGNIFICANT_Z = float(-ndtri(SIGNIFICANT_P / 2))
LOCUS_LFSR = 0.005
"""The largest local false sign rate that makes a locus. docs/genomewide.md says how it was chosen."""


def neg_log10_lfsr(
    lfsr: NDArray[np.float64], mean: NDArray[np.float64], sd: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return -log10 lfsr. Where that has underflowed, the posterior is taken to be normal."""
    values = np.abs(np.log10(np.maximum(lfsr, 1e-300)))
    tiny = lfsr < 1e-300
    values[tiny] = np.maximum(-log_ndtr(-np.abs(mean[tiny] / sd[tiny])) / np.log(10), 300)
    return values
