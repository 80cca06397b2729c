"""What makes a user's table a covariance matrix."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray


def covariance_fault(values: NDArray[np.float64], names: Sequence[object]) -> str | None:
    """Say why a square matrix is no positive definite covariance, and how to mend it; None if it is one."""
    scale = np.sqrt(np.abs(np.diag(values)))
    for fault, cells, mend in (
        ("has no value", np.isnan(values), "A positive definite matrix needs every cell"),
        ("has a variance that is not positive", np.diag(np.diag(values) <= 0), "It must be positive definite"),
        (
            "is not symmetric",
            np.abs(values - values.T) > 1e-4 * np.outer(scale, scale),
            "Check that its rows and columns are in the same order",
        ),
    ):
        if cells.any():
            row, column = np.argwhere(cells)[0]
            return f"{fault} at row {names[row]}, column {names[column]}. {mend}."
    if (least := np.linalg.eigvalsh((values + values.T) / 2 / np.outer(scale, scale))[0]) < 1e-10:
        return (
            f"is not positive definite (its correlations have an eigenvalue of {least:.2g}). Shrink it towards its "
            "diagonal, or leave out a phenotype that duplicates others."
        )
    return None
