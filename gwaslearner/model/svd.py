"""Singular value decompositions through the Gram matrix of the shorter side, with hard-impute for missing cells."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gwaslearner.errors import ConvergenceWarning, warn
from gwaslearner.model.arrays import Array, blocks, incomplete_rows, observed_totals

# A Gram matrix squares the condition number. Below this ratio of eigenvalues, QR takes over.
_GRAM_PRECISION = 1e-9
_IMPUTE_MAX_ITER = 300
# Filled cells with this many times the observed ones' mean square have run away.
_RUNAWAY = 4
# Imputation ends when a round moves the filled cells by less than this share of the fit's norm.
_TOLERANCE = 1e-8
# A prediction needs far less than a reported fit does.
_ROUGH_TOLERANCE = 1e-3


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


def completed_energy(y: Array, fit: LowRank) -> float:
    """Return the sum of squares of `y`, with the fit's values in its missing cells."""
    energy = observed_totals(y).energy
    for rows in blocks(incomplete_rows(y), y.shape[1]):
        energy += np.square(fit.u[rows] @ (fit.v * fit.s).T)[np.isnan(y[rows])].sum()
    return float(energy)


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

    Only the rows that have a missing cell are copied. A wide matrix is held transposed.

    Plain hard-impute can run away where a factor rests on a missing cell. With `regularised`, the cells are filled
    from a fit whose factors are each shrunk by the noise's share in them, which cannot (Josse and Husson 2012).
    """

    def __init__(self, y: Array, *, regularised: bool = False) -> None:
        self.shape, self._regularised = y.shape, regularised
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
        self._imputed_rank = rank
        if not self._settle(rank, self._regularised) and not self._regularised:
            warn(
                f"The observed cells do not pin down a rank-{rank} fit by hard-impute, so the missing cells were "
                "filled by its regularised form. Dropping the variants and phenotypes with most missing cells "
                "avoids this.",
                ConvergenceWarning,
            )
            self._settle(rank, regularised=True)

    def _settle(self, rank: int, regularised: bool) -> bool:
        """Iterate from zeros, and return whether the filled cells came to rest at a size like the observed ones'."""
        guess = np.zeros(len(self._gaps))
        self._filled.put(self._gaps, guess)
        self.values, self._vectors = self._zero_filled
        observed_share = 1 - len(guess) / self._y.size
        for _ in range(_IMPUTE_MAX_ITER):
            v, squares, kept = self._vectors[:, :rank], np.square(self.values), np.ones(rank)
            if regularised and rank < len(squares):
                kept = (1 - squares[rank:].mean() / observed_share / (squares[:rank] + 1e-300)).clip(min=0)
            previous, guess = guess, (self._filled @ (v * kept) @ v.T).take(self._gaps)
            change = np.linalg.norm(guess - previous)
            self._filled.put(self._gaps, guess)
            self.values, self._vectors = self._decompose(rank)
            if change <= (_ROUGH_TOLERANCE if regularised else _TOLERANCE) * np.linalg.norm(self.values[:rank]):
                break
        ran_away = guess @ guess > _RUNAWAY * self.gap_energy + 0.1 * np.square(self.zero_filled_values).sum()
        return bool(change <= _ROUGH_TOLERANCE * np.linalg.norm(self.values[:rank]) and not ran_away)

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
