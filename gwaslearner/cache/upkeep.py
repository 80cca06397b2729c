"""Which of a cache's files are still of use. Files that gwaslearner did not write there are never listed."""

import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from pathlib import Path

from gwaslearner.cache.chunk_file import DAMAGE
from gwaslearner.cache.store import ENTRY_NAME, FORMAT_1_NAME, FORMAT_VERSION, PARTIAL_NAME, file_names, open_entry
from gwaslearner.cache.variant_lists import LIST_NAME, LISTS
from gwaslearner.errors import InputError
from gwaslearner.runtime.fingerprints import content_digest

_WRITING_SECONDS = 3600


class Use(Enum):
    """From the most useful to the least."""

    NEEDED = "used by the configs given"
    WRITING = "being written"
    OTHERS = "not used by them, but another config may use it"
    STALE = "unused: its file has changed or gone"
    OLD_FORMAT = "unused: in an older format"
    LEFT_OVER = "unused: damaged or left over"


UNUSED = (Use.STALE, Use.OLD_FORMAT, Use.LEFT_OVER)


@dataclass(frozen=True)
class CachedFile:
    path: Path
    size: int
    use: Use
    parsed_from: str | None
    """The input file of an entry."""


def cached_files(folder: Path, needed: Collection[str]) -> list[CachedFile]:
    """Judge each file in a cache, given the names of the entries that are needed."""
    judged: dict[Path, tuple[Use, str | None]] = {}
    drawn_on: dict[Use, set[str]] = {use: set() for use in Use}
    for path in (folder / name for name in file_names(folder)):
        if parts := ENTRY_NAME.fullmatch(path.name):
            if int(parts["version"]) == FORMAT_VERSION:
                use, source, lists = _judge_entry(path, needed)
                judged[path] = use, source
                drawn_on[use] |= lists
            else:
                judged[path] = Use.OLD_FORMAT if int(parts["version"]) < FORMAT_VERSION else Use.OTHERS, None
        elif FORMAT_1_NAME.fullmatch(path.name):
            judged[path] = Use.OLD_FORMAT, None
        elif PARTIAL_NAME.fullmatch(path.name):
            with suppress(FileNotFoundError):
                judged[path] = (
                    Use.WRITING if time.time() - path.stat().st_mtime < _WRITING_SECONDS else Use.LEFT_OVER,
                    None,
                )
    # An entry says which lists it draws on only once it is finished.
    unclaimed = Use.WRITING if any(use is Use.WRITING for use, _ in judged.values()) else Use.LEFT_OVER
    for name in file_names(folder / LISTS):
        if LIST_NAME.fullmatch(name) or PARTIAL_NAME.fullmatch(name):
            use = next(use for use in Use if name in drawn_on[use] or use is unclaimed)
            judged[folder / LISTS / name] = use, None
    files = []
    for path, (use, source) in judged.items():
        with suppress(FileNotFoundError):
            files.append(CachedFile(path, path.stat().st_size, use, source))
    return files


def _judge_entry(path: Path, needed: Collection[str]) -> tuple[Use, str | None, set[str]]:
    try:
        with open_entry(path) as entry:
            (source, *inputs), digests, lists = entry.summary["paths"], entry.summary["inputs"], entry.lists
    except PermissionError:
        return Use.OTHERS, None, set()
    except DAMAGE:
        return Use.LEFT_OVER, None, set()
    if path.name in needed:
        return Use.NEEDED, source, lists
    try:
        same = all(
            content_digest(Path(file), path.parent) == digest for file, digest in zip(inputs, digests, strict=True)
        )
    except InputError as error:
        same = isinstance(error.__cause__, PermissionError)  # another user's file
    return Use.OTHERS if same else Use.STALE, source, lists
