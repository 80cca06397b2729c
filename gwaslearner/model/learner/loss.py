"""LEARNER's data term, the squared error over the observed cells, for few missing cells and for many."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from gwaslearner.model.arrays import Array, Mask

# Above this share of missing cells, a masked pass costs less than correcting cell by cell.
_SPARSE_SHARE = 0.02
# Single precision halves the time of a masked pass. Its rounding errors average out over the cells, to far less than
# the differences that tuning must tell apart. Final fits are always in double precision.
ROUGH = np.float32


class Loss(Protocol):
    energy: float
    """The sum of squares of the observed cells."""

    def __call__(self, u: Array, v: Array) -> tuple[float, Array, Array]:
        """Return ``|E|^2``, ``E @ v`` and ``E.T @ u`` for the residual E of ``u @ v.T``, 0 where unobserved."""

    def value(self, u: Array, v: Array) -> float:
        """Return ``|E|^2`` alone."""


class DenseLoss:
    """Expands the square into products with the data, then takes out each missing cell's part."""

    def __init__(self, y: Array, observed: Mask) -> None:
        self._rows, self._columns = np.nonzero(~observed)
        self._y = np.where(observed, y, 0.0) if len(self._rows) else y
        self.energy = float(np.einsum("ij,ij->", self._y, self._y))

    def __call__(self, u: Array, v: Array) -> tuple[float, Array, Array]:
        yv = self._y @ v
        along_v, along_u = u @ (v.T @ v) - yv, v @ (u.T @ u) - (u.T @ self._y).T
        if len(self._rows):
            u_gaps, v_gaps = u[self._rows], v[self._columns]
            fitted = np.einsum("ik,ik->i", u_gaps, v_gaps)
            for k in range(u.shape[1]):
                along_v[:, k] -= np.bincount(self._rows, fitted * v_gaps[:, k], len(u))
                along_u[:, k] -= np.bincount(self._columns, fitted * u_gaps[:, k], len(v))
        return max(float(self.energy + np.vdot(u, along_v - yv)), 0.0), along_v, along_u

    def value(self, u: Array, v: Array) -> float:
        return self(u, v)[0]


class MaskedLoss:
    """Forms the residual block by block, in the precision of `y`. Folds share `y` and differ only in their masks."""

    def __init__(self, y: NDArray[np.floating], observed: Mask) -> None:
        from gwaslearner.model.learner.masked_loss import masked_error

        self._kernel = masked_error
        self._y, self._observed = np.ascontiguousarray(y), np.ascontiguousarray(observed)
        self.energy = self.value(np.zeros((y.shape[0], 1)), np.zeros((y.shape[1], 1)))

    def __call__(self, u: Array, v: Array, gradients: bool = True) -> tuple[float, Array, Array]:
        u, v = (np.ascontiguousarray(x, dtype=self._y.dtype) for x in (u, v))
        error, along_v, along_u = self._kernel(self._y, self._observed, u, v, gradients)
        return error, np.asarray(along_v, dtype=float), along_u

    def value(self, u: Array, v: Array) -> float:
        return self(u, v, gradients=False)[0]


def squared_error(y: Array, *, rough: bool = False) -> Loss:
    """Return the cheaper form of the loss over the cells of `y` that are not NaN. A `rough` one serves for tuning."""
    observed = ~np.isnan(y)
    if observed.size - np.count_nonzero(observed) <= _SPARSE_SHARE * observed.size:
        return DenseLoss(y, observed)
    return MaskedLoss(y.astype(ROUGH) if rough else y, observed)
