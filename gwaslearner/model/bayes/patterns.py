"""From factors to patterns of phenotypes: rotated to be sparse, refined on the strong rows, and given errors."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from gwaslearner.model.arrays import Array
from gwaslearner.model.bayes.factor_analysis import CommonFactors, JointFactors
from gwaslearner.model.bayes.leave_one_out import FactorModel
from gwaslearner.model.bayes.standard_scores import StandardScores

# A factor is sparse if more than this many rows are outliers in it, and they hold this share of its variance.
_STRONG_ROWS = 25
_STRONG_SHARE = 0.2
_MOST_SCATTER = 4.0
"""LD can multiply the variance of loadings that are zero by about this much. A wider scatter is of small true ones."""


class Patterns(NamedTuple):
    """The two factor models, and the chance that a phenotype has no part in a shared effect.

    `total` is the variance of each phenotype's shared effects, and `predictable` the part that the source's give.
    """

    models: tuple[FactorModel, FactorModel]
    no_part: Array
    total: Array
    predictable: Array


class _Rotated(NamedTuple):
    """Loadings (phenotypes x factors) of factors with covariance ``root @ root.T``, and the loadings' SEs."""

    loadings: Array
    root: Array
    errors: Array
    covariance: Array
    """Of the noise and the specific effects together."""
    specific: Array

    @classmethod
    def of(cls, factors: CommonFactors, noise: Array) -> "_Rotated":
        covariance = noise + np.diag(factors.specific)
        rotation = _promax(factors.loadings / np.sqrt(np.diag(covariance))[:, None])
        loadings = factors.loadings @ rotation
        power = (loadings * np.linalg.solve(covariance, loadings)).sum(axis=0)
        errors = np.sqrt((np.square(rotation).sum(axis=0) + 1 / np.maximum(power, 1e-9)) / factors.rows)
        return cls(loadings, _inverse(rotation), errors, covariance, factors.specific)

    def model(self, loadings: Array, readout: Array, readout_error: Array) -> FactorModel:
        transposed = (np.ascontiguousarray(x.T) for x in (readout, readout_error))
        return FactorModel(_inverse(self.covariance), self.specific, loadings.T.copy(), self.root, *transposed)


def find_patterns(
    factors: JointFactors, noise: tuple[Array, Array], scores: tuple[StandardScores, StandardScores], weights: Array
) -> Patterns:
    """Turn the factors into patterns. `scores` are a sample of rows, each of which stands for its weight."""
    ours, theirs = _Rotated.of(factors.target, noise[0]), _Rotated.of(factors.source, noise[1])
    sd0, sd1 = (np.sqrt(np.diag(each.covariance))[:, None] for each in (ours, theirs))
    mapping = np.linalg.lstsq(ours.loadings / sd0, factors.readout @ np.linalg.inv(theirs.root) / sd0, rcond=None)[0]
    (loadings0, sparse0), (loadings1, sparse1) = (
        _refine(each, rows, weights) for each, rows in zip((ours, theirs), scores, strict=True)
    )
    sparse, borrowed = sparse0 or sparse1, np.sqrt(factors.error_share)
    errors = np.minimum(ours.errors, theirs.errors.max()) if mapping.any() else ours.errors
    readout, readout_error, _ = _spike_and_slab(loadings0 @ mapping, sd0 * theirs.errors * borrowed, sparse)
    loadings0, error0, null = _spike_and_slab(loadings0, sd0 * errors * borrowed, sparse)
    loadings1, _, _ = _spike_and_slab(loadings1, sd1 * theirs.errors, sparse)

    # Dense factors all act at once, so only a phenotype that loads on none has no part.
    no_part = np.full(len(null), null.mean()) if sparse and null.size else null.prod(axis=1)
    total, predictable = np.square(loadings0 @ ours.root).sum(axis=1), np.square(readout @ theirs.root).sum(axis=1)
    readout = readout * np.sqrt(np.minimum(total / np.maximum(predictable, 1e-300), 1))[:, None]
    models = ours.model(loadings0, loadings0, error0), theirs.model(loadings1, readout, readout_error)
    return Patterns(models, no_part, total, np.minimum(predictable, total))


def _inverse(matrix: Array) -> Array:
    if np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()):
        return np.diag(1 / matrix.diagonal())
    return np.asarray(np.linalg.inv(matrix), np.float64)


def _promax(loadings: Array) -> Array:
    """Return the oblique rotation of Hendrickson and White (1964), or varimax's where that one is near singular."""
    rotation = np.eye(loadings.shape[1])
    if len(rotation) < 2:
        return rotation
    communalities = np.square(loadings).sum(axis=1, keepdims=True)
    loadings = loadings / np.sqrt(communalities + 0.1 * communalities.mean())
    for _ in range(50):
        rotated = loadings @ rotation
        u, _, vt = np.linalg.svd(loadings.T @ (rotated**3 - rotated * np.square(rotated).mean(axis=0)))
        rotation = u @ vt
    rotated = loadings @ rotation
    oblique = np.linalg.lstsq(rotated, rotated * np.abs(rotated) ** 3, rcond=None)[0]
    oblique /= np.maximum(np.linalg.norm(oblique, axis=0), 1e-300)
    if np.linalg.svd(oblique, compute_uv=False)[-1] > 0.15:
        rotation = rotation @ oblique
    return rotation * np.linalg.norm(np.linalg.inv(rotation), axis=1)


def _refine(factors: _Rotated, scores: StandardScores, weights: Array) -> tuple[Array, bool]:
    """Regress the residuals of each sparse factor's strong rows on it; return the loadings, and whether any is sparse.

    Moments of all rows blend a pattern with the polygenic background and with chance hits. The strong rows do not.
    """
    loadings, rows, moved = factors.loadings.copy(), weights.sum(), False
    q, k = loadings.shape
    no_readout, precision = np.zeros((k, 0)), _inverse(factors.covariance)

    def lengths() -> Array:
        return np.sqrt((loadings * (precision @ loadings)).sum(axis=0))

    before = lengths()
    for _ in range(4 if k else 0):
        model = FactorModel(precision, factors.specific, loadings.T, factors.root, no_readout, no_readout)
        residuals, large = model.residuals_and_large_factors(*scores)
        strong = np.flatnonzero(large.any(axis=1))
        scores, weights, residuals, large = scores.at(strong), weights[strong], residuals[strong], large[strong]
        information = (~np.isnan(scores.z) / scores.se**2).sum(axis=1) / q
        share = (weights * information) @ np.square(large) / rows
        sparse = (share > _STRONG_SHARE) & (np.count_nonzero(large, axis=0) > _STRONG_ROWS)
        if not sparse.any():
            break
        # No row may weigh more than a twentieth of them all.
        weighted = large.T * (weights / (1 + 20 * np.square(large).sum(axis=1) * information / rows))
        gram = (weighted * information) @ large + 0.1 * rows * np.eye(k)
        loadings += np.linalg.solve(gram, weighted @ (residuals / scores.se) @ factors.covariance).T * sparse
        loadings *= before / lengths()
        moved = True
    return loadings, moved


def _spike_and_slab(loadings: Array, errors: Array, shrink: bool) -> tuple[Array, Array, Array]:
    """Fit loadings as zero or normal; return them, their error variances, and the chance that each is zero.

    Where most are zero, their scatter is estimated too, as LD makes it wider than `errors` say.
    """
    if loadings.size < 2:
        return loadings, np.square(errors) + 0 * loadings, 0 * loadings
    squares = np.square(loadings / errors)
    for least_ratio in (16, np.inf):
        share, slab = 0.5, max(2 * squares.mean(), 25)
        scatter = max(min(np.quantile(squares, 0.3) / 0.15, squares.mean() / least_ratio, _MOST_SCATTER), 1)
        for _ in range(50):
            odds = np.log(share / (1 - share)) + (np.log(slab / scatter) - squares * (1 / scatter - 1 / slab)) / 2
            null = expit(odds)
            share = (null.sum() + 0.5) / (null.size + 1)
            slab = max(((1 - null) * squares).sum() / ((1 - null).sum() + 1e-9), 4)
            scatter = max(min((null * squares).sum() / (null.sum() + 1e-9), slab / least_ratio, _MOST_SCATTER), 1)
        if share > 0.5:
            break
    variance = scatter * np.square(errors)
    if shrink:
        # A pattern's error comes in through the other phenotypes' loadings too, so the SE is doubled.
        return loadings * (1 - null), null * (1 - null) * np.square(loadings) + 4 * variance, null
    return loadings, null * np.square(loadings) + (1 - null) * variance, null
