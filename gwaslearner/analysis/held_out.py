"""The paper's comparison of the methods, on cells that are hidden from them."""

import numpy as np
import pandas as pd

from gwaslearner.analysis.genome_blocks import GenomeBlocks
from gwaslearner.analysis.model_setup import ModelSetup
from gwaslearner.analysis.refits import Refit
from gwaslearner.analysis.scores import Scores, score_controls
from gwaslearner.model.arrays import Array, random_stream
from gwaslearner.model.learner.splits import assign_folds
from gwaslearner.runtime.blas import map_threads


def held_out(setup: ModelSetup, blocks: GenomeBlocks, *, folds: int, controls: bool) -> tuple[pd.DataFrame, Scores]:
    """Return fold, method, and the mean, 2.5th and 97.5th percentile of squared error; and the errors by block.

    With `controls`, the transfer methods are also scored without the source.
    """
    target, observed = setup.values(setup.matrices.target).to_numpy(), setup.matrices.target.values.notna().to_numpy()
    assigned = assign_folds(~np.isnan(target), folds, random_stream(setup.config.seed, "evaluation"))

    def score(fold: int) -> tuple[list[tuple[object, ...]], Scores]:
        hidden = assigned == fold
        refit, scored = Refit(setup, np.where(hidden, np.nan, target)), hidden & observed

        def error(estimate: Array | float) -> Array:
            return blocks.sums(scored * np.square(estimate - target))

        rows: list[tuple[object, ...]] = []
        errors = {"zero": error(0.0)}
        for method in setup.methods:
            estimate = refit.estimate(method)
            squares, errors[method] = np.square(estimate[hidden] - target[hidden]), error(estimate)
            rows.append((fold + 1, method, squares.mean(), *np.quantile(squares, [0.025, 0.975])))
        return rows, Scores(blocks.sums(1.0 * scored), errors, score_controls(refit, error) if controls else {})

    rows, scores = zip(*map_threads(score, range(folds), shape=target.shape), strict=True)
    table = pd.DataFrame([row for part in rows for row in part], columns=["fold", "method", "mse", "q025", "q975"])
    return table, Scores.total(scores)
