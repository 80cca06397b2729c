"""A study is one cohort's results for one phenotype, read from the cache on the terms that harmonisation set."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl

from gwaslearner.cache.key_ranges import EVERYWHERE, Span, sampled, select
from gwaslearner.cache.store import EntrySummary, Store, remove_abandoned
from gwaslearner.config import Cohort, Config, Population
from gwaslearner.errors import InputError, warn
from gwaslearner.formats import variant_keys as k
from gwaslearner.formats.sumstats.reader import NoEffectsError
from gwaslearner.ingest.phenotype_files import cohort_files
from gwaslearner.ingest.remarks import file_remark, merged
from gwaslearner.ingest.standardise import MatrixColumn, RawFile
from gwaslearner.reference.panel import Panel
from gwaslearner.runtime.fingerprints import fingerprint
from gwaslearner.runtime.messages import counted, listing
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
    summary: EntrySummary
    paired: bool = True
    """Whether every population has its phenotype, which the screen and the matrices need."""
    palindromes: bool = True
    """Whether its A/T and C/G SNPs are used."""
    reversed: bool = False
    """Whether it writes every pair of alleles the other way round from the target."""
    unsure: k.Keys = field(default_factory=k.NO_KEYS.copy, compare=False)
    """Its A/T and C/G SNPs beside a SNP on the other strand, which are not used even if the rest are."""

    @property
    def path(self) -> Path:
        return self.store.source.path

    @property
    def vote(self) -> int:
        """Its say in how a variant is spelled: the sources only settle a tie among the target's files."""
        return 1 if self.population else 1 << 20

    def read(
        self, columns: Sequence[str], span: Span | None = EVERYWHERE, needed: k.Keys | None = None
    ) -> Iterator[pl.DataFrame]:
        """Yield sorted frames of key and `columns`, from a range of keys or else from the sample.

        Rows that are not among the sorted keys `needed` may be left out, which is quicker.
        """
        for rows in self.store.read(["key", *columns], span, self.summary, None if self.reversed else needed):
            if self.reversed:
                keys = k.reverse_indels(rows["key"].to_numpy())
                rows = rows.with_columns(key=keys)[np.argsort(keys, kind="stable")]
            yield rows

    def usable(self, keys: k.Keys) -> k.Keys:
        if not self.palindromes:
            return keys[~k.is_palindromic(keys)]
        return keys[~k.among(self.unsure, keys)] if len(self.unsure) else keys

    def rows_at(self, keys: k.Keys, columns: Sequence[str], span: Span | None = EVERYWHERE) -> pl.DataFrame:
        """Return its usable rows among the sorted keys."""
        return select(self.read(columns, span, keys), self.usable(keys))


def effects(rows: pl.DataFrame, keys: k.Keys) -> np.ndarray:
    """Lay rows out as a 2 x keys array of beta and SE, with NaN for the absent."""
    cells = np.full((2, len(keys)), np.nan)
    cells[:, keys.searchsorted(rows["key"].to_numpy())] = rows["beta"].to_numpy(), rows["se"].to_numpy()
    return cells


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
        labels = listing(matrix.index[twice.to_numpy()], 4)
        raise InputError(f"{path}: has the same variant under several labels ({labels}). Keep one row of each.")
    return parts


def study_stores(
    config: Config,
    phenotypes: Sequence[str],
    ready: Mapping[int, pd.DataFrame],
    panel: Panel | None,
    cache: Path,
    unpaired: Sequence[str],
) -> tuple[list[tuple[int, str, Cohort | None]], list[Store[RawFile | MatrixColumn]]]:
    """List each study's population, phenotype and cohort, and its place in the cache, without reading it."""
    places: list[tuple[int, str, Cohort | None]] = []
    stores: list[Store[RawFile | MatrixColumn]] = []
    for number, population in enumerate(populations_of(config)):
        if population.matrix:
            variants = matrix_variants(ready[number], population.matrix)
            for phenotype in [*phenotypes, *(name for name in unpaired if name in ready[number])]:
                rows = variants.with_columns(z=ready[number][phenotype].to_numpy())
                places.append((number, phenotype, None))
                stores.append(Store(MatrixColumn(population.matrix, phenotype, rows), cache))
        cohorts = [(c, cohort_files(c)) for c in sorted(population.cohorts, key=lambda cohort: cohort.name)]
        for phenotype in [*phenotypes, *unpaired]:
            for cohort, files in cohorts:
                if phenotype in files:
                    file = RawFile.of(cohort, phenotype, files[phenotype], config.variants.chromosome_x, panel)
                    places.append((number, phenotype, cohort))
                    stores.append(Store(file, cache))
    return places, stores


def load_studies(
    config: Config,
    phenotypes: Sequence[str],
    ready: Mapping[int, pd.DataFrame],
    panel: Panel | None,
    cache: Path,
    unpaired: Sequence[str] = (),
) -> list[Study]:
    """Bring the cache up to date, and list the studies by population, phenotype and the cohort's name.

    The `unpaired` phenotypes are read where a population has them. A fault in one of those files is only a warning.
    So is a file with no effects, which makes its phenotype unpaired if its population has no other.
    """
    places, stores = study_stores(config, phenotypes, ready, panel, cache, unpaired)
    tasks = [(store, phenotype not in unpaired) for store, (_, phenotype, _) in zip(stores, places, strict=True)]
    for path in (path for store, paired in tasks if paired for path in store.source.inputs({})):
        fingerprint(path)  # An absent file is reported now, and not after hours of reading.
    remove_abandoned(cache)
    found = list(_say_why_read(stores, map_tasks(_prepare, tasks, compute=config.compute, description="Reading files")))
    studies, faults = [], []
    for (number, phenotype, cohort), store, summary in zip(places, stores, found, strict=True):
        if isinstance(summary, InputError):
            text = left_out(summary, paired=phenotype not in unpaired)
            faults.append(file_remark(cohort.name if cohort else "", phenotype, text, store.source.path))
        else:
            studies.append(Study(number, phenotype, cohort, store, summary))
    for message in merged(faults):
        warn(message)
    holders = Counter(phenotype for _, phenotype in {(study.population, study.phenotype) for study in studies})
    studies = [replace(study, paired=holders[study.phenotype] == len(populations_of(config))) for study in studies]
    return sorted(studies, key=lambda study: (study.population, not study.paired))


def left_out(fault: InputError, *, paired: bool) -> str:
    """Word a fault for which a file is left out, and the run goes on."""
    if paired:
        return f"{fault} The file is left out, and so is its phenotype unless another cohort has it."
    return f"{fault} The file is left out; not every population has its phenotype, so the matrices do not need it."


def _prepare(task: tuple[Store[RawFile | MatrixColumn], bool]) -> EntrySummary | InputError:
    store, paired = task
    try:
        return store.prepare()
    except InputError as error:
        if paired and not isinstance(error, NoEffectsError):
            raise
        return error


def _say_why_read(
    stores: Sequence[Store[RawFile | MatrixColumn]], found: Iterator[EntrySummary | InputError]
) -> Iterator[EntrySummary | InputError]:
    """Name the first file that is read again for each reason at once, and the others at the end."""
    again: defaultdict[str, list[Path]] = defaultdict(list)
    for store, summary in zip(stores, found, strict=True):
        reason = None if isinstance(summary, InputError) else summary.pop("read_again", None)
        if reason and isinstance(store.source, RawFile):
            if not again[reason]:
                logger.info("%s: read again, because %s", store.source.path, reason)
            again[reason].append(store.source.path)
        yield summary
    for reason, (_, *others) in again.items():
        if others:
            logger.info("%s: each read again, because %s", listing(others, 3), reason)


def warn_left_out(files: int, first_fault: str) -> None:
    warn(f"Left out: {counted(files, 'file')} of phenotypes that not every population has. {first_fault}")


def count_shared(studies: Sequence[Study]) -> int:
    """Estimate from their samples how many variants all the populations have."""
    level = max(study.summary["level"] for study in studies)
    held = [
        k.union([sampled(next(study.read([], None)), level)["key"].to_numpy() for study in population])
        for _, population in groupby(studies, lambda study: study.population)
    ]
    return len(reduce(np.intersect1d, held)) << level
