"""Picking rows by variant: ranges of keys, lists of keys, and the sample that every file shares."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import polars as pl

from gwaslearner.formats.variant_keys import ALLELE_BITS, CHROMOSOME_SHIFT, Keys, locate, scramble

EVERYWHERE = (0, (1 << 63) - 1)
Span = tuple[int, int]
"""The first and last key of a range."""


def sampled(rows: pl.DataFrame, level: int) -> pl.DataFrame:
    """Keep one 16-base stretch of the genome in ``2**level``: the same stretches in every file."""
    kept = scramble(rows["key"].to_numpy() >> ALLELE_BITS + 4) <= np.uint64(((1 << 64) - 1) >> level)
    return rows if kept.all() else rows.filter(kept)


def span_of(keys: Keys) -> Span:
    """Return the range that holds every variant at the sites of these sorted keys."""
    allele_codes = (1 << ALLELE_BITS) - 1
    return (int(keys[0]) & ~allele_codes, int(keys[-1]) | allele_codes) if len(keys) else (0, -1)


def spans_from(starts: Iterable[int]) -> list[Span]:
    """Return the ranges that begin at these keys, each up to the next."""
    return [(first, following - 1) for first, following in pairwise([*sorted(starts), EVERYWHERE[1]])]


def chromosome_groups(counts: Iterable[int], least: int) -> list[int]:
    """Return the first key of each run of whole chromosomes that has the `least` variants, given each one's count."""
    starts, held = [0], 0
    for chromosome, count in enumerate(counts):
        if held >= least and count:
            starts.append(chromosome << CHROMOSOME_SHIFT)
            held = 0
        held += count
    return starts


def select(frames: Iterable[pl.DataFrame], keys: Keys) -> pl.DataFrame:
    """Collect the rows that have one of the sorted `keys`, from frames that are each sorted."""
    parts = []
    for frame in frames:
        held = frame["key"].to_numpy()
        start, stop = np.searchsorted(keys, [held[0], held[-1] + 1]) if len(held) else (0, 0)
        places = locate(held, keys[start:stop])[0]
        parts.append(frame if len(places) == len(frame) else frame[places])
    return pl.concat(parts, rechunk=True)
