"""Columns of text as the arrays in which polars holds them, so that short cells can be worked on as numbers.

In Arrow's string view layout a cell is four 32-bit words. The first is its length. A cell of up to 12 bytes fills the
other three, padded with zeros. For a longer one they hold its first 4 bytes, and the buffer and offset of the whole.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

INLINE = 12

Views = NDArray[np.uint32]


def views_of(text: pl.Series) -> tuple[Views, list[Any]]:
    """Return a cells x 4 array, with zeros for a null, and the buffers of the long cells."""
    array = text.rechunk().to_arrow(compat_level=pl.CompatLevel.newest())
    _, cells, *buffers = array.buffers()
    views = np.frombuffer(cells or b"", np.uint32, 4 * len(array), 16 * array.offset * bool(cells)).reshape(-1, 4)
    if text.has_nulls():
        views = views * text.is_not_null().to_numpy()[:, None]
        views.flags.writeable = False
    return views, buffers


def from_views(name: str, views: Views, buffers: Sequence[Any], present: NDArray[np.bool_]) -> pl.Series:
    validity = None if present.all() else pa.py_buffer(np.packbits(present, bitorder="little"))
    parts = [validity, pa.py_buffer(views.ravel()), *map(pa.py_buffer, buffers)]
    return pl.Series(name, pa.Array.from_buffers(pa.string_view(), len(views), parts))


def only_byte(text: pl.Series) -> NDArray[np.uint8]:
    """Return the byte of each cell that is one byte long, and 0 for the others."""
    views, _ = views_of(text)
    return views[:, 1].astype(np.uint8) * (views[:, 0] == 1)


def run_starts(text: pl.Series) -> NDArray[np.intp]:
    """Return rows that split a column into runs of equal cells, a null being equal to an empty cell."""
    head, tail = views_of(text)[0].view(np.uint64).T
    return np.flatnonzero(np.append(True, (head[1:] != head[:-1]) | (tail[1:] != tail[:-1]))[: len(text)])


def spread(text: pl.Series, rows: NDArray[np.intp], length: int) -> pl.Series:
    """Return a column of that `length` with these cells, none null, at `rows`, and null elsewhere."""
    own, buffers = views_of(text)
    views, present = np.zeros((length, 4), np.uint32), np.zeros(length, bool)
    views.view("V16")[rows], present[rows] = own.view("V16"), True
    return from_views(text.name, views, buffers, present)
