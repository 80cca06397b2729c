"""Tables as a notebook holds them: polars frames, Series, labels in a column, and labels that partly overlap."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gwaslearner.errors import InputError, warn


def with_labels(matrix: Any, column: Hashable | None = None) -> Any:
    """Return a table that names its rows as a pandas DataFrame with that index, and anything else as it is.

    A Series becomes one column, called `column` if that is given. Without an index, a table's one column of text
    names its rows. A polars frame with no such column stays as it is, and is read as an array.
    """
    if isinstance(matrix, pd.Series):
        return matrix.to_frame() if column is None else matrix.to_frame(column)
    is_polars = type(matrix).__module__.startswith("polars") and hasattr(matrix, "columns")
    if is_polars and all(dtype.is_numeric() for dtype in matrix.dtypes):
        return matrix
    frame = matrix.to_pandas() if is_polars else matrix
    if not isinstance(frame, pd.DataFrame) or frame.index.name is not None or frame.index.dtype.kind != "i":
        return matrix
    # A column that holds even one number is a phenotype with faulty cells, and is refused later.
    text = [name for (name, cells) in frame.select_dtypes(exclude="number").items() if _is_text(cells)]
    return frame.set_index(text[0]) if len(text) == 1 else matrix


def _is_text(cells: pd.Series) -> bool:
    return bool(cells.notna().all() and pd.to_numeric(cells.astype(object), errors="coerce").isna().all())


def only_column(matrix: Any) -> Hashable | None:
    """Return the name of a table's one phenotype, which a Series beside it is taken to hold too."""
    return matrix.columns[0] if isinstance(matrix, pd.DataFrame) and matrix.shape[1] == 1 else None


def one_each(matrices: Any, column: Hashable | None = None) -> list[Any]:
    """Return an argument that is None, a matrix or a list of matrices as a list. A list of rows is one matrix."""
    if isinstance(matrices, list | tuple) and all(
        item is None or hasattr(item, "columns") or np.ndim(item) == 2 or (column is not None and hasattr(item, "iloc"))
        for item in matrices[:1]
    ):
        return [with_labels(item, column) for item in matrices]
    return [] if matrices is None else [with_labels(matrices, column)]


def require_unique(index: pd.Index, name: str, axis: str) -> None:
    if index.has_duplicates:
        raise InputError(f"{name} repeats the {axis} label {index[index.duplicated()][0]!r}. Make its labels unique.")


def find_labels(found: pd.Index, wanted: pd.Index, name: str, axis: str, owner: str = "target") -> np.ndarray:
    """Return the place in `found` of each of `wanted`, or -1. The two must have some label in common."""
    require_unique(found, name, axis)
    require_unique(wanted, owner, axis)
    places = found.get_indexer(wanted)
    if (places < 0).all():
        raise InputError(f"{name} has none of the {owner}'s {axis} labels, such as {wanted[0]!r}. Label both alike.")
    return places


def warn_of_extra(found: pd.Index, wanted: pd.Index, name: str, axis: str) -> None:
    if len(extra := found.difference(wanted, sort=False)):
        warn(f"{len(extra):,} {axis}s of {name}, such as {extra[0]!r}, are not in the target and are left out.")


def warn_if_by_position(target: Any, matrix: Any, name: str) -> None:
    """Warn where two tables name their columns in different orders, and cannot be aligned for want of row labels."""
    if isinstance(target, pd.DataFrame) and isinstance(matrix, pd.DataFrame):
        return
    ours, theirs = (list(getattr(table, "columns", [])) for table in (target, matrix))
    if ours != theirs and set(ours) & set(theirs):
        warn(
            f"The columns of {name} are in another order or have other names, yet are matched by position. To match "
            "them by name, give each polars frame a text column of variant labels."
        )


class SharedCells(NamedTuple):
    target: Any
    sources: list[Any]
    noise_cov: Any
    source_noise_cov: list[Any] | None
    external: Any


def keep_shared(target: Any, source: Any, noise_cov: Any, source_noise_cov: Any, external: Any = None) -> SharedCells:
    """Cut the arguments of a low-rank method to the target's rows and columns that every source has.

    A variant or phenotype that a source lacks has no place in its latent spaces, so the fit would shrink it to zero.
    """
    target = with_labels(target)
    sources = one_each(source, only_column(target))
    if not sources:
        raise InputError("source is needed: give a matrix, or a list of them. truncated_svd fits the target alone.")
    covariances = one_each(source_noise_cov) or None
    names = ["source"] if len(sources) == 1 else [f"source {number + 1}" for number in range(len(sources))]
    for matrix, name in zip(sources, names, strict=True):
        warn_if_by_position(target, matrix, name)
    if not isinstance(target, pd.DataFrame):
        return SharedCells(target, sources, noise_cov, covariances, external)

    rows, columns = (_shared(target, sources, names, axis) for axis in (0, 1))
    if rows.all() and columns.all():
        return SharedCells(target, sources, noise_cov, covariances, external)

    def cut(matrix: Any, down: np.ndarray) -> Any:
        """An array follows the target's order. A DataFrame is aligned later, so it loses only what the target does."""
        matrix = with_labels(matrix)
        if not isinstance(matrix, pd.DataFrame):
            fits = np.shape(matrix) == (len(down), len(columns))
            return np.asanyarray(matrix)[np.ix_(down, columns)] if fits else matrix
        lost = target.index[~rows] if down is rows else target.columns[~columns]
        return matrix.loc[~matrix.index.isin(lost), ~matrix.columns.isin(target.columns[~columns])]

    return SharedCells(
        target.iloc[rows, columns],
        [cut(matrix, rows) for matrix in sources],
        cut(noise_cov, columns),
        covariances and [cut(cov, columns) for cov in covariances],
        cut(external, rows),
    )


def _shared(target: pd.DataFrame, sources: Sequence[Any], names: Sequence[str], axis: int) -> np.ndarray:
    """Mark the target's labels on one axis that every labelled source has."""
    wanted, kind = target.axes[axis], ("row", "column")[axis]
    shared, lacks = np.ones(len(wanted), bool), []
    for matrix, name in zip(sources, names, strict=True):
        if isinstance(matrix, pd.DataFrame) and not matrix.axes[axis].equals(wanted):
            found = find_labels(matrix.axes[axis], wanted, name, kind) >= 0
            shared &= found
            lacks += [f"{name} lacks {np.count_nonzero(~found):,}"] * (not found.all())
    if not shared.any():
        raise InputError(f"None of the target's {kind} labels is in every source. Fit the sources one at a time.")
    if lacks:
        warn(
            f"{' and '.join(lacks)} of the target's {len(wanted):,} {kind}s, such as {wanted[~shared][0]!r}. They are "
            f"left out, and the fit has the other {np.count_nonzero(shared):,}. empirical_bayes keeps them."
        )
    return shared
