"""The covariance of one variant's noise across phenotypes, and the coordinates in which it is white."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gwaslearner.errors import InputError
from gwaslearner.model.arrays import Array, Labels, Matrix, as_array
from gwaslearner.model.frames import with_labels
from gwaslearner.model.missing_cells import Gaps
from gwaslearner.model.svd import LowRank
from gwaslearner.runtime.covariance import covariance_fault


@dataclass(frozen=True)
class Noise:
    """A covariance S = ``root.T @ root``, with `whitener` the inverse of `root`."""

    root: Array
    whitener: Array

    @classmethod
    def read(cls, noise_cov: Matrix, labels: Labels, q: int, name: str = "noise_cov") -> "Noise":
        """Check a user's covariance and put it in the order of the target's phenotypes."""
        noise_cov = with_labels(noise_cov)
        if isinstance(noise_cov, pd.DataFrame) and labels.phenotypes is not None:
            for axis in noise_cov.axes:
                if axis.has_duplicates or not labels.phenotypes.isin(axis).all():
                    raise InputError(f"{name} must have each of the target's phenotypes once as a row and a column.")
            noise_cov = noise_cov.loc[labels.phenotypes, labels.phenotypes]
        cov = as_array(noise_cov, name)
        if cov.shape != (q, q):
            raise InputError(f"{name} must be {q} x {q}, a row and a column per phenotype; it is {cov.shape}.")
        if fault := covariance_fault(cov, range(q) if labels.phenotypes is None else list(labels.phenotypes)):
            raise InputError(f"{name} {fault}")
        sd = np.sqrt(np.diag(cov))
        values, vectors = np.linalg.eigh((cov + cov.T) / 2 / np.outer(sd, sd))
        roots = np.sqrt(values)
        return cls((vectors * roots) @ vectors.T * sd, (vectors / roots) @ vectors.T / sd[:, None])

    @classmethod
    def white(cls, q: int, sd: float = 1.0) -> "Noise":
        return cls(np.eye(q) * sd, np.eye(q) / sd)

    @property
    def cov(self) -> Array:
        return self.root.T @ self.root

    def draw(self, rows: int, rng: np.random.Generator) -> Array:
        return rng.standard_normal((rows, len(self.root))) @ self.root

    def whiten(self, y: Array) -> Array:
        """Return `y` in white coordinates.

        Whitening mixes a row's cells, so missing ones are first replaced by their expectation given the rest of
        the row, under a covariance that EM estimates and that is never less than the noise.
        """
        gaps = Gaps(y)
        if not gaps:
            return y @ self.whitener
        filled, unexplained = np.nan_to_num(y), np.zeros_like(self.root)
        for _ in gaps.rounds(filled, self.root):
            values, vectors = np.linalg.eigh(self.whitener.T @ (filled.T @ filled + unexplained) @ self.whitener)
            directions = self.whitener @ vectors
            unexplained = gaps.fill(filled, (directions / np.maximum(values / len(y), 1)) @ directions.T)
        return filled @ self.whitener

    def restore(self, fit: LowRank) -> LowRank:
        """Return a fit that was made in white coordinates in the original ones."""
        return LowRank.from_factors(fit.u * fit.s, self.root.T @ fit.v)
