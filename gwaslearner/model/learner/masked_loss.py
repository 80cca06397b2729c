"""The squared error of a low-rank fit over a mask of cells, compiled: the inner loop of entry-wise tuning."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gwaslearner.model.arrays import Array, Mask
from gwaslearner.runtime.compiled import compiled

Floats: TypeAlias = NDArray[np.floating[Any]]

# Residuals are formed for this many cells at a time, so that they never leave the processor's cache.
_BLOCK_CELLS = 8192


# Full fastmath would assume that there is no NaN, which the masked cells may hold.
@compiled(fastmath={"reassoc", "contract"})
def masked_error(y: Floats, mask: Mask, u: Floats, v: Floats, gradients: bool) -> tuple[float, Floats, Array]:
    """Return ``|E|^2``, ``E @ v`` and ``E.T @ u``, where E is ``u @ v.T - y`` inside `mask` and 0 outside.

    All arrays must be C-contiguous, and the floats of one precision. Without `gradients`, only the first is computed.
    """
    p, q = y.shape
    size = max(_BLOCK_CELLS // q, 16)
    vt = np.ascontiguousarray(v.T)
    along_v = np.empty_like(u if gradients else u[:0])
    along_u, part = np.zeros(vt.shape), np.empty_like(vt)
    scratch = np.empty((size, q), y.dtype)
    total, zero = 0.0, np.zeros(1, y.dtype)[0]
    for start in range(0, p, size):
        stop = min(start + size, p)
        residual = scratch[: stop - start]
        np.dot(u[start:stop], vt, residual)
        cells, data, inside = residual.reshape(-1), y[start:stop].reshape(-1), mask[start:stop].reshape(-1)
        subtotal = zero
        for i in range(len(cells)):
            difference = cells[i] - data[i]
            error = difference if inside[i] else zero
            cells[i] = error
            subtotal += error * error
        total += subtotal
        if gradients:
            np.dot(residual, vt.T, along_v[start:stop])
            np.dot(u[start:stop].T, residual, part)
            along_u += part
    return total, along_v, along_u.T
