"""The cache: each parsed file as one Parquet file sorted by key, rebuilt when it is stale or damaged.

The last row group is a sample of the others, and the footer holds a summary of the file.
"""

import hashlib
import json
import tempfile
import time
import uuid
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import chain, pairwise
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from gwaslearner.errors import InputError
from gwaslearner.formats.variant_keys import ALLELE_BITS, Keys, locate, scramble
from gwaslearner.runtime.tasks import checkpoint

FORMAT_VERSION = 1
SAMPLE_ROWS = 1 << 17
GROUP_ROWS = 1 << 17
EVERYWHERE = (0, (1 << 63) - 1)

_REGION_SHIFT = 55
"""Keys are sorted a region of 34 Mb at a time."""
_ABANDONED_SECONDS = 24 * 3600
_DAMAGE = (OSError, ValueError, LookupError, TypeError, pa.ArrowException)

Summary = dict[str, Any]
Span = tuple[int, int]
"""The first and last key of a range."""


class Source(Protocol):
    """A file and the way to read it."""

    @property
    def path(self) -> Path: ...

    def describe(self) -> str:
        """Say how the file is read. Each description has its own entry."""

    def inputs(self, summary: Summary) -> list[Path]:
        """List the files that the entry with this summary depends on."""

    def parse(self, summary: Summary, folder: Path) -> Iterator[pl.DataFrame]:
        """Yield at least one frame in order of `key`, filling in `summary`; `folder` is for scratch."""


S = TypeVar("S", bound=Source, covariant=True)


def fingerprint(path: Path) -> dict[str, int]:
    """Identify a version of a file without opening it.

    The system sets ctime at every write, so an edit shows even if it keeps the size and restores mtime.
    """
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from error
    return {"size": status.st_size, "mtime_ns": status.st_mtime_ns, "ctime_ns": status.st_ctime_ns}


def sampled(rows: pl.DataFrame, level: int) -> pl.DataFrame:
    """Keep one 16-base stretch of the genome in ``2**level``: the same stretches in every file."""
    stretches = scramble(rows["key"].to_numpy() >> ALLELE_BITS + 4)
    return rows[np.flatnonzero(stretches <= np.uint64(((1 << 64) - 1) >> level))]


def span_of(keys: Keys) -> Span:
    """Return the range that holds every variant at the sites of these sorted keys."""
    allele_codes = (1 << ALLELE_BITS) - 1
    return (int(keys[0]) & ~allele_codes, int(keys[-1]) | allele_codes) if len(keys) else (0, -1)


def select(frames: Iterable[pl.DataFrame], keys: Keys) -> pl.DataFrame:
    """Collect the rows that have one of the sorted `keys`, from frames that are each sorted."""
    parts = []
    for frame in frames:
        held = frame["key"].to_numpy()
        start, stop = np.searchsorted(keys, [held[0], held[-1] + 1]) if len(held) else (0, 0)
        parts.append(frame[locate(held, keys[start:stop])[0]])
    return pl.concat(parts, rechunk=True)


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

    def prepare(self) -> Summary:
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

    def _fingerprints(self, summary: Summary) -> dict[str, dict[str, int]]:
        return {str(path): fingerprint(path) for path in self.source.inputs(summary)}

    def _build(self) -> Summary:
        entry, summary = self.path, Summary()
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


def _row_groups(frames: Iterable[pl.DataFrame], summary: Summary) -> Iterator[pl.DataFrame]:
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


def _read_summary(file: pq.ParquetFile) -> Summary:
    footer = file.metadata.metadata
    if zlib.crc32(footer[b"summary"]) != int(footer[b"crc"]):
        raise ValueError("its summary fails its checksum")
    return json.loads(footer[b"summary"])


def _overlapping(spans: list[Span], span: Span) -> list[int]:
    return [group for group, (first, last) in enumerate(spans) if first <= span[1] and last >= span[0]]
