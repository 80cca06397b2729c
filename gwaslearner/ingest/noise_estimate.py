"""The covariance between phenotypes of one variant's noise, which shared participants bring about."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MIN_VARIANTS = 5000
"""What a typical pair of phenotypes must share; every pair must share a tenth of it."""

ESTIMATED = "estimated"
"""How the stored origin of an estimated covariance begins."""

_KERNEL_VARIANCE = 2.0
_LEAST_EIGENVALUE = 0.01
_BLOCK_CELLS = 1 << 20


@dataclass(frozen=True)
class NoiseEstimate:
    covariance: Floats | None
    """Of z-scores; None where the sample cannot give a sound one."""
    origin: str


def estimate_noise(z: NDArray[np.floating], precision: Floats) -> NoiseEstimate:
    """Estimate the covariance of null z-scores from variants that were not chosen for their signal.

    Parameters
    ----------
    z
        Variants x phenotypes, with NaN for missing.
    precision
        Each variant's typical 1/SE², up to a constant.

    Notes
    -----
    Each cell is weighted by exp(-z²/2c), which all but removes strong signal. For a normal pair with
    covariance S the weighted covariance is M = (S⁻¹ + I/c)⁻¹, so S follows from M without the bias that a
    cut-off leaves. Weak signal adds to the covariance in proportion to a variant's precision, as noise does
    not. So where the variance rises with precision, the estimate is taken back to precision
    zero.
    """
    precise = precision > np.median(precision) if len(z) else np.zeros(0, bool)
    low, high = _moments(z, ~precise), _moments(z, precise)
    counts = (low + high)[3]
    typical = int(np.median(counts))
    if typical < MIN_VARIANTS or counts.min() < MIN_VARIANTS / 10:
        shared = typical if typical < MIN_VARIANTS else int(counts.min())
        return NoiseEstimate(None, f"unknown: a pair of phenotypes shares {shared:,} variants, too few to estimate it")

    covariance = _unweighted(low + high)
    if min(low[3].min(), high[3].min()) >= MIN_VARIANTS / 10:
        rise = _unweighted(high) - _unweighted(low)
        error = np.diag(covariance) * np.sqrt(5 * np.diag(1 / low[3] + 1 / high[3]))
        # The correction is shrunk by how well it stands out, in the phenotype itself or in all of them.
        size = np.maximum(np.diag(rise) - 2 * error, max(np.diag(rise).mean(), 0))
        belief = size / np.hypot(size, error)
        reach = precision.mean() / (precision[precise].mean() - precision[~precise].mean())
        covariance = covariance - reach * rise * np.outer(belief, belief) * (reach < 4)
    variances = np.diag(covariance)
    if not (np.isfinite(covariance).all() and variances.min() > 0.1 and 0.5 < np.median(variances) < 1.5):
        return NoiseEstimate(None, "unknown: the files' z-scores do not look like mostly null ones, with variance 1")
    return NoiseEstimate(_positive_definite(covariance), f"{ESTIMATED} from {typical:,} variants")


def _moments(z: NDArray[np.floating], chosen: NDArray[np.bool_]) -> Floats:
    """For each pair of phenotypes, sum w, w z_j², w z_j z_k and 1 over the chosen variants that both have."""
    sums = np.zeros((4, z.shape[1], z.shape[1]))
    size = _BLOCK_CELLS // z.shape[1] + 1
    for start in range(0, len(z), size):
        block = z[start : start + size][chosen[start : start + size]].astype(np.float64)
        present = np.isfinite(block).astype(np.float64)
        block = np.nan_to_num(block).clip(-30, 30)
        weights = np.exp(block**2 / (-2 * _KERNEL_VARIANCE)) * present
        weighted = weights * block
        sums += [
            weights.T @ weights,
            (weighted * block).T @ weights,
            weighted.T @ weighted,
            present.T @ present,
        ]
    return sums


def _unweighted(moments: Floats) -> Floats:
    """Solve M = (S⁻¹ + I/c)⁻¹ for each pair's 2 x 2 matrix S, and assemble the pairs."""
    weights, squares, products = moments[:3].copy()
    # A lone phenotype's sums hold its weight twice, as do those of a pair of identical phenotypes.
    with np.errstate(divide="ignore", invalid="ignore"):
        own, cross = squares / weights / _KERNEL_VARIANCE, products / weights / _KERNEL_VARIANCE
        determinant = (1 - own) * (1 - own.T) - cross**2
        variances = (1 - own.T) / determinant - 1
        correlation = cross / determinant / np.sqrt(variances * variances.T)
        scale = np.sqrt(_KERNEL_VARIANCE * np.diag(variances))
        return correlation * np.outer(scale, scale)


def _positive_definite(covariance: Floats) -> Floats:
    """Raise the correlation matrix's smallest eigenvalues, keeping the variances."""
    scale = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    root = vectors * np.sqrt(np.maximum(values, _LEAST_EIGENVALUE))
    root *= (scale / np.linalg.norm(root, axis=1))[:, None]
    return root @ root.T


def rescale(covariance: Floats, sd: Floats) -> Floats:
    """Average the noise covariance over rows whose cells are z-scores times `sd`, with NaN for missing."""
    present = ~np.isnan(sd)
    typical = np.sqrt(np.nansum(sd**2, axis=0) / present.sum(axis=0))
    filled = np.where(present, sd, typical)
    return covariance * (filled.T @ filled) / len(sd)
