"""Three ways to get data that a fit has not seen: held-out cells, thinning and an external sample."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from gwaslearner.model.arrays import Array, Mask, check_count
from gwaslearner.model.learner.loss import ROUGH, Loss, MaskedLoss, squared_error
from gwaslearner.model.learner.objective import Point, Problem
from gwaslearner.model.learner.tuning import Split
from gwaslearner.model.whitening import Noise

# A fit sees 1 + a^2 times the true noise variance, so a small a keeps the chosen penalty close to the right one.
_THINNING = 0.25


def assign_folds(observed: Mask, folds: int, rng: np.random.Generator) -> NDArray[np.int16]:
    """Deal the observed cells at random into equal folds, numbered from 0. A missing cell gets -1."""
    count = _count(observed)
    check_count(folds, "folds", 2, min(count, 1000))
    dealt = np.tile(np.arange(folds, dtype=np.int16), count // folds + 1)[:count]
    rng.shuffle(dealt)
    assigned = np.full(observed.shape, -1, dtype=np.int16)
    assigned[observed] = dealt
    return assigned


def entry_splits(problem: Problem, y: Array, folds: int, rng: np.random.Generator) -> list[Split]:
    """Return the paper's entry-wise cross-validation of `problem`, which is `y` in its original coordinates."""
    rough = np.ascontiguousarray(y, dtype=ROUGH)
    observed = ~np.isnan(y)
    assigned = assign_folds(observed, folds, rng)
    splits = []
    for fold in range(folds):
        held_out = assigned == fold
        training = observed & ~held_out
        fitted = replace(problem, loss=MaskedLoss(rough, training), weight=y.size / _count(training))
        splits.append(Split(fitted, partial(_mean_error, MaskedLoss(rough, held_out), _count(held_out))))
    return splits


def thinning_splits(
    problem: Problem, reduced: Array, absorbed: int, noise: Noise, rng: np.random.Generator
) -> list[Split]:
    """Fit to Y + aZ and score on Y - Z/a, whose noise is independent when Z has the noise's covariance.

    The second split takes -Z, which cancels most of the Monte Carlo error. Terms that no fit changes are left out, so
    the mean score estimates the error in predicting a replicate of Y, as cross-validation does.

    Where cells are missing, as many more are hidden from the fit but still scored. Otherwise nothing would check
    what a small penalty makes of the missing cells.

    The `absorbed` rows that `reduced` lacks are zero, so their Z enters only through its Gram matrix, a Wishart draw.
    Nothing here grows with the number of complete variants.
    """
    rows, q = reduced.shape
    test, observed = squared_error(reduced, rough=True), ~np.isnan(reduced)
    z = np.vstack([noise.draw(rows, rng), _wishart_factor(absorbed, q, rng) @ noise.root])
    z[:rows][~observed] = 0.0

    missing, size = _count(~observed), (rows + absorbed) * q
    candidates = np.flatnonzero(observed & ~observed.all(axis=1, keepdims=True))
    hidden = rng.choice(candidates, min(missing, len(candidates) // 4), replace=False)
    padded = problem.with_rows(lambda x: np.pad(x, ((0, len(z) - rows), (0, 0))))

    # Many rows make this product a large part of tuning, and their loss is in single precision too.
    drawn = z.astype(ROUGH) if isinstance(test, MaskedLoss) else z

    def score(sign: int, point: Point) -> float:
        u, v = point
        to_target = test.value(u[:rows], v) + np.vdot(u[rows:].T @ u[rows:], v.T @ v)
        return float(to_target + 2 * sign * np.vdot(u, drawn @ v.astype(drawn.dtype)) / _THINNING) / (size - missing)

    def split(sign: int) -> Split:
        training = sign * _THINNING * z
        training[:rows] += reduced
        training.put(hidden, np.nan)
        weight = size / (size - missing - len(hidden))
        return Split(replace(padded, loss=squared_error(training, rough=True), weight=weight), partial(score, sign))

    return [split(1), split(-1)]


def external_split(problem: Problem, external: Array, to_original: Callable[[Point], Point]) -> list[Split]:
    """Fit to all of the target and score on the observed cells of an independent sample."""
    score = partial(_mean_error, squared_error(external), _count(~np.isnan(external)))
    return [Split(problem, lambda point: score(to_original(point)))]


def _count(cells: Mask) -> int:
    return int(np.count_nonzero(cells))


def _mean_error(loss: Loss, cells: float, point: Point) -> float:
    return loss.value(*point) / cells


def _wishart_factor(rows: int, q: int, rng: np.random.Generator) -> Array:
    """Return the triangle of the QR decomposition of a standard normal rows x q matrix (Bartlett)."""
    size = min(rows, q)
    triangle = np.triu(rng.standard_normal((size, q)), 1)
    np.fill_diagonal(triangle, np.sqrt(rng.chisquare(rows - np.arange(size))))
    return triangle
