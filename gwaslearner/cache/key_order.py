"""Sorting a stream of rows by variant in bounded memory."""

import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa

GROUP_ROWS = 1 << 17
HELD_ROWS = 1 << 21
"""So many rows wait in memory, and the rest in a scratch file."""
_REGION_SHIFT = 55
"""Keys are sorted by regions of 34 Mb, as many at a time as have `GROUP_ROWS` rows."""


def in_key_order(frames: Iterable[pl.DataFrame], folder: Path) -> Iterator[pl.DataFrame]:
    """Sort at least one frame into at least one, each with whole regions. The scratch file in `folder` has no name."""
    held: defaultdict[int, list[pl.DataFrame]] = defaultdict(list)
    spilled: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
    with tempfile.TemporaryFile(dir=folder) as scratch:
        seen = 0
        for frame in frames:
            seen, empty = seen + len(frame), frame.clear()
            for region, rows in _by_region(frame):
                if seen <= HELD_ROWS:
                    held[region].append(rows)
                    continue
                for piece in rows.to_arrow(compat_level=pl.CompatLevel.newest()).to_batches():
                    spilled[region].append((scratch.tell(), scratch.write(piece.serialize())))
                    schema = piece.schema

        def fetch(offset: int, size: int) -> pl.DataFrame:
            scratch.seek(offset)
            return pl.DataFrame(pa.ipc.read_record_batch(pa.py_buffer(scratch.read(size)), schema))

        regions, waiting = sorted({*held, *spilled}), []
        for region in regions:
            waiting += [*held.pop(region, []), *(fetch(*place) for place in spilled[region])]
            if sum(map(len, waiting)) >= GROUP_ROWS or region == regions[-1]:
                rows, waiting = pl.concat(waiting, rechunk=True), []
                keys = rows["key"].to_numpy()
                yield rows[np.argsort(keys, kind="stable")] if (keys[1:] < keys[:-1]).any() else rows
        if not regions:
            yield empty


def _by_region(frame: pl.DataFrame) -> Iterator[tuple[int, pl.DataFrame]]:
    regions = (frame["key"].to_numpy() >> _REGION_SHIFT).astype(np.uint8)
    if (regions[1:] < regions[:-1]).any():
        order = np.argsort(regions, kind="stable")
        frame, regions = frame[order], regions[order]
    edges = [0, *(np.flatnonzero(np.diff(regions)) + 1).tolist(), len(frame)] if len(frame) else []
    for start, stop in pairwise(edges):
        yield int(regions[start]), frame[start:stop]
