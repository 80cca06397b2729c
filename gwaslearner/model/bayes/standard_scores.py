"""Effects in units of each phenotype's typical SE, with the sources pooled into one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gwaslearner.model.arrays import Array


class StandardScores(NamedTuple):
    """Variants x phenotypes: z-scores with unit noise and NaN for missing, and SEs relative to the typical one."""

    z: Array
    se: Array

    def at(self, rows: slice | np.ndarray) -> "StandardScores":
        return StandardScores(self.z[rows], self.se[rows])


@dataclass(frozen=True)
class Standardiser:
    """How one population's estimates become scores.

    Attributes
    ----------
    columns
        Where its phenotypes stand among those of all populations, the target's first.
    typical_se, noise_sd
        The median SE, or 1 where there is none, and the SD of the noise in beta / se.
    signal, private
        For a source: the SD of its effects, and the variance of the part that is not credited to the target. They
        set its weight among several, and a signal of 0 leaves it out.
    """

    columns: np.ndarray
    typical_se: Array
    noise_sd: Array
    signal: Array
    private: Array

    def scores(self, beta: Array, se: Array | None) -> StandardScores:
        """Return the scores, in single precision if `beta` is."""
        typical, noise_sd = (x.astype(np.result_type(beta, np.float32)) for x in (self.typical_se, self.noise_sd))
        if se is None:
            return StandardScores(beta / (typical * noise_sd), np.broadcast_to(1.0, beta.shape))
        z = beta / (se * noise_sd)
        return StandardScores(z, np.where(np.isnan(z), 1.0, se / typical))


def pool(scores: Sequence[StandardScores], sources: Sequence[Standardiser], shape: tuple[int, int]) -> StandardScores:
    """Meta-analyse the sources, each on the scale of its own effects, into a matrix of `shape`."""
    if len(sources) == 1 and np.array_equal(sources[0].columns, np.arange(shape[1])):
        return scores[0]
    total, reach, variance = np.zeros((3, *shape))
    for (z, se), source in zip(scores, sources, strict=True):
        weight = ~np.isnan(z) * source.signal / (se * se + source.private)
        total[:, source.columns] += weight * se * np.nan_to_num(z)
        reach[:, source.columns] += weight * source.signal
        variance[:, source.columns] += np.square(weight * se)
    typical = _typical_weights(sources, shape[1])
    scale = np.linalg.norm(typical, axis=0) / np.maximum(_reach(typical, sources), 1e-300)
    with np.errstate(invalid="ignore", divide="ignore"):
        return StandardScores(total / np.sqrt(variance), np.where(reach > 0, np.sqrt(variance) / reach / scale, 1.0))


def pooled_noise(correlations: Sequence[Array], sources: Sequence[Standardiser], width: int) -> Array:
    """Return the correlation of the pooled source's noise, at a variant that every source has."""
    weights = _typical_weights(sources, width)
    weights /= np.maximum(np.linalg.norm(weights, axis=0), 1e-300)
    pooled = np.zeros((width, width))
    for correlation, source, weight in zip(correlations, sources, weights, strict=True):
        pooled[np.ix_(source.columns, source.columns)] += correlation * np.outer(*[weight[source.columns]] * 2)
    np.fill_diagonal(pooled, 1.0)
    return pooled


def _typical_weights(sources: Sequence[Standardiser], width: int) -> Array:
    weights = np.zeros((len(sources), width))
    for row, source in zip(weights, sources, strict=True):
        row[source.columns] = source.signal / (1 + source.private)
    return weights


def _reach(weights: Array, sources: Sequence[Standardiser]) -> Array:
    reach = np.zeros(weights.shape[1])
    for row, source in zip(weights, sources, strict=True):
        reach[source.columns] += row[source.columns] * source.signal
    return reach
