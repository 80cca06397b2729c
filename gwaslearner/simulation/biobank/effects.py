"""Planted genetic effects, and the noisy estimates of them that a cohort would publish."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import polars as pl

from gwaslearner.simulation.biobank.genome import LD, POPULATIONS

UNIT_SAMPLE = 179_000
"""Loadings are in units of z at this sample size, which is BioBank Japan's."""


@dataclass(frozen=True)
class Diseases:
    """What is planted for each disease. All share one index of ids."""

    case_share: pd.Series
    loadings: dict[str, pd.DataFrame]
    """Diseases x factors, by population. A factor that a population lacks has zeros there."""
    overlap: pd.DataFrame
    """The correlation of the noise, from cases that diseases have in common."""


@dataclass(frozen=True)
class Effects:
    genome: pl.DataFrame
    diseases: Diseases
    loadings: np.ndarray
    """Variants x factors, the same in both populations."""
    specific: pl.DataFrame | None = None
    """Effects on one disease alone: disease, block, and the lead variant's z in each population."""

    def log_odds(self, population: str, disease: str) -> np.ndarray:
        """Return the true effect of each alt allele. Rarer alleles and diseases have larger effects."""
        frequency = self.genome.select(POPULATIONS).mean_horizontal().to_numpy()
        z = self.loadings @ self.diseases.loadings[population].loc[disease].to_numpy()
        if self.specific is not None:
            own = self.specific.filter(disease=disease)
            by_block = np.bincount(own["block"], own[population], self.genome["block"][-1] + 1)
            z = z + by_block[self.genome["block"]] * np.where(self.genome["lead"], 1, LD)
        return z * _standard_error(frequency, self.diseases.case_share[disease], UNIT_SAMPLE)


def simulate_effects(genome: pl.DataFrame, diseases: Diseases, causal: int, rng: np.random.Generator) -> Effects:
    """Let `causal` blocks act on two or so factors each. The MHC's blocks all act, and strongly."""
    leads = genome.filter("lead")
    shape = (len(leads), diseases.loadings[POPULATIONS[0]].shape[1])
    acts = rng.random(shape) < 1.2 / shape[1]
    acts[np.arange(shape[0]), rng.integers(shape[1], size=shape[0])] = True
    strength = np.where(leads["mhc"], 1.5, rng.permutation(shape[0]) < causal)
    loadings = strength[:, None] * acts * rng.choice([-1, 1], shape) * rng.gamma(5, 0.2, shape)
    return Effects(genome, diseases, loadings[genome["block"]] * np.where(genome["lead"], 1, LD)[:, None])


def add_specific_effects(effects: Effects, per_disease: int, rng: np.random.Generator) -> Effects:
    """Give each disease some blocks that act on it alone. A tenth of those act in only one of the two populations."""
    diseases = np.repeat(effects.diseases.case_share.index, per_disease)
    z = rng.choice([-1, 1], len(diseases)) * rng.gamma(6, 0.7, len(diseases)) * rng.normal(1, 0.1, (2, len(diseases)))
    z *= rng.choice(len(POPULATIONS) + 1, len(diseases), p=[0.05, 0.05, 0.9]) != np.arange(len(POPULATIONS))[:, None]
    blocks = rng.choice(effects.genome["block"][-1] + 1, len(diseases), replace=False)
    specific = pl.DataFrame({"disease": list(diseases), "block": blocks, **dict(zip(POPULATIONS, z, strict=True))})
    return replace(effects, specific=specific)


def simulate_cohort(
    effects: Effects,
    population: str,
    samples: int,
    rng: np.random.Generator,
    *,
    absent: float,
    swapped: float,
) -> Iterator[tuple[str, pl.DataFrame]]:
    """Yield each disease's GWAS: chrom, pos, rsid, ref, alt, af, n, case_share, beta, se and true_z.

    The cohort lacks a share `absent` of the variants and gives a share `swapped` of the SNPs with their
    alleles the other way round. Each GWAS lacks a few more, and those that do not vary in the population.
    """
    genome, diseases = effects.genome, effects.diseases
    frequency, block = genome[population].to_numpy(), genome["block"].to_numpy()
    noise = np.linalg.cholesky(diseases.overlap) @ rng.standard_normal((len(diseases.overlap), len(genome)))
    lead = np.searchsorted(block, block)
    typed = (rng.random(len(genome)) >= absent) & (frequency > 0)
    swap = pl.Series(rng.random(len(genome)) < swapped) & (genome["alt"].str.len_bytes() == 1)
    sign = np.where(swap, -1, 1)
    variants = genome.select(
        "chrom",
        "pos",
        "rsid",
        ref=pl.when(swap).then("alt").otherwise("ref"),
        alt=pl.when(swap).then("ref").otherwise("alt"),
        af=pl.when(swap).then(1 - pl.col(population)).otherwise(population),
        n=samples,
    )
    for disease, own in zip(diseases.overlap.index, noise, strict=True):
        error = np.where(genome["lead"], own, LD * own[lead] + np.sqrt(1 - LD**2) * own)
        se = _standard_error(np.where(typed, frequency, np.nan), diseases.case_share[disease], samples)
        truth = sign * effects.log_odds(population, disease)
        gwas = variants.with_columns(
            case_share=diseases.case_share[disease], beta=truth + sign * error * se, se=se, true_z=truth / se
        )
        yield disease, gwas.filter(typed & (rng.random(len(genome)) > 0.001))


def _standard_error(frequency: np.ndarray, case_share: float, samples: int) -> np.ndarray:
    return (2 * frequency * (1 - frequency) * case_share * (1 - case_share) * samples) ** -0.5
