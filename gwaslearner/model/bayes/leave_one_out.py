"""What the other phenotypes of a variant say about each cell, in one population.

A row of z-scores is normal: correlated noise, plus factors, plus an effect specific to each phenotype. A factor or a
cell that is too large for that is given a larger variance, the largest first, so that one hit does not leak into its
neighbours. Missing cells, factors and outliers are all rank-one updates of the noise's precision matrix.
"""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gwaslearner.model.arrays import Array
from gwaslearner.runtime.compiled import compiled

Single: TypeAlias = NDArray[np.float32]

UNKNOWN = 1e12
"""The variance that stands for a missing measurement."""
FAST_MATH = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp", "nsz"}}
_OUTLIER = 9.0
"""The chi-square above which a cell or a factor is given a larger variance."""
_MOST_OUTLIERS = 32


class CellEvidence(NamedTuple):
    """Each field is phenotypes x variants, in units of the phenotype's typical SE.

    With g the cell's shared effect and e its specific one, `shared` measures g from the other phenotypes, and
    `cleaned` measures ``exposure * g + e`` with noise that is independent of theirs.
    """

    shared: Single
    shared_variance: Single
    cleaned: Single
    cleaned_variance: Single
    exposure: Single
    loading_error: Single
    """The variance that the error in the loadings adds to g."""
    raw: Single
    raw_variance: Single


@dataclass(frozen=True)
class FactorModel:
    """The normal model of one population's rows.

    Attributes
    ----------
    precision, specific
        The inverse of the noise's correlation matrix plus ``diag(specific)``, the variances of the specific effects.
    loadings, root
        Factors x phenotypes, and a square root of the factors' covariance: ``root @ root.T``.
    readout, readout_error
        Factors x the target's phenotypes: what the factors predict of the target's effects, and its error variance.
    """

    precision: Array
    specific: Array
    loadings: Array
    root: Array
    readout: Array
    readout_error: Array

    def evidence(self, z: Array, se: Array) -> CellEvidence:
        return CellEvidence(*self._condition(z, se)[0])

    def residuals_and_large_factors(self, z: Array, se: Array) -> tuple[Array, Array]:
        """Return each row's precision-weighted residuals, and its factors where they are outliers (0 elsewhere)."""
        state = self._condition(z, se)[1]
        return state[:, : z.shape[1]], state[:, z.shape[1] :]

    def _condition(self, z: Array, se: Array) -> tuple[Single, Array]:
        covariance = self.root @ self.root.T
        # One memory layout for every argument, so that the kernel is compiled once.
        z, reach, precision, specific, loadings, root, readout, error = (
            np.require(x, np.float64, ("C", "W"))
            for x in (
                z,
                1 / se,
                self.precision,
                self.specific,
                self.loadings,
                np.linalg.cholesky(covariance),
                self.readout,
                self.readout_error,
            )
        )
        out = np.empty((len(CellEvidence._fields), readout.shape[1], len(z)), np.float32)
        state = np.empty((len(z), sum(loadings.shape)))
        pulls = np.where(np.isnan(z), 0.0, z) @ precision
        state[:, : z.shape[1]] = pulls
        state[:, z.shape[1] :] = (pulls * reach) @ loadings.T
        _condition_rows(
            z, reach, precision, specific, loadings, root, covariance, readout, covariance @ readout, error, state, out
        )
        return out, state


@compiled(**FAST_MATH)
def _condition_rows(
    z: Array,
    reach: Array,
    precision: Array,
    specific: Array,
    loadings: Array,
    root: Array,
    covariance: Array,
    readout: Array,
    readout_covariance: Array,
    readout_error: Array,
    scores: Array,
    out: Single,
) -> None:
    """Fill `out` with the fields of `CellEvidence`, and leave residuals and large factors in `scores`.

    A unit is a cell or a factor. With A the units' directions and P the row's precision so far, `score` is A'Pz,
    `information` the diagonal of A'PA, and `gram` the factors' rows of it. Each step subtracts one outer product,
    whose vector is kept in `steps`.
    """
    (n, p), (k, q) = z.shape, readout.shape
    units = p + k
    steps = np.empty((units + _MOST_OUTLIERS, units))
    gram = np.empty((k, units))
    scaled, image, inner = np.empty((k, p)), np.empty((k, p)), np.empty((k, k))
    information, added = np.empty(units), np.empty(units)
    weights, sums = np.empty((k, q)), np.empty((5, q))
    missing = np.empty(p, np.int64)
    changed = True
    for i in range(n):
        score = scores[i]
        gaps = 0
        for j in range(p):
            changed |= reach[i, j] != reach[i - 1, j]
            information[j], added[j] = precision[j, j], 0.0
            if np.isnan(z[i, j]):
                missing[gaps] = j
                gaps += 1
        if changed and k and gaps < p:
            changed = False
            for a in range(k):
                for j in range(p):
                    scaled[a, j] = loadings[a, j] * reach[i, j]
            np.dot(scaled, precision, image)
            np.dot(image, scaled.T, inner)
        for a in range(k):
            for j in range(p):
                gram[a, j] = image[a, j]
            for b in range(k):
                gram[a, p + b] = inner[a, b]
            information[p + a], added[p + a] = inner[a, a], 0.0

        for step in range(gaps + k + _MOST_OUTLIERS if gaps < p else 0):
            vector = steps[step]
            if gaps <= step < gaps + k:
                pull = 0.0
                weight = 1.0
                for j in range(units):
                    vector[j] = 0.0
                for a in range(step - gaps, k):
                    c = root[a, step - gaps]
                    pull += c * score[p + a]
                    for j in range(units):
                        vector[j] += c * gram[a, j]
                for a in range(k):
                    weight += root[a, step - gaps] * vector[p + a]
            else:
                unit = missing[step] if step < gaps else -1
                if step < gaps:
                    added[unit] = np.inf
                else:
                    largest = _OUTLIER
                    for j in range(units):
                        if score[j] ** 2 > largest * information[j] and added[j] == 0 and information[j] > 1e-9:
                            unit = j
                            largest = score[j] ** 2 / information[j] * (1 + 1e-9)
                    if unit < 0:
                        break
                    added[unit] = min((largest / _OUTLIER) ** 2 - 1, 1e5) / information[unit]
                pull = score[unit]
                weight = information[unit] + 1 / added[unit]
                if unit < p:
                    for j in range(p):
                        vector[j] = precision[unit, j]
                    for a in range(k):
                        vector[p + a] = image[a, unit]
                    for earlier in range(step):
                        c = steps[earlier, unit]
                        if c != 0:
                            for j in range(units):
                                vector[j] -= c * steps[earlier, j]
                else:
                    for j in range(units):
                        vector[j] = gram[unit - p, j]
            scale = 1 / np.sqrt(weight)
            for j in range(units):
                vector[j] *= scale
                score[j] -= vector[j] * pull * scale
                information[j] -= vector[j] ** 2
            for a in range(k):
                c = vector[p + a]
                for j in range(units):
                    gram[a, j] -= c * vector[j]

        # For each phenotype's shared effect: its mean, prior variance, link to the cell, variance learnt, and error.
        for f in range(5):
            for j in range(q):
                sums[f, j] = 0.0
        for a in range(k if gaps < p else 0):
            extra, pull = added[p + a], score[p + a]
            factor = extra * pull
            for b in range(k):
                factor += covariance[a, b] * score[p + b]
            information[p + a] = factor if extra > 0 else 0.0
            for j in range(q):
                weights[a, j] = w = readout_covariance[a, j] + extra * readout[a, j]
                sums[0, j] += w * pull
                sums[1, j] += w * readout[a, j]
                sums[2, j] += w * gram[a, j]
                sums[4, j] += factor * factor * readout_error[a, j]
            for b in range(a + 1):
                c = gram[a, p + b] * (1 if a == b else 2)
                for j in range(q):
                    sums[3, j] += c * weights[a, j] * weights[b, j]
        for a in range(k):
            score[p + a] = information[p + a] if gaps < p else 0.0

        # Take the cell itself out, and divide the shared effect's posterior by its prior.
        for j in range(q):
            seen, se = not np.isnan(z[i, j]), 1 / reach[i, j]
            spread = 1 / information[j] if seen else 0.0
            residual, link, prior = score[j] * spread, sums[2, j], sums[1, j] + 1e-12
            mean = sums[0, j] - link * residual
            learnt = max(sums[3, j] - link * link * spread, 1e-9 * prior)
            left = max(prior - learnt, 1e-9 * prior)
            exposure = link * spread / left
            noise = max(spread - exposure * exposure * left - specific[j] - added[j], 1e-6)
            out[0, j, i] = mean * prior / learnt
            out[1, j, i] = min(max(left * prior / learnt, 1e-9), UNKNOWN) if prior > 2e-12 else UNKNOWN
            out[2, j, i] = (residual + exposure * mean) * se
            out[3, j, i] = min(noise * se * se, UNKNOWN) if seen else UNKNOWN
            out[4, j, i] = exposure * se
            out[5, j, i] = sums[4, j]
            out[6, j, i] = z[i, j] * se if seen else 0.0
            out[7, j, i] = min(se * se, UNKNOWN) if seen else UNKNOWN
