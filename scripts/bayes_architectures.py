"""Simulated genetic architectures, and the real data, on which benchmark_bayes.py judges empirical Bayes.

Most of them break an assumption of its prior: patterns that overlap or vary between variants, pleiotropy with no
pattern, a polygenic background with a covariance of its own, noise whose correlation is not in blocks, and LD.
"""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl

from gwaslearner.reference.genotypes import find_filesets

DATA = Path(os.environ.get("GWASLEARNER_REFERENCE_DATA", Path(__file__).parents[2] / "shared")) / "data"
LD_BLOCK = 100


@dataclass(frozen=True)
class Architecture:
    """Effects are in units of the target's SE at a typical frequency. The source is four times the size."""

    variants: int = 30_000
    phenotypes: int = 30
    cluster: int = 6
    patterns: str = "clusters"
    """clusters, equal (loadings of 1), overlapping, varying (by 50% between variants) or none (independent effects)."""
    spill: float = 0.0
    """The SD of each pattern's loadings on the phenotypes outside it."""
    per_pattern: float = 0.02
    per_phenotype: float = 0.008
    tails: str = "mixture"
    size: float = 1.0
    correlation: float = 0.8
    private: float = 0.1
    background: float = 0.0
    background_correlation: float = 0.0
    noise: str = "blocks"
    noise_correlation: float = 0.4
    unrelated: bool = False
    null_phenotypes: int = 0
    """So many phenotypes have effects in the source alone."""
    rare: bool = False
    """Frequencies go down to 0.5%, SEs vary between cells, and the data are betas with SEs."""
    missing: float = 0.0
    ld: bool = False

    def draw(self, seed):
        """Return the target's true effects, and the arguments of `empirical_bayes`."""
        rng = np.random.default_rng(seed)
        n, q = len(genotypes()[0][1]) if self.ld else self.variants, self.phenotypes
        effects = self._effects(n, rng)
        effects[0, :, : self.null_phenotypes] = 0
        steps = np.arange(q)
        cov = self._blocks(self.noise_correlation)
        if self.noise == "chain":
            cov = self.noise_correlation ** np.abs(steps[:, None] - steps)
        root, data = np.linalg.cholesky(cov).T, {"noise_cov": cov, "source_noise_cov": cov}
        maf = np.exp(rng.uniform(np.log(0.005), np.log(0.5), n)) if self.rare else rng.uniform(0.05, 0.5, n)
        mafs = maf, np.clip(maf * np.exp(0.4 * rng.normal(size=n)), 0.002, 0.5)
        for k, name in enumerate(("target", "source")):
            frequency = genotypes()[k][1] if self.ld else mafs[k]
            se = np.sqrt(0.35 / (2 * frequency * (1 - frequency)))[:, None] / (1 + k) * np.ones(q)
            se *= rng.uniform(0.7, 1.4, (n, q)) if self.rare else 1
            order = rng.permutation(n) if k and self.unrelated else slice(None)
            if self.ld:
                x = genotypes()[k][0]
                causal = np.float32(effects[k][order] / se).reshape(len(x), LD_BLOCK, q)
                true = (x @ (x.transpose(0, 2, 1) @ causal)).reshape(n, q).astype(float)
                noise = (x @ rng.standard_normal((len(x), x.shape[2], q), np.float32)).reshape(n, q)
            else:
                true, noise = effects[k][order] / se, rng.standard_normal((n, q))
            z = np.where(rng.random((n, q)) < self.missing, np.nan, true + noise @ root)
            z[rng.random(n) < 2 * k * self.missing] = np.nan
            data |= {name: z * se, f"{name}_se": se} if self.rare else {name: z}
            if k == 0:
                truth = true * se if self.rare else true
        return truth, data

    def _blocks(self, correlation):
        cluster = np.arange(self.phenotypes) // self.cluster
        return correlation * (cluster[:, None] == cluster) + (1 - correlation) * np.eye(self.phenotypes)

    def _effects(self, n, rng):
        q, count = self.phenotypes, self.phenotypes // self.cluster
        effects = self._pairs((n, q), self.per_phenotype, rng)
        for number in range(count):
            members = np.arange(self.cluster) + number * self.cluster
            if self.patterns == "overlapping":
                members = rng.choice(q, min(q, rng.integers(2, 2 * self.cluster)), replace=False)
            width = len(members)
            loadings = rng.uniform(0.5, 1, width) * rng.choice([1, 1, 1, -1], width)
            if self.patterns == "equal":
                loadings = np.ones(width)
            elif self.patterns == "varying":
                loadings = loadings * rng.normal(1, 0.5, (n, width)) * (rng.random((n, width)) < 0.85)
            elif self.patterns == "none":
                loadings = rng.normal(size=(n, width)) * (rng.random((n, width)) < 0.5)
            sizes = self._pairs((n, 1), self.per_pattern, rng)
            effects[:, :, members] += sizes * loadings
            if self.spill:
                effects += sizes * rng.normal(0, self.spill, q) * ~np.isin(np.arange(q), members)
        if self.background:
            root = np.linalg.cholesky(self._blocks(self.background_correlation)).T
            effects += self.background * self._correlated((n, q), rng) @ root
        return effects

    def _pairs(self, shape, share, rng):
        sizes = {
            "mixture": lambda: rng.choice([1.5, 3, 7], shape, p=[0.6, 0.3, 0.1]),
            "t": lambda: 1.5 / np.sqrt(rng.chisquare(3, shape) / 3),
            "normal": lambda: 2.5,
        }[self.tails]()
        side = rng.random(shape)
        present = np.array([side > self.private / 2, side < 1 - self.private / 2]) & (rng.random(shape) < share)
        return self.size * sizes * present * self._correlated(shape, rng)

    def _correlated(self, shape, rng):
        common, own = rng.standard_normal((2, *shape))
        return np.array([common, self.correlation * common + np.sqrt(1 - self.correlation**2) * own])


REFERENCE = Architecture(variants=100_000, size=0.4)
_LD = {"ld": True, "phenotypes": 18, "per_pattern": 0.002, "per_phenotype": 0.001, "size": 1.5}
ARCHITECTURES = {
    "Clusters": Architecture(),
    "Weak effects": Architecture(size=0.4),
    "Ten times sparser": Architecture(per_pattern=0.002, per_phenotype=0.0008),
    "Five times denser": Architecture(per_pattern=0.1, per_phenotype=0.04, size=0.6),
    "t(3) tails": Architecture(tails="t"),
    "Patterns like the noise": Architecture(patterns="equal", size=0.6),
    "Overlapping patterns": Architecture(patterns="overlapping"),
    "Patterns that vary": Architecture(patterns="varying"),
    "Small loadings everywhere": Architecture(spill=0.1, per_pattern=0.1),
    "No patterns": Architecture(patterns="none"),
    "Polygenic background": Architecture(background=0.3),
    "Correlated background": Architecture(background=0.4, background_correlation=0.3, tails="normal"),
    "Noise correlation 0.8": Architecture(noise="chain", noise_correlation=0.8),
    "Pairs with noise correlation 0.9": Architecture(phenotypes=6, cluster=2, noise_correlation=0.9),
    "Populations correlate 0.3": Architecture(correlation=0.3, private=0.4),
    "Source-only phenotypes": Architecture(correlation=0.98, private=0, null_phenotypes=3),
    "Unrelated source": Architecture(unrelated=True),
    "Rare variants, missing cells": Architecture(rare=True, missing=0.1),
    "2,000 variants": Architecture(variants=2000),
    "One phenotype": Architecture(variants=100_000, phenotypes=1, cluster=1),
    "LD": Architecture(**_LD),
    "LD, polygenic": Architecture(**_LD | {"per_pattern": 0.01, "per_phenotype": 0.004, "size": 1}),
    "LD, small loadings everywhere": Architecture(**_LD | {"spill": 0.1, "per_pattern": 0.01}),
    "LD, few loci": Architecture(**_LD | {"per_pattern": 0.0005, "per_phenotype": 0.0003}),
    "LD, source-only phenotypes": Architecture(**_LD, correlation=0.98, private=0, null_phenotypes=3),
    "LD, unrelated source": Architecture(**_LD, unrelated=True),
    "LD, four phenotypes": Architecture(**_LD | {"phenotypes": 4, "cluster": 2}),
}


@cache
def genotypes():
    """Return hapmap-chr10's East Asians and Europeans: blocks of standardised genotypes, and frequencies."""
    folder, found = DATA / "hapmap-chr10", []
    (fileset,) = find_filesets(folder / "chr10")
    variants = pl.concat(fileset.read_variants()).with_columns(allele=pl.lit(1, pl.UInt8))
    for name in ("eas", "eur"):
        with fileset.open(fileset.read_samples(folder / f"{name}.ids"), np.full(len(variants), 2, np.uint8)) as panel:
            dosages = panel.dosages(variants).astype(np.float32)
        dosages[dosages < 0] = np.nan
        found.append((dosages, np.nanmean(dosages, axis=1) / 2))
    common = np.flatnonzero(np.all([np.minimum(f, 1 - f) > 0.01 for _, f in found], axis=0))
    common = common[: len(common) // LD_BLOCK * LD_BLOCK]
    populations = []
    for dosages, frequency in found:
        x = np.nan_to_num(dosages - 2 * frequency[:, None])[common]
        x /= np.linalg.norm(x, axis=1, keepdims=True)
        populations.append((x.reshape(-1, LD_BLOCK, x.shape[1]), frequency[common]))
    return populations


def egg():
    names = {"target": "eas_shared.z", "source": "eur_shared.z", "noise_cov": "eas_error_cov"}
    names["source_noise_cov"] = "eur_error_cov"
    return {k: pd.read_csv(DATA / f"egg-eas-eur/{v}.tsv", sep="\t", index_col=0).to_numpy() for k, v in names.items()}


def ldl_stroke(target):
    """Return the z-scores of the variants that both populations have for both phenotypes."""
    columns = []
    for population in (target, "eur"):
        for phenotype in ("LDL", "Stroke"):
            table = pd.read_csv(DATA / "ldl-stroke" / population / f"{phenotype}.tsv.gz", sep="\t")
            swapped = table["ea"] > table["nea"]
            alleles = table["ea"].mask(swapped, table["nea"]), table["nea"].mask(swapped, table["ea"])
            z = (table["beta"] / table["se"] * np.where(swapped, -1, 1)).set_axis(
                [table["chr"], table["position"], *alleles]
            )
            columns.append(z[~z.index.duplicated()])
    z = pd.concat(columns, axis=1, join="inner").dropna().to_numpy()
    return {"target": z[:, :2], "source": z[:, 2:], "noise_cov": np.eye(2), "source_noise_cov": np.eye(2)}
