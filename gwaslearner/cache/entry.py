"""One entry of the cache: sorted rows in groups, a sample of them, and a summary of the file that they came from."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import polars as pl

from gwaslearner.cache.chunk_file import read_chunk, read_footer, write_chunk, write_footer
from gwaslearner.cache.key_ranges import EVERYWHERE, Span, sampled
from gwaslearner.cache.packing import ALL, pack, pack_numbers, unpack, unpack_numbers
from gwaslearner.cache.variant_lists import LISTED, match_list, read_list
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

    def rows(self, columns: Sequence[str], span: Span) -> Iterator[pl.DataFrame]:
        """Yield at least one sorted frame of the rows in `span`."""
        return self._read(self._footer["groups"], columns, span)

    def sample(self, columns: Sequence[str]) -> pl.DataFrame:
        if "sample" in self._footer:
            return pl.concat(self._read(self._footer["sample"], columns, EVERYWHERE), rechunk=True)
        frames = (sampled(rows, self.summary["level"]) for rows in self.rows(columns, EVERYWHERE))
        return pl.concat(frames, rechunk=True)

    def _read(self, groups: list[Group], columns: Sequence[str], span: Span) -> Iterator[pl.DataFrame]:
        groups = [group for group in groups if group["span"][0] <= span[1] and group["span"][1] >= span[0]]
        if not groups:
            yield pl.DataFrame(schema={name: self._types[name] for name in columns})
        for group in groups:
            checkpoint()
            yield self._read_group(group, columns, span)

    def _read_group(self, group: Group, columns: Sequence[str], span: Span) -> pl.DataFrame:
        def own(name: str, length: int, rows: slice = ALL) -> pl.Series:
            return unpack(read_chunk(self._file, group["columns"][name]), name, self._types[name], length, rows)

        def column(name: str, rows: slice) -> pl.Series:
            if name not in LISTED or "list" not in group:
                return own(name, group["rows"], rows)
            listed = read_list(self._folder, group["list"], name)
            if order is None:
                return listed[rows]
            if name in group["columns"]:
                listed = pl.concat([listed, own(name, int(np.count_nonzero(added)))], rechunk=True)
            return listed.gather(order[rows])

        order = None
        if "match" in group:
            length = len(read_list(self._folder, group["list"], "key"))
            used, added = (
                np.unpackbits(bits).view(bool) for bits in unpack_numbers(read_chunk(self._file, group["match"]))
            )
            added, order = added[: group["rows"]], np.empty(group["rows"], np.uint32)
            order[~added], order[added] = np.flatnonzero(used), length + np.arange(np.count_nonzero(added))
        keys = column("key", ALL)
        rows = slice(int(keys.to_numpy().searchsorted(span[0])), int(keys.to_numpy().searchsorted(span[1], "right")))
        return pl.DataFrame([keys[rows] if name == "key" else column(name, rows) for name in columns])
