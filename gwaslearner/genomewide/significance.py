"""The thresholds for a locus, and evidence on the log scale, where it cannot underflow."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from gwaslearner.ingest.z_quantiles import SIGNIFICANT_Z

LOCUS_LFSR = 0.005
"""The largest local false sign rate that makes a locus. docs/genomewide.md says how it was chosen."""
SUPPORTING_Z = 3


def has_own_support(z: Sequence[NDArray[np.floating]]) -> NDArray[np.bool_]:
    """Tell where a phenotype's own data back the posterior, given the target's z and each source's in its direction.

    Otherwise the other phenotypes alone make the case, and a long stretch of LD can make it wrongly: all its variants
    carry the same noise, which the prior may learn as a pattern.
    """
    target, *sources = z
    candidates = [target, *sources, *((target + source) / np.sqrt(2) for source in sources)]
    return (np.fmax.reduce(candidates) >= SUPPORTING_Z) | (np.abs(target) > SIGNIFICANT_Z)


def neg_log10_lfsr(
    lfsr: NDArray[np.float64], mean: NDArray[np.float64], sd: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return -log10 lfsr. Where that has underflowed, the posterior is taken to be normal."""
    values = np.abs(np.log10(np.maximum(lfsr, 1e-300)))
    tiny = lfsr < 1e-300
    values[tiny] = np.maximum(-log_ndtr(-np.abs(mean[tiny] / sd[tiny])) / np.log(10), 300)
    return values
