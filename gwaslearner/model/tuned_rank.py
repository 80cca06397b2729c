"""Rank selection by validation, for matrices in which no few factors stand out from the rest."""

import numpy as np
from numpy.typing import NDArray

from gwaslearner.model.arrays import Array, random_stream
from gwaslearner.model.svd import LowRank, Spectrum
from gwaslearner.model.whitening import Noise

_THINNING = 0.25
_FOLDS = 10
_FEW_MISSING = 0.01
# Predictions are held for every rank at once, so large matrices are scored on a sample of their cells.
_PREDICTIONS = 4_000_000
# A lower rank is preferred while it is within two standard errors of the best, and within this share of its error.
_TOLERANCE = 0.01


def tune_rank(target: Array, source: Array, noise: Noise | None) -> int:
    """Return the rank, out of all, whose fit best predicts data that it has not seen.

    LEARNER lies between the target's SVD and D-LEARNER. Both are nested in the rank, so every rank costs what one
    does, and each is scored by the best weighted sum of the two. The unseen data come from thinning where the
    noise is known and nearly all cells are there, and are held-out cells otherwise.
    """
    ranks, rng = min(target.shape), random_stream(0, "rank")
    observed = rng.permutation(np.flatnonzero(~np.isnan(target)))
    if ranks == 1 or len(observed) < _FOLDS:
        return 1
    spaces, y, most = _whole_svd(np.nan_to_num(source)), np.nan_to_num(target), _PREDICTIONS // ranks
    if noise and len(observed) >= (1 - _FEW_MISSING) * y.size:
        cells, z = observed[:most], noise.draw(len(y), rng)
        fits = np.array([_predictions(y + a * z, spaces, cells) for a in (_THINNING, -_THINNING)])
        unseen = np.array([y.take(cells) - z.take(cells) / a for a in (_THINNING, -_THINNING)])
    else:
        folds = np.array_split(observed, _FOLDS)
        folds = [fold[:most] for fold in folds[: max(most // len(folds[0]), 1)]]
        parts = []
        for fold in folds:
            training = y.copy()
            training.put(fold, 0.0)
            parts.append(_predictions(training, spaces, fold))
        fits, unseen = np.concatenate(parts, axis=1)[None], y.take(np.concatenate(folds))[None]

    gram, cross = np.einsum("sair,sbir->rab", fits, fits), np.einsum("sair,si->ra", fits, unseen)
    weights = np.einsum("rab,rb->ra", np.linalg.pinv(gram, rcond=1e-8, hermitian=True), cross)
    blend = np.einsum("sair,ra->sir", fits, weights)
    losses = np.mean(blend * (blend - 2 * unseen[:, :, None]), axis=0)
    excess = losses - losses[:, [losses.mean(axis=0).argmin()]]
    least = np.mean(np.square(unseen.mean(axis=0))) + losses.mean(axis=0).min()
    allowed = np.minimum(2 * excess.std(axis=0) / np.sqrt(len(excess)), _TOLERANCE * abs(least))
    return int(np.argmax(excess.mean(axis=0) <= allowed)) + 1


def _whole_svd(y: Array) -> LowRank:
    return Spectrum(y).truncate(min(y.shape))


def _predictions(y: Array, source: LowRank, cells: NDArray[np.intp]) -> Array:
    """Return the SVD's and D-LEARNER's values at `cells` for every rank: shape (2, cells, ranks)."""
    rows, columns = np.unravel_index(cells, y.shape)
    own, core = _whole_svd(y), source.u.T @ y @ source.v
    # Each rank adds a row and a column of `core` to D-LEARNER.
    added = source.u[rows] * (source.v @ np.tril(core).T)[columns]
    added += (source.u @ np.triu(core, 1))[rows] * source.v[columns]
    return np.cumsum([own.u[rows] * (own.v * own.s)[columns], added], axis=2)
