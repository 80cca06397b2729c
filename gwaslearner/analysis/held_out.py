"""Comparing the methods on real data, whose truth is unknown: by held-out cells and by down-sampling."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby, product
from typing import TypeAlias

import numpy as np
import pandas as pd

from gwaslearner.model.arrays import Array, random_stream
from gwaslearner.model.learner.fit_learner import LearnerOptions
from gwaslearner.model.learner.splits import assign_folds
from gwaslearner.model.methods import estimate_by
from gwaslearner.model.transfer import Transfer
from gwaslearner.runtime.blas import map_threads

Prepare: TypeAlias = Callable[[Array], Transfer]
"""Sets up a transfer for a version of the target, so that all that is learnt from the target is learnt anew."""


def held_out(
    target: Array, prepare: Prepare, methods: Sequence[str], options: LearnerOptions, *, folds: int
) -> pd.DataFrame:
    """Return the paper's comparison: fold, method, and the mean, 2.5th and 97.5th percentile of squared error.

    A fold's cells are missing from the matrix that ranks, weights, penalties and fits are all drawn from.
    """
    assigned = assign_folds(~np.isnan(target), folds, random_stream(options.seed, "evaluation"))

    def score(task: tuple[int, Sequence[str]]) -> list[tuple[object, ...]]:
        fold, group = task
        hidden = assigned == fold
        transfer = replace(prepare(np.where(hidden, np.nan, target)), regularised=True)
        rows: list[tuple[object, ...]] = []
        for method, estimate in _estimates(transfer, group, options, as_published=True):
            errors = np.square(estimate[hidden] - target[hidden])
            rows.append((fold + 1, method, errors.mean(), *np.quantile(errors, [0.025, 0.975])))
        return rows

    # LEARNER takes as long as the others together. As a task of its own, it lets five folds share two cores evenly.
    groups = [list(group) for _, group in groupby(methods, lambda method: method == "learner")]
    rows = [row for scored in map_threads(score, product(range(folds), groups), shape=target.shape) for row in scored]
    return pd.DataFrame(rows, columns=["fold", "method", "mse", "q025", "q975"])


def downsampled(
    target: Array, prepare: Prepare, methods: Sequence[str], options: LearnerOptions, *, shares: Sequence[float]
) -> pd.DataFrame:
    """Return c, method and mse for each c in `shares`.

    c Y + sqrt(1 - c^2) Z, with Z drawn like the noise, mimics a cohort c^2 the size, whose truth is close to c Y.
    """
    noise = prepare(target).noise if shares else None
    rows = []
    if noise:
        drawn = noise.draw(len(target), random_stream(options.seed, "downsampling"))
        if options.external is not None:
            # An external sample estimates the truth, and not c times it.
            options = replace(options, external=None, tuning=None)
        for c in shares:
            smaller = c * target + np.sqrt(1 - c * c) * drawn
            for method, estimate in [*_estimates(prepare(smaller), methods, options), ("unshrunk", smaller)]:
                scaled = c * estimate if method == "source_svd" else estimate
                rows.append((c, method, np.nanmean(np.square(scaled - c * target))))
    return pd.DataFrame(rows, columns=["c", "method", "mse"])


def _estimates(
    transfer: Transfer, methods: Sequence[str], options: LearnerOptions, *, as_published: bool = False
) -> Iterator[tuple[str, Array]]:
    """With `as_published`, D-LEARNER projects the target's hard-impute fit, as in the paper's evaluation."""
    for method in methods:
        used = transfer
        if as_published and method == "dlearner":
            fitted = estimate_by("target_svd", transfer, options)
            used = replace(transfer, target=fitted, weighting=list(transfer.weights))
        yield method, estimate_by(method, used, options)
