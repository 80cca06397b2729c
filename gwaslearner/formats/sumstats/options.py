"""What a user can say about how to read a file."""

import difflib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

READER_VERSION = 1
"""Raised whenever the same file and options would give other rows, so that caches are made again."""


@dataclass(frozen=True)
class ReadOptions:
    layout: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    exclude: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    population: str | None = None
    trait: str | None = None
    chromosome_x: bool = False

    def describe(self) -> str:
        """Return text that is equal for equal options, for a cache's key."""
        return json.dumps({"reader": READER_VERSION, **vars(self)}, sort_keys=True, default=dict)


def choices(wanted: str, valid: Iterable[str]) -> str:
    """Word the valid names for a message, with the nearest to `wanted` first."""
    names = {name.lower(): name for name in valid if name}
    nearest = difflib.get_close_matches(wanted.lower(), names, n=1)
    return (f"Did you mean {names[nearest[0]]!r}? " if nearest else "") + f"Choose from {listing(names.values())}."


def listing(names: Iterable[str], most: int = 40) -> str:
    shown = [name[:60] for name in names if name]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")
