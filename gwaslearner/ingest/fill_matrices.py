"""Filling the matrices: each phenotype's studies at the chosen variants, meta-analysed and scaled."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
from numpy.typing import NDArray

from gwaslearner.cache.key_ranges import span_of
from gwaslearner.config import Config
from gwaslearner.errors import InputError, warn
from gwaslearner.formats import variant_keys as k
from gwaslearner.ingest.blocks import read_blocks
from gwaslearner.ingest.harmonise import Harmonised
from gwaslearner.ingest.matrices import PopulationMatrix
from gwaslearner.ingest.meta_analysis import Floats, Pooled
from gwaslearner.ingest.noise_estimate import estimate_noise, rescale
from gwaslearner.ingest.screen import TASK_VARIANTS
from gwaslearner.ingest.sign_check import opposite_signs
from gwaslearner.ingest.studies import Study, populations_of
from gwaslearner.runtime.machine import total_memory
from gwaslearner.runtime.tasks import map_tasks

_SAMPLE_CELLS = 1 << 25
_BYTES_PER_VARIANT = 400
"""Its label, alleles and IDs, and working copies."""


def refuse_past_memory(variants: int, phenotypes: int, config: Config) -> None:
    """Stop if the matrices, with their SEs and heterogeneity, would take over half the machine's memory."""
    tables = sum(4 if len(population.cohorts) > 1 else 2 for population in populations_of(config))
    if (size := variants * (8 * phenotypes * tables + _BYTES_PER_VARIANT)) > total_memory() / 2:
        raise InputError(
            f"Matrices of about {variants:,} variants by {phenotypes:,} phenotypes would take "
            f"{size / 1e9:,.1f} GB, over half of this machine's {total_memory() / 1e9:,.1f} GB of memory. "
            "Keep fewer variants with variants.screen or variants.prune, or fewer phenotypes."
        )


def on_scale(beta: Floats, se: Floats, maf: Floats, scale: str) -> Floats:
    if scale == "z":
        return beta / se
    return beta * np.sqrt(maf * (1 - maf)) if scale == "maf" else beta


@dataclass(frozen=True)
class _Column:
    pooled: Pooled
    z_only: bool
    sample_z: NDArray[np.float32]
    sample_precision: Floats
    """1/SE² in the sample, relative to its median."""


def _fill_column(task: tuple[Sequence[Study], k.Keys, Sequence[k.Keys]], scale: str) -> tuple[list[_Column], list[str]]:
    """Return one phenotype's cells at some keys and samples, by population, and warnings about its signs."""
    studies, keys, samples = task
    columns, scores = [], {}
    for block, sample in zip(read_blocks(studies, span_of(keys), only=keys), samples, strict=True):
        for study, beta, se in zip(block.studies, *block.cohort_effects(keys), strict=True):
            if study.cohort or scale == "z":
                scores[str(study.path)] = beta / se
        null = next(read_blocks(block.studies, None, only=sample)).pooled(sample)
        known = null.se[~np.isnan(null.se)]
        precision = np.minimum((np.median(known) if len(known) else 1) / null.se, 10) ** 2
        z = (null.beta / null.se).astype(np.float32)
        columns.append(_Column(block.pooled(keys), block.z_only, z, precision))
    return columns, opposite_signs(studies[0].phenotype, scores)


def fill_matrices(
    harmonised: Harmonised, variants: pl.DataFrame, phenotypes: pd.Index, config: Config
) -> list[PopulationMatrix]:
    """Build each population's tables, and estimate its noise covariance unless that is given."""
    populations, shape = populations_of(config), (len(phenotypes), len(variants))
    refuse_past_memory(len(variants), len(phenotypes), config)
    samples = [
        keys[:: len(keys) * len(phenotypes) // _SAMPLE_CELLS + 1] if p.cohorts and not p.noise_cov else k.NO_KEYS
        for keys, p in zip(harmonised.common, populations, strict=True)
    ]
    tables = [
        {name: np.empty(shape) for name in ("values", "se", "cochran_q", "i2")[: 2 + 2 * (len(p.cohorts) > 1)]}
        for p in populations
    ]
    sample_z = [np.empty((len(phenotypes), len(keys)), np.float32) for keys in samples]
    precision = [np.zeros(len(keys)) for keys in samples]
    keys, sign = variants["key"].to_numpy(), variants["sign"].to_numpy()
    mafs = [variants[f"maf_{number}"].to_numpy() for number in range(len(populations))]

    # A phenotype's first block of rows also brings its samples, and is enough to judge its signs by.
    blocks = list(product(range(len(phenotypes)), range(0, len(keys), TASK_VARIANTS)))
    studies = [[study for study in harmonised.studies if study.phenotype == name] for name in phenotypes]
    no_samples = [k.NO_KEYS] * len(populations)
    tasks = [(studies[j], keys[i : i + TASK_VARIANTS], no_samples if i else samples) for j, i in blocks]
    task = partial(_fill_column, scale=config.scale)
    results = map_tasks(task, tasks, compute=config.compute, description="Meta-analysing")
    for (place, first), (columns, warnings) in zip(blocks, results, strict=True):
        rows = slice(first, first + TASK_VARIANTS)
        for number, column in enumerate(columns):
            beta, se, cochran_q, i2 = column.pooled
            values = on_scale(beta * sign[rows], se, mafs[number][rows], "z" if column.z_only else config.scale)
            cells = values, np.nan if column.z_only else se, cochran_q, i2
            for table, content in zip(tables[number].values(), cells, strict=False):
                table[place, rows] = content
            if not first:
                sample_z[number][place] = column.sample_z
                precision[number] += np.nan_to_num(column.sample_precision)
        for message in () if first else warnings:
            warn(message)

    labels, names = pd.Index(variants["variant"].to_pandas()), list(phenotypes)
    matrices = []
    for number, population in enumerate(populations):
        frames = {name: pd.DataFrame(t.T, labels, names, copy=False) for name, t in tables[number].items()}
        refuse_empty_columns(frames["values"], population.name)
        if population.matrix:
            matrices.append(PopulationMatrix(population.name, frames["values"]))
            continue
        counts = np.count_nonzero(~np.isnan(sample_z[number]), axis=0)
        noise = estimate_noise(sample_z[number].T, precision[number] / np.maximum(counts, 1))
        if (covariance := noise.covariance) is not None:
            if config.scale != "z":
                se = tables[number]["se"]
                covariance = rescale(covariance, on_scale(se, se, mafs[number], config.scale).T)
            frames["noise_cov"] = pd.DataFrame(covariance, names, names)
        matrices.append(PopulationMatrix(population.name, **frames, noise_cov_origin=noise.origin))
    return matrices


def refuse_empty_columns(values: pd.DataFrame, population: str) -> None:
    if empty := [name for name, cells in values.items() if cells.isna().all()]:
        raise InputError(
            f"{population} has no value for {', '.join(map(str, empty))} at any of the {len(values):,} "
            "variants that were kept. Check its data, or leave it out with a `phenotypes` table."
        )
