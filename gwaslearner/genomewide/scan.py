"""Applying the prior to a stretch, and picking out the cells that can make a locus."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from gwaslearner.genomewide.miami import thin
from gwaslearner.genomewide.significance import LOCUS_LFSR, has_own_support, neg_log10_lfsr
from gwaslearner.genomewide.stretch import Cells, Stretch
from gwaslearner.ingest.matrices import Matrices, OwnEffects
from gwaslearner.ingest.z_quantiles import SIGNIFICANT_Z, neg_log10_p
from gwaslearner.model.bayes.prior import Prior
from gwaslearner.runtime.tasks import checkpoint

POSTERIOR = ("posterior_beta", "posterior_sd", "neg_log10_lfsr")
_BLOCK_CELLS = 1 << 19
_SPARE_BITS = 8
"""The posterior is rounded by these bits of a float32, to 1 part in 65,000, which saves a byte a number."""


@dataclass(frozen=True)
class Scanned:
    """One phenotype over a stretch."""

    cells: dict[str, Cells]
    """beta, se, eaf, n and `POSTERIOR`, for each variant. They mean nothing where beta is NaN."""
    hits: pl.DataFrame
    """The significant variants: row, site, `cells`, and beta_<n> and se_<n> for each source."""
    source_hits: pl.DataFrame
    """site: where a source is significant."""
    points: pl.DataFrame
    """series, site and height, for a Miami plot."""


def stacked(tables: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """Join a table for each phenotype, with its number as the column `phenotype`."""
    numbers = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    return pl.concat(tables, rechunk=True).with_columns(phenotype=numbers)


@dataclass(frozen=True)
class Scan:
    prior: Prior
    phenotypes: list[list[str]]
    """Each population's, in the prior's order."""
    chosen: list[str]
    """The target's phenotypes that are written."""
    noise_sd: list[Cells]
    """By population and phenotype. It stands for the SE in a ready matrix."""
    bin_width: int
    """Of the Miami plots, in bases."""

    @classmethod
    def of(cls, matrices: Matrices, prior: Prior, chosen: list[str], scale: str, bin_width: int) -> "Scan":
        def noise_sd(effects: OwnEffects) -> Cells:
            if effects.noise_cov is not None:
                return np.sqrt(np.diag(effects.noise_cov))
            return np.full(effects.beta.shape[1], 1 if scale == "z" else np.nan)

        effects = [population.effects for population in (matrices.target, *matrices.sources)]
        return cls(prior, [list(each.beta) for each in effects], chosen, list(map(noise_sd, effects)), bin_width)

    def apply(self, stretch: Stretch, each: Callable[..., Iterable[Any]] = map) -> list[Scanned]:
        """`each` is `map`, or one that uses threads."""
        posterior = self._posterior(stretch, each)
        return list(each(lambda n: self._scan(stretch, self.chosen[n], posterior[:, n]), range(len(self.chosen))))

    def _posterior(self, stretch: Stretch, each: Callable[..., Iterable[Any]]) -> Cells:
        """Return `POSTERIOR` x chosen phenotypes x variants."""
        columns = [self.phenotypes[0].index(name) for name in self.chosen]
        cells = np.empty((len(POSTERIOR), len(columns), len(stretch.variants)), np.float32)
        size = _BLOCK_CELLS // sum(map(len, self.phenotypes)) + 1

        def fill(start: int) -> None:
            checkpoint()
            rows = slice(start, start + size)
            beta = [own[:, rows].T for own in stretch.beta]
            found = self.prior.predict(beta, [None if own is None else own[:, rows].T for own in stretch.se])
            evidence = neg_log10_lfsr(found.lfsr, found.estimate, found.posterior_sd)
            for into, values in zip(cells, (found.estimate, found.posterior_sd, evidence), strict=True):
                into[:, rows] = values.astype(np.float32).T[columns]

        list(each(fill, range(0, len(stretch.variants), size)))
        bits = cells.view(np.uint32)
        bits += 1 << _SPARE_BITS - 1
        bits &= ~np.uint32((1 << _SPARE_BITS) - 1)
        return cells

    def _effects(self, stretch: Stretch, population: int, phenotype: str) -> tuple[Cells, Cells]:
        se = stretch.se[population]
        if phenotype not in self.phenotypes[population]:
            absent = np.full_like(stretch.beta[0][0], np.nan)
            return absent, absent
        column = self.phenotypes[population].index(phenotype)
        beta = stretch.beta[population][column]
        noise_sd = self.noise_sd[population][column].astype(beta.dtype)
        return beta, np.where(np.isnan(beta), beta, noise_sd) if se is None else se[column]

    def _scan(self, stretch: Stretch, phenotype: str, posterior: Cells) -> Scanned:
        sites, (beta, se) = stretch.variants["site"].to_numpy(), self._effects(stretch, 0, phenotype)
        unknown = np.full(len(beta), np.nan, np.float32)
        cells = {
            "beta": beta,
            "se": se,
            "eaf": stretch.eaf.get(phenotype, unknown),
            "n": stretch.n.get(phenotype, unknown),
        }
        cells |= dict(zip(POSTERIOR, posterior, strict=True))
        z, evidence = np.abs(beta / se), np.where(np.isnan(beta), np.nan, cells["neg_log10_lfsr"])
        rows = np.flatnonzero((z > SIGNIFICANT_Z) | (evidence >= -np.log10(LOCUS_LFSR)))
        hits = {"row": rows, "site": sites[rows]} | {name: values[rows] for name, values in cells.items()}
        significant = [stretch.significant.get(phenotype, sites[:0])]
        for source in range(1, len(self.phenotypes)):
            beta, se = self._effects(stretch, source, phenotype)
            hits |= {f"beta_{source}": beta[rows], f"se_{source}": se[rows]}
            significant.append(sites[np.abs(beta) > SIGNIFICANT_Z * se])

        own, borrowed = thin(sites, z, self.bin_width, floor=3), thin(sites, evidence, self.bin_width, floor=1)
        points = {
            "series": np.repeat(np.arange(2, dtype=np.int8), [len(own), len(borrowed)]),
            "site": sites[np.concatenate([own, borrowed])],
            "height": np.concatenate([neg_log10_p(z[own]), evidence[borrowed]]),
        }
        source_hits = pl.DataFrame({"site": np.unique(np.concatenate(significant))})
        sign, suffixes = np.sign(hits["posterior_beta"]), ["", *(f"_{n}" for n in range(1, len(self.phenotypes)))]
        supported = has_own_support([sign * hits[f"beta{suffix}"] / hits[f"se{suffix}"] for suffix in suffixes])
        return Scanned(cells, pl.DataFrame(hits).filter(supported), source_hits, pl.DataFrame(points))
