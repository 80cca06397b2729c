"""The boundary between users' arguments and the float arrays that the methods work on."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from gwaslearner.errors import InputError
from gwaslearner.model.frames import find_labels, warn_of_extra, with_labels

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = ArrayLike | pd.DataFrame
Labelled: TypeAlias = Any
"""A DataFrame where the input had labels, and otherwise an array."""

_BLOCK_CELLS = 1 << 20


@dataclass(frozen=True)
class Labels:
    """The variants and phenotypes of a labelled target; both are None for a plain array."""

    variants: pd.Index | None = None
    phenotypes: pd.Index | None = None

    def on_cells(self, values: Array) -> Labelled:
        if self.variants is None:
            return values
        return pd.DataFrame(values, index=self.variants, columns=self.phenotypes, copy=False)


def as_array(matrix: Matrix, name: str) -> Array:
    """Return `matrix` as two-dimensional floats with NaN for missing, without a copy where it already is."""
    try:
        if isinstance(matrix, pd.DataFrame):
            values = matrix.astype(np.float64).to_numpy()
        elif isinstance(matrix, np.ma.MaskedArray):
            values = np.ma.filled(matrix.astype(np.float64), np.nan)
        else:
            values = np.asarray(matrix, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must hold only numbers, with NaN for missing ({error}). Move any labels to the index."
        ) from None
    if values.ndim != 2 or values.size == 0:
        mend = " For one phenotype, give one column or a pandas Series." * (values.ndim == 1)
        raise InputError(f"{name} must be a matrix with at least one cell; its shape is {values.shape}.{mend}")
    if any(np.isinf(values[rows]).any() for rows in blocks(incomplete_rows(values), values.shape[1])):
        raise InputError(f"{name} has infinite cells. Set them to NaN to treat them as missing.")
    return values


def read_target(matrix: Matrix, name: str = "target") -> tuple[Array, Labels]:
    """Return the values and labels of the matrix to which all others are aligned."""
    matrix = with_labels(matrix)
    values = as_array(matrix, name)
    _require_data(values, name)
    if not isinstance(matrix, pd.DataFrame):
        return values, Labels()
    return values, Labels(matrix.index, matrix.columns)


def read_like(matrix: Matrix, name: str, labels: Labels, shape: tuple[int, ...], *, partial: bool = False) -> Array:
    """Return `matrix` in the target's order: by label where both have labels, else by position.

    The rows and columns that it lacks become missing. Those that it adds are warned of, unless it is `partial`.
    """
    matrix = with_labels(matrix)
    if isinstance(matrix, pd.DataFrame) and labels.variants is not None and labels.phenotypes is not None:
        for axis, wanted in enumerate((labels.variants, labels.phenotypes)):
            if not matrix.axes[axis].equals(wanted):
                kind = ("row", "column")[axis]
                find_labels(matrix.axes[axis], wanted, name, kind)
                if not partial:
                    warn_of_extra(matrix.axes[axis], wanted, name, kind)
                matrix = matrix.reindex(wanted, axis=axis)
    values = as_array(matrix, name)
    if values.shape != shape:
        raise InputError(
            f"{name} has shape {values.shape} where {shape} is needed. Give arrays the same variants (rows) "
            "and phenotypes (columns), or pass DataFrames, which are aligned by label."
        )
    _require_data(values, name)
    return values


def _require_data(values: Array, name: str) -> None:
    if all(np.isnan(values[rows]).all() for rows in row_slices(values.shape)):
        raise InputError(f"{name} has no observed cell: every one is NaN.")


def check_count(value: Any, name: str, low: int, high: float = np.inf) -> int:
    """Return `value` if it is a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"of at least {low}" if high == np.inf else f"from {low} to {high}"
        raise InputError(f"{name} must be a whole number {span}; got {value!r}.")
    return int(value)


def random_stream(seed: int, purpose: str) -> np.random.Generator:
    """Return a generator unrelated to ``default_rng(seed)``, which may well have simulated the user's data."""
    return np.random.default_rng([check_count(seed, "seed", 0), *purpose.encode()])


def incomplete_rows(y: Array) -> NDArray[np.intp]:
    """Return the rows that hold a NaN or an infinity, in one pass and without a mask the size of `y`."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.flatnonzero(~np.isfinite(y @ np.ones(y.shape[1])))


class Totals(NamedTuple):
    cells: int
    energy: float
    """The sum of squares."""


def observed_totals(y: Array) -> Totals:
    """Return the count and sum of squares of the cells that are not NaN."""
    by_row = np.einsum("ij,ij->i", y, y)
    cells = y.size
    for rows in blocks(np.flatnonzero(np.isnan(by_row)), y.shape[1]):
        block = y[rows]
        missing = np.isnan(block)
        block[missing] = 0.0
        by_row[rows] = np.einsum("ij,ij->i", block, block)
        cells -= int(missing.sum())
    return Totals(cells, float(by_row.sum()))


def row_slices(shape: tuple[int, ...]) -> Iterator[slice]:
    """Cut a matrix's rows into blocks small enough to copy."""
    size = max(_BLOCK_CELLS // shape[1], shape[1])
    return (slice(start, start + size) for start in range(0, shape[0], size))


def blocks(rows: NDArray[np.intp], width: int) -> Iterator[NDArray[np.intp]]:
    """Cut a list of rows into blocks small enough to copy."""
    return (rows[part] for part in row_slices((len(rows), width)))
