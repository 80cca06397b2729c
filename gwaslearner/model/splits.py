"""Three ways to get data that a fit has not seen: held-out cells, thinning and an external sample."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from gwaslearner.errors import warn
from gwaslearner.model.arrays import Array, Mask, check_count
from gwaslearner.model.loss import ROUGH, Loss, MaskedLoss, squared_error
from gwaslearner.model.noise import Noise
from gwaslearner.model.objective import Point, Problem
from gwaslearner.model.shrinkage import noise_sd
from gwaslearner.model.svd import Spectrum
from gwaslearner.model.tuning import Split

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

    The second split takes -Z, which cancels most of the Monte Carlo error. Z's own sum of squares is taken out, so
    the score estimates the error in predicting a replicate of Y, as cross-validation does.

    Where cells are missing, as many more are hidden from the fit but still scored. Otherwise nothing would check
    what a small penalty makes of the missing cells.

    The `absorbed` rows that `reduced` lacks are zero, so their Z enters only through its Gram matrix, a Wishart draw.
    Nothing here grows with the number of complete variants.
    """
    q = reduced.shape[1]
    independent, shared = _shared_noise(problem, reduced, absorbed, noise)
    z = (
        np.vstack([noise.draw(len(reduced), rng), _wishart_factor(absorbed, q, rng) @ noise.root])
        * independent
    )
    padding = ((0, len(z) - len(reduced)), (0, 0))
    y, believed = np.pad(reduced, padding), np.pad(reduced - shared, padding)

    observed = ~np.isnan(y)
    missing, size = _count(~observed), (len(reduced) + absorbed) * q
    candidates = np.flatnonzero(observed & ~observed.all(axis=1, keepdims=True))
    hidden = rng.choice(candidates, min(missing, len(candidates) // 4), replace=False)
    y.flat[hidden] = np.nan
    padded = replace(
        problem.with_rows(lambda x: np.pad(x, padding)), weight=size / (size - missing - len(hidden))
    )

    own = np.square(z[observed] / _THINNING).sum()
    return [
        Split(
            replace(padded, loss=squared_error(y + _THINNING * signed, rough=True)),
            partial(
                _mean_error,
                squared_error(believed - signed / _THINNING, rough=True),
                size - missing,
                offset=own,
            ),
        )
        for signed in (z, -z)
    ]


def _shared_noise(problem: Problem, reduced: Array, absorbed: int, noise: Noise) -> tuple[float, Array]:
    """Return the SD of the noise that is independent between variants, relative to `noise`, and the shared part.

    Thinning would take noise that variants share for signal. It gives itself away twice: the bulk of the spectrum
    holds less noise than was declared, and a component no larger than the shortfall lies along the source's variants
    but not its phenotypes. Without both signs, all noise is taken to be independent.
    """
    white = np.nan_to_num(reduced) @ noise.whitener
    p, q, k = len(white) + absorbed, white.shape[1], len(problem.variants.weights)
    nothing = 1.0, np.zeros_like(white)
    along = problem.weight * problem.variants.basis.T @ white
    basis = np.linalg.qr(noise.whitener.T @ problem.phenotypes.basis).Q
    inside = along @ basis
    outside = along - inside @ basis.T
    excess, mixes = np.linalg.eigh(outside @ outside.T - inside @ inside.T)
    foreign = mixes[:, excess > 2 * q].T @ outside
    if not len(foreign) or 2 * k >= min(p, q):
        return nothing
    level = problem.weight * noise_sd(Spectrum(white).values[k:], (p - k, q - k)) ** 2
    shortfall = (1 - level) * p * q
    if shortfall < max(np.vdot(foreign, foreign) / 2, 5 * np.sqrt(2 * p * q)):
        return nothing
    warn(
        f"About {1 - level:.0%} of the noise seems to be shared between variants, and forms a factor of its own. "
        "Tuning gave no credit for fitting it. Prune variants in LD, or tune on an external sample."
    )
    directions = np.linalg.qr(foreign.T).Q
    return np.sqrt(level), white @ directions @ directions.T @ noise.root


def external_split(problem: Problem, external: Array, to_original: Callable[[Point], Point]) -> list[Split]:
    """Fit to all of the target and score on the observed cells of an independent sample."""
    score = partial(_mean_error, squared_error(external), _count(~np.isnan(external)))
    return [Split(problem, lambda point: score(to_original(point)))]


def _count(cells: Mask) -> int:
    return int(np.count_nonzero(cells))


def _mean_error(loss: Loss, cells: float, point: Point, offset: float = 0.0) -> float:
    return (loss.value(*point) - offset) / cells


def _wishart_factor(rows: int, q: int, rng: np.random.Generator) -> Array:
    """Return the triangle of the QR decomposition of a standard normal rows x q matrix (Bartlett)."""
    size = min(rows, q)
    triangle = np.triu(rng.standard_normal((size, q)), 1)
    np.fill_diagonal(triangle, np.sqrt(rng.chisquare(rows - np.arange(size))))
    return triangle
