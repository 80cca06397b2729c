"""Optimal shrinkage of the singular values of a matrix with white noise (Gavish and Donoho 2017)."""

from dataclasses import dataclass

import numpy as np

from gwaslearner.model.arrays import Array


@dataclass(frozen=True)
class Shrinker:
    """The shrinkage of a block X: some rows of a white matrix, inside a subspace of its columns.

    Attributes
    ----------
    directions
        The right singular vectors that stand out from the noise, in the whole matrix's columns.
    gains
        The factor by which each one's singular value is multiplied.
    spread
        The covariance of the error in a row of the estimate, alike for all rows.
    tilt
        For each direction, the variance that the error in that direction's estimate adds to each of the
        subspace's columns, per unit of a row's squared score on it.
    """

    columns: Array
    directions: Array
    gains: Array
    spread: Array
    tilt: Array

    @classmethod
    def fit(cls, gram: Array, rows: int, columns: Array) -> "Shrinker":
        """Fit from the Gram matrix of `rows` rows, within the orthonormal basis `columns`."""
        n = columns.shape[1]
        rows = max(rows, 1)
        long, aspect = max(rows, n), min(rows, n) / max(rows, n)
        observed, vectors = np.linalg.eigh(columns.T @ gram @ columns / long)
        excess = observed.sum() - min(rows, n)
        stands_out = observed > (1 + np.sqrt(aspect)) ** 2
        observed, directions = observed[stands_out], columns @ vectors[:, stands_out]

        # The spiked model: each true squared singular value, and the squared cosines of its vectors with the observed.
        centred = observed - aspect - 1
        signal = (centred + np.sqrt(np.maximum(centred**2 - 4 * aspect, 0))) / 2
        short_cos2 = (signal**2 - aspect) / (signal**2 + aspect * signal)
        long_cos2 = (signal**2 - aspect) / (signal**2 + signal)
        row_cos2, column_cos2 = (long_cos2, short_cos2) if rows >= n else (short_cos2, long_cos2)

        # Signal too weak to stand out still adds to the sum of squares, and all of it is error.
        # Up to two standard errors of that sum are put down to chance.
        hidden = max(excess - signal.sum() - 2 * np.sqrt(2 * aspect), 0.0)
        astray = signal * (1 - row_cos2) * long / rows
        diffuse = (astray @ (1 - column_cos2) + hidden * long / rows) / max(n, 1)
        return cls(
            columns,
            directions,
            gains=np.sqrt(signal * row_cos2 * column_cos2 / observed),
            spread=(directions * astray * column_cos2) @ directions.T + diffuse * columns @ columns.T,
            tilt=signal * row_cos2 * (1 - column_cos2) / observed / max(n, 1),
        )

    @property
    def matrix(self) -> Array:
        """F, such that X @ F is the shrunken block."""
        return (self.directions * self.gains) @ self.directions.T

    def variance(self, x: Array, leverage: Array, root: Array) -> Array:
        """Return the error variance of each cell of ``x @ F @ root``; `leverage` is each row's share in the block."""
        shared = np.einsum("ij,ij->j", root, self.spread @ root)
        own = np.square(x @ self.directions) @ self.tilt
        return np.column_stack([leverage, own]) @ np.array(
            [shared, np.square(self.columns.T @ root).sum(axis=0)]
        )


def noise_sd(singular_values: Array, shape: tuple[int, ...]) -> float:
    """Estimate the SD of white noise by matching the median singular value to the Marchenko-Pastur law's."""
    aspect = min(shape) / max(shape)
    angles = (np.arange(2000) + 0.5) * np.pi / 2000
    support = 1 + aspect - 2 * np.sqrt(aspect) * np.cos(angles)
    mass = np.cumsum(np.sin(angles) ** 2 / support)
    return float(np.median(singular_values) / np.sqrt(max(shape) * np.interp(mass[-1] / 2, mass, support)))
