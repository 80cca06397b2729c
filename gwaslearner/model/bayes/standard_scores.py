"""Effects in units of each phenotype's typical SE, with the sources pooled into one, and their second moments."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from gwaslearner.model.arrays import Array

_BLOCK_CELLS = 1 << 17
_COMPARED_ROWS = 1000
_HEAVIEST_ROWS = 10
"""So many rows, at most, are weighted down to the size of the next, lest one locus decide the moments."""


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
        if se is None:
            return StandardScores(beta / (self.typical_se * self.noise_sd), np.broadcast_to(1.0, beta.shape))
        z = beta / (se * self.noise_sd)
        return StandardScores(z, np.where(np.isnan(z), 1.0, se / self.typical_se))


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


class Moments(NamedTuple):
    """The true effects' second moments between two sets of phenotypes, and the number of rows behind each."""

    signal: Array
    counts: Array

    @property
    def rows(self) -> float:
        """The typical count."""
        return max(float(np.median(self.counts[self.counts > 0])), 2.0) if self.counts.any() else 2.0

    def block(self, rows: slice, columns: slice) -> "Moments":
        """Return a part, with the entries that rest on far fewer rows than the others shrunk to 0."""
        part = Moments(self.signal[rows, columns], self.counts[rows, columns])
        return Moments(part.signal * np.minimum(4 * part.counts / part.rows, 1), part.counts)


def _energy(z: Array) -> Array:
    energy = np.einsum("ij,ij->i", z, z)
    gappy = np.isnan(energy)
    energy[gappy] = np.nansum(np.square(z[gappy]), axis=1)
    return energy


def locus_weights(populations: Sequence[StandardScores], row_weights: Array) -> Array:
    """Return factors for the row weights, under which no one locus can make a factor by itself.

    Among the rows of most energy, two are in LD if they are closer to collinear than independent noise would leave
    them. Such a clump is weighted down to half of what a factor needs, but not to less than one of its rows.
    """
    n = len(populations[0].z)
    weights = np.ones(n)
    for z, _ in populations:
        energy = _energy(z)
        rows = np.flatnonzero(
            energy > (np.partition(energy, -_COMPARED_ROWS)[-_COMPARED_ROWS] if n > _COMPARED_ROWS else 0)
        )
        cells, energy, strong = (~np.isnan(z[rows])).sum(axis=1), energy[rows], np.nan_to_num(z[rows])
        apart = energy[:, None] - np.square(strong @ strong.T) / energy
        close = apart < chdtri(np.maximum(cells - 1, 1), 1 - 1e-4)[:, None]
        close &= (cells[:, None] > 3) & (energy > energy[:, None] / 4)
        energy *= row_weights[rows]
        allowed = np.maximum(energy, np.sqrt(z.shape[1]) * np.linalg.norm(row_weights))
        weights[rows] = np.minimum(weights[rows], allowed / np.maximum(close @ energy, energy))
    return weights


def second_moments(populations: Sequence[StandardScores], noise: Array, row_weights: Array) -> Moments:
    """Return the moments of the populations side by side, whose noise has the correlation `noise`.

    A cell is weighted by its precision, and a pair of phenotypes uses the rows that have both.
    """
    n, width = len(populations[0].z), len(noise)
    size = max(_BLOCK_CELLS // width, width)
    blocks = [slice(first, first + size) for first in range(0, n, size)]
    energy = np.concatenate([sum(_energy(z[rows]) for z, _ in populations) for rows in blocks])
    cap = max(np.quantile(energy, 1 - min(0.02, _HEAVIEST_ROWS / n)), np.median(energy) * (4 + 30 / np.sqrt(width)))
    damping = np.sqrt(row_weights * np.divide(cap, energy, out=np.ones(n), where=energy > cap))

    products, expected, scale, spread = np.zeros((4, width, width))
    for rows in blocks:
        z, se = (np.hstack([each[field][rows] for each in populations]) for field in range(2))
        missing = np.isnan(z)
        z[missing] = 0.0
        reach = ~missing / se
        if (reach == reach[0]).all():
            shape = np.outer(*[np.minimum(reach[0], 1.5)] * 2)
            z *= damping[rows, None]
            products += z.T @ z * shape
            expected += shape * np.square(damping[rows]).sum()
            scale += shape * np.outer(reach[0], reach[0]) * np.square(damping[rows]).sum()
            spread += np.square(shape) * (damping[rows] ** 4).sum()
            continue
        weight = np.minimum(reach, 1.5) * damping[rows, None]
        for total, x in ((products, weight * z), (expected, weight), (scale, weight * reach), (spread, weight**2)):
            total += x.T @ x
    return Moments((products - noise * expected) / np.maximum(scale, 1e-300), scale**2 / np.maximum(spread, 1e-300))
