"""What a low-rank fit makes of the target with no source: the control for LEARNER and D-LEARNER.

Their penalties shrink, and shrinkage alone beats the truncated SVD. So the control shrinks as well as it can.
"""

import numpy as np

from gwaslearner.model.arrays import Array
from gwaslearner.model.svd import Spectrum
from gwaslearner.model.whitening import Noise


def shrunken_svd(y: Array, rank: int, noise: Noise) -> Array:
    """Shrink the whitened matrix's singular values optimally (Gavish and Donoho 2017), and cut the result to `rank`."""
    white = noise.whiten(y)
    svd = Spectrum(white).truncate(min(y.shape))
    aspect, size = min(y.shape) / max(y.shape), np.maximum(np.square(svd.s) / max(y.shape), 1)
    excess = np.maximum(size - aspect - 1, 0)
    kept = np.sqrt(np.maximum(np.square(excess) - 4 * aspect, 0)) / size
    estimate = (svd.u * (svd.s * kept)) @ (svd.v.T @ noise.root)
    return Spectrum(estimate).truncate(rank).dense()


def shrunken_completions(y: Array, rank: int) -> list[Array]:
    """Return regularised completions of `y` at `rank`, at half and a quarter of it, and at rank 0."""
    spectrum = Spectrum(y, regularised=True)
    ranks = [max(min(rank, min(y.shape) - 1) // part, 1) for part in (1, 2, 4)]
    return [*map(spectrum.imputed, ranks), np.nan_to_num(y)]
