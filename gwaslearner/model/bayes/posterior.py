"""Empirical Bayes transfer: this project's addition to the paper's estimators.

The target is split into parts whose noise is independent, and each is shrunk by as much as its own size warrants:

1. along the sources' leading variant directions, inside and outside their phenotype directions;
2. along each phenotype's own source residual, with slopes that borrow from each other;
3. what is left, inside and outside the phenotype directions that part 1 found. Here each variant may have a
   scale of its own, as sparse effects need.
"""

from dataclasses import dataclass

import numpy as np

from gwaslearner.model.arrays import Array
from gwaslearner.model.bayes.shrinkage import Shrinker
from gwaslearner.model.bayes.tails import ScaleMixture
from gwaslearner.model.missing_cells import Gaps
from gwaslearner.model.transfer import Transfer
from gwaslearner.model.whitening import Noise

# What is left outside every expected direction is most of the matrix, and often noise alone. Signal is credited to
# it only past this many standard errors, or chance would add error and widen every interval.
_DOUBT = 2.0


@dataclass(frozen=True)
class _Predictors:
    """What the sources offer: leading variant and phenotype directions, and residuals (source, variant, phenotype)."""

    variants: Array
    phenotypes: Array
    residuals: Array
    unobserved: list[tuple[np.ndarray, ...]]

    @classmethod
    def of(cls, transfer: Transfer) -> "_Predictors":
        fits = [source.fit for source in transfer.sources]
        variants = transfer.variants.basis
        residuals = np.array([source.y - fit.dense() for source, fit in zip(transfer.sources, fits, strict=True)])
        unobserved = [np.nonzero(np.isnan(residual)) for residual in residuals]
        for residual, cells, fit in zip(residuals, unobserved, fits, strict=True):
            residual[cells] = 0.0
            residual -= variants @ (variants.T @ residual)
            # What rounding leaves of a source that is exactly low-rank predicts nothing.
            residual[:, np.einsum("ij,ij->j", residual, residual) < (1e-10 * fit.s[0]) ** 2] = 0.0
        return cls(variants, np.hstack([fit.v for fit in fits]), residuals, unobserved)


class _Model:
    """The fit to a complete matrix. `unexplained` is what filling in missing cells took from its Gram matrix."""

    def __init__(self, y: Array, unexplained: Array, predictors: _Predictors, noise: Noise) -> None:
        self.predictors, self.noise = predictors, noise
        basis, whitener = predictors.variants, noise.whitener
        p, k = basis.shape

        projected = basis.T @ y
        self.leading = projected @ whitener
        self.leading_shrinkers = _shrink_both_sides(
            self.leading.T @ self.leading, k, whitener.T @ predictors.phenotypes
        )
        coefficients = self.leading @ sum(shrinker.matrix for shrinker in self.leading_shrinkers)

        left = y - basis @ projected
        self.slopes, self.slope_variances = _slopes(left, predictors.residuals)
        own = np.einsum("sij,sj->ij", predictors.residuals, self.slopes)
        left -= own
        self.prediction = basis @ (coefficients @ noise.root) + own

        self.left = left
        gram = whitener.T @ (left.T @ left + unexplained) @ whitener
        self.left_shrinkers = _shrink_both_sides(gram, p - k, coefficients.T, _DOUBT)
        self.white_filter = white_filter = np.add(*(shrinker.matrix for shrinker in self.left_shrinkers))
        self.filter = whitener @ white_filter @ noise.root
        # A Wiener filter F implies that the rows it is applied to have precision I - F.
        self.precision = whitener @ ((1 + 1e-12) * np.eye(len(gram)) - white_filter) @ whitener.T

    def variance(self) -> Array:
        basis, root = self.predictors.variants, self.noise.root
        leverage = np.einsum("ik,ik->i", basis, basis)
        variance = np.zeros_like(self.left)
        for shrinkers, x, share in (
            (self.leading_shrinkers, basis @ self.leading, leverage),
            (self.left_shrinkers, self.left @ self.noise.whitener, 1 - leverage),
        ):
            for shrinker in shrinkers:
                variance += shrinker.variance(x, share, root)
        for residual, slope_variance in zip(self.predictors.residuals, self.slope_variances, strict=True):
            variance += np.square(residual) * slope_variance
        for residual, slope, cells in zip(
            self.predictors.residuals, self.slopes, self.predictors.unobserved, strict=True
        ):
            variance[cells] += (slope**2 * np.einsum("ij,ij->j", residual, residual) / len(residual))[cells[1]]
        return variance


class Posterior:
    """The posterior of each cell of the target. Missing cells are handled by EM."""

    def __init__(self, transfer: Transfer, noise: Noise) -> None:
        predictors, gaps = _Predictors.of(transfer), Gaps(transfer.target)
        y = np.nan_to_num(transfer.target) if gaps else transfer.target
        unexplained = np.zeros_like(noise.root)
        model = _Model(y, unexplained, predictors, noise)
        for _ in gaps.rounds(y, noise.root):
            departure = y - model.prediction
            unexplained = gaps.fill(departure, model.precision)
            y[gaps.cells] = model.prediction[gaps.cells] + departure[gaps.cells]
            model = _Model(y, unexplained, predictors, noise)
        self._model, self._gaps = model, gaps
        parts = np.bincount(gaps.cells[0], minlength=len(y)) / max(len(gaps.cells[0]), 1)
        whitener = noise.whitener
        self._tails = ScaleMixture(
            model.left @ whitener, model.white_filter, whitener.T @ unexplained @ whitener, parts
        )

    def mean(self) -> Array:
        model = self._model
        return model.prediction + model.left @ model.filter + self._tails.extra_mean(model.noise.root)

    def sd(self) -> Array:
        variance = self._model.variance() + self._tails.extra_variance(self._model.noise.root)
        self._gaps.add_variance(variance, self._model.precision, self._model.filter)
        return np.sqrt(variance.clip(min=0))


def _shrink_both_sides(gram: Array, rows: int, expected: Array, doubt: float = 0.0) -> list[Shrinker]:
    """Shrink inside and outside the span of `expected` apart: weak signal is easier to see in few directions."""
    vectors, values, _ = np.linalg.svd(expected)
    inside = int((values > 1e-7 * values[0]).sum())
    return [Shrinker.fit(gram, rows, vectors[:, :inside]), Shrinker.fit(gram, rows, vectors[:, inside:], doubt=doubt)]


def _slopes(y: Array, residuals: Array) -> tuple[Array, Array]:
    """Regress each phenotype on its own source residuals; return posterior means and variances (source, phenotype).

    Each source's slopes have a normal prior. Its variance is DerSimonian and Laird's, and its mean is shrunk to 0.
    """
    cross = np.einsum("sij,ij->js", residuals, y)
    gram = np.einsum("sij,tij->jst", residuals, residuals)
    inverse = np.linalg.pinv(gram, hermitian=True)
    estimates = np.einsum("jst,jt->js", inverse, cross)
    energy = np.einsum("ij,ij->j", y, y)
    scatter = np.maximum(energy - np.einsum("js,js->j", estimates, cross), 1e-12 * energy + 1e-200)
    scatter /= max(len(y) - len(residuals), 1)
    priors = np.array([_prior(b, scatter * v) for b, v in zip(estimates.T, np.einsum("jss->sj", inverse), strict=True)])
    mean, variance = priors.T
    # Written so that a prior variance of 0 needs no inverse.
    information = gram / scatter[:, None, None]
    covariance = np.linalg.solve(np.eye(len(mean)) + variance[:, None] * information, np.diag(variance)[None])
    slopes = mean + np.einsum("jst,jt->js", covariance, cross / scatter[:, None] - information @ mean)
    return slopes.T, np.einsum("jss->sj", covariance)


def _prior(estimates: Array, variances: Array) -> tuple[float, float]:
    informative = variances > 0
    if informative.sum() < 2:
        return 0.0, float(np.maximum(estimates**2 - variances, 0).sum())
    estimates, weights = estimates[informative], 1 / variances[informative]
    shares = weights / weights.sum()
    heterogeneity = weights @ np.square(estimates - shares @ estimates)
    between = max(heterogeneity - (len(weights) - 1), 0) / max(weights @ (1 - shares), 1e-300)
    weights = 1 / (1 / weights + between)
    mean, uncertainty = weights @ estimates / weights.sum(), 1 / weights.sum()
    kept = 1 - uncertainty / max(mean**2, uncertainty)
    return kept * mean, between + kept * uncertainty
