"""Mixture weights by maximum likelihood, from a weighted sample of cells: first for all phenotypes, then for each."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from gwaslearner.model.arrays import Array
from gwaslearner.model.bayes.leave_one_out import Single

_NEWTON_ROUNDS = _EM_ROUNDS = 25
_TOLERANCE = 0.1
"""The gain in log likelihood at which Newton's method stops."""
_DISCOUNT = 1.5
"""A phenotype's count in a component is lowered by up to this much, so that no cell buys a component for itself."""


def systematic_sample(importance: Array, size: int) -> tuple[np.ndarray, Array]:
    """Pick `size` entries of each row, with chances in proportion to `importance`; return them and 1 / chance.

    The picks are evenly spaced in order of importance, so they need no seed and ignore the entries' order. An entry
    of no importance has a weight of 0.
    """
    rows, n = importance.shape
    if n <= size:
        return np.tile(np.arange(n), (rows, 1)), (importance > 0).astype(float)
    order = np.argsort(importance, axis=1)
    ranked = np.take_along_axis(importance, order, axis=1) + 1e-200
    totals = np.cumsum(ranked, axis=1)
    # The most important entries are certain, and the others share the places that are left.
    places = size - np.arange(n)[::-1]
    last = n - 1 - np.argmax(((ranked * places <= totals) & (places > 0))[:, ::-1], axis=1)
    chances = np.minimum(ranked * (places[last] / totals[np.arange(rows), last])[:, None], 1)
    picks = np.array([np.searchsorted(row, np.arange(size) + 0.5) for row in np.cumsum(chances, axis=1)])
    picks = picks.clip(max=n - 1)
    ranked, chances = (np.take_along_axis(x, picks, axis=1) for x in (ranked, chances))
    weights = np.divide(1, chances, out=np.zeros_like(chances), where=ranked > 1e-100)
    return np.take_along_axis(order, picks, axis=1), weights


@dataclass(frozen=True)
class Likelihoods:
    """A sample's likelihoods (phenotypes, components, cells), and the number of cells for which each cell stands.

    The weights of the components that have the same number in `groups` sum to one.
    """

    values: Single
    cells: Single
    groups: np.ndarray

    def of_phenotype(self, j: int) -> "Likelihoods":
        return Likelihoods(self.values[j : j + 1], self.cells[j : j + 1], self.groups)

    def best_weights(self, start: Array, pseudo_counts: Array) -> Array:
        """Maximise the likelihood times a Dirichlet prior, by the constrained Newton method (Wang 2007).

        Most weights end at exactly 0, which is what makes the posterior quick.
        """
        members = (self.groups == np.unique(self.groups)[:, None]).astype(float)
        held = pseudo_counts > 0

        def objective(marginal: Single, weights: Array) -> float:
            return float((self.cells * np.log(marginal)).sum(dtype=float) + pseudo_counts[held] @ np.log(weights[held]))

        weights = self._normalise(start)
        for _ in range(5):
            weights = self._normalise(self._counts(weights).sum(axis=0) + pseudo_counts + 1e-6)
        marginal = self._marginal(weights)
        for _ in range(_NEWTON_ROUNDS):
            gradient = self._gradient(marginal).sum(axis=0)
            gradient[held] += pseudo_counts[held] / weights[held]
            totals = members @ (weights * gradient)
            gradient -= totals @ members
            live = np.flatnonzero((weights > 1e-3 * start) | (gradient > 0) | held)
            hessian = np.diag((pseudo_counts / np.maximum(weights, 1e-100) ** 2)[live])
            for values, scale in zip(self.values, np.sqrt(self.cells) / marginal, strict=True):
                scores = values[live] * scale
                hessian += scores @ scores.T
            unit = np.sqrt(np.diag(hessian) + (totals @ members)[live])
            root = np.linalg.cholesky(hessian / np.outer(unit, unit) + 2e-5 * np.eye(len(live))).T
            aim = np.linalg.solve(root.T, gradient[live] / unit) + root @ (weights[live] * unit)
            # Heavily weighted rows hold each group's sum at one.
            heavy = 10 * np.sqrt(totals)
            system = np.vstack([root, heavy[:, None] * members[:, live] / unit])
            proposal = np.zeros_like(weights)
            proposal[live] = nnls(system, np.concatenate([aim, heavy]), maxiter=100 * len(weights))[0] / unit
            proposal = self._normalise(proposal)

            before, change, step = objective(marginal, weights), self._marginal(proposal) - marginal, 0.9
            while step > 1e-3 and objective(marginal + step * change, weights + step * (proposal - weights)) < before:
                step /= 2
            weights, marginal = weights + step * (proposal - weights), marginal + step * change
            if objective(marginal, weights) - before < _TOLERANCE:
                break
        return self._normalise(weights * ((proposal > 0) | held))

    def phenotype_weights(self, pooled: Array, strength: Array) -> Array:
        """Return each phenotype's weights, by EM with `strength` cells of each group drawn from the pooled ones."""
        kept = pooled > 0
        part = Likelihoods(self.values[:, kept], self.cells, self.groups[kept])
        weights = np.tile(pooled, (len(self.values), 1))
        # Counts are taken in sampled cells. This is how many cells one stands for, where it informs a component.
        squares = np.square(part.values / part._marginal(weights[:, kept])[:, None])
        first, second = (squares @ np.stack([self.cells, self.cells**2], axis=2)).transpose(2, 0, 1)
        unit, borrowed = np.maximum(second / (first + 1e-30), 1), strength[part.groups]
        for _ in range(_EM_ROUNDS if len(weights) > 1 else 0):
            counts = part._counts(weights[:, kept])
            totals, counts = counts @ (part.groups == part.groups[:, None]) / unit, counts / unit
            own = counts**2 / (counts + _DISCOUNT)
            weights[:, kept] = part._normalise((own + borrowed * pooled[kept]) / (totals + borrowed))
        return weights

    def _normalise(self, weights: Array) -> Array:
        return weights / (weights @ (self.groups == self.groups[:, None]))

    def _marginal(self, weights: Array) -> Single:
        return (weights.astype(np.float32)[..., None, :] @ self.values)[:, 0] + np.float32(1e-15)

    def _gradient(self, marginal: Single) -> Array:
        return (self.values @ (self.cells / marginal)[:, :, None])[:, :, 0].astype(float)

    def _counts(self, weights: Array) -> Array:
        return weights * self._gradient(self._marginal(weights))
