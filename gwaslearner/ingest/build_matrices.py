"""From a config to aligned matrices: the steps of ingest, in order."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd
import polars as pl

from gwaslearner.config import Config
from gwaslearner.errors import warn
from gwaslearner.formats.labelled_matrix import read_matrix
from gwaslearner.formats.variant_keys import decode
from gwaslearner.ingest import filters
from gwaslearner.ingest.file_qc import QC_COLUMNS
from gwaslearner.ingest.fill_matrices import fill_matrices, refuse_empty_columns, refuse_past_memory
from gwaslearner.ingest.harmonise import harmonise
from gwaslearner.ingest.matrices import Funnel, Matrices, PopulationMatrix
from gwaslearner.ingest.phenotypes import cohort_files, pair_phenotypes
from gwaslearner.ingest.screen import TASK_VARIANTS, screen_variants
from gwaslearner.ingest.sign_check import opposite_signs
from gwaslearner.ingest.studies import count_shared, load_studies, populations_of
from gwaslearner.ingest.study_checks import review_studies, sample_warnings
from gwaslearner.ingest.supplied_matrices import align_matrices, read_external, read_noise_cov
from gwaslearner.reference.panel import Panel
from gwaslearner.runtime.fingerprints import fingerprint

logger = logging.getLogger(__name__)


def build_matrices(config: Config, *, cache: Path) -> Matrices:
    """Harmonise, meta-analyse, screen, filter and scale a config's inputs.

    Parameters
    ----------
    cache
        The folder for parsed files, which any number of runs may share.
    """
    populations = populations_of(config)
    ready = {number: read_matrix(p.matrix) for number, p in enumerate(populations) if p.matrix}
    available = {
        p.name: list(ready[number]) if p.matrix else sorted({name for c in p.cohorts for name in cohort_files(c)})
        for number, p in enumerate(populations)
    }
    phenotypes, warnings = pair_phenotypes(available, config.phenotypes)
    for message in warnings:
        warn(message)
    given = [read_noise_cov(population, phenotypes.index) for population in populations]

    if len(ready) == len(populations):
        matrices = _from_matrices(config, phenotypes, ready)
    else:
        matrices = _from_files(config, phenotypes, ready, cache)

    target, *sources = (
        _with_noise(matrix, covariance, population.noise_cov)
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


def _from_files(config: Config, phenotypes: pd.DataFrame, ready: Mapping[int, pd.DataFrame], cache: Path) -> Matrices:
    settings, names = config.variants, list(phenotypes.index)
    panel = Panel.at(config.reference.genotypes, cache, config.compute) if config.reference else None
    # These are needed last, but a fault in them should not wait for hours of reading.
    if settings.prune and settings.prune.list:
        filters.read_variant_list(settings.prune.list)
    if config.model.external:
        fingerprint(config.model.external)
    if message := filters.pruning_fault(config):
        warn(message)
    for message in sample_warnings(panel, config) if panel else ():
        warn(message)
    if not (settings.screen or (settings.prune and (panel or settings.prune.list))):
        # Nothing will thin the variants out, so the first phenotype shows the size before the rest are read.
        shared = count_shared(load_studies(config, names[:1], ready, panel, cache))
        refuse_past_memory(min(shared, panel.prepare().sum()) if panel else shared, len(names), config)

    studies = load_studies(config, names, ready, panel, cache)
    review_studies(studies, config)
    harmonised = harmonise(studies, panel, config)
    variants, funnel = screen_variants(harmonised, config)
    if panel:
        variants = filters.match_panel(variants, panel, config, funnel)
    variants = filters.filter_maf(variants, config, funnel)
    candidates = filters.candidate_ids(variants)
    variants = filters.prune_variants(variants, panel, config, funnel)
    variants = filters.filter_missing(variants, len(phenotypes), settings.max_missing, funnel)
    if settings.exclude_mhc:
        variants = filters.filter_mhc(variants, config, funnel)

    variants = pl.concat(part.hstack(decode(part)) for part in variants.iter_slices(TASK_VARIANTS))
    matrices = fill_matrices(harmonised, variants, phenotypes.index, config)
    return replace(
        _matrices(matrices, variants, phenotypes, funnel),
        file_qc=harmonised.file_qc,
        candidates=pd.Index(candidates.to_pandas()).rename(None),
    )


def _from_matrices(config: Config, phenotypes: pd.DataFrame, ready: Mapping[int, pd.DataFrame]) -> Matrices:
    tables, variants, funnel = align_matrices([table[list(phenotypes.index)] for table in ready.values()], config)
    pairs = list(zip(populations_of(config), tables, strict=True))
    for population, table in pairs:
        refuse_empty_columns(table, population.name)
    for name in phenotypes.index if config.scale == "z" else ():
        for message in opposite_signs(name, {str(p.matrix): table[name].to_numpy() for p, table in pairs}):
            warn(message)
    return _matrices([PopulationMatrix(p.name, table) for p, table in pairs], variants, phenotypes, funnel)


def _matrices(
    populations: list[PopulationMatrix], variants: pl.DataFrame, phenotypes: pd.DataFrame, funnel: Funnel
) -> Matrices:
    parts = variants.select(pl.col("chrom").cast(pl.String), "pos", "other_allele", "effect_allele", "rsid", "^maf_.*$")
    table = parts.to_pandas().astype({"pos": "Int64"}).set_axis(populations[0].values.index)
    no_files = pd.DataFrame(columns=list(QC_COLUMNS))
    return Matrices(populations[0], populations[1:], table, phenotypes, funnel.table(), no_files)


def _with_noise(matrix: PopulationMatrix, given: pd.DataFrame | None, path: Path | None) -> PopulationMatrix:
    if path:
        return replace(matrix, noise_cov=given, noise_cov_origin=f"given in {path.name}")
    return replace(matrix, noise_cov_origin=matrix.noise_cov_origin or "unknown: a ready matrix came without one")
