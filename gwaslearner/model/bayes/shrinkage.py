"""Optimal shrinkage of the singular values of a matrix with white noise (Gavish and Donoho 2017)."""

from dataclasses import dataclass

import numpy as np

from gwaslearner.model.arrays import Array


@dataclass(frozen=True)
class Shrinker:
    """The shrinkage of a block X: some rows of a matrix with unit noise, inside a subspace of its columns.

    X's signal is taken to be a few strong components plus a diffuse part, which only raises the floor of the
    spectrum. The components are shrunk optimally against that floor, and the rest of X by a Wiener gain.

    Attributes
    ----------
    columns, directions
        Orthonormal bases of the subspace, and of the right singular vectors that stand out from the floor.
    matrix
        F, such that ``X @ F`` is the estimate.
    spread
        The covariance of the error in a row of the estimate, as far as it is alike for all rows.
    tilt
        The variance that the error in each of `directions` adds to a cell, per unit of the row's squared score on it.
    """

    columns: Array
    directions: Array
    matrix: Array
    spread: Array
    tilt: Array

    @classmethod
    def fit(cls, gram: Array, rows: int, columns: Array, *, doubt: float = 0.0) -> "Shrinker":
        """Fit from the Gram matrix of `rows` rows. `doubt` standard errors of floor and edge are put down to chance."""
        rows, n = max(rows, 1), max(columns.shape[1], 1)
        short, long = sorted((rows, n))
        aspect = short / long
        eigenvalues, vectors = np.linalg.eigh(columns.T @ gram @ columns / long)

        # The largest eigenvalue of noise, and its Tracy-Widom scale.
        edge = (1 + np.sqrt(aspect)) ** 2
        edge += doubt * np.sqrt(edge) * (1 + aspect**-0.5) ** (1 / 3) / long ** (2 / 3)
        floor = 1.0
        for _ in range(100):
            # The spiked model, in units of the floor: each true squared singular value behind an observed one.
            stands_out = eigenvalues > floor * edge
            observed = eigenvalues[stands_out] / floor
            centred = observed - aspect - 1
            signal = (centred + np.sqrt(np.maximum(centred**2 - 4 * aspect, 0))) / 2
            implied = (eigenvalues.sum() - floor * signal.sum() - doubt * np.sqrt(2 * aspect)) / short
            if implied <= floor * (1 + 1e-4):
                break
            floor = implied

        # The squared cosines between the true and the observed singular vectors.
        short_cos2 = (signal**2 - aspect) / (signal**2 + aspect * signal)
        long_cos2 = (signal**2 - aspect) / (signal**2 + signal)
        row_cos2, column_cos2 = (long_cos2, short_cos2) if rows >= n else (short_cos2, long_cos2)
        directions, subspace = columns @ vectors[:, stands_out], columns @ columns.T
        wiener = 1 - 1 / floor
        gains = np.sqrt(signal * row_cos2 * column_cos2 / observed) / floor
        astray = signal * (1 - row_cos2) * long / rows / floor
        return cls(
            columns,
            directions,
            matrix=(directions * gains) @ directions.T + wiener * subspace,
            spread=(directions * astray * column_cos2) @ directions.T
            + (astray @ (1 - column_cos2) / n + wiener) * subspace,
            tilt=signal * row_cos2 * (1 - column_cos2) / observed / floor**2 / n,
        )

    def variance(self, x: Array, leverage: Array, root: Array) -> Array:
        """Return the error variance of each cell of ``x @ F @ root``; `leverage` is each row's share in the block."""
        shared = np.einsum("ij,ij->j", root, self.spread @ root)
        own = np.square(x @ self.directions) @ self.tilt
        return np.column_stack([leverage, own]) @ np.array([shared, np.square(self.columns.T @ root).sum(axis=0)])


def noise_sd(singular_values: Array, shape: tuple[int, ...]) -> float:
    """Estimate the SD of white noise by matching the median singular value to the Marchenko-Pastur law's."""
    aspect = min(shape) / max(shape)
    angles = (np.arange(2000) + 0.5) * np.pi / 2000
    support = 1 + aspect - 2 * np.sqrt(aspect) * np.cos(angles)
    mass = np.cumsum(np.sin(angles) ** 2 / support)
    return float(np.median(singular_values) / np.sqrt(max(shape) * np.interp(mass[-1] / 2, mass, support)))
