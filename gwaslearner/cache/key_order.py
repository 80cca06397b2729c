"""Sorting a stream of rows by variant in bounded memory."""

import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa

GROUP_ROWS = 1 << 17
_REGION_SHIFT = 55
"""Keys are sorted a region of 34 Mb at a time."""


def in_key_order(frames: Iterable[pl.DataFrame], folder: Path) -> Iterator[pl.DataFrame]:
    """Sort a few rows at once, and more through a nameless scratch file, one region of keys at a time."""
    frames, first = iter(frames), []
    for frame in frames:
        first.append(frame)
        if sum(map(len, first)) > GROUP_ROWS:
            break
    else:
        yield pl.concat(first).sort("key", maintain_order=True).rechunk()
        return
    batches = defaultdict(list)
    with tempfile.TemporaryFile(dir=folder) as scratch:
        for frame in chain(first, frames):
            regions = (frame["key"].to_numpy() >> _REGION_SHIFT).astype(np.uint8)
            if (regions[1:] < regions[:-1]).any():
                order = np.argsort(regions, kind="stable")
                frame, regions = frame[order], regions[order]
            batch = frame.rechunk().to_arrow(compat_level=pl.CompatLevel.newest())
            edges = [0, *np.flatnonzero(np.diff(regions)) + 1, len(frame)] if len(frame) else []
            for start, stop in pairwise(edges):
                for piece in batch[start:stop].to_batches():
                    batches[regions[start]].append((scratch.tell(), scratch.write(piece.serialize())))
        for region in sorted(batches):
            pieces = []
            for offset, size in batches[region]:
                scratch.seek(offset)
                pieces.append(pa.ipc.read_record_batch(pa.py_buffer(scratch.read(size)), batch.schema))
            rows = pl.DataFrame(pa.Table.from_batches(pieces)).rechunk()
            del pieces
            keys = rows["key"].to_numpy()
            yield rows[np.argsort(keys, kind="stable")] if (keys[1:] < keys[:-1]).any() else rows
