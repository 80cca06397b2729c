"""Filling the matrices: each phenotype's studies at the chosen variants, meta-analysed and scaled."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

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
from gwaslearner.ingest.matrices import OwnEffects, PopulationMatrix
from gwaslearner.ingest.meta_analysis import Floats, Pooled
from gwaslearner.ingest.noise_estimate import NoiseEstimate, estimate_noise, rescale
from gwaslearner.ingest.remarks import Remark, merged
from gwaslearner.ingest.screen import TASK_VARIANTS
from gwaslearner.ingest.sign_check import opposite_signs
from gwaslearner.ingest.studies import Study, populations_of
from gwaslearner.runtime.machine import total_memory
from gwaslearner.runtime.tasks import map_tasks

_SAMPLE_CELLS = 1 << 25
_UNSCREENED_CELLS = 1 << 23
_LEAST_UNSCREENED = 10_000
_BYTES_PER_VARIANT = 400
"""Its label, alleles and IDs, and working copies."""


def refuse_past_memory(variants: int, phenotypes: int, config: Config) -> None:
    """Stop if the matrices, with their SEs and heterogeneity, would take over half the machine's memory."""
    tables = sum(6 if len(population.cohorts) > 1 else 4 for population in populations_of(config))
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
    """One population's cells for one phenotype: at some variants, in its own sample, and in the target's."""

    population: int
    z_only: bool
    kept: Pooled
    null_z: NDArray[np.float32]
    null_precision: Floats
    """1/SE² in its own sample, relative to the median."""
    unscreened: NDArray[np.float32]
    """Beta and SE, in the target's sample and then at the strong variants."""


def _fill_column(
    task: tuple[Sequence[Study], k.Keys, Sequence[k.Keys], k.Keys, k.Keys], scale: str
) -> tuple[list[_Column], list[Remark]]:
    """Return one phenotype's cells in each population that has it, and warnings about its signs."""
    studies, keys, null_samples, unscreened, strong = task
    columns, scores, wanted = [], {}, k.union([keys, strong])
    for block in read_blocks(studies, span_of(wanted), only=wanted):
        for study, beta, se in zip(block.studies, *block.cohort_effects(keys), strict=True):
            if study.cohort or scale == "z":
                scores[study.cohort.name if study.cohort else str(study.path), str(study.path)] = beta / se
        sample = next(read_blocks(block.studies, None))
        null = sample.pooled(null_samples[block.population])
        known = null.se[~np.isnan(null.se)]
        precision = np.minimum((np.median(known) if len(known) else 1) / null.se, 10) ** 2
        z = (null.beta / null.se).astype(np.float32)
        drawn = np.hstack([sample.pooled(unscreened)[:2], block.pooled(strong)[:2]], dtype=np.float32)
        columns.append(_Column(block.population, block.z_only, block.pooled(keys), z, precision, drawn))
    return columns, opposite_signs(studies[0].phenotype, scores)


class _Filling:
    """One population's tables while they are filled, phenotypes x variants, with the paired phenotypes first."""

    def __init__(self, names: list[str], variants: int, cohorts: int, null_sample: int, unscreened: int) -> None:
        self.names = names
        self.pooled = np.empty((4 if cohorts > 1 else 2, len(names), variants))
        """Beta, SE, and for several cohorts Q and I²."""
        self.z_only = np.zeros(len(names), bool)
        self.null_z = np.empty((len(names), null_sample), np.float32)
        self.null_precision = np.empty_like(self.null_z)
        self.unscreened = np.empty((2, len(names), unscreened), np.float32)

    def add(self, phenotype: str, column: _Column, rows: slice) -> None:
        place = self.names.index(phenotype)
        self.pooled[:, place, rows] = column.kept[: len(self.pooled)]
        if not rows.start:
            self.z_only[place], self.unscreened[:, place] = column.z_only, column.unscreened
            self.null_z[place], self.null_precision[place] = column.null_z, column.null_precision

    def noise(self, phenotypes: int) -> NoiseEstimate:
        """Estimate the noise covariance of the z-scores of the first so many phenotypes."""
        z = self.null_z[:phenotypes]
        counts = np.count_nonzero(~np.isnan(z), axis=0)
        return estimate_noise(z.T, np.nansum(self.null_precision[:phenotypes], 0, float) / np.maximum(counts, 1))


def unscreened_keys(harmonised: Harmonised) -> k.Keys:
    """Return as many of the target's sampled variants as it is worth storing, evenly along the genome."""
    keys, phenotypes = harmonised.target_sample, len({study.phenotype for study in harmonised.studies})
    most = max(_UNSCREENED_CELLS // phenotypes, _LEAST_UNSCREENED)
    return keys if len(keys) <= most else keys[np.linspace(0, len(keys) - 1, most).astype(int)]


def fill_matrices(
    harmonised: Harmonised, variants: pl.DataFrame, strong: k.Keys, phenotypes: pd.Index, config: Config
) -> list[PopulationMatrix]:
    """Build each population's tables, and estimate its noise covariance unless that is given."""
    populations, keys, unscreened = populations_of(config), variants["key"].to_numpy(), unscreened_keys(harmonised)
    refuse_past_memory(len(variants), len(phenotypes), config)
    studies = defaultdict(list)
    for study in harmonised.studies:
        studies[study.phenotype].append(study)
    samples, fillings = [], []
    for number, (population, common) in enumerate(zip(populations, harmonised.common, strict=True)):
        names = list(dict.fromkeys(study.phenotype for study in harmonised.studies if study.population == number))
        estimated = population.cohorts and not population.noise_cov
        samples.append(common[:: len(common) * len(names) // _SAMPLE_CELLS + 1] if estimated else k.NO_KEYS)
        fillings.append(
            _Filling(names, len(keys), len(population.cohorts), len(samples[-1]), len(unscreened) + len(strong))
        )

    # A phenotype's first stretch of rows also brings its samples, and is enough to judge its signs by.
    firsts = range(0, max(len(keys), 1), TASK_VARIANTS)
    places = [(name, slice(first, first + TASK_VARIANTS)) for name in studies for first in firsts]
    no_samples = [k.NO_KEYS] * len(populations), k.NO_KEYS, k.NO_KEYS
    tasks = [
        (studies[n], keys[rows], *(no_samples if rows.start else (samples, unscreened, strong))) for n, rows in places
    ]
    task = partial(_fill_column, scale=config.scale)
    results = map_tasks(task, tasks, compute=config.compute, description="Meta-analysing")
    remarks: list[Remark] = []
    for (name, rows), (columns, warnings) in zip(places, results, strict=True):
        for column in columns:
            fillings[column.population].add(name, column, rows)
        remarks += [] if rows.start else warnings
    for message in merged(remarks):
        warn(message)
    return [
        _labelled(filling, number, variants, len(phenotypes), len(unscreened), config)
        for number, filling in enumerate(fillings)
    ]


def _labelled(
    filling: _Filling, number: int, variants: pl.DataFrame, paired: int, unscreened: int, config: Config
) -> PopulationMatrix:
    population, names = populations_of(config)[number], filling.names
    labels, maf = pd.Index(variants["variant"].to_pandas()), variants[f"maf_{number}"].to_numpy()

    def table(cells: NDArray[np.floating], index: pd.Index | None = labels) -> pd.DataFrame:
        return pd.DataFrame(cells.T, index, names[: len(cells)], copy=False)

    def square(covariance: Floats | None) -> pd.DataFrame | None:
        return None if covariance is None else table(covariance, pd.Index(names[: len(covariance)]))

    beta, se, *heterogeneity = filling.pooled
    beta *= variants["sign"].to_numpy()
    z_only = filling.z_only[:paired, None]
    values = table(np.where(z_only, beta[:paired], on_scale(beta[:paired], se[:paired], maf, config.scale)))
    at_random, strong = np.split(filling.unscreened, [unscreened], axis=2)
    drawn_beta, drawn_se = (table(cells, None) for cells in at_random)
    strong_beta, strong_se = (table(cells, None) if cells.size else None for cells in strong)
    if population.matrix:
        return PopulationMatrix(
            population.name, values, own=OwnEffects(table(beta), unscreened_beta=drawn_beta, strong_beta=strong_beta)
        )

    known_se = np.where(z_only, np.nan, se[:paired])
    noise = filling.noise(paired)
    of_all = noise.covariance if paired == len(names) else filling.noise(len(names)).covariance
    if (covariance := noise.covariance) is not None and config.scale != "z" and len(values):
        covariance = rescale(covariance, on_scale(known_se, known_se, maf, config.scale).T)
    return PopulationMatrix(
        population.name,
        values,
        table(known_se),
        **{name: table(cells[:paired]) for name, cells in zip(("cochran_q", "i2"), heterogeneity, strict=False)},
        noise_cov=square(covariance),
        noise_cov_origin=noise.origin,
        own=OwnEffects(table(beta), table(se), square(of_all), drawn_beta, drawn_se, strong_beta, strong_se),
    )
