"""From a config to aligned matrices: the steps of ingest, in order."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from warnings import catch_warnings

import numpy as np
import pandas as pd
import polars as pl

from gwaslearner.cache.store import Store
from gwaslearner.config import Compute, Config, Population
from gwaslearner.errors import AnalysisWarning, InputError, warn
from gwaslearner.formats.labelled_matrix import read_matrix
from gwaslearner.formats.variant_keys import decode, places
from gwaslearner.ingest import filters
from gwaslearner.ingest.distance_pruning import prune_by_distance, strongest_z
from gwaslearner.ingest.enriched_sample import enrich
from gwaslearner.ingest.file_qc import QC_COLUMNS, qq_table
from gwaslearner.ingest.fill_matrices import fill_matrices, refuse_past_memory, unscreened_keys
from gwaslearner.ingest.harmonise import Harmonised, harmonise
from gwaslearner.ingest.losses import Losses, loss_warnings, warn_of_imprecise
from gwaslearner.ingest.matrices import Funnel, Matrices, OwnEffects, PopulationMatrix
from gwaslearner.ingest.phenotype_files import cohort_files
from gwaslearner.ingest.phenotypes import name_phenotypes, pair_phenotypes, unpaired_phenotypes
from gwaslearner.ingest.remarks import merged
from gwaslearner.ingest.screen import TASK_VARIANTS, screen_variants
from gwaslearner.ingest.sign_check import opposite_signs
from gwaslearner.ingest.studies import count_shared, load_studies, populations_of, study_stores
from gwaslearner.ingest.study_checks import review_studies, sample_warnings
from gwaslearner.ingest.supplied_matrices import align_matrices, extend_noise_cov, read_external, read_noise_cov
from gwaslearner.reference.panel import Panel
from gwaslearner.runtime.fingerprints import fingerprint
from gwaslearner.runtime.messages import listing
from gwaslearner.runtime.tasks import map_tasks

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Inputs:
    """What a config names, before any file of summary statistics is read."""

    config: Config
    cache: Path
    ready: dict[int, pd.DataFrame]
    """The ready matrices, by the population's number."""
    phenotypes: pd.DataFrame
    unpaired: list[str]

    @classmethod
    def of(cls, config: Config, cache: Path) -> "_Inputs":
        populations = populations_of(config)
        config, matrices, warnings = name_phenotypes(
            config, {p.name: read_matrix(p.matrix) for p in populations if p.matrix}
        )
        ready = {number: matrices[p.name] for number, p in enumerate(populations) if p.matrix}
        available = {
            p.name: list(ready[number]) if p.matrix else sorted({name for c in p.cohorts for name in cohort_files(c)})
            for number, p in enumerate(populations_of(config))
        }
        for message in warnings:
            warn(message)
        phenotypes, warnings = pair_phenotypes(available, config)
        for message in warnings:
            warn(message)
        return cls(config, cache, ready, phenotypes, unpaired_phenotypes(available, config))

    @cached_property
    def panel(self) -> Panel | None:
        reference = self.config.reference
        return Panel.at(reference.genotypes, self.cache, self.config.compute) if reference else None

    def harmonised(self) -> Harmonised:
        names = list(self.phenotypes.index)
        studies = load_studies(self.config, names, self.ready, self.panel, self.cache, self.unpaired)
        if not any(study.paired for study in studies):
            raise InputError(
                f"Every phenotype ({listing(names)}) has a population whose files hold no effects. Check them."
            )
        return harmonise(review_studies(studies, self.config), self.panel, self.config)


def harmonised_studies(config: Config, *, cache: Path) -> tuple[Harmonised, Panel | None]:
    """Return the studies as `build_matrices` reads them, for `read_blocks`, without repeating its warnings."""
    with catch_warnings(action="ignore", category=AnalysisWarning):
        inputs = _Inputs.of(config, cache)
        return inputs.harmonised(), inputs.panel


def needed_entries(config: Config, *, cache: Path) -> set[str]:
    """Name the entries in the cache that a run of the config would read."""
    with catch_warnings(action="ignore", category=AnalysisWarning):
        inputs = _Inputs.of(config, cache)
    if len(inputs.ready) == len(populations_of(config)):
        return set()
    names, panel = list(inputs.phenotypes.index), inputs.panel
    _, stores = study_stores(inputs.config, names, inputs.ready, panel, cache, inputs.unpaired)
    indexes = [store for by in ("variant", "site", "rsid") for store in panel.stores(by)] if panel else []
    found = map_tasks(Store.find, [*stores, *indexes], compute=Compute(), description="Comparing files")
    return {summary["entry"] for summary, _ in found if summary}


def build_matrices(config: Config, *, cache: Path) -> Matrices:
    """Harmonise, meta-analyse, screen, filter and scale a config's inputs.

    Parameters
    ----------
    cache
        The folder for parsed files, which any number of runs may share.
    """
    populations, inputs = populations_of(config), _Inputs.of(config, cache)
    given = [read_noise_cov(population, inputs.phenotypes.index) for population in populations]
    matrices = _from_matrices(inputs) if len(inputs.ready) == len(populations) else _from_files(inputs)
    matrices = _without_empty_columns(matrices)
    names = list(matrices.phenotypes.index)
    target, *sources = (
        _with_noise(matrix, None if covariance is None else covariance.loc[names, names], population, config.scale)
        for matrix, covariance, population in zip([matrices.target, *matrices.sources], given, populations, strict=True)
    )
    if config.target.cohorts and target.noise_cov is None:
        warn(
            f"The noise covariance of {target.name} is {target.noise_cov_origin}. Tuning falls back to "
            "entry-wise cross-validation; give the population a noise_cov to tune by thinning."
        )
    external = read_external(config.model.external, target.values) if config.model.external else None
    logger.info("Kept %d variants and %d phenotypes", *target.values.shape)
    return replace(matrices, target=target, sources=sources, external=external)


def _from_files(inputs: _Inputs) -> Matrices:
    config, phenotypes, panel = inputs.config, inputs.phenotypes, inputs.panel
    settings, names = config.variants, list(phenotypes.index)
    # These are needed last, but a fault in them should not wait for hours of reading.
    if settings.prune and settings.prune.list:
        filters.read_variant_list(settings.prune.list)
    if config.model.external:
        fingerprint(config.model.external)
    if message := filters.pruning_fault(config):
        warn(message)
    for message in sample_warnings(panel, config) if panel else ():
        warn(message)
    if not (settings.screen or (settings.prune and (panel or settings.prune.list or settings.prune.kb))):
        # Nothing will thin the variants out, so the first phenotype shows the size before the rest are read.
        with catch_warnings(action="ignore", category=AnalysisWarning):
            first = load_studies(config, names[:1], inputs.ready, panel, inputs.cache)
        shared = count_shared(first) if first else 0
        refuse_past_memory(min(shared, panel.prepare().sum()) if panel else shared, len(names), config)

    harmonised = inputs.harmonised()
    phenotypes = phenotypes[phenotypes.index.isin([study.phenotype for study in harmonised.studies if study.paired])]
    names = list(phenotypes.index)
    imprecise = warn_of_imprecise(harmonised.studies, config)
    variants, funnel, hits = screen_variants(harmonised, config)
    losses = Losses(hits)
    if panel and len(variants):
        variants = filters.match_panel(variants, panel, config, funnel)
    variants = losses.after("panel", variants)
    variants = losses.after("maf", filters.filter_maf(variants, config, funnel))
    candidates = filters.candidate_ids(variants)
    if len(variants):
        variants = losses.after("prune", filters.prune_variants(variants, panel, config, funnel))
    variants = filters.filter_missing(variants, len(phenotypes), settings.max_missing, funnel)
    variants = losses.after("missingness", variants)
    if settings.exclude_mhc:
        variants = losses.after("mhc", filters.filter_mhc(variants, config, funnel))
    if settings.prune and settings.prune.kb and len(variants):
        strength = strongest_z(harmonised.studies, variants["key"].to_numpy(), config)
        variants = losses.after("prune", prune_by_distance(variants, strength, settings.prune.kb, funnel))
    lost = losses.table(config, names)
    for message in loss_warnings(lost, imprecise):
        warn(message)

    variants = pl.concat(part.hstack(decode(part)) for part in list(variants.iter_slices(TASK_VARIANTS)) or [variants])
    unscreened = unscreened_keys(harmonised)
    strong, weights = enrich(unscreened, len(harmonised.target_sample) << harmonised.level, hits)
    matrices = fill_matrices(harmonised, variants, strong, phenotypes.index, config)
    return replace(
        _matrices(matrices, variants, phenotypes, funnel),
        file_qc=harmonised.file_qc,
        qq=qq_table(harmonised.studies, config),
        sample_weights=pd.DataFrame({"weight": weights}) if len(strong) else None,
        harmonised=harmonised,
        losses=lost if settings.screen else None,
        candidates=pd.Index(candidates.to_pandas()).rename(None),
        unscreened=pl.DataFrame(places(unscreened)).cast({"chrom": pl.String}).to_pandas(),
    )


def _from_matrices(inputs: _Inputs) -> Matrices:
    config, phenotypes, names = inputs.config, inputs.phenotypes, list(inputs.phenotypes.index)
    whole = [table[[*names, *(name for name in inputs.unpaired if name in table)]] for table in inputs.ready.values()]
    whole, variants, funnel = align_matrices(whole, len(names), config)
    pairs = [(population, table[names]) for population, table in zip(populations_of(config), whole, strict=True)]
    scores = [(name, {(p.name, str(p.matrix)): table[name].to_numpy() for p, table in pairs}) for name in names]
    for message in merged(remark for pair in scores for remark in opposite_signs(*pair)) if config.scale == "z" else ():
        warn(message)
    owns = [OwnEffects(table) if table.shape[1] > len(names) else None for table in whole]
    populations = [PopulationMatrix(p.name, table, own=own) for (p, table), own in zip(pairs, owns, strict=True)]
    return _matrices(populations, variants, phenotypes, funnel)


def _without_empty_columns(matrices: Matrices) -> Matrices:
    """Leave out the phenotypes for which a population has no value at any variant that was kept."""
    populations, names = [matrices.target, *matrices.sources], list(matrices.phenotypes.index)
    rows = len(matrices.variants)
    for population in populations if rows else ():
        if empty := [name for name, count in population.values.count().items() if not count]:
            fault = (
                f"{population.name} has no value for {listing(empty)} at any of the {rows:,} variants that were kept"
            )
            if not (names := [name for name in names if name not in empty]):
                raise InputError(f"{fault}, so no phenotype is left. Check its data.")
            warn(f"{fault}, so each is left out of the matrices. Check its data.")
    if len(names) == len(matrices.phenotypes):
        return matrices
    target, *sources = (population.narrowed(names) for population in populations)
    return replace(matrices, target=target, sources=sources, phenotypes=matrices.phenotypes.loc[names])


def _matrices(
    populations: list[PopulationMatrix], variants: pl.DataFrame, phenotypes: pd.DataFrame, funnel: Funnel
) -> Matrices:
    parts = variants.select(pl.col("chrom").cast(pl.String), "pos", "other_allele", "effect_allele", "rsid", "^maf_.*$")
    table = parts.to_pandas().astype({"pos": "Int64"}).set_axis(populations[0].values.index)
    no_files = pd.DataFrame(columns=list(QC_COLUMNS))
    return Matrices(populations[0], populations[1:], table, phenotypes, funnel.table(), no_files)


def _with_noise(
    matrix: PopulationMatrix, given: pd.DataFrame | None, population: Population, scale: str
) -> PopulationMatrix:
    if given is None or population.noise_cov is None:
        return replace(matrix, noise_cov_origin=matrix.noise_cov_origin or "unknown: a ready matrix came without one")
    if own := matrix.own:
        covariance = extend_noise_cov(population, given, own.beta.columns)
        if own.se is not None and scale != "z":
            covariance /= np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
        own = replace(own, noise_cov=covariance)
    return replace(matrix, noise_cov=given, noise_cov_origin=f"given in {population.noise_cov.name}", own=own)
