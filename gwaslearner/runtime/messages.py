"""Lists and counts as they stand in a sentence."""

import difflib
from collections.abc import Iterable

_LONGEST_NAME = 300


def listing(names: Iterable[object], most: int | None = 8, *, last: str = ", ") -> str:
    """Return "a, b, c", cut short as in "a, b and 5 more" past `most` names. `last` joins the last two."""
    texts = [text[:_LONGEST_NAME] for text in map(str, names) if text]
    if most is not None and len(texts) > most:
        return f"{', '.join(texts[:most])} and {len(texts) - most:,} more"
    return last.join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def prose_list(names: Iterable[object]) -> str:
    """Return "a", "a and b" or "a, b and c"."""
    return listing(names, None, last=" and ")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def choices(wanted: str, valid: Iterable[str]) -> str:
    """Word the valid names for a message, with the nearest to `wanted` first."""
    names = {name.lower(): name for name in valid if name}
    nearest = difflib.get_close_matches(wanted.lower(), names, n=1)
    return (f"Did you mean {names[nearest[0]]!r}? " if nearest else "") + f"Choose from {listing(names.values(), 40)}."
