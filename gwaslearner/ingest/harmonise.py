"""A first look at every study through its sample: overlap, strand, allele order and QC.

All files sample the same stretches of the genome, so their samples can be compared. A small file's is all of
it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
from numpy.typing import NDArray

from gwaslearner.cache.store import sampled
from gwaslearner.config import Config
from gwaslearner.errors import InputError, warn
from gwaslearner.formats import variant_keys as k
from gwaslearner.ingest.phenotypes import some
from gwaslearner.ingest.standardise import FREQUENCY_UNIT
from gwaslearner.ingest.studies import Study, populations_of
from gwaslearner.reference.panel import Panel

STRAY_SHARE = 0.01
"""The share of a file's SNPs that may depart from its strand or its order of alleles."""

QC_COLUMNS = (
    *("population", "cohort", "phenotype", "file", "layout", "effect_allele", "rows_read", "rows_used"),
    *("swapped", "strand_flipped", "lambda_gc", "frequency_agreement", "p_agreement", "notes"),
)
_MEDIAN_CHI_SQUARED = 0.454936423119572
_COMMON = FREQUENCY_UNIT // 100


@dataclass(frozen=True)
class Survey:
    studies: list[Study]
    """With their strand and order of alleles settled."""
    file_qc: pd.DataFrame
    level: int
    """The samples hold one variant in ``2**level``."""
    sample: k.Keys
    """The variants sampled from any study."""
    common: list[k.Keys]
    """Each population's sampled variants, but for those with a MAF under 0.01."""


def survey(studies: Sequence[Study], panel: Panel | None, config: Config) -> Survey:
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
    if poor:
        raise InputError(_poor_overlap(poor, studies, config))

    usual = sum((tally > 0) * np.uint8(flag) for flag, tally in votes.items())
    consensus = pl.DataFrame({"key": keys, "flags": usual, "judged": k.among(sides[0], keys) & (voters > 1)})
    if panel:
        consensus = _with_panel(consensus, panel, level, config)
    consensus = consensus.filter("judged")

    settled, records = [], []
    for study in studies:
        rows = next(study.read(["flags", "beta", "se", "frequency"], None))
        study, swapped, flipped = settle(study, rows, consensus, config.variants.palindromic, level)
        settled.append(study)
        if study.cohort:
            record = {"population": populations[study.population].name, "cohort": study.cohort.name}
            record |= describe(study, swapped, flipped) | _statistics(study, rows, consensus)
            records.append(record)
    file_qc = pd.DataFrame(records)
    reasons = sorted(set(file_qc.columns) - set(QC_COLUMNS))
    file_qc[reasons] = file_qc[reasons].fillna(0).astype("int64")
    _warn_of(settled, file_qc, config)

    return Survey(settled, file_qc[[*QC_COLUMNS, *reasons]], level, keys, common)


def settle(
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


def describe(study: Study, swapped: int, flipped: int) -> dict[str, Any]:
    """Account for a file's rows."""
    summary = study.summary
    palindromic = 0 if study.palindromes else summary["palindromic"]
    dropped = summary["dropped"] | ({"palindromic": palindromic} if palindromic else {})
    return {
        "rows_read": summary["rows_read"],
        "rows_used": summary["rows"] - palindromic,
        "swapped": swapped,
        "strand_flipped": flipped,
    } | {f"dropped_{reason}": count for reason, count in dropped.items()}


def _statistics(study: Study, rows: pl.DataFrame, consensus: pl.DataFrame) -> dict[str, Any]:
    summary, agreement = study.summary, np.nan
    if (column := f"frequency_{study.population}") in consensus and summary["has_eaf"]:
        places, found = k.locate(consensus["key"].to_numpy(), rows["key"].to_numpy())
        own, panel = rows["frequency"].to_numpy()[found], consensus[column].to_numpy()[places]
        known = (own >= 0) & ~np.isnan(panel)
        agreement = np.mean(np.abs(own / FREQUENCY_UNIT - panel)[known] <= 0.2) if known.any() else np.nan
    reversal = ["Its alleles are all in the reverse order of the target's, so its indels were turned too."]
    return {
        "phenotype": study.phenotype,
        "file": study.path.name,
        "layout": summary["layout"],
        "effect_allele": summary["effect_allele"],
        "lambda_gc": np.median(np.square(rows["beta"].to_numpy() / rows["se"].to_numpy())) / _MEDIAN_CHI_SQUARED,
        "frequency_agreement": agreement,
        "p_agreement": np.nan if summary["p_agreement"] is None else summary["p_agreement"],
        "notes": " ".join(summary["notes"] + reversal * study.reversed),
    }


def _with_panel(consensus: pl.DataFrame, panel: Panel, level: int, config: Config) -> pl.DataFrame:
    """Add the panel's frequencies, and let it decide the strand of the variants that it has."""
    keys, sizes = consensus["key"].to_numpy(), panel.prepare()
    known = panel.find(keys, [population.samples for population in populations_of(config)])
    possible = np.minimum(k.count_by_chromosome(keys), sizes >> level).sum()
    if not sizes[k.count_by_chromosome(keys) > 0].any() or _too_few(len(known), possible, level):
        raise InputError(
            f"{panel.prefix}: the panel has only {len(known):,} of {len(keys):,} variants sampled from the "
            f"files. Most likely it is not on {config.build}, or lacks their chromosomes. Set "
            "reference.genotypes to a panel on the build of the analysis."
        )
    strand = pl.col("flags_right").fill_null(pl.col("flags")) & k.COMPLEMENTED
    return consensus.join(known, on="key", how="left", maintain_order="left").with_columns(
        flags=pl.col("flags") & k.SWAPPED | strand, judged=pl.col("judged") | pl.col("index").is_not_null()
    )


def _too_few(shared: int, possible: int, level: int) -> bool:
    # A handful of sampled variants proves nothing, unless they are all that there are.
    return shared < k.MIN_OVERLAP * possible and (level == 0 or possible >= 50)


def overlap_fault(keys: k.Keys, others: k.Keys, level: int) -> str | None:
    """Say how two samples of variants fail to overlap, or return None if they overlap well enough."""
    possible = np.minimum(k.count_by_chromosome(keys), k.count_by_chromosome(others)).sum()
    shared = int(k.among(others, keys).sum())
    if not possible and _too_few(0, min(len(keys), len(others)), level):
        return "They are on different chromosomes. Give files that cover the same part of the genome."
    if not _too_few(shared, possible, level):
        return None

    def sites_shared(offset: int) -> NDArray[np.bool_]:
        return k.among(others >> k.ALLELE_BITS, (keys >> k.ALLELE_BITS) + offset)

    share = f"Only {shared / possible:.1%} match."
    if sites_shared(0).sum() > possible / 2:
        return f"{share} Positions agree but alleles do not: set columns.effect_allele and columns.other_allele."
    if max(sites_shared(1).sum(), sites_shared(-1).sum()) > possible / 2:
        return f"{share} Positions differ by one, so one side is 0-based. Add 1 to its positions."
    return (
        f"{share} Most likely one side is on another genome build (GRCh37 against GRCh38) than the config "
        "says. Give that cohort its true `build`, and a `chain` from there to the build of the analysis."
    )


def _poor_overlap(poor: list[tuple[Study, str]], studies: Sequence[Study], config: Config) -> str:
    blamed = [pair for pair in poor if pair[0].population] or poor
    others = [study.path for study in studies if bool(study.population) != bool(blamed[0][0].population)]
    hints = dict.fromkeys(
        f" Files like those of {study.cohort.name} are on {usual}, and the config has them on {declared}."
        for study, _ in poor
        if study.cohort
        and (usual := study.summary["build"] or study.summary["usual_build"])
        and usual != (declared := study.cohort.build or config.build)
    )
    return (
        f"{some(dict.fromkeys(study.path for study, _ in blamed), 3)}: poor overlap with the variants of "
        f"{some(dict.fromkeys(others), 1)}. {blamed[0][1]}{''.join(hints)}"
    )


def build_warning(path: object, stated: str | None, declared: str) -> str | None:
    """Describe a clash between the build that a file states and the one that the config gives it."""
    if stated in (None, declared):
        return None
    return f"{path}: says it is on {stated}, but is read as {declared}. Check its cohort's build and chain."


def _warn_of(studies: Sequence[Study], file_qc: pd.DataFrame, config: Config) -> None:
    for study in studies:
        declared = (study.cohort and study.cohort.build) or config.build
        if message := build_warning(study.path, study.summary["build"], declared):
            warn(message)
    doubtful = dict.fromkeys(s.path for s in studies if not s.palindromes and s.summary["palindromic"])
    if doubtful and config.variants.palindromic == "infer":
        warn(
            f"A/T and C/G SNPs were dropped from {some(doubtful, 3)}, whose other SNPs do not show the same "
            "strand as the panel or the target. If you know the strand to be the same, set "
            "variants.palindromic to keep."
        )
    files = [study.path for study in studies if study.cohort]
    if unlike := list(compress(files, file_qc["frequency_agreement"] < 0.5)):
        warn(
            f"Most allele frequencies in {some(unlike, 3)} are far from the panel's. If the allele columns "
            "are the wrong way round, so is every sign: check columns.effect_allele and the population's "
            "samples."
        )
