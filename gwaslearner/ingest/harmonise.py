"""Settling each study's strand and order of alleles, from a sample of its variants.

All files sample the same stretches of the genome, so their samples can be compared. A small file's is all of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import polars as pl

from gwaslearner.cache.key_ranges import sampled
from gwaslearner.config import Config
from gwaslearner.errors import InputError
from gwaslearner.formats import variant_keys as k
from gwaslearner.ingest.file_qc import QC_COLUMNS, qc_statistics, row_counts, warn_of_files
from gwaslearner.ingest.standardise import FREQUENCY_UNIT
from gwaslearner.ingest.strand_stretches import mark_unsure
from gwaslearner.ingest.studies import Study, populations_of, warn_left_out
from gwaslearner.ingest.variant_overlap import overlap_fault, poor_overlap_message, too_few_shared
from gwaslearner.reference.panel import Panel

STRAY_SHARE = 0.01
"""The share of a file's SNPs that may depart from its strand or its order of alleles."""

_COMMON = FREQUENCY_UNIT // 100


@dataclass(frozen=True)
class Harmonised:
    studies: list[Study]
    """With their strand and order of alleles settled."""
    file_qc: pd.DataFrame
    level: int
    """The samples hold one variant in ``2**level``."""
    sample: k.Keys
    """The variants sampled from any study."""
    target_sample: k.Keys
    """Those sampled from the target's studies."""
    common: list[k.Keys]
    """Each population's sampled variants, but for those with a MAF under 0.01."""


def harmonise(studies: Sequence[Study], panel: Panel | None, config: Config) -> Harmonised:
    """Stop on poor overlap, and otherwise settle how each study is to be read."""
    level = max(study.summary["level"] for study in studies)
    populations = populations_of(config)

    def sample(study: Study, *columns: str) -> pl.DataFrame:
        return sampled(next(study.read(columns, None)), level)

    present, common = [k.NO_KEYS] * len(populations), [k.NO_KEYS] * len(populations)
    for study in studies:
        own, frequency = (column.to_numpy() for column in sample(study, "frequency"))
        rare = (frequency >= 0) & (np.minimum(frequency, FREQUENCY_UNIT - frequency) < _COMMON)
        present[study.population] = k.union([present[study.population], own])
        if study.paired:
            common[study.population] = k.union([common[study.population], own[~rare]])
    keys, sides = k.union(present), (present[0], k.union(present[1:]))

    voters = np.zeros(len(keys), np.int64)
    votes = {flag: np.zeros(len(keys), np.int64) for flag in (k.SWAPPED, k.COMPLEMENTED)}
    poor = []
    for study in studies:
        own, flags = (column.to_numpy() for column in sample(study, "flags"))
        if cause := overlap_fault(own, sides[study.population == 0], level):
            poor.append((study, cause))
        places = keys.searchsorted(own)
        voters[places] += 1
        for flag, tally in votes.items():
            tally[places] += np.where(flags & flag, study.vote, -study.vote)
    if needed := [pair for pair in poor if pair[0].paired]:
        raise InputError(poor_overlap_message(needed, studies, config))
    if poor:
        warn_left_out(len(poor), poor_overlap_message(poor, studies, config))
        return harmonise([study for study in studies if not any(study is other for other, _ in poor)], panel, config)

    usual = sum((tally > 0) * np.uint8(flag) for flag, tally in votes.items())
    consensus = pl.DataFrame({"key": keys, "flags": usual, "judged": k.among(sides[0], keys) & (voters > 1)})
    if panel:
        consensus = _with_panel(consensus, panel, level, config)
    consensus = consensus.filter("judged")

    def settle(reference: pl.DataFrame) -> list[tuple[Study, int, int]]:
        palindromic = config.variants.palindromic
        return [settle_strand(s, next(s.read(["flags"], None)), reference, palindromic, level) for s in studies]

    judged = settle(consensus)
    named = [study.reversed for study, _, _ in judged if study.summary["names_reference"]]
    if named and all(named):
        # The files that say which allele is REF are right, so it is the target that writes its alleles backwards.
        judged = settle(consensus.with_columns(pl.col("flags") ^ k.SWAPPED))
    settled = [study for study, _, _ in judged]
    if config.variants.palindromic == "infer":
        settled = mark_unsure(settled, panel, config.compute)

    records = []
    for study, (_, swapped, flipped) in zip(settled, judged, strict=True):
        if study.cohort:
            rows = next(study.read(["beta", "se", "frequency"], None))
            record = {"population": populations[study.population].name, "cohort": study.cohort.name}
            record |= row_counts(study, swapped, flipped) | qc_statistics(study, rows, consensus)
            records.append(record)
    file_qc = pd.DataFrame(records)
    reasons = sorted(set(file_qc.columns) - set(QC_COLUMNS))
    file_qc[reasons] = file_qc[reasons].fillna(0).astype("int64")
    warn_of_files(settled, file_qc, config)

    return Harmonised(settled, file_qc[[*QC_COLUMNS, *reasons]], level, keys, present[0], common)


def settle_strand(
    study: Study, rows: pl.DataFrame, reference: pl.DataFrame, palindromic: str, level: int
) -> tuple[Study, int, int]:
    """Judge a study's strand and order of alleles from its rows' key and flags, and a reference's.

    Also estimate how many of its SNVs are swapped and strand-flipped, from a sample of one in ``2**level``.
    """
    places, found = k.locate(reference["key"].to_numpy(), rows["key"].to_numpy())
    keys = rows["key"].to_numpy()[found]
    differences = rows["flags"].to_numpy()[found] ^ reference["flags"].to_numpy()[places]
    telling = differences[k.shows_strand(keys)]
    flipped, swapped = (int(np.count_nonzero(telling & flag)) for flag in (k.COMPLEMENTED, k.SWAPPED))
    same_strand = len(telling) > 0 and flipped <= STRAY_SHARE * len(telling)
    same_strand &= study.summary["hidden_flips"] <= STRAY_SHARE * study.summary["rows"]
    study = replace(
        study,
        palindromes=same_strand if palindromic == "infer" else palindromic == "keep",
        reversed=len(telling) >= 1 / STRAY_SHARE and swapped >= (1 - STRAY_SHARE) * len(telling),
    )
    if study.palindromes:
        swapped += int(np.count_nonzero(differences[k.is_palindromic(keys)]))
    return study, swapped << level, flipped << level


def _with_panel(consensus: pl.DataFrame, panel: Panel, level: int, config: Config) -> pl.DataFrame:
    """Add the panel's frequencies, and let it decide the strand of the variants that it has."""
    keys, sizes = consensus["key"].to_numpy(), panel.prepare()
    known = panel.find(keys, [population.samples for population in populations_of(config)])
    possible = np.minimum(k.count_by_chromosome(keys), sizes >> level).sum()
    if not sizes[k.count_by_chromosome(keys) > 0].any() or too_few_shared(len(known), possible, level):
        raise InputError(
            f"{panel.prefix}: the panel has only {len(known):,} of {len(keys):,} variants sampled from the "
            f"files. Most likely it is not on {config.build}, or lacks their chromosomes. Set "
            "reference.genotypes to a panel on the build of the analysis."
        )
    strand = pl.col("flags_right").fill_null(pl.col("flags")) & k.COMPLEMENTED
    return consensus.join(known, on="key", how="left", maintain_order="left").with_columns(
        flags=pl.col("flags") & k.SWAPPED | strand, judged=pl.col("judged") | pl.col("index").is_not_null()
    )
