"""The variants that a cohort's files repeat, stored once.

A list holds the keys, rsIDs and alleles of one stretch of one file, and is named after its content. Any later file
that has much the same variants there records only which of them it lacks and which it adds. That loses nothing, so
what is read back never depends on which lists there were.
"""

import hashlib
import os
import re
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import polars as pl

from gwaslearner.cache.chunk_file import DAMAGE, read_chunk, read_footer, write_chunk, write_footer
from gwaslearner.cache.packing import pack, unpack
from gwaslearner.formats.variant_keys import Keys, Mask, is_snv, locate
from gwaslearner.runtime.atomic import atomic_path

LISTS = "variants"
"""The cache's folder of lists."""
LIST_NAME = re.compile(r"(\d+)-([0-9a-f]+)-([0-9a-f]+)-(\d+)-[0-9a-f]{24}")
"""The level of sampling, the first and last key, the number of rows, and a digest."""
LISTED = {"key": pl.Int64, "rsid": pl.UInt32, "alleles": pl.String}

_TRIES = 3
_writing = threading.Lock()


@dataclass(frozen=True)
class Match:
    """How some rows are drawn from a list."""

    name: str
    used: Mask
    """For each row of the list, whether it is among the rows."""
    added: Mask
    """For each of the rows, whether the list lacks it."""


@lru_cache(maxsize=96)
def read_list(folder: Path, name: str, column: str) -> pl.Series:
    with (folder / LISTS / name).open("rb") as file:
        footer = read_footer(file)
        if footer["name"] != name:
            raise ValueError("it has another list's content")
        return unpack(read_chunk(file, footer[column]), column, LISTED[column], footer["rows"])


def list_names(folder: Path) -> list[str]:
    with suppress(FileNotFoundError):
        return os.listdir(folder / LISTS)  # noqa: PTH208
    return []


def match_list(rows: pl.DataFrame, size: int, level: int, folder: Path) -> Match:
    """Find a list that has most of the first of these sorted rows, or else write one of the first `size`."""
    tried = set(list_names(folder))
    if match := _best_match(rows, size, level, folder, tried):
        return match
    # A cohort's first files are read side by side, and reach the same variants at the same moment.
    with _writing:
        match = _best_match(rows, size, level, folder, set(list_names(folder)) - tried)
        return match or _write_list(rows[:size], level, folder)


def _best_match(rows: pl.DataFrame, size: int, level: int, folder: Path, names: set[str]) -> Match | None:
    best, best_share = None, 0.5
    for _, name, stop in sorted(_alike(rows[: 2 * size]["key"].to_numpy(), level, names), reverse=True)[:_TRIES]:
        with suppress(*DAMAGE):
            match = _compare(rows[:stop], name, folder)
            if (share := 1 - match.added.mean()) > best_share:
                best, best_share = match, share
        if best_share > 0.95:
            break
    return best


def _alike(keys: Keys, level: int, names: set[str]) -> Iterator[tuple[float, str, int]]:
    """Judge from their names which lists could fit, and yield the likeness, the name and the rows that it spans."""
    start, end = int(keys[0]), int(keys[-1])
    for name in names:
        if (parts := LIST_NAME.fullmatch(name)) and int(parts[1]) == level:
            first, last, length = int(parts[2], 16), int(parts[3], 16), int(parts[4])
            if first <= end and last >= start:
                before, stop = keys.searchsorted([first, last + 1]).tolist()
                if (likeness := min(stop - before, length) / max(stop, length)) > 0.5:
                    yield likeness, name, stop


def _compare(rows: pl.DataFrame, name: str, folder: Path) -> Match:
    listed = {column: read_list(folder, name, column) for column in LISTED}
    keys = rows["key"].to_numpy()
    places, found = locate(listed["key"].to_numpy(), keys)
    own = np.flatnonzero(found)
    same = rows["rsid"].to_numpy()[own] == listed["rsid"].to_numpy()[places]
    # A SNV's key says all there is of its alleles, and a longer variant's is a hash of them.
    spelled = np.flatnonzero(~is_snv(keys)[own])
    same[spelled] &= rows["alleles"].rechunk()[own[spelled]].eq_missing(listed["alleles"][places[spelled]]).to_numpy()
    used, added = np.zeros(len(listed["key"]), bool), np.ones(len(rows), bool)
    used[places[same]], added[own[same]] = True, False
    return Match(name, used, added)


def _write_list(rows: pl.DataFrame, level: int, folder: Path) -> Match:
    packed = {column: pack(rows[column]) for column in LISTED}
    digest = hashlib.sha256(b"".join(packed.values())).hexdigest()[:24]
    name = f"{level}-{rows['key'][0]:x}-{rows['key'][-1]:x}-{len(rows)}-{digest}"
    with atomic_path(folder / LISTS / name) as scratch, scratch.open("wb") as file:
        chunks = {column: write_chunk(file, data) for column, data in packed.items()}
        write_footer(file, chunks | {"name": name, "rows": len(rows)})
    return Match(name, np.ones(len(rows), bool), np.zeros(len(rows), bool))
