"""Missing cells of rows that are multivariate normal with mean zero: the E step of EM."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gwaslearner.model.arrays import Array, incomplete_rows

_BATCH_CELLS = 1 << 20
_MAX_ROUNDS = 25
# Rounds end when the filled cells move by less than this many noise SDs, in root mean square.
_TOLERANCE = 0.1


class Gaps:
    """Where a matrix has NaN. Rows with equally many are batched, so that their systems are solved together."""

    def __init__(self, y: Array) -> None:
        gappy = incomplete_rows(y)
        missing = np.isnan(y[gappy])
        rows, columns = np.nonzero(missing)
        self.cells = gappy[rows], columns
        counts = missing.sum(axis=1)
        self._batches: list[tuple[NDArray[np.intp], NDArray[np.intp]]] = []
        for count in np.unique(counts):
            alike = np.flatnonzero(counts == count)
            batches = min(1 + len(alike) * count * y.shape[1] // _BATCH_CELLS, len(alike))
            for batch in np.array_split(alike, batches):
                self._batches.append((gappy[batch], np.nonzero(missing[batch])[1].reshape(-1, count)))

    def __bool__(self) -> bool:
        return bool(self._batches)

    def rounds(self, filled: Array, noise_root: Array) -> Iterator[None]:
        """Yield until the caller's updates of the missing cells of `filled` have settled."""
        sd = np.linalg.norm(noise_root, axis=0)[self.cells[1]]
        for _ in range(_MAX_ROUNDS if self else 0):
            before = filled[self.cells]
            yield
            if np.sqrt(np.mean(np.square((filled[self.cells] - before) / sd))) < _TOLERANCE:
                return

    def fill(self, y: Array, precision: Array) -> Array:
        """Set the missing cells of `y` to their conditional means; return the sum of their conditional covariances."""
        q = len(precision)
        unexplained = np.zeros(q * q)
        y[self.cells] = 0.0
        for rows, columns in self._batches:
            covariances = np.linalg.inv(precision[columns[:, :, None], columns[:, None, :]])
            pull = np.take_along_axis(y[rows] @ precision, columns, axis=1)
            y[rows[:, None], columns] = -np.einsum("nij,nj->ni", covariances, pull)
            pairs = columns[:, :, None] * q + columns[:, None, :]
            unexplained += np.bincount(pairs.ravel(), covariances.ravel(), q * q)
        return unexplained.reshape(q, q)
