"""The cache: each parsed file as an entry that is found by the file's content, and rebuilt when it is damaged."""

import hashlib
import json
import os
import re
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

import polars as pl

from gwaslearner.cache.chunk_file import DAMAGE
from gwaslearner.cache.entry import EntryReader, EntryWriter
from gwaslearner.cache.key_ranges import EVERYWHERE, Span
from gwaslearner.cache.variant_lists import list_names
from gwaslearner.errors import InputError
from gwaslearner.formats.variant_keys import Keys
from gwaslearner.runtime.fingerprints import changed_meanwhile, content_digest, fingerprint

FORMAT_VERSION = 2
ENTRY_NAME = re.compile(r"(?P<content>\w{16})-(?P<options>\w{8})-(?P<place>\w{8})-\w{8}\.v(?P<version>\d+)")
"""Digests of the file, of how it is read, of its name, and of all that the entry depends on; then the format."""
FORMAT_1_NAME = re.compile(r"[0-9a-f]{32}\.parquet")
PARTIAL_NAME = re.compile(r".*\.[0-9a-f]{32}\.partial")
ABANDONED_SECONDS = 24 * 3600

_ATTEMPTS = 3

EntrySummary = dict[str, Any]
"""What `parse` says of a file. The store adds `entry`, the entry's name; `inputs`, the digests of the files that it
depends on; and for a file that had to be read although the cache knew it, `read_again`, the reason."""


class Cacheable(Protocol):
    """A file and the way to read it."""

    @property
    def path(self) -> Path: ...

    def describe(self) -> str:
        """Say how the file is read, with no paths. Each description has its own entry."""

    def inputs(self, summary: EntrySummary) -> list[Path]:
        """List the files that the entry with this summary depends on, its own first."""

    def parse(self, summary: EntrySummary, folder: Path) -> Iterator[pl.DataFrame]:
        """Yield at least one frame in order of `key`, filling in `summary`; `folder` is for scratch."""


S = TypeVar("S", bound=Cacheable, covariant=True)


def remove_abandoned(folder: Path) -> None:
    """Delete what runs that were killed long ago had half written."""
    for name in filter(PARTIAL_NAME.fullmatch, file_names(folder)):
        with suppress(OSError):
            if time.time() - (folder / name).stat().st_mtime > ABANDONED_SECONDS:
                (folder / name).unlink()


def file_names(folder: Path) -> list[str]:
    with suppress(OSError):
        return sorted(os.listdir(folder))  # noqa: PTH208
    return []


@contextmanager
def open_entry(path: Path) -> Iterator[EntryReader]:
    with path.open("rb") as file:
        yield EntryReader(file, path.parent)


@dataclass(frozen=True)
class Store(Generic[S]):
    """A source's entry in the cache. Any number of processes may build and read it at once."""

    source: S
    folder: Path

    def prepare(self) -> EntrySummary:
        """Build the entry unless the cache has it, and return its summary."""
        summary, reason = self.find()
        return summary or self._build() | ({"read_again": reason} if reason else {})

    def find(self) -> tuple[EntrySummary | None, str | None]:
        """Return the summary of the entry for the source as it is; or else why an earlier entry will not do."""
        names = file_names(self.folder)
        content, options, place = self._labels(content_digest(self.source.inputs({})[0], self.folder))
        entries = [parts for parts in map(ENTRY_NAME.fullmatch, names) if parts]
        current = [parts for parts in entries if int(parts["version"]) == FORMAT_VERSION]
        reasons = []
        for name in (parts[0] for parts in current if (parts["content"], parts["options"]) == (content, options)):
            try:
                with open_entry(self.folder / name) as entry:
                    summary, lists = entry.summary, entry.lists
            except DAMAGE:
                reasons.append("its cache entry was damaged")
                continue
            digests = self._digests(summary)
            if summary["inputs"] != list(digests.values()):
                changed = [path.name for path, digest in digests.items() if digest not in summary["inputs"]]
                reasons.append(f"{changed[0]} is new or has changed" if changed else "a file read with it has gone")
            elif lists and not lists <= {*list_names(self.folder)}:
                reasons.append("part of its cache entry was deleted")
            else:
                return self._relocated(summary | {"entry": name}), None
        if any(parts["content"] == content for parts in current):
            reasons.append("the settings for reading it, or the version of the reader, have changed")
        if any(parts["place"] == place for parts in current):
            reasons.append("its content has changed")
        if len(current) < len(entries) or any(map(FORMAT_1_NAME.fullmatch, names)):
            reasons.append("it has no entry in this version's format (`gwaslearner cache` clears older ones)")
        return None, next(iter(reasons), None)

    def read(
        self,
        columns: Sequence[str],
        span: Span | None = EVERYWHERE,
        summary: EntrySummary | None = None,
        only: Keys | None = None,
    ) -> Iterator[pl.DataFrame]:
        """Yield at least one sorted frame of the rows in `span`, or of the sample if it is None.

        With the `summary` that `prepare` gave, the rows are those of the file as it was then, or InputError is raised.
        With `only`, some sorted keys, a span's other rows are not unpacked.
        """
        summary, done = summary or self.prepare(), 0
        for last_try in (False, True):
            try:
                with open_entry(self.folder / summary["entry"]) as entry:
                    if entry.summary["inputs"] != summary["inputs"]:
                        raise ValueError("it has another entry's content")
                    seen = 0
                    for frame in [entry.sample(columns)] if span is None else entry.rows(columns, span, only):
                        skipped, seen = max(done - seen, 0), seen + len(frame)
                        yield frame[skipped:] if skipped else frame
                        done = max(done, seen)
                return
            except DAMAGE as error:
                if last_try:
                    raise InputError(
                        f"{self.folder / summary['entry']}: this cache entry is unreadable even when rebuilt "
                        f"({error}). Set compute.cache to a folder on another disk."
                    ) from error
                self._build(summary)

    def _labels(self, digest: str) -> tuple[str, str, str]:
        return digest[:16], _label(self.source.describe()), _label(self.source.path.parts[-2:])

    def _digests(self, summary: EntrySummary) -> dict[Path, str]:
        return {path: content_digest(path, self.folder) for path in self.source.inputs(summary)}

    def _paths(self, summary: EntrySummary) -> list[str]:
        return [str(path) for path in (self.source.path, *self.source.inputs(summary))]

    def _relocated(self, summary: EntrySummary) -> EntrySummary:
        """Make a summary's messages name the files where they are, which need not be where they were parsed."""
        pairs = zip(summary["paths"], self._paths(summary), strict=True)
        moves = {json.dumps(old)[1:-1]: json.dumps(new)[1:-1] for old, new in reversed(list(pairs)) if old != new}
        pattern = "|".join(map(re.escape, sorted(moves, key=len, reverse=True)))
        return json.loads(re.sub(pattern, lambda old: moves[old[0]], json.dumps(summary))) if moves else summary

    def _build(self, earlier: EntrySummary | None = None) -> EntrySummary:
        """Parse the source, and keep the result only if no file was written to meanwhile.

        A chmod looks like a write. So where the bytes are still the same, the source is parsed once more.
        """
        summary = earlier or {}
        digests = dict(zip(self.source.inputs(summary), summary.get("inputs", []), strict=False))
        for _ in range(_ATTEMPTS):
            before = {path: fingerprint(path) for path in self.source.inputs(summary)}
            for path, digest in self._digests(summary).items():
                if digests.setdefault(path, digest) != digest:
                    raise changed_meanwhile(path)
            started, summary = time.time_ns(), {}
            content, options, place = self._labels(next(iter(digests.values())))
            with self._partial(f"{content}-{options}-{place}") as partial:
                try:
                    with partial.open("wb") as file:
                        writer = EntryWriter(file, self.folder)
                        summary |= writer.write(self.source.parse(summary, self.folder))
                        summary |= {"inputs": list(self._digests(summary).values()), "paths": self._paths(summary)}
                        writer.finish(summary)
                except InputError:
                    if all(fingerprint(path) == found for path, found in before.items()):
                        raise
                    continue
                # That the source needs the panel is known only once it has been read.
                after = {path: fingerprint(path) for path in self.source.inputs(summary)}
                late = [after.pop(path)["ctime_ns"] for path in after.keys() - before.keys()]
                if after == before and max(late, default=0) < started:
                    if earlier and summary["inputs"] != earlier["inputs"]:
                        break
                    name = f"{content}-{options}-{place}-{_label(summary['inputs'])}.v{FORMAT_VERSION}"
                    summary["entry"] = earlier["entry"] if earlier else name
                    with suppress(FileNotFoundError):
                        partial.replace(self.folder / summary["entry"])
                    # Whoever finishes first clears away the others' attempts, whether those are dead or still going.
                    for rival in self.folder.glob(f"{content}-{options}-{place}.*.partial"):
                        with suppress(OSError):
                            rival.unlink()
                    return summary
        raise changed_meanwhile(self.source.path)

    @contextmanager
    def _partial(self, stem: str) -> Iterator[Path]:
        partial = self.folder / f"{stem}.{uuid.uuid4().hex}.partial"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            yield partial
        except OSError as error:
            raise InputError(
                f"{self.source.path}: cannot write its cache entry in {self.folder} ({error}). Free some "
                "space or set compute.cache to another folder, and run again: finished files are kept."
            ) from error
        finally:
            with suppress(OSError):
                partial.unlink()


def _label(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:8]
