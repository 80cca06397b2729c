"""The three accounts of a cell, between which its posterior is a mixture."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gwaslearner.model.arrays import Array
from gwaslearner.model.bayes.leave_one_out import CellEvidence, FactorModel, Single
from gwaslearner.model.bayes.mixture_kernels import pair_posterior
from gwaslearner.model.bayes.standard_scores import StandardScores

_ROW_SLOPE_SD = 0.2
"""How much the ratio of the populations' effects varies between variants, as their frequencies and LD differ."""


class Account(IntEnum):
    OFF = 0
    """The target has no shared effect here."""
    ON = 1
    """It has one, and the specific effect adds to it."""
    ALONE = 2
    """The phenotype sits out: the others say nothing of its effect or of its noise."""


class CellState(NamedTuple):
    """Under one account: the two populations' residuals, and the shared effect that has been taken from them."""

    residual0: Single
    residual1: Single
    variance00: Single
    variance01: Single
    variance11: Single
    shared0: Single
    shared1: Single
    shared_variance: Single
    link0: Single
    link1: Single
    """The covariances of the target's shared effect with the two residuals."""
    zero: Single
    """The chance that the shared effect counts as zero, lowered where the cell's own z-score speaks against that."""
    quiet: Single
    busy: Single
    on: Single
    """From the other phenotypes, the chances of no shared effect in a quiet row or in a busy one, and of one."""


def gather_evidence(
    models: tuple[FactorModel, FactorModel], slopes: Array, target: StandardScores, source: StandardScores
) -> tuple[CellEvidence, CellEvidence]:
    """Return both populations' evidence, with the source's cells rescaled to each variant's own ratio of effects.

    That ratio is a ridge regression on the variant's other phenotypes.
    """
    own, other = models[0].evidence(*target), models[1].evidence(*source)
    slope, square = slopes[:, None].astype(np.float32), np.square(other.raw)
    predicted = slope * other.raw * (square / (square + 4 * other.raw_variance))
    weight = predicted / (own.raw_variance + slope * slope * other.raw_variance + 0.03 * predicted * predicted)
    pull, information = weight * (own.raw - predicted), weight * predicted
    ratio = 1 + (pull.sum(axis=0) - pull) / (information.sum(axis=0) - information + _ROW_SLOPE_SD**-2)
    ratio = ratio.clip(0.2, 3)
    for field in (other.cleaned, other.exposure, other.raw):
        field *= ratio
    for field in (other.cleaned_variance, other.raw_variance):
        field *= ratio * ratio
    return own, other


def count_hits(own: CellEvidence, other: CellEvidence) -> Single:
    """Return how far each cell counts as a hit, from 0 to 1: by half where the two chi-squares sum to 14."""
    size = np.minimum((own.raw**2 / own.raw_variance + other.raw**2 / other.raw_variance) / 14, 100)
    size *= size * size * size
    return size / (1 + size)


def busy_rows(evidence: tuple[CellEvidence, CellEvidence], hits: Single, usual: float) -> Single:
    """Return how far each cell's row counts as busy, from 0 to 1.

    It is busy if its other phenotypes have more hits than usual, or if what they take for the cell's noise is so
    large that it may be an effect of theirs.
    """
    excess = np.square(np.maximum(hits.sum(axis=0) - hits - np.float32(usual), 0))
    busy = excess / (excess + np.float32(4 + 4 * usual))
    for each in evidence:
        removed = np.maximum(1 - each.cleaned_variance / each.raw_variance, 0)
        size = np.minimum(np.square(each.raw - each.cleaned) / (each.raw_variance * (6 * removed + 0.01)), 100)
        size *= size * size
        busy = np.maximum(busy, removed * size / (1 + size))
    return busy


def cell_states(
    own: CellEvidence, other: CellEvidence, busy: Single, shared: tuple[Single, Single], slopes: Array, no_part: Array
) -> Single:
    """Return the fields of `CellState` under each `Account`: shape (3, 14, phenotypes, variants).

    `shared` holds the components of the shared effects' prior in which the target's is off, and those in which it is
    on. `no_part` is the chance that a phenotype has no part in one.
    """
    measured = np.array([own.shared, own.shared_variance, other.shared, other.shared_variance])
    evidence_off, _, _, private, _, _, private_variance = pair_posterior(measured, shared[Account.OFF])
    evidence_on, zero, g0, g1, v00, v01, v11 = pair_posterior(measured, shared[Account.ON])
    odds = np.exp((evidence_on - evidence_off).clip(-60, 60))
    chances = (1 - busy) / (1 + odds), busy / (1 + odds), odds / (1 + odds)

    # A shared effect within the error of its loadings may be no effect at all.
    error = np.maximum(own.loading_error, other.loading_error)
    v00 += error
    zero += (1 - zero) * no_part[:, None].astype(np.float32) * np.exp(-np.minimum(g0 * g0 / (2 * error + 1e-20), 60))
    doubt = np.exp((2 - own.raw * own.raw / (2 * own.raw_variance)).clip(-60, 0))

    t0, n0, a0 = own.cleaned, own.cleaned_variance, own.exposure
    t1, n1, a1 = other.cleaned, other.cleaned_variance, other.exposure
    accounts = (
        (t0, t1 - a1 * private, n0, 0, n1 + a1 * a1 * private_variance, 0, 0, 0, 0, 0, doubt),
        (
            *(t0 - a0 * g0, t1 - a1 * g1, n0 + a0 * a0 * v00, a0 * a1 * v01, n1 + a1 * a1 * v11),
            *(g0, g1 / slopes[:, None].astype(np.float32), v00, a0 * v00, a1 * v01, zero * doubt),
        ),
        (own.raw, other.raw, own.raw_variance, 0, other.raw_variance, 0, 0, 0, 0, 0, doubt),
    )
    states = np.empty((len(Account), len(CellState._fields), *t0.shape), np.float32)
    for state, fields in zip(states, accounts, strict=True):
        for row, field in zip(state, (*fields, *chances), strict=True):
            row[:] = field
    return states
