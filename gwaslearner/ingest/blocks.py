"""Harmonised, meta-analysed blocks: what the screen, the matrices and the genome-wide stage all read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from gwaslearner.cache.key_ranges import Span, select, span_of, spans_from
from gwaslearner.formats import variant_keys as k
from gwaslearner.ingest.harmonise import Harmonised
from gwaslearner.ingest.meta_analysis import Floats, Pooled, meta_analyse
from gwaslearner.ingest.studies import Study, by_column, effects


@dataclass(frozen=True)
class Block:
    """One phenotype in one population, over a stretch of the genome. Effects are for each key's stored allele."""

    studies: list[Study]
    """A study for each cohort."""
    rows: list[pl.DataFrame]
    """Each study's rows in order of key, with any A/T and C/G SNPs that it may not use."""

    @property
    def population(self) -> int:
        return self.studies[0].population

    @property
    def phenotype(self) -> str:
        return self.studies[0].phenotype

    @property
    def z_only(self) -> bool:
        """Whether beta is a z-score, with an SE of 1."""
        return bool(self.studies[0].summary["z_only"])

    def usable_rows(self, keys: k.Keys) -> list[pl.DataFrame]:
        """Return each study's usable rows among the sorted `keys`."""
        return [select([rows], study.usable(keys)) for study, rows in zip(self.studies, self.rows, strict=True)]

    def cohort_effects(self, keys: k.Keys) -> Floats:
        """Return beta and SE as a 2 x cohorts x keys array, with NaN where a cohort lacks a variant."""
        return np.stack([effects(rows, keys) for rows in self.usable_rows(keys)], axis=1)

    def pooled(self, keys: k.Keys) -> Pooled:
        """Meta-analyse the cohorts at the sorted `keys`. Pooling waits to be asked, as the screen needs few rows."""
        return meta_analyse(*self.cohort_effects(keys))

    def passing(self, z: float, se: float = np.inf) -> k.Keys:
        """Return the variants whose meta-analysis has |z| above `z`, and an SE below `se` if it has one."""
        # A pooled z is at most the root of the cohorts' summed squares, so few variants need pooling.
        bound = z / np.sqrt(len(self.rows)) * (1 - 1e-9)
        columns = ([rows[name].to_numpy() for name in ("key", "beta", "se")] for rows in self.rows)
        keys = k.union([own[np.abs(beta) > bound * error] for own, beta, error in columns])
        if not len(keys):
            return keys
        pooled = self.pooled(keys)
        return keys[(np.abs(pooled.beta / pooled.se) > z) & ((pooled.se < se) | self.z_only)]


def read_blocks(
    studies: Sequence[Study], span: Span | None, columns: Sequence[str] = ("beta", "se"), only: k.Keys | None = None
) -> Iterator[Block]:
    """Yield a block for each population and phenotype in turn, so that one at a time is in memory.

    Parameters
    ----------
    span
        A range of keys, or None for the sample that every file keeps.
    only
        Sorted keys. Other rows are let go as they are read.
    """
    for cohorts in by_column(studies):
        frames = (study.read(columns, span, only) for study in cohorts)
        yield Block(cohorts, [pl.concat(f, rechunk=True) if only is None else select(f, only) for f in frames])


def genome_spans(harmonised: Harmonised, variants: int, starts: Sequence[int] = (0,)) -> list[Span]:
    """Cut the genome at the keys `starts`, and evenly between those into ranges of at most about so many variants.

    No cut falls between two variants at one position.
    """
    stride, cuts = max(variants >> harmonised.level, 1), set(starts)
    for keys in np.split(harmonised.sample, harmonised.sample.searchsorted(starts[1:])):
        cuts |= {span_of(piece)[0] for piece in np.array_split(keys, max(-(-len(keys) // stride), 1))[1:]}
    return spans_from(cuts)
