"""Simulated pairs of ready matrices with known truth, on which the verdicts and intervals are calibrated."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gwaslearner.config import Config
from gwaslearner.ingest.matrices import Funnel, Matrices, PopulationMatrix
from gwaslearner.model.arrays import Array, random_stream

_CORRELATION, _SOURCE_SCALE, _CLUSTER, _OVERLAP = 0.9, 2.0, 4, 0.3
_SCREEN = 3.29
_LOCUS, _LD = 20, (0.85, 0.8)


@dataclass(frozen=True)
class SimulatedPair:
    """Each array is 2 x variants x phenotypes, with the target first. The source is four times its size."""

    truth: Array
    z: Array
    noise_cov: Array | None
    positions: Array

    def with_source(self, source: Array) -> "SimulatedPair":
        return replace(self, z=np.array([self.z[0], source]))

    def screened(self, require: str) -> "SimulatedPair":
        """Keep the variants with p < 0.001 for some phenotype in `both` populations, or in `either`."""
        passed = np.abs(self.z).max(axis=2) > _SCREEN
        kept = passed.all(axis=0) if require == "both" else passed.any(axis=0)
        return SimulatedPair(self.truth[:, kept], self.z[:, kept], self.noise_cov, self.positions[kept])

    def as_run(self, **settings: Any) -> tuple[Matrices, Config]:
        """Return what ingest would make of the two matrices, and a config with these top-level keys."""
        variants = pd.DataFrame({"chrom": "1", "pos": self.positions.astype(int)})
        variants.index = pd.Index([f"1:{pos}:A:G" for pos in variants["pos"]], name="variant")
        variants = variants.assign(other_allele="A", effect_allele="G", rsid=None)
        ids = pd.Index([f"t{j}" for j in range(self.z.shape[2])], name="id")
        cov = None if self.noise_cov is None else pd.DataFrame(self.noise_cov, list(ids), list(ids))
        given = None if cov is None else Path("noise_cov.tsv")
        names = ("target", "source")
        target, source = (
            PopulationMatrix(name, pd.DataFrame(z, variants.index, list(ids)), noise_cov=cov, noise_cov_origin="given")
            for name, z in zip(names, self.z, strict=True)
        )
        first, second = ({"name": name, "matrix": Path(f"{name}.tsv"), "noise_cov": given} for name in names)
        phenotypes = pd.DataFrame({"name": ids, "icd10": None, "category": None}, ids)
        matrices = Matrices(target, [source], variants, phenotypes, Funnel(len(variants)).table(), pd.DataFrame())
        return matrices, Config.model_validate({"target": first, "sources": [second], **settings})


def _correlated(draws: Array) -> Array:
    """Turn two independent draws into the two populations' effects."""
    return np.array([draws[0], _SOURCE_SCALE * (_CORRELATION * draws[0] + np.sqrt(1 - _CORRELATION**2) * draws[1])])


def _observe(truth: Array, rng: np.random.Generator, ld: Callable[[Array], Array] = lambda z: z) -> SimulatedPair:
    """Add noise that is correlated within clusters of phenotypes. Variants lie 1 Mb apart."""
    cluster = np.arange(truth.shape[2]) // _CLUSTER
    cov = _OVERLAP * (cluster[:, None] == cluster) + (1 - _OVERLAP) * np.eye(len(cluster))
    noise = ld(rng.standard_normal(truth.shape)) @ np.linalg.cholesky(cov).T
    return SimulatedPair(truth, truth + noise, cov, 1e6 * np.arange(1, truth.shape[1] + 1))


def _sparse_effects(p: int, q: int, share: float, rng: np.random.Generator) -> Array:
    """A `share` of variants act on each cluster of phenotypes and half as many on each one, with heavy tails."""
    patterns = np.vstack([0.7 * (np.arange(q) // _CLUSTER == np.arange(-(-q // _CLUSTER))[:, None]), np.eye(q)])
    active = rng.random((p, len(patterns))) < np.where(patterns.max(axis=1) < 1, share, share / 2)
    sizes = 2 * active * np.sqrt(6 / rng.chisquare(6, active.shape))
    return _correlated(sizes * rng.standard_normal((2, *active.shape))) @ patterns


def low_rank_pair(seed: int, p: int = 500, q: int = 16) -> SimulatedPair:
    """Three dense factors, whose phenotype loadings are the same for every seed."""
    rng, loadings = random_stream(seed, "low rank"), 0.5 * random_stream(0, "loadings").standard_normal((3, q))
    return _observe(_correlated(rng.standard_normal((2, p, 3))) @ loadings, rng)


def sparse_pair(seed: int, p: int = 2000, q: int = 12, share: float = 0.06) -> SimulatedPair:
    rng = random_stream(seed, "sparse")
    return _observe(_sparse_effects(p, q, share, rng), rng)


def linked_pair(seed: int, loci: int = 100, q: int = 8) -> SimulatedPair:
    """Sparse effects in unpruned loci of 20 variants, whose LD differs a little between the populations."""
    rng, steps = random_stream(seed, "linked"), np.arange(_LOCUS)
    ld = np.array([r ** np.abs(steps[:, None] - steps) for r in _LD])[:, None]

    def spread(by: Array, values: Array) -> Array:
        return (by @ values.reshape(2, loci, _LOCUS, q)).reshape(values.shape)

    truth = spread(ld, _sparse_effects(loci * _LOCUS, q, 0.02, rng))
    pair = _observe(truth, rng, lambda z: spread(np.linalg.cholesky(ld), z))
    return replace(pair, positions=(2e6 * np.arange(1, loci + 1)[:, None] + 1000 * steps).ravel())
