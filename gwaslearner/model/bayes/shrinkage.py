"""Optimal shrinkage of the singular values of a matrix with white noise (Gavish and Donoho 2017)."""

import numpy as np

from gwaslearner.model.arrays import Array


def noise_edge(columns: int, rows: float, doubt: float = 2.0) -> float:
    """Return the largest eigenvalue of the covariance of white noise, plus `doubt` times its Tracy-Widom scale."""
    reach = 1 + np.sqrt(columns / rows)
    return float(reach**2 + doubt * reach * (columns**-0.5 + rows**-0.5) ** (1 / 3) / np.sqrt(rows))


def spike(eigenvalues: Array, aspect: float) -> Array:
    """Return the signal's eigenvalue behind each observed one above the noise's edge."""
    centred = eigenvalues - aspect - 1
    return (centred + np.sqrt(np.maximum(centred**2 - 4 * aspect, 0))) / 2


def shrink(x: Array, dimensions: int, doubt: float = 0.0) -> Array:
    """Shrink a matrix with unit noise, whose rows lie in a space of so many `dimensions`.

    The signal is taken to be a few strong components plus a diffuse part, which adds to the noise's variance. The
    components are shrunk optimally against that total, and the rest by a Wiener gain. `doubt` standard errors of
    both are put down to chance.
    """
    short, long = sorted((len(x), dimensions))
    if not short:
        return np.zeros_like(x)
    aspect, edge = short / long, noise_edge(short, long, doubt)
    u, values, vt = np.linalg.svd(x, full_matrices=False)
    eigenvalues, total = values**2 / long, 1.0
    for _ in range(100):
        strong = eigenvalues > total * edge
        signal = spike(eigenvalues[strong] / total, aspect)
        implied = (eigenvalues.sum() - total * signal.sum() - doubt * np.sqrt(2 * aspect)) / short
        if implied <= total * (1 + 1e-4):
            break
        total = implied
    gains = np.full(len(values), 1 - 1 / total)
    gains[strong] += np.maximum(signal - aspect / signal, 0) / eigenvalues[strong]
    return (u * (gains * values)) @ vt


def noise_sd(singular_values: Array, shape: tuple[int, ...]) -> float:
    """Estimate the SD of white noise by matching the median singular value to the Marchenko-Pastur law's."""
    aspect = min(shape) / max(shape)
    angles = (np.arange(2000) + 0.5) * np.pi / 2000
    support = 1 + aspect - 2 * np.sqrt(aspect) * np.cos(angles)
    mass = np.cumsum(np.sin(angles) ** 2 / support)
    return float(np.median(singular_values) / np.sqrt(max(shape) * np.interp(mass[-1] / 2, mass, support)))
