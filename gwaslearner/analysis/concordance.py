"""Concordance: the correlation between two populations' true effects, with the noise taken out.

Their noise is independent, so the mean of z0 z1 holds signal alone, and the mean of z^2 less the noise's variance is
the signal's. Nothing is centred, as the choice of effect allele is arbitrary.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gwaslearner.analysis.cell_noise import CellNoise, ScreenWeights, sure_noise
from gwaslearner.analysis.genome_blocks import FEWEST_VARIANTS, GenomeBlocks, margin_of_error
from gwaslearner.config import Config
from gwaslearner.ingest.matrices import Matrices, PopulationMatrix
from gwaslearner.model.arrays import Array, Mask

# A phenotype disagrees if it is this far below the rest, by an interval that allows for testing every phenotype.
_DISAGREEMENT = 0.25
# Signal of so many SDs is needed for an interval, and to say that a phenotype disagrees. LD widens the true SD.
_CLEAR_SIGNAL, _SURE_SIGNAL = 2, 6
# No true effects correlate above 1. Past this, a noise variance that is a little too large cannot be the cause.
_IMPOSSIBLE = 1.1
# The relative error of an estimated noise variance, which no number of variants averages away.
_NOISE_ERROR = 0.01


@dataclass(frozen=True)
class Concordance:
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    """source, phenotype (None for all together), correlation, low, high."""
    basis: str | None = None
    """unscreened, matrices or screen_corrected."""
    uncorrected: list[str] = field(default_factory=list)
    """The populations whose noise is unknown, and so was left in."""
    disagreeing: dict[str, list[str]] = field(default_factory=dict)
    """Phenotypes, by source."""
    sharing_noise: list[str] = field(default_factory=list)
    """The sources that agree with the target better than independent samples can."""

    @property
    def excludes_zero(self) -> bool:
        """Whether some source's interval for all phenotypes together does."""
        table = self.table
        return not table.empty and bool((table["phenotype"].isna() & (table["low"] * table["high"] > 0)).any())


@dataclass(frozen=True)
class _Moments:
    """Sums by block for one source. Where there are two, the target's comes first."""

    cross: Array
    signal: Array
    noise: Array
    cells: Array
    unsure: Array
    """The part of `signal` that may be noise."""

    def signal_beyond(self, sds: float) -> Mask:
        """Return where both populations' signal is more than this many SDs of what independent noise gives."""
        chance = self.noise.sum(axis=1) * np.sqrt(2 / np.maximum(self.cells.sum(axis=0), 1))
        return np.asarray((self.signal.sum(axis=1) > sds * chance).all(axis=0))


def concordance(matrices: Matrices, config: Config) -> Concordance:
    """Use the unscreened sample where every population has one, and otherwise the matrices."""
    populations = [matrices.target, *matrices.sources]
    unscreened = all(each.effects.unscreened_se is not None for each in populations)
    variants = matrices.unscreened if unscreened else matrices.variants
    if variants is None or len(variants) < FEWEST_VARIANTS:
        return Concordance()
    blocks = GenomeBlocks.of(variants)
    uncorrected = [each.name for each in populations if each.noise_cov is None and each.se is None]
    if unscreened:
        basis, found = "unscreened", _from_sample(populations, variants, blocks, config)
    else:
        screen = ScreenWeights.of(matrices, config)
        basis = "screen_corrected" if screen.screened else "matrices"
        found = _from_matrices(matrices, screen, blocks, uncorrected, config.scale)

    tables, disagreeing, sharing = [], {}, []
    phenotypes, given = matrices.target.values.columns, [each.noise_cov for each in (config.target, *config.sources)]
    for number, (source, moments) in enumerate(zip(matrices.sources, found, strict=True), start=1):
        correlation, influence, doubt = _correlate(moments, [given[0] is None, given[number] is None])
        margin = np.hypot(margin_of_error(influence), doubt)
        low, high = _interval(correlation, margin, moments)
        columns = {"correlation": correlation.clip(-1, 1), "low": low.clip(-1, 1), "high": high.clip(-1, 1)}
        tables.append(pd.DataFrame({"source": source.name, "phenotype": [None, *phenotypes], **columns}))
        if low[0] > _IMPOSSIBLE:
            sharing.append(source.name)
        # Left in, noise lowers the correlation of a phenotype that merely has little signal.
        if not {matrices.target.name, source.name} & {*uncorrected}:
            wider = np.hypot(margin_of_error(influence, 1 - 0.1 / len(phenotypes)), doubt)
            ceiling = _interval(correlation, wider, moments)[1]
            low_enough = ceiling < min(correlation[0], 1) - _DISAGREEMENT
            if len(apart := phenotypes[(low_enough & moments.signal_beyond(_SURE_SIGNAL))[1:]]):
                disagreeing[source.name] = list(apart)
    return Concordance(pd.concat(tables, ignore_index=True), basis, uncorrected, disagreeing, sharing)


def _correlate(moments: _Moments, estimated: list[bool]) -> tuple[Array, Array, Array]:
    """Return the correlations, each block's influence by the jackknife, and the margin for error in the noise.

    The influence is NaN where a population shows no clear signal, and so is the correlation where it shows none.
    """

    def ratio(cross: Array, signal: Array) -> Array:
        return np.asarray(cross / np.sqrt(np.where(signal > 0, signal, np.nan)).prod(axis=0))

    cross, signal, noise = moments.cross.sum(axis=0), moments.signal.sum(axis=1), moments.noise.sum(axis=1)
    correlation, count = ratio(cross, signal), len(moments.cross)
    influence = (ratio(cross - moments.cross, signal[:, None] - moments.signal) - correlation) * (count - 1) / count
    influence[:, ~moments.signal_beyond(_CLEAR_SIGNAL)] = np.nan
    shifts = _NOISE_ERROR * np.array(estimated)[:, None] * noise / np.where(signal > 0, signal, np.nan)
    return correlation, influence, np.abs(correlation) * np.linalg.norm(shifts, axis=0)


def _interval(correlation: Array, margin: Array, moments: _Moments) -> tuple[Array, Array]:
    """Return ends that hold whether the unsure variance is signal, as in `correlation`, or noise."""
    signal, sure = moments.signal.sum(axis=1), (moments.signal - moments.unsure).sum(axis=1)
    stretch = np.sqrt(np.divide(signal, sure, out=np.full_like(sure, 1e6), where=sure > 0).prod(axis=0).clip(1))
    low, high = correlation - margin, correlation + margin
    return np.nan_to_num(np.minimum(low, low * stretch), nan=-1), np.nan_to_num(np.maximum(high, high * stretch), nan=1)


def _from_sample(
    populations: list[PopulationMatrix], places: pd.DataFrame, blocks: GenomeBlocks, config: Config
) -> Iterator[_Moments]:
    phenotypes, settings = populations[0].values.columns, config.variants
    mhc = ((places["chrom"] == "6") & places["pos"].between(*settings.mhc)).to_numpy(bool) & settings.exclude_mhc

    def scores(population: PopulationMatrix) -> tuple[Array, Array, Array]:
        effects = population.effects
        assert effects.unscreened_beta is not None
        z = (effects.unscreened_beta / effects.unscreened_se)[phenotypes].to_numpy(float)
        cov = np.eye(len(phenotypes)) if effects.noise_cov is None else effects.noise_cov.loc[phenotypes, phenotypes]
        sure, excess = sure_noise(population, np.asarray(cov))
        return z, np.diag(sure), excess

    z0, variance0, excess0 = scores(populations[0])
    for z1, variance1, excess1 in map(scores, populations[1:]):
        both = 1.0 * (~np.isnan(z0 + z1) & ~mhc[:, None])
        noise = np.array([blocks.sums(both * variance) for variance in (variance0, variance1)])
        unsure = np.array([blocks.sums(both * excess) for excess in (excess0, excess1)])
        squares = np.array([blocks.sums(both * z * z) for z in (z0, z1)])
        yield _Moments(blocks.sums(both * z0 * z1), squares - noise, noise, blocks.sums(both), unsure)


def _from_matrices(
    matrices: Matrices, screen: ScreenWeights, blocks: GenomeBlocks, uncorrected: list[str], scale: str
) -> Iterator[_Moments]:
    populations = [matrices.target, *matrices.sources]
    for number in range(1, len(populations)):
        pair = [0, number]
        y = np.array([populations[n].values.to_numpy() for n in pair], order="C")
        both = ~np.isnan(y).any(axis=0)
        known = [populations[n].name not in uncorrected for n in pair]
        weight = both * screen.weight
        means = [both * screen.noise_mean[n] * k for n, k in zip(pair, known, strict=True)]
        cross = weight * y[0] * y[1] - y[0] * means[1] - y[1] * means[0]
        cross += both * screen.noise_product[number] * all(known)
        noise, signal, unsure = [], [], []
        for n, own, mean, k in zip(pair, y, means, known, strict=True):
            cells = CellNoise.of(matrices, n, scale)
            noise.append(blocks.sums(weight * cells.variance * k))
            unsure.append(blocks.sums(weight * cells.unsure))
            signal.append(blocks.sums(own * (weight * own - 2 * mean) + both * screen.noise_square[n] * k) - noise[-1])
        yield _Moments(blocks.sums(cross), np.array(signal), np.array(noise), blocks.sums(weight), np.array(unsure))
