"""The reduced space, in which no iteration depends on the number of complete variants.

Every solver keeps U inside the span of the source's basis and the target's columns. Over the complete rows,
[basis, Y] can therefore be replaced by any matrix with the same Gram matrix: here its Cholesky factor. That is an
orthogonal change of coordinates, so the objective and every iterate stay the same. Rows with a missing cell are kept
as they are, below the factor.
"""

import numpy as np
from scipy.linalg import solve_triangular

from gwaslearner.model.arrays import Array, blocks, incomplete_rows


class Reduction:
    """A target `y` and a `basis` with fewer rows, and the maps between the two sets of coordinates.

    Attributes
    ----------
    y, basis
        The reduced matrices.
    absorbed
        How many rows the reduction removed. They are zero in the new coordinates.
    """

    def __init__(self, y: Array, basis: Array) -> None:
        self._full_y, self._full_basis = y, basis
        self._gappy = incomplete_rows(y)
        self._width = y.shape[1] + basis.shape[1]
        self.absorbed = max(len(y) - len(self._gappy) - self._width, 0)
        if not self.absorbed:
            self.y, self.basis = y, basis
            return
        self._factor = _cholesky(self._gram())
        k = basis.shape[1]
        self.basis = np.vstack([self._factor[:, :k], basis[self._gappy]])
        self.y = np.vstack([self._factor[:, k:], y[self._gappy]])

    def _gram(self) -> Array:
        y, basis = self._full_y, self._full_basis
        if not len(self._gappy):
            return _joint_gram(basis, y)
        whole = np.delete(np.arange(len(y)), self._gappy)
        return np.sum([_joint_gram(basis[rows], y[rows]) for rows in blocks(whole, y.shape[1])], axis=0)

    def lift(self, u: Array) -> Array:
        """Return a reduced U in the original coordinates, in one pass over the data."""
        if not self.absorbed:
            return u
        k = self.basis.shape[1]
        coefficients = solve_triangular(self._factor, u[: self._width], check_finite=False)
        full = self._full_y @ coefficients[k:]
        full += self._full_basis @ coefficients[:k]
        full[self._gappy] = u[self._width :]
        return full


def _joint_gram(left: Array, right: Array) -> Array:
    cross = left.T @ right
    return np.block([[left.T @ left, cross], [cross.T, right.T @ right]])


def _cholesky(gram: Array) -> Array:
    """Return an upper factor. A ridge the size of rounding error lets a rank-deficient `gram` through."""
    norms = np.sqrt(np.diag(gram))
    norms[norms == 0] = 1e-100
    correlation, identity = gram / np.outer(norms, norms), np.eye(len(gram))
    for ridge in np.logspace(-15, -9, 7):
        try:
            return np.linalg.cholesky((correlation + ridge * identity) / (1 + ridge)).T * norms
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError("The Gram matrix of the target is not positive semi-definite.")
