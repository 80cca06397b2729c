"""Names that R changed on reading a table, as `make.names` turns "Type 2" into Type.2 and 250.2 into X250.2."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable

_RESERVED = re.compile(r"if|else|repeat|while|function|for|in|next|break|TRUE|FALSE|NULL|Inf|NaN|NA(_\w+_)?")


def r_name(name: str) -> str:
    """Return what R's `make.names` makes of a name."""
    name = re.sub(r"[^\w.]", ".", name if re.match(r"[^\W\d_]|\.(?!\d)", name) else f"X{name}")
    return f"{name}." if _RESERVED.fullmatch(name) else name


def restore_names(names: Iterable[str], wanted: Iterable[str]) -> dict[str, str]:
    """Map each of `names` to the one of `wanted` that it is but for R, where `names` lacks that and no other fits."""
    held, known = dict.fromkeys(names), set(wanted)
    absent = defaultdict(list)
    for name in known - held.keys():
        absent[r_name(name)].append(name)
    strays = Counter(r_name(name) for name in held if name not in known)
    return {
        name: absent[made][0]
        for name in held
        if name not in known
        and len(absent[made := r_name(name)]) == strays[made] == 1
        and made in (name, *absent[made])
    }
