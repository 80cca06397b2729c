"""Short stretches of a file that are on the other strand, as after a liftover of positions alone.

They are too short to show in a sample, so every variant's strand is compared, a few chromosomes at a time.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gwaslearner.cache.key_ranges import Span, chromosome_groups, spans_from
from gwaslearner.config import Compute
from gwaslearner.formats import variant_keys as k
from gwaslearner.ingest.studies import Study
from gwaslearner.reference.panel import Panel
from gwaslearner.runtime.tasks import map_tasks

REACH = 1_000_000
"""The bases within which a SNP speaks for its neighbour's strand."""

Flags = NDArray[np.uint8]
_PANEL_VOTE = 1 << 40
_TASK_VARIANTS = 1 << 18


def mark_unsure(studies: Sequence[Study], panel: Panel | None, compute: Compute) -> list[Study]:
    """Give each study its A/T and C/G SNPs whose nearest telling neighbour, on either side, is strand-flipped."""
    if not any(study.palindromes and study.summary["palindromic"] for study in studies):
        return list(studies)
    # Files that hold the same variants, spelled alike, are read once and vote together.
    names = [study.summary.get("variant_list", number) for number, study in enumerate(studies)]
    lists: dict[object, tuple[Study, int]] = {}
    for name, study in zip(names, studies, strict=True):
        if study.palindromes:
            lists[name] = study, lists.get(name, (study, 0))[1] + study.vote
    if len(lists) + bool(panel) < 2:
        return list(studies)
    counts = np.max([study.summary["by_chromosome"] for study in studies], axis=0)
    spans = spans_from(chromosome_groups(counts, _TASK_VARIANTS))
    task = partial(_unsure_in, voters=list(lists.values()), panel=panel)
    found = zip(*map_tasks(task, spans, compute=compute, description="Comparing strands"), strict=True)
    unsure = dict(zip(lists, map(np.concatenate, found), strict=True))
    return [replace(s, unsure=unsure[name]) if s.palindromes else s for name, s in zip(names, studies, strict=True)]


def _unsure_in(span: Span, voters: Sequence[tuple[Study, int]], panel: Panel | None) -> list[k.Keys]:
    def spellings() -> Iterator[tuple[k.Keys, Flags, int]]:
        for study, vote in voters:
            yield *_snvs(study.read(["flags"], span)), vote
        for store in panel.stores() if panel else ():
            yield *_snvs(store.read(["key", "flags"], span)), _PANEL_VOTE

    if _all_agree(spellings):
        return [k.NO_KEYS] * len(voters)
    keys = k.union([own for own, _, _ in spellings()])
    votes, holders = np.zeros((2, len(keys)), np.int64)
    for own, flags, vote in spellings():
        places = keys.searchsorted(own)
        votes[places] += np.where(flags & k.COMPLEMENTED, vote, -vote)
        holders[places] += 1
    # Where the votes are tied, every file is outvoted.
    reference = pl.DataFrame({"key": keys, "flags": (votes > 0) * np.uint8(k.COMPLEMENTED), "tied": votes == 0})
    shared = reference.filter((holders > 1) | k.is_palindromic(keys))
    return [beside_flipped(*_snvs(study.read(["flags"], span)), shared) for study, _ in voters]


def _snvs(frames: Iterable[pl.DataFrame]) -> tuple[k.Keys, Flags]:
    rows = pl.concat(frames)
    keys, flags = rows["key"].to_numpy(), rows["flags"].to_numpy()
    return keys[snv := k.is_snv(keys)], flags[snv]


def _all_agree(spellings: Callable[[], Iterator[tuple[k.Keys, Flags, int]]]) -> bool:
    """Tell whether no SNP is written on both strands, which is usual, and quicker to see than who is right."""
    seen = k.NO_KEYS
    for keys, flags, _ in spellings():
        # A SNV's code has two bits. Moved up by one, they leave the last bit for the strand.
        seen = k.union([seen, keys + (keys & 3) + (flags & k.COMPLEMENTED != 0)])
    return not (seen[1:] ^ seen[:-1] == 1).any()


def beside_flipped(keys: k.Keys, flags: Flags, reference: pl.DataFrame) -> k.Keys:
    """Return the A/T and C/G SNPs among sorted `keys` that are next to a SNP on the other strand from `reference`."""
    places, found = k.locate(reference["key"].to_numpy(), keys)
    flipped = (flags[found] ^ reference["flags"].to_numpy()[places]) & k.COMPLEMENTED != 0
    if "tied" in reference:
        flipped |= reference["tied"].to_numpy()[places]
    telling = k.shows_strand(keys[found])
    sites, flipped = keys[found][telling] >> k.ALLELE_BITS, flipped[telling]
    if not flipped.any():
        return k.NO_KEYS
    palindromes = keys[k.is_palindromic(keys)]
    own = palindromes >> k.ALLELE_BITS
    # At either end of the list, both sides are the one neighbour that there is.
    sides = np.clip(sites.searchsorted(own) - np.array([[1], [0]]), 0, len(sites) - 1)
    return palindromes[(flipped[sides] & (abs(sites[sides] - own) <= REACH)).any(axis=0)]
