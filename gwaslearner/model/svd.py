"""Singular value decompositions through the Gram matrix of the shorter side, with hard-impute for missing cells."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gwaslearner.errors import ConvergenceWarning, warn
from gwaslearner.model.arrays import Array, blocks, incomplete_rows

# A Gram matrix squares the condition number. Below this ratio of eigenvalues, QR takes over.
_GRAM_PRECISION = 1e-9
_IMPUTE_MAX_ITER = 300
IMPUTE_TOLERANCE = 1e-8


@dataclass(frozen=True)
class LowRank:
    """The matrix ``u @ diag(s) @ v.T``, with orthonormal `u` and `v` and `s` descending."""

    u: Array
    s: Array
    v: Array

    @classmethod
    def from_factors(cls, left: Array, right: Array) -> "LowRank":
        """Decompose ``left @ right.T`` without forming it.

        Each factor's largest phenotype loading is made positive, which no change of alleles can alter.
        """
        (left_basis, left_shape), (right_basis, right_shape) = orthonormalise(left), orthonormalise(right)
        inner_u, s, inner_vt = np.linalg.svd(left_shape @ right_shape.T, full_matrices=False)
        v = right_basis @ inner_vt.T
        signs = leading_signs(v)
        return cls(left_basis @ (inner_u * signs), s, v * signs)

    def leading(self, rank: int) -> "LowRank":
        return LowRank(self.u[:, :rank], self.s[:rank], self.v[:, :rank])

    def dense(self) -> Array:
        return self.u @ (self.v * self.s).T


def leading_signs(loadings: Array) -> Array:
    """Return the sign of each column's largest entry."""
    largest = loadings[np.abs(loadings).argmax(axis=0), np.arange(loadings.shape[1])]
    return np.where(largest < 0, -1.0, 1.0)


def orthonormalise(x: Array) -> tuple[Array, Array]:
    """Return a thin QR decomposition; by Cholesky, which is several times faster, where that is exact enough."""
    gram = x.T @ x
    norms = np.sqrt(np.diag(gram))
    if norms.min() > 0 and np.linalg.eigvalsh(gram / np.outer(norms, norms))[0] > 1e-2:
        triangle: Any = np.linalg.cholesky(gram).T
        return x @ np.linalg.inv(triangle), triangle
    return np.linalg.qr(x)


class Spectrum:
    """The singular values and vectors of a matrix, whose missing cells are 0 until `impute` fills them.

    Only the rows that have a missing cell are copied. A wide matrix is held transposed. Imputation ends when a round
    moves the filled cells by less than `tolerance` times the fit's norm.
    """

    def __init__(self, y: Array, tolerance: float = IMPUTE_TOLERANCE) -> None:
        self.shape, self._tolerance = y.shape, tolerance
        self._wide = y.shape[0] < y.shape[1]
        self._y = y.T if self._wide else y
        self._gappy = incomplete_rows(self._y)
        self._whole = np.delete(np.arange(len(self._y)), self._gappy)
        self._filled = np.ascontiguousarray(self._y[self._gappy])
        self._gaps = np.flatnonzero(np.isnan(self._filled))
        self._filled.put(self._gaps, 0.0)
        self._imputed_rank = 0
        self.values, self._vectors = self._zero_filled = self._decompose()

    @property
    def zero_filled_values(self) -> Array:
        return self._zero_filled[0]

    @property
    def gap_energy(self) -> float:
        """The sum of squares that the missing cells would have if they were like the others."""
        missing = len(self._gaps)
        return float(np.square(self.zero_filled_values).sum() * missing / (self._y.size - missing))

    @property
    def has_gaps(self) -> bool:
        return len(self._gappy) > 0

    @cached_property
    def _whole_gram(self) -> Array:
        if not self.has_gaps:
            return self._y.T @ self._y
        width = self._y.shape[1]
        gram = np.zeros((width, width))
        for rows in blocks(self._whole, width):
            block = self._y[rows]
            gram += block.T @ block
        return gram

    def _decompose(self, needed: int = 0) -> tuple[Array, Array]:
        """Return the singular values and right vectors, precise for the first `needed` (0 for all)."""
        eigenvalues, vectors = np.linalg.eigh(self._whole_gram + self._filled.T @ self._filled)
        eigenvalues, vectors = eigenvalues[::-1].clip(min=0), vectors[:, ::-1]
        if eigenvalues[needed - 1] >= _GRAM_PRECISION * eigenvalues[0]:
            return np.sqrt(eigenvalues), vectors
        triangle = np.linalg.qr(self._filled, mode="r")
        for rows in blocks(self._whole, len(vectors)):
            triangle = np.linalg.qr(np.vstack([triangle, self._y[rows]]), mode="r")
        _, values, vt = np.linalg.svd(triangle)
        return values, vt.T

    def impute(self, rank: int) -> None:
        """Fill the missing cells from the best rank-`rank` fit until it settles (Mazumder et al. 2010)."""
        if not self.has_gaps or rank == self._imputed_rank:
            return
        guess = np.zeros(len(self._gaps))
        self._filled.put(self._gaps, guess)
        self.values, self._vectors = self._zero_filled
        self._imputed_rank = rank
        for _ in range(_IMPUTE_MAX_ITER):
            v = self._vectors[:, :rank]
            previous, guess = guess, (self._filled @ v @ v.T).take(self._gaps)
            change = np.linalg.norm(guess - previous)
            self._filled.put(self._gaps, guess)
            self.values, self._vectors = self._decompose(rank)
            if change <= self._tolerance * np.linalg.norm(self.values[:rank]):
                return
        if change > 1e-3 * np.linalg.norm(self.values[:rank]):
            warn(
                f"Hard-impute had not settled after {_IMPUTE_MAX_ITER} rounds: the observed cells do not pin down "
                f"a rank-{rank} fit. Lower the rank, or drop the variants and phenotypes with most missing cells.",
                ConvergenceWarning,
            )

    def truncate(self, rank: int) -> LowRank:
        """Return the best rank-`rank` approximation of the observed cells."""
        self.impute(rank)
        short = self._vectors[:, :rank]
        long = self._y @ short
        long[self._gappy] = self._filled @ short
        return LowRank.from_factors(*((short, long) if self._wide else (long, short)))

    def imputed(self, rank: int) -> Array:
        """Return a copy of the matrix with its missing cells filled by hard-impute."""
        self.impute(rank)
        y = self._y.copy()
        y[self._gappy] = self._filled
        return y.T if self._wide else y
