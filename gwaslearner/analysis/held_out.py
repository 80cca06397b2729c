"""The paper's comparison of the methods, on cells that are hidden from them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from gwaslearner.analysis.genome_blocks import GenomeBlocks
from gwaslearner.analysis.model_setup import ModelSetup
from gwaslearner.analysis.refits import Refit
from gwaslearner.analysis.scores import Scores, score_controls
from gwaslearner.model.arrays import Array, random_stream
from gwaslearner.model.learner.splits import assign_folds

Fold: TypeAlias = tuple[list[tuple[object, ...]], Scores]


def fold_tasks(setup: ModelSetup, blocks: GenomeBlocks, *, folds: int, controls: bool) -> list[Callable[[], Fold]]:
    """Return the work of each fold. With `controls`, the transfer methods are also scored without the source."""
    target, observed = setup.target_cells()
    assigned = assign_folds(~np.isnan(target), folds, random_stream(setup.config.seed, "evaluation"))

    def score(fold: int) -> Fold:
        hidden = assigned == fold
        refit, places = Refit(setup, np.where(hidden, np.nan, target)), np.flatnonzero(hidden)
        values, scored = target.take(places), observed.take(places)
        summed = blocks.sums_at(places[scored], target.shape[1])

        def error(estimate: Array) -> Array:
            return summed(np.square(estimate.take(places) - values)[scored])

        rows: list[tuple[object, ...]] = []
        errors = {"zero": summed(np.square(values[scored]))}
        for method in setup.methods:
            squares = np.square(refit.estimate(method).take(places) - values)
            errors[method] = summed(squares[scored])
            rows.append((fold + 1, method, squares.mean(), *np.quantile(squares, [0.025, 0.975])))
        return rows, Scores(summed(np.ones(scored.sum())), errors, score_controls(refit, error) if controls else {})

    return [partial(score, fold) for fold in range(folds)]


def held_out(folds: Sequence[Fold]) -> tuple[pd.DataFrame, Scores]:
    """Return fold, method, and the mean, 2.5th and 97.5th percentile of squared error; and the errors by block."""
    rows, scores = zip(*folds, strict=True)
    table = pd.DataFrame([row for part in rows for row in part], columns=["fold", "method", "mse", "q025", "q975"])
    return table, Scores.total(scores)
