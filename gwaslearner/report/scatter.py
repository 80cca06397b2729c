"""The target's values against a source's, cut down so that a figure or a page can hold them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gwaslearner.report.view import View


@dataclass(frozen=True)
class Cloud:
    """The cells of a square grid, centred on zero, that hold a variant. So no outlier is lost."""

    limits: tuple[float, float]
    """The largest absolute value in the source, and in the target."""
    steps: int
    """Cells from the centre to an edge."""
    cells: NDArray[np.intp]
    """In order. A cell's number is its column times the grid's side, plus its row."""
    opacity: NDArray[np.float64]
    """What a faint dot for each of the cell's variants would add up to."""

    @property
    def centres(self) -> NDArray[np.float64]:
        """The source's and the target's value at each cell, shape (cells, 2)."""
        return (np.column_stack(np.divmod(self.cells, 2 * self.steps + 1)) / self.steps - 1) * self.limits


def cloud(view: View, phenotype: str, source: str, most: int) -> Cloud | None:
    """Return the variants that both populations have, on the finest grid where they fill at most `most` cells."""
    matrices = view.results.data.matrices
    if phenotype not in matrices[view.target]:
        return None
    pairs = np.array([matrices[name][phenotype].to_numpy(float) for name in (source, view.target)])
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    if not pairs.size:
        return None
    x, y = (float(np.abs(values).max()) or 1 for values in pairs)
    for steps in (200, 140, 100, 70, 50, 35, 25, 18, 12):
        column, row = np.rint((pairs / [[x], [y]] + 1) * steps).astype(np.intp)
        counts = np.bincount(column * (2 * steps + 1) + row)
        if np.count_nonzero(counts) <= most:
            break
    cells = np.flatnonzero(counts)
    return Cloud((x, y), steps, cells, 1 - (0.55 if pairs.shape[1] > 100 else 0.1) ** counts[cells])
