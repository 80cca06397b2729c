"""One message for a cohort, where each of its files would give much the same."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import NamedTuple

from gwaslearner.runtime.messages import counted, listing


class Remark(NamedTuple):
    text: str
    subject: str
    """The phenotype."""
    kind: Hashable
    """Equal for remarks that are alike."""


def file_remark(cohort: str, phenotype: str, text: str, path: Path) -> Remark:
    """Two remarks on a cohort's files are alike if they differ only in paths, numbers and quoted values."""
    wording = text.replace(str(path), "").split("For example")[0]
    return Remark(text, phenotype, (cohort, re.sub(r"^\S*: |[-+]?\d[\d,.e+-]*|'.*'|\".*\"|s\b", "", wording)))


def merged(remarks: Iterable[Remark]) -> list[str]:
    """Give the first of each kind in full, and name the phenotypes of the rest."""
    kinds: dict[Hashable, dict[str, str]] = defaultdict(dict)
    for remark in remarks:
        kinds[remark.kind].setdefault(remark.subject, remark.text)
    messages = []
    for texts in kinds.values():
        first, *rest = texts
        more = f" The same goes for {counted(len(rest), 'more phenotype')}: {listing(rest, 5)}." if rest else ""
        messages.append(texts[first] + more)
    return list(dict.fromkeys(messages))
