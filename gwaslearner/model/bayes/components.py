"""The components of the two mixtures, and the fit of their weights to a sample of cells."""

from typing import NamedTuple

import numpy as np

from gwaslearner.model.arrays import Array
from gwaslearner.model.bayes.cell_states import Account, CellState
from gwaslearner.model.bayes.leave_one_out import CellEvidence, Single
from gwaslearner.model.bayes.mixture_weights import Likelihoods

# A component is a size times a shape. These are the shapes that both mixtures number alike.
_NULL, _SOURCE_ONLY, _TARGET_ONLY, _TYPICAL, _LOOSE = -1, 0, 1, 2, 3
_GROWS, _NORMAL = -2, -3
_SHAPES = [(1, 0.5), (1, 1.2), (1, 0.15), (1.5, 0.3), (0.6, 0.25), (2, 2), (0, 1)]
"""Specific effects' shapes from 2 on: the mean and SD of the target's, per unit of slope times the source's."""
_FINE_SHAPES = [(0.6, 0.6), (0.3, 0.3), (2, 0.5), (4, 2), (0, 3), (-1, 1)]
_SIZES = [0.5, 1, 2, 4, 8, 16, 48, 200]
_FINE_SIZES = [1.4, 2.8, 5.6, 11, 28]
_FINE_CELLS = 5000
"""With this many cells of each phenotype, the finer grid can be told apart."""
_PROPORTIONAL = [(sd * sd, correlation * sd * sd) for sd in (0.1, 0.25, 0.5, 1) for correlation in (0, 0.85)]
"""Departures from a pattern, as a share of the shared effect: their variance, and covariance between populations."""

_UNDETECTABLE = 0.5
"""A component whose SD in the target is this many SEs counts half as zero, as the data cannot tell it from zero."""

# Maximum likelihood can rule out, from a few loci, what other loci will show. These shares are always kept.
_LEAST_SHARES = [(Account.OFF, _LOOSE, 0.1), (Account.OFF, _SOURCE_ONLY, 0.03), (Account.ALONE, _SOURCE_ONLY, 0.03)]
"""The least weight of a shape, relative to that of all effects of its size that are in both populations."""
_PRIVATE_PATTERNS = 0.05
"""The same for sparse shared effects that are in the source alone."""
_INEXACT_SHARE, _SITTING_OUT = 0.3, 0.01
"""The shares of a sparse pattern's effects that depart from it by a quarter or a half, or that a phenotype lacks."""

_PSEUDO_COUNT = 0.3
_BORROWED_EFFECTS = 10.0
"""A phenotype's weights lean on the pooled ones by about this many detectable effects."""


class _Grid(NamedTuple):
    covariances: Array
    """Shape (phenotypes, components, 3). The first component is zero."""
    sizes: Array
    shapes: np.ndarray

    @classmethod
    def of(cls, sizes: Array, shapes: list[tuple[Array, Array, Array]]) -> "_Grid":
        unit = np.array(shapes).transpose(2, 0, 1)
        scaled = (sizes[:, None, None] ** 2 * unit[:, None]).reshape(len(unit), -1, 3)
        return cls(
            np.concatenate([np.zeros((len(unit), 1, 3)), scaled], axis=1),
            np.concatenate([[0], np.repeat(sizes, len(shapes))]),
            np.concatenate([[_NULL], np.tile(np.arange(len(shapes)), len(sizes))]),
        )

    def part(self, chosen: np.ndarray) -> "_Grid":
        return _Grid(self.covariances[:, chosen], self.sizes[chosen], self.shapes[chosen])


def fit_shared(own: CellEvidence, other: CellEvidence, cells: Array, total: Array, predictable: Array) -> list[Single]:
    """Return the shared effects' components in which the target's is off, and those in which it is on.

    `total` is the variance of each phenotype's shared effects, `predictable` the part that the source's factors give,
    and `cells` the number of cells for which each of the sample's stands.
    """
    none, rest, total = np.zeros_like(total), total - predictable + 1e-12, total + 1e-12
    precision = np.median(1 / own.shared_variance, axis=1)
    power = (total * (precision + np.median(1 / other.shared_variance, axis=1)))[total > 2e-12]
    sizes = np.geomspace(1 / 8, 64, 10).round(3)
    sizes = sizes[(sizes >= 1) | (sizes**2 * (np.median(power) if len(power) else 0) > 0.5)][:7]
    grid = _Grid.of(
        sizes,
        [
            (none, none, predictable),
            (total, none, none),
            (total, predictable, predictable),
            (predictable + rest / 8, predictable, predictable),
            (1.5 * predictable + rest / 3, 1.2 * predictable, predictable),
        ],
    )
    measured = own.shared, other.shared, own.shared_variance, 0 * own.shared, other.shared_variance
    logs = _log_likelihoods(measured, grid.covariances)
    sample = Likelihoods(_relative(logs), cells.astype(np.float32), np.zeros(len(grid.sizes), int))

    null, taper = grid.shapes == _NULL, np.maximum(grid.sizes, 1)
    held = np.isin(grid.sizes, sizes[::-2]) * (0.3 * (grid.shapes == _SOURCE_ONLY) + (grid.shapes == _TYPICAL))
    pseudo_counts = _PSEUDO_COUNT * (held / np.sqrt(taper) + null * np.sqrt(np.square(cells).sum() / len(cells)))
    pooled = sample.best_weights(np.where(null, 5, taper**-2 / (1 + (grid.shapes == _SOURCE_ONLY))), pseudo_counts)
    strength = 10 * _strength(own.shared**2 / own.shared_variance + other.shared**2 / other.shared_variance, cells)
    weights = sample.phenotype_weights(pooled, np.array([strength]))

    if pooled[0] > 0.5:
        _keep_share(weights, grid.shapes, grid.sizes, _SOURCE_ONLY, _PRIVATE_PATTERNS)

    u00, u01, u11 = grid.covariances.transpose(2, 0, 1)
    zero = _counts_as_zero(u00 * np.maximum(precision, 1)[:, None])
    table = np.dstack([grid.covariances, np.maximum(u00 * u11 - u01 * u01, 0), weights, zero])
    on = grid.shapes > _SOURCE_ONLY
    return [np.ascontiguousarray(table[:, side & weights.any(axis=0)], np.float32) for side in (~on, on)]


def fit_specific(
    states: Single, cells: Array, sparse: bool, slopes: Array, linked: np.ndarray, covariance: Array
) -> Single:
    """Return the specific effects' components. `linked` marks the phenotypes that both populations have.

    `covariance` (phenotypes, 3) is the one normal that matches the moments, which serves where effects are dense.
    `sparse` says that most cells have no shared effect. There are three sets of weights, each summing to one: for
    quiet rows, for busy rows, and beside a shared effect.
    """
    fine = cells.shape[1] >= _FINE_CELLS
    grid = _specific_grid(slopes, linked, fine)
    coarse = (grid.shapes <= _LOOSE) & np.isin(grid.sizes, [0, 1, 2, 4, 8, 16])
    growing = _Grid(np.zeros((len(slopes), len(_PROPORTIONAL), 3)), *np.full((2, len(_PROPORTIONAL)), [[1], [_GROWS]]))
    normal = _Grid(covariance[:, None], np.ones(1), np.array([_NORMAL]))
    parts = [grid, normal, grid.part(coarse), normal, growing, grid.part(coarse)]
    accounts = np.repeat([Account.OFF] * 2 + [Account.ON] * 3 + [Account.ALONE], [len(part.sizes) for part in parts])
    covariances, sizes, shapes = (np.concatenate(x, axis=x[0].ndim // 2) for x in zip(*parts, strict=True))
    growth = np.zeros((len(sizes), 2))
    growth[shapes == _GROWS] = _PROPORTIONAL

    logs = []
    for account, state in zip(Account, (CellState(*fields) for fields in states), strict=True):
        grows = (growth[accounts == account], state.shared0, state.shared1) if account == Account.ON else None
        logs.append(_log_likelihoods(state[:5], covariances[:, accounts == account], grows))
    values, chances = _relative(np.concatenate(logs, axis=1)), np.maximum(states[0, -3:], 1e-8)
    busy = (accounts != Account.ON) & (shapes <= _LOOSE) & (sizes != 0.5)
    groups, members = np.nonzero([accounts != Account.ON, busy, accounts != Account.OFF])
    values = values[:, members]
    for group, chance in enumerate(chances):
        values[:, slice(*np.searchsorted(groups, [group, group + 1]))] *= chance[:, None]
    sample = Likelihoods(values, cells.astype(np.float32), groups)

    null, alone, taper = (x[members] for x in (shapes == _NULL, accounts == Account.ALONE, np.maximum(sizes, 1)))
    held = np.isin(sizes, [2, 8, 48, 200]) * (
        (shapes == _SOURCE_ONLY) + 0.3 * np.isin(shapes, [_TARGET_ONLY, _TYPICAL])
    )
    group_cells = (cells**2 * chances).sum(axis=(1, 2))[groups]
    pseudo_counts = _PSEUDO_COUNT * (null + ~alone * (held[members] / np.sqrt(taper) + null * np.sqrt(group_cells)))
    pseudo_counts[(groups == 2) & null & sparse] = _PSEUDO_COUNT
    start = np.where(null, 3, taper**-2 / 7) * np.where(alone, 0.2, 1)
    pooled = sample.best_weights(start, pseudo_counts)
    raw = CellState(*states[Account.ALONE])
    strength = _strength(raw.residual0**2 / raw.variance00 + raw.residual1**2 / raw.variance11, cells)
    strengths = np.array([strength, 3 * _BORROWED_EFFECTS, 10 * _BORROWED_EFFECTS])
    weights = np.zeros((len(slopes), len(sizes), 3))
    if fine:
        # Cells enough to let each phenotype use components that the pooled fit has dropped.
        lean = 0.2 * (pseudo_counts + strengths[groups] * pooled)
        weights[:, members, groups] = [sample.of_phenotype(j).best_weights(start, lean) for j in range(len(slopes))]
    else:
        weights[:, members, groups] = sample.phenotype_weights(pooled, strengths)

    for account, shape, share in _LEAST_SHARES:
        for group in (0, 1):
            _keep_share(weights[:, :, group], np.where(accounts == account, shapes, _NULL), sizes, shape, share)
    if sparse:
        hedge = _INEXACT_SHARE / 2 * (np.isin(growth[:, 0], [0.25**2, 0.5**2]) & (growth[:, 1] == 0))
        hedge[(accounts == Account.ALONE) & (shapes == _NULL)] = _SITTING_OUT
        weights[:, :, 2] = (1 - hedge.sum()) * weights[:, :, 2] + hedge
    alike = np.tile(np.column_stack([accounts, growth]), (len(slopes), 1, 1))
    table = np.dstack([alike[:, :, 0], covariances, alike[:, :, 1:], weights, _counts_as_zero(covariances[:, :, 0])])
    return np.ascontiguousarray(table[:, weights.any(axis=(0, 2))], np.float32)


def _keep_share(weights: Array, shapes: np.ndarray, sizes: Array, shape: int, share: float) -> None:
    for column in np.flatnonzero(shapes == shape):
        peers = weights[:, (shapes >= _TYPICAL) & (sizes == sizes[column])].sum(axis=1)
        weights[:, column] = np.maximum(weights[:, column], share * peers)


def _specific_grid(slopes: Array, linked: np.ndarray, fine: bool) -> _Grid:
    own, other = slopes / np.maximum(np.abs(slopes), 1), 1 / np.maximum(np.abs(slopes), 1)
    none, unit = np.zeros_like(slopes), np.ones_like(slopes)
    shapes = [(none, none, unit), (unit, none, none)]
    if linked.any():
        for mean, sd in _SHAPES + _FINE_SHAPES * fine:
            shapes.append((own * own * (mean * mean + sd * sd), linked * own * other * mean, other * other))
    return _Grid.of(np.sort(_SIZES + _FINE_SIZES * fine), shapes)


def _log_likelihoods(
    measured: tuple[Single, ...], covariances: Array, growth: tuple[Array, Single, Single] | None = None
) -> Single:
    """Return (phenotypes, components, cells), from two measurements and their noise covariance (00, 01, 11)."""
    x0, x1, *noise = measured
    logs = np.empty((*covariances.shape[:2], x0.shape[1]), np.float32)
    for j, prior in enumerate(covariances.astype(np.float32)):
        v00, v01, v11 = (each[j] + column[:, None] for each, column in zip(noise, prior.T, strict=True))
        if growth:
            (variance, covariance), g0, g1 = growth[0].T.astype(np.float32)[:, :, None], growth[1][j], growth[2][j]
            v00, v01, v11 = v00 + variance * g0**2, v01 + covariance * (g0 * g1), v11 + variance * g1**2
        slope = v01 / v11
        v00 = np.maximum(v00 - slope * v01, 1e-6 * v00)
        logs[j] = -0.5 * (np.log(v00 * v11) + np.square(x0[j] - slope * x1[j]) / v00 + np.square(x1[j]) / v11)
    return logs


def _relative(logs: Single) -> Single:
    """Turn log likelihoods, in place, into likelihoods relative to each cell's largest."""
    logs -= logs.max(axis=1, keepdims=True)
    return np.exp(logs.clip(-30, out=logs), out=logs)


def _counts_as_zero(variance: Array) -> Array:
    return 0.5 ** np.minimum(np.square(variance / _UNDETECTABLE**2), 1000)


def _strength(chi_squares: Single, cells: Array) -> float:
    """Return how many cells hold `_BORROWED_EFFECTS` detectable ones. Noise puts 1.1% of them above 9."""
    return _BORROWED_EFFECTS / max((cells * (chi_squares > 9)).sum() / cells.sum() - 0.011, 0.002)
