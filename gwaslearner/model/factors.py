"""Factors and their contribution scores, with and without varimax."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gwaslearner.errors import InputError
from gwaslearner.model.arrays import Array, Labelled, Labels, Matrix, as_array
from gwaslearner.model.frames import with_labels
from gwaslearner.model.svd import LowRank, leading_signs

_MAX_ROTATIONS = 2000
_MAX_HALVINGS = 11


@dataclass(frozen=True)
class Factors:
    """A fit as ``variant_loadings @ diag(singular_values) @ phenotype_loadings.T``.

    Every column of loadings has unit length. Factors are in order of size, and each one's largest phenotype loading
    is positive. Labelled tables number them from 1.

    Attributes
    ----------
    variance_explained
        Each factor's share of the sum of squares of the matrix that was fitted, whose missing cells take the
        fit's values.
    """

    variant_loadings: Labelled
    singular_values: Array
    phenotype_loadings: Labelled
    variance_explained: Array

    @classmethod
    def of(cls, svd: LowRank, labels: Labels, energy: float, *, rotate: bool) -> "Factors":
        """Return the factors of `svd`, optionally rotated to varimax on the phenotypes.

        The variants' loadings take the same rotation with the singular values inside it. The product is thus
        unchanged, at the price that they are no longer orthogonal.
        """
        u, s, v, energy = svd.u, svd.s, svd.v, max(energy, float(svd.s @ svd.s))
        if rotate:
            rotation = varimax_rotation(v)
            sizes = np.linalg.norm(s[:, None] * rotation, axis=0)
            order = np.argsort(-sizes, kind="stable")
            rotation = rotation[:, order] * leading_signs(v @ rotation[:, order])
            u, s, v = u @ _ratio(s[:, None] * rotation, sizes[order]), sizes[order], v @ rotation
        return cls(_by_factor(u, labels.variants), s, _by_factor(v, labels.phenotypes), _ratio(s * s, energy))

    @property
    def variant_scores(self) -> Labelled:
        """Each variant's share of each factor; every column sums to one."""
        return self.variant_loadings**2

    @property
    def phenotype_scores(self) -> Labelled:
        """Each phenotype's share of each factor; every column sums to one."""
        return self.phenotype_loadings**2

    @property
    def variant_cos2(self) -> Labelled:
        """Each factor's share of each variant, the squared cosine; every row that is not zero sums to one."""
        return self._cos2(self.variant_scores)

    @property
    def phenotype_cos2(self) -> Labelled:
        """Each factor's share of each phenotype; every row that is not zero sums to one."""
        return self._cos2(self.phenotype_scores)

    def _cos2(self, scores: Labelled) -> Labelled:
        parts = scores * self.singular_values**2
        return parts * _ratio(np.ones((len(parts), 1)), np.asarray(parts).sum(axis=1, keepdims=True))


def varimax(loadings: Matrix, *, normalize: bool = True) -> Labelled:
    """Return `loadings` rotated to maximise the variance of their squares (Kaiser 1958).

    Parameters
    ----------
    loadings
        Shape (n_items, n_factors). As in R, columns keep the order and signs that the rotation gives them.
    normalize
        Whether rows are scaled to unit length while the rotation is sought, as R's `varimax` does by default.

    Returns
    -------
    numpy.ndarray or pandas.DataFrame
        The rotated loadings, shape (n_items, n_factors), with any labels of `loadings`.

    Raises
    ------
    InputError
        If `loadings` is not a numeric matrix, or has missing cells.

    Examples
    --------
    >>> abs(varimax([[0.8, 0.6], [0.4, 0.3], [-0.6, 0.8]])).round(3).tolist()
    [[1.0, 0.0], [0.5, 0.0], [0.0, 1.0]]
    """
    loadings = with_labels(loadings)
    values = as_array(loadings, "loadings")
    if np.isnan(values).any():
        raise InputError("loadings has missing cells. Drop those rows before rotating.")
    rotated = values @ varimax_rotation(values, normalize=normalize)
    if isinstance(loadings, pd.DataFrame):
        return pd.DataFrame(rotated, index=loadings.index, columns=loadings.columns)
    return rotated


def varimax_rotation(loadings: Array, *, normalize: bool = True, tolerance: float = 1e-7) -> Array:
    """Return the rotation, by gradient projection (Jennrich 2001).

    statsmodels' `rotate_factors` finds the same one, but forms an items x items matrix at every step.
    """
    if loadings.shape[1] == 1 or not loadings.any():
        return np.eye(loadings.shape[1])
    norms = np.linalg.norm(loadings, axis=1, keepdims=True)
    # A row of rounding error has no direction to normalise. One overall scale keeps the tolerance meaningful.
    scaled = _ratio(loadings, np.where(norms > 1e-12 * norms.max(), norms, 0) if normalize else norms.max())
    rotation, step = np.eye(scaled.shape[1]), 1.0
    spread, gradient = _varimax_criterion(scaled, rotation)
    for _ in range(_MAX_ROTATIONS):
        inner = rotation.T @ gradient
        ascent = gradient - rotation @ (inner + inner.T) / 2
        slope = np.linalg.norm(ascent)
        if slope < tolerance * len(scaled):
            break
        step *= 2
        for _ in range(_MAX_HALVINGS):
            left, _, right = np.linalg.svd(rotation + step * ascent)
            reached, gradient = _varimax_criterion(scaled, left @ right)
            if reached > spread + step * slope**2 / 2:
                break
            step /= 2
        rotation, spread = left @ right, reached
    return rotation


def _varimax_criterion(loadings: Array, rotation: Array) -> tuple[float, Array]:
    """Return the spread of the rotated loadings' squares, and its gradient in `rotation`."""
    rotated = loadings @ rotation
    centred = np.square(rotated) - np.square(rotated).mean(axis=0)
    return float(np.vdot(centred, centred)) / 4, loadings.T @ (rotated * centred)


def match_factors(loadings: Array, other: Array) -> tuple[np.ndarray, np.ndarray, Array]:
    """Pair unit-length columns one to one; return both sides' columns and each pair's absolute cosine."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    congruence = np.abs(loadings.T @ other).clip(max=1)
    own, others = linear_sum_assignment(np.square(congruence), maximize=True)
    return own, others, congruence[own, others]


def _ratio(numerator: Array, denominator: Array | float) -> Array:
    """Divide, with 0 for a division by 0."""
    return numerator / np.where(denominator == 0, np.inf, denominator)


def _by_factor(values: Array, index: pd.Index | None) -> Labelled:
    if index is None:
        return values
    return pd.DataFrame(values, index=index, columns=pd.RangeIndex(1, values.shape[1] + 1, name="factor"))
