"""The second moments of the true effects, from ragged rows with unequal SEs and in LD."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtri

from gwaslearner.model.arrays import Array
from gwaslearner.model.bayes.standard_scores import StandardScores

_BLOCK_CELLS = 1 << 17
_COMPARED_ROWS = 1000
_MOST_STRONG = 16
_HEAVIEST_ROWS = 10
"""So many rows, at most, are weighted down to the size of the next, lest one locus decide the moments."""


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
    energy = np.einsum("ij,ij->i", z, z, dtype=float)
    gappy = np.isnan(energy)
    energy[gappy] = np.fmax(np.square(z[gappy]), 0).sum(axis=1)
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
        cells, energy, strong = (~np.isnan(z[rows])).sum(axis=1), energy[rows], np.nan_to_num(z[rows]).astype(float)
        apart = energy[:, None] - np.square(strong @ strong.T) / energy
        close = apart < chdtri(np.maximum(cells - 1, 1), 1 - 1e-4)[:, None]
        close &= (cells[:, None] > 3) & (energy > energy[:, None] / 4)
        energy *= row_weights[rows]
        allowed = np.maximum(energy, np.sqrt(z.shape[1]) * np.linalg.norm(row_weights))
        weights[rows] = np.minimum(weights[rows], allowed / np.maximum(close @ energy, energy))
    return weights


def second_moments(
    populations: Sequence[StandardScores], noise: Array, row_weights: Array, *, rough: bool = False
) -> Moments:
    """Return the moments of the populations side by side, whose noise has the correlation `noise`.

    A cell is weighted by its precision, and a pair of phenotypes uses the rows that have both. With `rough`, each
    block's products are in single precision, which halves the time.
    """
    n, width = len(populations[0].z), len(noise)
    size = max(_BLOCK_CELLS // width, width)
    blocks = [slice(first, first + size) for first in range(0, n, size)]
    energy = np.concatenate([sum(_energy(z[rows]) for z, _ in populations) for rows in blocks])
    cap = max(np.quantile(energy, 1 - min(0.02, _HEAVIEST_ROWS / n)), np.median(energy) * (4 + 30 / np.sqrt(width)))
    damping = np.sqrt(row_weights * np.divide(cap, energy, out=np.ones(n), where=energy > cap))
    dtype = np.float32 if rough else np.float64
    parts = [slice(*edge) for edge in pairwise(np.cumsum([0, *(z.shape[1] for z, _ in populations)]))]

    def weighted() -> Iterator[tuple[slice, Array, Array, Array]]:
        for rows in blocks:
            z, reach = np.empty((2, len(damping[rows]), width), dtype)
            for each, part in zip(populations, parts, strict=True):
                z[:, part], reach[:, part] = each.z[rows], each.se[rows]
            missing = np.flatnonzero(np.isnan(z))
            np.reciprocal(reach, out=reach)
            z.reshape(-1)[missing] = reach.reshape(-1)[missing] = 0.0
            yield rows, z, reach, np.minimum(reach, 1.5) * damping[rows, None].astype(dtype)

    (products, expected, scale, spread), ragged = np.zeros((4, width, width)), False
    for rows, z, reach, weight in weighted():
        z *= weight
        products += z.T @ z
        if (reach == reach[0]).all():
            shape, squares = np.outer(*[np.minimum(reach[0], 1.5)] * 2), np.square(damping[rows])
            expected += shape * squares.sum()
            scale += shape * np.outer(reach[0], reach[0]) * squares.sum()
            spread += np.square(shape) * np.square(squares).sum()
        else:
            ragged = True
            for total, x in ((expected, weight), (scale, weight * reach), (spread, weight**2)):
                total += x.T @ x
    scale = np.maximum(scale, 1e-100)
    moments = Moments((products - noise * expected) / scale, scale**2 / np.maximum(spread, 1e-300) * (spread > 0))
    loadings = [_strong_factors(moments.block(part, part)).astype(dtype) for part in parts] if ragged else []
    if not any(each.size for each in loadings):
        return moments

    # Pairs of phenotypes rest on different rows, so strong factors differ a little between them, which would pass for
    # more factors. So the terms that hold a factor are taken over all rows, in place of each pair's.
    joint = block_diag(*loadings)
    of_column = np.repeat(np.arange(len(parts)), [len(each) for each in loadings])
    of_factor = np.repeat(np.arange(len(parts)), [each.shape[1] for each in loadings])
    sums = [np.zeros(())] * 5
    for _, z, reach, weight in weighted():
        scores = np.hstack([_scores(z[:, part], reach[:, part], x) for part, x in zip(parts, loadings, strict=True)])
        precision = weight * reach
        fitted = precision * (scores @ joint.T)
        residuals = weight * z - fitted
        even = np.column_stack([precision[:, part].mean(axis=1) for part in parts])
        scores *= even[:, of_factor]
        pairs = (fitted, fitted / 2 + residuals), (scores, scores), (even, even), (scores, residuals), (even, precision)
        sums = [np.add(total, left.T @ right, dtype=float) for total, (left, right) in zip(sums, pairs, strict=True)]
    paired, factors, factors_scale, cross, cross_scale = sums
    half = joint @ factors @ joint.T / (2 * factors_scale[np.ix_(of_column, of_column)] + 1e-100)
    half += joint @ cross / (cross_scale[of_column] + 1e-100) - paired / scale
    change = (half + half.T) * (moments.counts > 0)
    return moments._replace(signal=moments.signal + change)


def _strong_factors(moments: Moments) -> Array:
    """Return the loadings of the factors that hold twice the noise's variance, and far more than chance gives."""
    values, vectors = np.linalg.eigh(moments.signal)
    chance = 2 * (1 + max(values.mean(), 0)) * np.sqrt(len(values) / moments.rows)
    strong = np.flatnonzero(values > max(2, 3 * chance, 3 * np.median(values)))[-_MOST_STRONG:]
    return vectors[:, strong] * np.sqrt(values[strong])


def _scores(z: Array, reach: Array, loadings: np.ndarray) -> np.ndarray:
    """Return each row's factors, by ridge regression."""
    q, k = loadings.shape
    grams = np.square(reach) @ (loadings[:, :, None] * loadings[:, None]).reshape(q, k * k)
    scores = np.linalg.solve(
        grams.reshape(len(z), k, k) + np.eye(k, dtype=z.dtype), ((z * reach) @ loadings)[:, :, None]
    )
    return scores[:, :, 0]
