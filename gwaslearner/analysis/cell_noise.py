"""Each cell's noise on the matrices' scale, and the weights that undo the screen's winner's curse.

A screen keeps a variant for its noise as well as its signal, so the kept cells' noise no longer has mean zero. Let a
variant's weight w rise smoothly from 0 at the screen's threshold. Dropped variants then have no weight, a weighted sum
over the kept ones is a sum over all, and Stein's lemma gives what the noise e, of covariance S, adds to it:

    E[w e] = E[S grad w]        E[w e e'] = E[w S + S (Hessian of w) S]
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from gwaslearner.config import Config
from gwaslearner.ingest.matrices import Matrices, PopulationMatrix
from gwaslearner.ingest.noise_estimate import ESTIMATED
from gwaslearner.model.arrays import Array, Labels
from gwaslearner.model.whitening import Noise

# A lone z-score that is x past the threshold gives a weight of 1 - exp(-4 x^2): 0.63 at 0.5, and 0.98 at 1.
_STEEPNESS = 4.0
# A ready matrix was screened if a twentieth of its rows' largest values crowd within this many SDs of the least.
_EDGE, _LOWEST_THRESHOLD, _FEWEST_ROWS = 0.15, 1.9, 60


def sure_noise(population: PopulationMatrix, cov: Array) -> tuple[Array, Array]:
    """Split a covariance of z-scores into what is surely noise, and each phenotype's variance that may not be.

    An estimate takes in weak polygenic signal. So what it has above 1 may be that, or confounding.
    """
    if not population.noise_cov_origin.startswith(ESTIMATED):
        return cov, np.zeros(len(cov))
    variances = np.diag(cov).clip(min=1)
    return cov / np.sqrt(np.outer(variances, variances)), variances - 1


@dataclass(frozen=True)
class CellNoise:
    """A population's cells are `unit` times z-scores, whose noise has the covariance `cov`."""

    z: Array
    unit: Array
    cov: Array | None
    unsure: Array | float = 0.0
    """Each cell's variance beyond that, which may be noise or signal."""

    @classmethod
    def of(cls, matrices: Matrices, number: int, scale: str) -> "CellNoise":
        """`number` is 0 for the target, and counts the sources from 1."""
        population = [matrices.target, *matrices.sources][number]
        values, cov = np.ascontiguousarray(population.values), population.noise_cov
        unit = np.ones((1, 1))
        if population.se is not None and scale != "z":
            maf = matrices.variants[[f"maf_{number}"]].to_numpy(float)
            unit = np.nan_to_num(population.se.to_numpy() * (np.sqrt(maf * (1 - maf)) if scale == "maf" else 1), nan=1)
            cov = population.effects.noise_cov
        if cov is None:
            return cls(values / unit, unit, None)
        q = values.shape[1]
        sure, excess = sure_noise(population, cov.to_numpy()[:q, :q])
        return cls(values / unit, unit, sure, np.square(unit) * excess)

    def draw(self, rng: np.random.Generator) -> Array:
        assert self.cov is not None
        return self.unit * Noise.read(self.cov, Labels(), len(self.cov)).draw(len(self.z), rng)

    @property
    def variance(self) -> Array:
        return np.square(self.unit) * (1 if self.cov is None else np.diag(self.cov))


@dataclass(frozen=True)
class ScreenWeights:
    """Each variant's weight, and the terms of Stein's lemma for each population, the target first."""

    weight: Array
    """Variants x 1; all ones where there was no screen."""
    noise_mean: list[Array]
    """S grad w."""
    noise_square: list[Array]
    """The diagonal of S (Hessian of w) S."""
    noise_product: list[Array]
    """Its entries between a cell and the target's."""
    screened: bool

    @classmethod
    def of(cls, matrices: Matrices, config: Config) -> "ScreenWeights":
        populations = [matrices.target, *matrices.sources]
        noises = [CellNoise.of(matrices, number, config.scale) for number in range(len(populations))]
        sizes = [_sizes(population, noise, config) for population, noise in zip(populations, noises, strict=True)]
        thresholds, either = _screen(matrices, noises, sizes, config)
        # Each population misses the screen with a weight of exp(-h), where h sums over its cells past the threshold.
        misses, slopes, curves = [], [], []
        for noise, size, threshold in zip(noises, sizes, thresholds, strict=True):
            cov = np.eye(size.shape[1]) if noise.cov is None else noise.cov
            past, steepness = (size - (threshold or np.inf)).clip(min=0), _STEEPNESS / np.diag(cov)
            misses.append(np.exp(-np.square(past) @ steepness)[:, None])
            pull = 2 * steepness[:, None] * cov
            slopes.append(np.copysign(past, noise.z) @ pull * noise.unit)
            curves.append((past > 0) @ (pull * cov) * noise.unit**2 - np.square(slopes[-1]))
        own = misses[0] * (thresholds[0] is not None)
        others = np.prod(misses[1:], axis=0) * any(thresholds[1:])
        if either:
            weight, parts, joint = 1 - own * others, (own * others, own * others), -own * others
        else:
            weight, parts, joint = (1 - own) * (1 - others), (own * (1 - others), others * (1 - own)), own * others
        shares = [parts[0], *[parts[1]] * len(matrices.sources)]
        return cls(
            weight,
            [share * slope for share, slope in zip(shares, slopes, strict=True)],
            [share * curve for share, curve in zip(shares, curves, strict=True)],
            [joint * slopes[0] * slope for slope in slopes],
            any(thresholds),
        )


def _sizes(population: PopulationMatrix, noise: CellNoise, config: Config) -> Array:
    """Return |z|, and 0 for a cell that could not have passed the screen."""
    sizes = np.fmax(np.abs(noise.z), 0)
    if population.se is not None and config.variants.screen:
        sizes[population.se.to_numpy() >= config.variants.screen.se] = 0
    return sizes


def _screen(
    matrices: Matrices, noises: list[CellNoise], sizes: list[Array], config: Config
) -> tuple[list[float | None], bool]:
    """Return each population's threshold for |z| or None, and whether passing in target or source was enough."""
    screen, steps = config.variants.screen, set(matrices.funnel["step"])
    if screen and "screen" in steps:
        threshold = float(-ndtri(screen.p / 2))
        thresholds = [threshold if each.cohorts else None for each in (config.target, *config.sources)]
        return thresholds, screen.require == "either" and bool(thresholds[0]) and any(thresholds[1:])
    # A ready matrix does not say how its rows were chosen, but a screen leaves an edge.
    sd = np.sqrt(np.median(noises[0].variance))
    own, others = sizes[0].max(axis=1), np.max([size.max(axis=1) for size in sizes[1:]], axis=0)
    first, rest = _edge(own, sd), _edge(others, sd)
    if first or rest:
        return [first, *[rest] * len(matrices.sources)], False
    joint = _edge(np.maximum(own, others), sd)
    return [joint] * len(sizes), joint is not None


def _edge(largest: Array, sd: float) -> float | None:
    least = float(largest.min())
    sharp = len(largest) >= _FEWEST_ROWS and np.quantile(largest, 0.05) - least < _EDGE * sd
    return least if sharp and least > _LOWEST_THRESHOLD * sd else None
