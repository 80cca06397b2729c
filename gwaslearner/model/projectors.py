"""Latent spaces and their projectors, held as bases so that no p x p matrix is formed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gwaslearner.model.arrays import Array


@dataclass(frozen=True)
class Projector:
    """The matrix ``basis @ diag(weights) @ basis.T``: a projector where all weights are 1, else a mean of them."""

    basis: Array
    weights: Array

    @classmethod
    def mean(cls, bases: Sequence[Array], weights: Array) -> "Projector":
        """Return the weighted mean of the projectors onto orthonormal `bases`."""
        if len(bases) == 1:
            return cls(bases[0], np.ones(bases[0].shape[1]))
        stacked = np.hstack([basis * np.sqrt(weight) for basis, weight in zip(bases, weights, strict=True)])
        basis, values, _ = np.linalg.svd(stacked, full_matrices=False)
        kept = values > 1e-7
        return cls(basis[:, kept], np.square(values[kept]))

    def apply(self, x: Array) -> Array:
        return self.basis @ (self.weights[:, None] * (self.basis.T @ x))

    def reject(self, x: Array) -> Array:
        """Return (I - P) x."""
        projected = self.apply(x)
        return np.subtract(x, projected, out=projected)

    def reject_again(self, rejected: Array) -> Array:
        """Return (I - P)^2 x from (I - P) x. They are equal for one source, but a mean is no projector."""
        return rejected if (self.weights == 1).all() else self.reject(rejected)


def projector_distance(a: Array, b: Array) -> float:
    """Return the Frobenius distance between the projectors onto two orthonormal bases."""
    overlap = a.T @ b
    return float(np.hypot(np.linalg.norm(a - b @ overlap.T), np.linalg.norm(b - a @ overlap)))


def random_distance(rank: int, other_rank: int, size: int) -> float:
    """Return the root mean square `projector_distance` of random spaces of these ranks in `size` dimensions."""
    return float(np.sqrt(rank + other_rank - 2 * rank * other_rank / size))
