"""A study is one cohort's results for one phenotype, read from the cache on the terms that the survey set."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl

from gwaslearner.cache.store import EVERYWHERE, Span, Store, Summary, fingerprint, remove_abandoned, sampled, select
from gwaslearner.config import Cohort, Config, Population
from gwaslearner.errors import InputError, warn
from gwaslearner.formats import variant_keys as k
from gwaslearner.ingest.meta_analysis import Pooled, meta_analyse
from gwaslearner.ingest.phenotypes import cohort_files, some
from gwaslearner.ingest.standardise import MatrixColumn, RawFile
from gwaslearner.reference.panel import Panel
from gwaslearner.runtime.tasks import map_tasks

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Study:
    population: int
    """0 for the target."""
    phenotype: str
    cohort: Cohort | None
    """None for a column of a ready matrix."""
    store: Store[RawFile | MatrixColumn]
    summary: Summary
    palindromes: bool = True
    """Whether its A/T and C/G SNPs are used."""
    reversed: bool = False
    """Whether it writes every pair of alleles the other way round from the target."""

    @property
    def path(self) -> Path:
        return self.store.source.path

    @property
    def vote(self) -> int:
        """Its say in how a variant is spelled: the sources only settle a tie among the target's files."""
        return 1 if self.population else 1 << 20

    def read(self, columns: Sequence[str], span: Span | None = EVERYWHERE) -> Iterator[pl.DataFrame]:
        """Yield sorted frames of key and `columns`, from a range of keys or else from the sample."""
        for rows in self.store.read(["key", *columns], span):
            if self.reversed:
                keys = k.reverse_indels(rows["key"].to_numpy())
                rows = rows.with_columns(key=keys)[np.argsort(keys, kind="stable")]
            yield rows

    def usable(self, keys: k.Keys) -> k.Keys:
        return keys if self.palindromes else keys[~k.is_palindromic(keys)]

    def rows_at(self, keys: k.Keys, columns: Sequence[str], span: Span | None = EVERYWHERE) -> pl.DataFrame:
        """Return its usable rows among the sorted keys."""
        return select(self.read(columns, span), self.usable(keys))


def effects(rows: pl.DataFrame, keys: k.Keys) -> np.ndarray:
    """Lay rows out as a 2 x keys array of beta and SE, with NaN for the absent."""
    cells = np.full((2, len(keys)), np.nan)
    cells[:, keys.searchsorted(rows["key"].to_numpy())] = rows["beta"].to_numpy(), rows["se"].to_numpy()
    return cells


def pool(cohorts: Sequence[np.ndarray]) -> Pooled:
    """Meta-analyse arrays from `effects`."""
    return meta_analyse(*np.stack(cohorts, axis=1))


def by_column(studies: Sequence[Study]) -> list[list[Study]]:
    """Group the studies that are meta-analysed into one column of one population's matrix."""
    return [list(group) for _, group in groupby(studies, lambda study: (study.population, study.phenotype))]


def populations_of(config: Config) -> list[Population]:
    return [config.target, *config.sources]


def matrix_variants(matrix: pd.DataFrame, path: Path | None) -> pl.DataFrame:
    """Parse the labels of a ready matrix that has to be matched with summary statistics."""
    parts = k.parse_labels(matrix.index)
    if (unusable := parts["effect_allele"].is_null()).any():
        raise InputError(
            f"{path}: the label {matrix.index[unusable.arg_true()[0]]!r} does not give a position and an "
            "effect allele, so the matrix cannot be matched with summary statistics. Label its rows "
            "chrom:pos:other:effect, as in 1:1000:C:T."
        )
    if (twice := k.encode(parts)["key"].is_duplicated()).any():
        labels = some(matrix.index[twice.to_numpy()], 4)
        raise InputError(f"{path}: has the same variant under several labels ({labels}). Keep one row of each.")
    return parts


def load_studies(
    config: Config,
    phenotypes: Sequence[str],
    ready: Mapping[int, pd.DataFrame],
    panel: Panel | None,
    cache: Path,
) -> list[Study]:
    """Bring the cache up to date, and list the studies by population, phenotype and the cohort's name."""
    places: list[tuple[int, str, Cohort | None]] = []
    stores: list[Store[RawFile | MatrixColumn]] = []
    for number, population in enumerate(populations_of(config)):
        if population.matrix:
            variants = matrix_variants(ready[number], population.matrix)
            for phenotype in phenotypes:
                rows = variants.with_columns(z=ready[number][phenotype].to_numpy())
                places.append((number, phenotype, None))
                stores.append(Store(MatrixColumn(population.matrix, phenotype, rows), cache))
        cohorts = [(c, cohort_files(c)) for c in sorted(population.cohorts, key=lambda cohort: cohort.name)]
        for phenotype in phenotypes:
            for cohort, files in cohorts:
                if phenotype in files:
                    file = RawFile.of(cohort, phenotype, files[phenotype], config.variants.chromosome_x, panel)
                    places.append((number, phenotype, cohort))
                    stores.append(Store(file, cache))

    for store in stores:
        fingerprint(store.source.path)  # An absent file is reported now, and not after hours of reading.
    remove_abandoned(cache)
    summaries = list(map_tasks(Store.prepare, stores, compute=config.compute, description="Reading files"))
    return [Study(*place, store, summary) for place, store, summary in zip(places, stores, summaries, strict=True)]


def review_studies(studies: Sequence[Study], config: Config) -> None:
    """Say how the files were read, and stop if their effects cannot be used as the config asks."""
    studies = [study for study in studies if study.cohort]
    _log_layouts(studies)
    kinds = [
        [(study.path, study.summary["z_only"], study.summary["effect_kind"]) for study in column]
        for column in by_column(studies)
    ]
    problems, warnings = judge_effects(kinds, config)
    if problems:
        raise InputError("\n".join(problems))
    warnings += repeat_warnings(study.store.source for study in studies)
    for message in dict.fromkeys([*(text for study in studies for text in study.summary["warnings"]), *warnings]):
        warn(message)


def count_shared(studies: Sequence[Study]) -> int:
    """Estimate from their samples how many variants all the populations have."""
    level = max(study.summary["level"] for study in studies)
    held = [
        k.union([sampled(next(study.read([], None)), level)["key"].to_numpy() for study in population])
        for _, population in groupby(studies, lambda study: study.population)
    ]
    return len(reduce(np.intersect1d, held)) << level


def _log_layouts(studies: Sequence[Study]) -> None:
    layouts = Counter((s.cohort.name, s.summary["layout"], s.summary["effect_allele"]) for s in studies if s.cohort)
    for (cohort, layout, allele), count in layouts.items():
        logger.info("%s: %d file(s) in the %s layout; the effect allele is %s", cohort, count, layout, allele)
    for note, count in Counter(note for study in studies for note in study.summary["notes"]).items():
        paths = [study.path.name for study in studies if note in study.summary["notes"]]
        logger.info("%s (%d file(s): %s)", note, count, some(paths, 3))


def judge_effects(columns: Sequence[Sequence[tuple[Path, bool, str]]], config: Config) -> tuple[list[str], list[str]]:
    """Find the problems and warnings in what is to be pooled.

    `columns` gives the path, whether it has only z, and the kind of effect, for the files of each matrix
    column.
    """
    problems, warnings = [], []
    z_only = [path for files in columns for path, only_z, _ in files if only_z]
    pooled = [path for files in columns if len(files) > 1 for path, only_z, _ in files if only_z]
    if z_only and config.scale != "z":
        problems.append(
            f"{some(z_only, 3)}: z-scores without beta and SE cannot give `scale: {config.scale}`. Set `scale: z`."
        )
    if pooled:
        problems.append(
            f"{some(pooled, 3)}: z-scores without beta and SE cannot be meta-analysed with other cohorts. "
            "Make that cohort a population of its own, or leave it out."
        )
    if z_only and config.variants.screen:
        warnings.append(f"With z-scores but no SE, these files are screened on p alone: {some(z_only, 3)}.")
    mixed = [files for files in columns if {"linear", "log_odds"} <= {kind for *_, kind in files}]
    if linear := [path for files in mixed for path, _, kind in files if kind == "linear"]:
        warnings.append(
            f"Linear-model betas ({some(linear, 3)}) are meta-analysed with log odds ratios, which is wrong "
            "for a binary trait: their small SEs take nearly all the weight. Divide their beta and SE by "
            "u(1 - u), where u is the share of cases, or make that cohort a population of its own."
        )
    return problems, warnings


def repeat_warnings(files: Iterable[RawFile | MatrixColumn]) -> list[str]:
    """Describe the files that the config reads more than once in the same way."""
    uses = Counter((file.path, file.describe()) for file in files)
    repeated = [path for (path, _), count in uses.items() if count > 1]
    message = (
        f"{some(repeated, 3)}: given for more than one cohort or phenotype, so the same results count as "
        "independent evidence. Check each cohort's `files`."
    )
    return [message] if repeated else []


def sample_warnings(panel: Panel, config: Config) -> list[str]:
    """Check each list of samples against the panel."""
    prune = config.variants.prune
    lists = [population.samples for population in populations_of(config)] + [prune.samples if prune else None]
    warnings = [
        f"{path}: {unknown:,} of its samples are not in {panel.filesets[0].samples.name}, and are ignored."
        for path in dict.fromkeys(lists)
        if (unknown := panel.filesets[0].read_samples(path).unknown)
    ]
    if unlisted := [population.name for population in populations_of(config) if not population.samples]:
        warnings.append(f"With no `samples`, the MAFs of {some(unlisted)} are those of the whole panel.")
    return warnings
