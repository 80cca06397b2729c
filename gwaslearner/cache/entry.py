"""One entry of the cache: sorted rows in groups, a sample of them, and a summary of the file that they came from."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gwaslearner.cache.chunk_file import read_chunk, read_footer, write_chunk, write_footer
from gwaslearner.cache.key_ranges import EVERYWHERE, Span, sampled
from gwaslearner.cache.packing import ALL, Picked, pack, pack_numbers, unpack, unpack_numbers
from gwaslearner.cache.variant_lists import LISTED, match_list, read_list
from gwaslearner.formats.variant_keys import Keys, locate
from gwaslearner.runtime.compiled import compiled
from gwaslearner.runtime.tasks import checkpoint

GROUP_ROWS = 1 << 16
SAMPLE_ROWS = 1 << 17
LEAST_LISTED = 1000
"""Fewer rows than this are not worth a list of variants."""
STORED_LEVEL = 3
"""A sample of more than one row in ``2**3`` is drawn again at each reading, as a copy would cost too much disk."""

Group = dict[str, Any]


class EntryWriter:
    def __init__(self, file: BinaryIO, folder: Path) -> None:
        self._file, self._folder = file, folder
        self._footer: dict[str, Any] = {}
        self._level, self._sample = 0, list[pl.DataFrame]()
        self._spellings = {"key": hashlib.sha256(), "flags": hashlib.sha256()}

    def write(self, frames: Iterable[pl.DataFrame]) -> dict[str, Any]:
        """Write sorted frames. Return `rows`, the sample's `level`, and `variant_list`, a digest of keys and flags."""
        groups = self._footer["groups"] = list(self._write_groups(map(self._note, frames), 0))
        if self._level >= STORED_LEVEL:
            self._footer["sample"] = list(self._write_groups(self._sample, self._level))
        spelling = "".join(digest.hexdigest()[:16] for digest in self._spellings.values())
        return {"rows": sum(group["rows"] for group in groups), "level": self._level, "variant_list": spelling}

    def finish(self, summary: dict[str, Any]) -> None:
        write_footer(self._file, self._footer | {"summary": summary})

    def _note(self, frame: pl.DataFrame) -> pl.DataFrame:
        self._footer["types"] = {name: str(dtype) for name, dtype in frame.schema.items()}
        for name in self._spellings.keys() & frame.columns:
            self._spellings[name].update(frame[name].to_numpy().data)
        self._sample.append(sampled(frame, self._level))
        while sum(map(len, self._sample)) > SAMPLE_ROWS:
            self._level += 1
            self._sample = [sampled(pl.concat(self._sample, rechunk=True), self._level)]
        return frame

    def _write_groups(self, frames: Iterable[pl.DataFrame], level: int) -> Iterator[Group]:
        rows = pl.DataFrame()
        for frame in frames:
            rows = pl.concat([rows, frame]) if len(rows) else frame
            while len(rows) >= 2 * GROUP_ROWS:
                yield (group := self._write_group(rows, level))
                rows = rows[group["rows"] :]
        while len(rows):
            yield (group := self._write_group(rows, level))
            rows = rows[group["rows"] :]

    def _write_group(self, rows: pl.DataFrame, level: int) -> Group:
        """Write the first of these rows: as many as a list of variants spans."""
        checkpoint()
        group: Group = {}
        if len(rows) >= LEAST_LISTED and LISTED.items() <= dict(rows.schema).items():
            match = match_list(rows, GROUP_ROWS, level, self._folder)
            rows, group["list"] = rows[: len(match.added)], match.name
            columns = rows.drop(*LISTED).get_columns()
            if match.added.any() or not match.used.all():
                group["match"] = write_chunk(self._file, pack_numbers(*map(np.packbits, (match.used, match.added))))
            if match.added.any():
                columns += rows.select(*LISTED)[np.flatnonzero(match.added)].get_columns()
        else:
            rows = rows[:GROUP_ROWS]
            columns = rows.get_columns()
        chunks = {column.name: write_chunk(self._file, pack(column)) for column in columns}
        return group | {"rows": len(rows), "span": [rows["key"][0], rows["key"][-1]], "columns": chunks}


class EntryReader:
    def __init__(self, file: BinaryIO, folder: Path) -> None:
        self._file, self._folder, self._footer = file, folder, read_footer(file)
        self._types = {name: getattr(pl, dtype) for name, dtype in self._footer["types"].items()}
        self.summary: dict[str, Any] = self._footer["summary"]

    @property
    def lists(self) -> set[str]:
        """The lists of variants that it draws on."""
        groups = self._footer["groups"] + self._footer.get("sample", [])
        return {group["list"] for group in groups if "list" in group}

    def rows(self, columns: Sequence[str], span: Span, only: Keys | None = None) -> Iterator[pl.DataFrame]:
        """Yield at least one sorted frame of the rows in `span`, or of just those with the sorted keys `only`."""
        return self._read(self._footer["groups"], columns, span, only)

    def sample(self, columns: Sequence[str]) -> pl.DataFrame:
        if "sample" in self._footer:
            return pl.concat(self._read(self._footer["sample"], columns, EVERYWHERE), rechunk=True)
        frames = (sampled(rows, self.summary["level"]) for rows in self.rows(columns, EVERYWHERE))
        return pl.concat(frames, rechunk=True)

    def _read(
        self, groups: list[Group], columns: Sequence[str], span: Span, only: Keys | None = None
    ) -> Iterator[pl.DataFrame]:
        frame = None
        for group in groups:
            first, last = max(group["span"][0], span[0]), min(group["span"][1], span[1])
            wanted = None if only is None else only[only.searchsorted(first) : only.searchsorted(last, "right")]
            if first <= last and (wanted is None or len(wanted)):
                checkpoint()
                yield (frame := self._read_group(group, columns, (first, last), wanted))
        if frame is None:
            yield pl.DataFrame(schema={name: self._types[name] for name in columns})

    def _read_group(self, group: Group, columns: Sequence[str], span: Span, only: Keys | None) -> pl.DataFrame:
        def own(name: str, length: int, rows: Picked = ALL) -> pl.Series:
            return unpack(read_chunk(self._file, group["columns"][name]), name, self._types[name], length, rows)

        def column(name: str, rows: Picked) -> pl.Series:
            if name not in LISTED or "list" not in group:
                return own(name, group["rows"], rows)
            listed = read_list(self._folder, group["list"], name)
            parts = [listed, own(name, added)] if name in group["columns"] else [listed]
            if order is None:
                return listed[rows]
            if listed.dtype == pl.String:
                return pl.concat(parts, rechunk=True).gather(order[rows])
            return pl.Series(name, np.concatenate([part.to_numpy() for part in parts]).take(order[rows]))

        order, added = None, 0
        if "match" in group:
            order, length = np.empty(group["rows"], np.intp), len(read_list(self._folder, group["list"], "key"))
            used_bits, added_bits = unpack_numbers(read_chunk(self._file, group["match"]))
            added = _draw_order(used_bits, added_bits, length, order)
        keys = column("key", ALL).to_numpy()
        rows: Picked = slice(int(keys.searchsorted(span[0])), int(keys.searchsorted(span[1], "right")))
        rows = rows if only is None else locate(keys, only)[0]
        return pl.DataFrame([pl.Series(name, keys[rows]) if name == "key" else column(name, rows) for name in columns])


@compiled()
def _draw_order(used: NDArray[np.uint8], added: NDArray[np.uint8], length: int, order: NDArray[np.intp]) -> int:
    """Place each row in a list of that `length` that is followed by the added rows, and return their number.

    `used` and `added` are those of a `Match`, eight to a byte.
    """
    listed, extra = 0, length
    for row in range(len(order)):
        if added[row >> 3] << (row & 7) & 128:
            order[row], extra = extra, extra + 1
        else:
            while listed < length and not used[listed >> 3] << (listed & 7) & 128:
                listed += 1
            order[row], listed = listed, listed + 1
    return extra - length
