"""Heavy tails: variants differ in how far they depart from what the source predicts."""

import numpy as np

from gwaslearner.model.arrays import Array

_SCALES = 4.0 ** np.arange(-2, 5)
_ROUNDS = 40


class ScaleMixture:
    """A normal prior N(0, T) for each row of a white matrix, widened to N(0, w T) with w drawn from a fitted mixture.

    It corrects a linear shrinker F = T (T + I)^-1, which would shrink the few large rows too much and the many small
    ones too little. Unless the mixture is the likelier by the Bayesian information criterion, it corrects nothing.
    """

    def __init__(self, white: Array, shrinker: Array, unexplained: Array, parts: Array) -> None:
        """`unexplained` is what filling in missing cells took from the Gram matrix, and `parts` each row's share."""
        gains, directions = np.linalg.eigh(shrinker)
        active = gains > 1e-6
        gains, self._directions = gains[active].clip(max=1 - 1e-12), directions[:, active]
        self._scores = white @ self._directions
        totals = 1 + np.outer(_SCALES, gains / (1 - gains))
        self._extra_gains = 1 - 1 / totals - gains

        lost = np.einsum("jk,jk->k", self._directions, unexplained @ self._directions)
        squares = np.square(self._scores) + np.outer(parts, lost)
        log_likelihood = -(squares @ (1 / totals).T + np.log(totals).sum(axis=1)) / 2
        log_likelihood -= log_likelihood.max(axis=1, keepdims=True)
        likelihood, normal = np.exp(log_likelihood), _SCALES == 1
        shares = np.full(len(_SCALES), 1 / len(_SCALES))
        for _ in range(_ROUNDS):
            shares *= 1 / (likelihood @ shares) @ likelihood / len(white)
        marginal = likelihood @ shares
        gain = np.log(marginal).sum() - log_likelihood[:, normal].sum()
        self._memberships = likelihood * shares / marginal[:, None]
        if gain <= (len(_SCALES) - 1) * np.log(len(white)) / 2:
            self._memberships[:] = normal

    def extra_mean(self, root: Array) -> Array:
        """Return what the mixture adds to the shrinker's estimate, in the coordinates that `root` leads to."""
        return (self._scores * (self._memberships @ self._extra_gains)) @ (self._directions.T @ root)

    def extra_variance(self, root: Array) -> Array:
        """Return what it adds to each cell's variance: the change within each scale, plus the spread between them."""
        loadings, mean_gains = self._directions.T @ root, self._memberships @ self._extra_gains
        variance = mean_gains @ np.square(loadings)
        for membership, gains in zip(self._memberships.T, self._extra_gains, strict=True):
            variance += membership[:, None] * np.square((self._scores * (gains - mean_gains)) @ loadings)
        return variance
