"""Telling whether an input file has changed.

A file is known by the SHA-256 of its bytes, so moving, copying or touching it changes nothing. The digest of a large
file is noted in the cache beside what the file system says of it, and is trusted for as long as that stays the same.
"""

import hashlib
import json
import os
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from gwaslearner.errors import InputError
from gwaslearner.runtime.atomic import atomic_path
from gwaslearner.runtime.tasks import Workers, checkpoint, map_tasks

DIGESTS = "digests"
"""The cache's folder of notes, with one for all the files of a size."""
LARGE_BYTES = 1 << 20
"""A smaller file is hashed each time."""

Fingerprint = dict[str, int]


def fingerprint(path: Path) -> Fingerprint:
    """Return what the file system says of a file, which differs after any write, and after a move or chmod too.

    The system sets ctime at every write, so an edit shows even if it keeps the size and restores mtime.
    """
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from error
    times = {"mtime_ns": status.st_mtime_ns, "ctime_ns": status.st_ctime_ns}
    return {"size": status.st_size, **times, "inode": status.st_ino}


def changed_meanwhile(path: Path) -> InputError:
    return InputError(
        f"{path}: changed while this run was reading it. Wait until nothing writes to it, and run again: "
        "finished files are kept."
    )


def content_digest(path: Path, cache: Path) -> str:
    """Return the SHA-256 of a file's bytes, reading them only if `cache` has no note of this fingerprint."""
    before = fingerprint(path)
    if digest := _noted(before, cache):
        return digest
    _let_settle(before)
    digest = _sha256(path)
    if (after := fingerprint(path)) != before:
        # A chmod shows in the fingerprint as a write does.
        if _sha256(path) != digest or fingerprint(path) != after:
            raise changed_meanwhile(path)
    elif before["size"] >= LARGE_BYTES:
        with suppress(OSError):
            _note(path, before, digest, cache)
    return digest


@dataclass(frozen=True)
class InputVersions:
    """Some files as they were at the start of a run."""

    fingerprints: dict[Path, Fingerprint]
    known: dict[Path, str]
    """The digests that cost next to nothing then: those of small files, and those in the cache's notes."""
    cache: Path

    @classmethod
    def of(cls, paths: Iterable[Path], cache: Path) -> "InputVersions":
        fingerprints = {path: fingerprint(path) for path in paths}
        known = {
            path: content_digest(path, cache) if found["size"] < LARGE_BYTES else _noted(found, cache)
            for path, found in fingerprints.items()
        }
        return cls(fingerprints, {path: digest for path, digest in known.items() if digest}, cache)

    def digests(self, compute: Workers) -> dict[Path, str]:
        """Return each file's digest, and raise InputError if a file has changed since the start.

        Parsing a file notes its digest, so asking after ingest spares a second pass over the disk.
        """
        then = {path: self.known.get(path) or _noted(found, self.cache) for path, found in self.fingerprints.items()}
        unsure = [path for path, found in self.fingerprints.items() if not then[path] or fingerprint(path) != found]
        task = partial(content_digest, cache=self.cache)
        now = dict(zip(unsure, map_tasks(task, unsure, compute=compute, description="Comparing files"), strict=True))
        for path, digest in now.items():
            before, after = self.fingerprints[path], fingerprint(path)
            written = any(before[field] != after[field] for field in ("size", "mtime_ns"))
            if digest != then[path] if then[path] else written:
                raise changed_meanwhile(path)
        return {path: digest or now[path] for path, digest in then.items()}


def _sha256(path: Path) -> str:
    digest, buffer = hashlib.sha256(), memoryview(bytearray(LARGE_BYTES))
    try:
        with path.open("rb", buffering=0) as file:
            while size := file.readinto(buffer):
                checkpoint()
                digest.update(buffer[:size])
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    return digest.hexdigest()


def _let_settle(found: Fingerprint) -> None:
    """Wait out the tick of the file system's clock in which a file was written, as a second write in it is unseen."""
    tick = 0.02 if found["ctime_ns"] % 10**9 else 2.0
    if 0 <= (age := time.time() - found["ctime_ns"] / 1e9) < tick:
        time.sleep(tick - age)


def _notes(size: int, cache: Path) -> dict[str, list[str]]:
    """Return a label of the fingerprint, and the digest, by each file's path from the cache."""
    with suppress(OSError, ValueError, TypeError, AttributeError):
        notes = json.loads((cache / DIGESTS / f"{size}.json").read_bytes())
        return {place: [label, digest] for place, (label, digest) in notes.items()}
    return {}


def _label(found: Fingerprint, digest: str) -> str:
    """Hash a fingerprint together with the digest, so that a damaged note matches nothing."""
    return hashlib.sha256(json.dumps([found, digest]).encode()).hexdigest()[:32]


def _noted(found: Fingerprint, cache: Path) -> str | None:
    notes = _notes(found["size"], cache).values() if found["size"] >= LARGE_BYTES else ()
    return next((digest for label, digest in notes if label == _label(found, digest)), None)


def _note(path: Path, found: Fingerprint, digest: str, cache: Path) -> None:
    """Add a note, and drop those of files that have gone. One that is lost to a rival writer costs another hash."""
    cache = cache.resolve()
    notes = {place: note for place, note in _notes(found["size"], cache).items() if os.path.exists(cache / place)}  # noqa: PTH110
    notes[os.path.relpath(path.resolve(), cache)] = [_label(found, digest), digest]
    with atomic_path(cache / DIGESTS / f"{found['size']}.json") as scratch:
        scratch.write_text(json.dumps(notes))
