"""What a user can say about how to read a file."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

READER_VERSION = 2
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
