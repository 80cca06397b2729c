"""Rank selection by ScreeNOT (Donoho, Gavish and Romanov 2023)."""

from dataclasses import dataclass

import numpy as np

from gwaslearner.errors import InputError, warn
from gwaslearner.model.arrays import Array, check_count
from gwaslearner.model.svd import Spectrum


@dataclass(frozen=True)
class Scree:
    """ScreeNOT's choice: `rank` of the `singular_values` exceed `threshold`, and at most `max_rank` can."""

    rank: int
    threshold: float
    singular_values: Array
    max_rank: int


def largest_bound(shape: tuple[int, ...]) -> int:
    """Return the largest k with 2k + 1 < min(p, q), which ScreeNOT needs to see enough noise."""
    return (min(shape) - 2) // 2


def scree(spectrum: Spectrum, max_rank: int | None = None) -> Scree:
    """Apply ScreeNOT.

    Zeros in the missing cells can pass for factors. Where they are large enough for that, the cells are imputed at
    one rank after another, until ScreeNOT finds no more factors than were used.
    """
    limit = largest_bound(spectrum.shape)
    if limit < 1:
        raise InputError(
            f"ScreeNOT needs at least 4 variants and 4 phenotypes; the matrix is {spectrum.shape[0]} x "
            f"{spectrum.shape[1]}. Give the rank as a number."
        )
    bound = min(min(spectrum.shape) // 3, limit) if max_rank is None else check_count(max_rank, "max_rank", 1, limit)
    chosen = _cut(spectrum.zero_filled_values, spectrum.shape, bound)
    certain = int((chosen.singular_values**2 - spectrum.gap_energy > chosen.threshold**2).sum())
    if certain < chosen.rank:
        for rank in range(max(certain, 1), chosen.rank + 1):
            spectrum.impute(rank)
            chosen = _cut(spectrum.values, spectrum.shape, bound)
            if chosen.rank <= rank:
                break
    return chosen


def screenot_rank(spectrum: Spectrum, max_rank: int | None, name: str) -> int:
    """Return ScreeNOT's rank, with a warning where it is not to be trusted; 0 where it finds no factor."""
    if largest_bound(spectrum.shape) < 1:
        if min(spectrum.shape) > 1:
            warn("ScreeNOT needs at least 4 variants and 4 phenotypes, so the rank is tuned by validation.")
        return 0
    chosen = scree(spectrum, max_rank)
    if chosen.rank == 0:
        warn(f"ScreeNOT finds no factor above the noise in the {name}, so the rank is tuned by validation.")
    elif chosen.rank >= chosen.max_rank:
        warn(
            f"ScreeNOT's rank for the {name} reached its upper bound of {chosen.max_rank}, so there may be more "
            "factors. Set the rank to 'tuned', which tries every rank."
        )
    return chosen.rank


def _cut(values: Array, shape: tuple[int, ...], bound: int) -> Scree:
    # Values at the level of rounding error count as exact zeros.
    floor = values[0] * max(shape) * np.finfo(float).eps
    noise = _noise_spectrum(np.maximum(values, floor), bound)
    threshold = _optimal_threshold(noise, min(shape) / max(shape))
    return Scree(int((values > threshold).sum()), threshold, values, bound)


def _noise_spectrum(values: Array, k: int) -> Array:
    """Replace the top `k` values by what a noise bulk with a square-root edge would put there."""
    rise = (1 - (np.arange(k) / k) ** (2 / 3)) / (2 ** (2 / 3) - 1)
    return np.concatenate([values[k] + rise * (values[k] - values[2 * k]), values[k:]])


def _optimal_threshold(noise: Array, aspect: float) -> float:
    """Solve y D'(y) / D(y) = -4, where D is the D-transform of the noise's singular values."""
    edge = noise.max()
    if edge == 0:
        return 0.0
    squares = np.square(noise / edge)

    def elasticity(y: float) -> float:
        phi = np.mean(y / (y * y - squares))
        slope = -np.mean((y * y + squares) / (y * y - squares) ** 2)
        return y * (slope / phi + (aspect * slope - (1 - aspect) / y**2) / (aspect * phi + (1 - aspect) / y))

    # The elasticity rises from minus infinity at the edge, and is above -4 at twice the edge.
    low, high = 1.0, 2.0
    for _ in range(45):
        middle = (low + high) / 2
        low, high = (middle, high) if elasticity(middle) < -4 else (low, middle)
    return float(high * edge)
