"""Labelled matrices as TSV, CSV or Parquet."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl

from gwaslearner.errors import InputError
from gwaslearner.formats import cells
from gwaslearner.formats.containers import decode
from gwaslearner.formats.dialect import split
from gwaslearner.formats.tables import ParquetTable, TextTable, open_table
from gwaslearner.runtime.machine import check_fits
from gwaslearner.runtime.messages import listing

_NEEDS_LABELS = (
    "Matrices are aligned by their labels, so give it a first column of variant names and a header of phenotype names."
)
_TOO_LARGE = "Screen or prune its variants first, or use a larger machine."


def read_matrix(path: Path) -> pd.DataFrame:
    """Read a table of numbers whose header labels the columns and whose first column labels the rows.

    Labels stay text, even `NA`. A missing cell becomes NaN.
    """
    table = open_table(path)
    if isinstance(table, ParquetTable):
        names, rows = list(table.names), float(table.rows)
    else:
        names, rows = _decoded_names(table, path), path.stat().st_size / max(table.row_bytes, 1)
        # Rows further down may be longer, and UTF-16 takes twice the bytes.
        rows /= 2.5
    # Field numbers and phecodes such as 250.2 are names; a negative number or a long fraction is not.
    if any(re.fullmatch(r"-\d[\d.,]*|0[.,]\d+|\d+[.,]\d{3,}", name) for name in names):
        raise InputError(f"{path}: the first line holds values, not labels. {_NEEDS_LABELS}")
    label = _label_column(table, names, path)
    numbering = table.index if isinstance(table, ParquetTable) else range(label)
    columns = [index for index in range(len(names)) if index != label and index not in numbering]
    named = [index for index in columns if names[index]]
    _check_labels([names[index] for index in named], "column", path)
    check_fits(8 * rows * len(named), path, _TOO_LARGE)

    labels: list[pl.Series] = []
    # A bytearray grows in place, so the matrix is never in memory twice.
    data = bytearray()
    with closing(table.frames({label: pl.String} | dict.fromkeys(columns, pl.Float64))) as frames:
        for frame in frames:
            text, values = _block(frame, table, names, label, columns, path)
            labels.append(text)
            data += values.tobytes()
            check_fits(len(data), path, _TOO_LARGE)
    index = pd.Index(pl.concat([pl.Series(dtype=pl.String), *labels]).to_pandas(), dtype="str", name="variant")
    _check_labels(index, "row", path)
    matrix = np.frombuffer(data).reshape(len(index), -1)
    return pd.DataFrame(matrix, index=index, columns=[names[i] for i in named], copy=False)


def _decoded_names(table: TextTable, path: Path) -> list[str]:
    """Return the header's names, which unlike a layout's may be in any language."""
    if "\ufffd" not in "".join(table.names):
        return list(table.names)
    decoded = iter(filter(None, split(decode(table.header, path), table.dialect.separator)))
    return [name and next(decoded, name) for name in table.names]


def _label_column(table: TextTable | ParquetTable, names: list[str], path: Path) -> int:
    """Find the row labels, past any row numbers that R or pandas put before them."""

    def numbers(index: int) -> pl.Series:
        return cells.numbers(table.head[str(index)], decimal_comma=table.decimal_comma).drop_nulls()

    def is_text(index: int) -> bool:
        return numbers(index).is_empty() and not cells.apply(cells.is_missing, table.head[str(index)]).all()

    def is_whole(index: int) -> bool:
        return not numbers(index).is_empty() and bool((numbers(index) % 1 == 0).all())

    if isinstance(table, ParquetTable) and table.index and not (is_whole(table.index[0]) and is_text(0)):
        return table.index[0]
    if len(names) > 2 and names[0] in ("", "X", "Unnamed: 0", "index") and is_whole(0) and is_text(1):
        return 1
    # Phecodes such as 250.2 label both sides of a covariance.
    in_header = cells.apply(cells.tidy, table.head["0"]).is_in(names[1:]).all()
    if 2 * len(numbers(0)) > table.head.height and not is_whole(0) and not in_header:
        raise InputError(f"{path}: the first column holds values, not labels. {_NEEDS_LABELS}")
    return 0


def _block(
    frame: pl.DataFrame,
    table: TextTable | ParquetTable,
    names: list[str],
    label: int,
    columns: list[int],
    path: Path,
) -> tuple[pl.Series, np.ndarray]:
    """Return a block's row labels and values."""
    labels = cells.apply(cells.tidy, frame[str(label)]).fill_null("")
    labels = labels.str.replace_all(cells.HIDDEN_SEPARATOR, getattr(table, "separator", ""), literal=True)
    block = np.empty((len(columns), frame.height))
    for is_text in (False, True):
        # Converted end to end, as hundreds of short columns would cost a call each.
        group = [i for i, index in enumerate(columns) if frame[str(index)].dtype.is_numeric() != is_text]
        if group:
            flat = pl.concat(frame[str(columns[i])].cast(pl.String if is_text else pl.Float64) for i in group)
            numbers = cells.numbers(flat, decimal_comma=table.decimal_comma)
            values = numbers.zip_with(~cells.unreadable(flat, numbers), pl.Series([np.inf]))
            block[group] = values.to_numpy().reshape(len(group), -1)
    named = np.array([bool(names[index]) for index in columns])
    bad = np.isinf(block)
    bad[~named] = ~np.isnan(block[~named])
    if bad.any():
        row, column = map(int, np.argwhere(bad.T)[0])
        index = columns[column]
        cell = str(frame[str(index)][row]).replace(cells.HIDDEN_SEPARATOR, ",")[:40]
        if not names[index]:
            raise InputError(f"{path}: column {index + 1}, which has no name, holds {cell!r}. Name it in the header.")
        raise InputError(
            f"{path}: row {labels[row]!r}, column {names[index]!r} holds {cell!r}. "
            "Every cell must be a finite number, empty or NA."
        )
    block, unlabelled = (block if named.all() else block[named]).T, (labels == "").to_numpy()
    if not np.isnan(block[unlabelled]).all():
        raise InputError(f"{path}: a row has values but no label. Give every row its name in the first column.")
    if labels.str.contains("\ufffd", literal=True).any():
        raise InputError(f'{path}: a row label is not UTF-8. Save the file as UTF-8: in Excel, "CSV UTF-8".')
    return (labels.filter(~unlabelled), block[~unlabelled]) if unlabelled.any() else (labels, block)


def _check_labels(labels: Sequence[str] | pd.Index, kind: str, path: Path) -> None:
    if len(labels) == 0:
        raise InputError(f"{path}: the matrix has no {kind}s of values. Write it again.")
    if not pd.Index(labels).is_unique:
        repeated = [repr(label) for label, count in Counter(labels).items() if count > 1]
        raise InputError(f"{path}: duplicate {kind} labels: {listing(repeated, 5)}. Keep one {kind} for each.")
