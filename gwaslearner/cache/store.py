"""The cache: each parsed file as one Parquet file sorted by key, rebuilt when it is stale or damaged.

The last row group is a sample of the others, and the footer holds a summary of the file.
"""

import hashlib
import json
import time
import uuid
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from gwaslearner.cache.key_order import GROUP_ROWS
from gwaslearner.cache.key_ranges import EVERYWHERE, Span, sampled, span_of
from gwaslearner.errors import InputError
from gwaslearner.runtime.fingerprints import fingerprint
from gwaslearner.runtime.tasks import checkpoint

FORMAT_VERSION = 2
SAMPLE_ROWS = 1 << 17

_ABANDONED_SECONDS = 24 * 3600
_DAMAGE = (OSError, ValueError, LookupError, TypeError, pa.ArrowException)

EntrySummary = dict[str, Any]


class Cacheable(Protocol):
    """A file and the way to read it."""

    @property
    def path(self) -> Path: ...

    def describe(self) -> str:
        """Say how the file is read. Each description has its own entry."""

    def inputs(self, summary: EntrySummary) -> list[Path]:
        """List the files that the entry with this summary depends on."""

    def parse(self, summary: EntrySummary, folder: Path) -> Iterator[pl.DataFrame]:
        """Yield at least one frame in order of `key`, filling in `summary`; `folder` is for scratch."""


S = TypeVar("S", bound=Cacheable, covariant=True)


def _to_arrow(frame: pl.DataFrame) -> pa.Table:
    """Convert, declaring that only text may be null, which makes Parquet quicker."""
    table = frame.to_arrow(compat_level=pl.CompatLevel.oldest())
    return table.cast(pa.schema(field.with_nullable(field.type == pa.large_string()) for field in table.schema))


def remove_abandoned(folder: Path) -> None:
    """Delete what runs that were killed long ago had half written."""
    for partial in folder.glob("*.parquet.*.partial"):
        with suppress(OSError):
            if time.time() - partial.stat().st_mtime > _ABANDONED_SECONDS:
                partial.unlink()


@dataclass(frozen=True)
class Store(Generic[S]):
    """A source's entry in the cache. Any number of processes may build and read it at once."""

    source: S
    folder: Path

    @property
    def path(self) -> Path:
        identity = json.dumps([FORMAT_VERSION, str(self.source.path), self.source.describe()])
        return self.folder / f"{hashlib.sha256(identity.encode()).hexdigest()[:32]}.parquet"

    def prepare(self) -> EntrySummary:
        """Build the entry unless it is up to date, and return its summary."""
        with suppress(*_DAMAGE), self._open() as file:
            summary = _read_summary(file)
            if summary["inputs"] == self._fingerprints(summary):
                return summary
        return self._build()

    def read(self, columns: Sequence[str], span: Span | None = EVERYWHERE) -> Iterator[pl.DataFrame]:
        """Yield at least one sorted frame of the rows in `span`, or of the sample if it is None."""
        done = 0
        for last_try in (False, True):
            try:
                with self._open() as file:
                    spans = _read_summary(file)["groups"]
                    groups = [len(spans)] if span is None else _overlapping(spans, span)
                    if not groups:
                        yield pl.DataFrame(file.schema_arrow.empty_table().select(columns))
                    for group in groups[done:]:
                        checkpoint()
                        frame = pl.DataFrame(file.read_row_group(group, columns, use_threads=False))
                        if span is not None:
                            keys = frame["key"].to_numpy()
                            frame = frame[keys.searchsorted(span[0]) : keys.searchsorted(span[1], "right")]
                        yield frame
                        done += 1
                return
            except _DAMAGE as error:
                if last_try:
                    raise InputError(
                        f"{self.path}: this cache entry is unreadable even when rebuilt ({error}). "
                        "Set compute.cache to a folder on another disk."
                    ) from error
                self._build()

    def _open(self) -> pq.ParquetFile:
        return pq.ParquetFile(self.path, page_checksum_verification=True, pre_buffer=False)

    def _fingerprints(self, summary: EntrySummary) -> dict[str, dict[str, int]]:
        return {str(path): fingerprint(path) for path in self.source.inputs(summary)}

    def _build(self) -> EntrySummary:
        entry, summary = self.path, EntrySummary()
        partial = entry.with_name(f"{entry.name}.{uuid.uuid4().hex}.partial")
        # Taken before the read, so that a file which changes meanwhile is read again next time.
        before = self._fingerprints(summary)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with ExitStack() as stack:
                writer = None
                for group in _row_groups(self.source.parse(summary, self.folder), summary):
                    writer = writer or stack.enter_context(_writer(partial, group))
                    writer.write_table(_to_arrow(group))
                assert writer is not None
                summary["inputs"] = self._fingerprints(summary) | before
                text = json.dumps(summary)
                writer.add_key_value_metadata({"summary": text, "crc": str(zlib.crc32(text.encode()))})
            # Whoever finishes first clears away the others' attempts, whether those are dead or still going.
            with suppress(FileNotFoundError):
                partial.replace(entry)
            for rival in self.folder.glob(f"{entry.name}.*.partial"):
                with suppress(OSError):
                    rival.unlink()
        except OSError as error:
            raise InputError(
                f"{self.source.path}: cannot write its cache entry in {self.folder} ({error}). Free some "
                "space or set compute.cache to another folder, and run again: finished files are kept."
            ) from error
        finally:
            with suppress(OSError):
                partial.unlink()
        return summary


def _writer(path: Path, first: pl.DataFrame) -> pq.ParquetWriter:
    """Compress only the columns that gain by it: effects with four decimals do, those with fifteen do not."""

    def gains(column: pl.Series) -> bool:
        if not column.dtype.is_numeric() or column.name == "key":
            return True
        data = column[:10_000].to_numpy().tobytes()
        return len(pa.compress(data, "lz4")) < 0.75 * len(data)

    return pq.ParquetWriter(
        path,
        _to_arrow(first).schema,
        compression={column.name: "lz4" if gains(column) else "none" for column in first},
        use_dictionary=False,
        column_encoding={"key": "BYTE_STREAM_SPLIT"},
        write_statistics=False,
        write_page_checksum=True,
    )


def _row_groups(frames: Iterable[pl.DataFrame], summary: EntrySummary) -> Iterator[pl.DataFrame]:
    """Cut sorted frames into row groups and follow them with their sample, noting both in `summary`."""
    summary |= {"rows": 0, "level": 0, "groups": []}
    waiting: list[pl.DataFrame] = []
    sample = []

    def release(rows: pl.DataFrame) -> pl.DataFrame:
        summary["rows"] += len(rows)
        summary["groups"].append(span_of(rows["key"].to_numpy()))
        return rows

    for frame in frames:
        sample.append(sampled(frame, summary["level"]))
        while sum(map(len, sample)) > SAMPLE_ROWS:
            summary["level"] += 1
            sample = [sampled(pl.concat(sample, rechunk=True), summary["level"])]
        rows = pl.concat([*waiting, frame])
        while len(rows) > GROUP_ROWS:
            yield release(rows[:GROUP_ROWS])
            rows = rows[GROUP_ROWS:]
        waiting = [rows]
    yield release(waiting[0])
    yield pl.concat(sample)


def _read_summary(file: pq.ParquetFile) -> EntrySummary:
    footer = file.metadata.metadata
    if zlib.crc32(footer[b"summary"]) != int(footer[b"crc"]):
        raise ValueError("its summary fails its checksum")
    return json.loads(footer[b"summary"])


def _overlapping(spans: list[Span], span: Span) -> list[int]:
    return [group for group, (first, last) in enumerate(spans) if first <= span[1] and last >= span[0]]
