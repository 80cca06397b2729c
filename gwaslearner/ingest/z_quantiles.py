"""The quantiles of every z-score in a file, for its QQ plot, from a histogram that is filled as the file is read."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import log_ndtr, ndtri

SIGNIFICANT_P = 5e-8
SIGNIFICANT_Z = float(-ndtri(SIGNIFICANT_P / 2))

_RANKS = 80
_DROPPED_BITS = 15
"""A bin is a float32 without these last bits, and so is at most 0.4% wide."""
_FIRST, _LAST = (np.array([2**-8, 2**20], np.float32).view(np.int32) >> _DROPPED_BITS).tolist()


def neg_log10_p(z: ArrayLike) -> NDArray[np.float64]:
    """Return -log10 of the two-sided p-value, which does not underflow."""
    return np.abs(log_ndtr(-np.abs(np.asarray(z, float))) + np.log(2)) / np.log(10)


def count_z(z: NDArray[np.floating]) -> NDArray[np.int64]:
    """Return a histogram of |z|. Those of a file's chunks add up."""
    bins = np.abs(z).astype(np.float32).view(np.int32) >> _DROPPED_BITS
    return np.bincount(bins.clip(_FIRST, _LAST) - _FIRST, minlength=_LAST - _FIRST + 1)


def quantiles(counts: NDArray[np.int64]) -> list[tuple[int, float]]:
    """Return pairs of a rank and the |z| there. The largest has rank 1, and the ranks are evenly spaced in log."""
    if not (total := int(counts.sum())):
        return []
    ranks = np.unique(np.geomspace(1, total, _RANKS).round().astype(np.int64))
    bins = _LAST - np.searchsorted(np.cumsum(counts[::-1]), ranks)
    middles = (bins << _DROPPED_BITS | 1 << _DROPPED_BITS - 1).astype(np.int32).view(np.float32)
    return [(rank, round(z, 3)) for rank, z in zip(ranks.tolist(), middles.tolist(), strict=True)]
