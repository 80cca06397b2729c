"""LEARNER from end to end: reduce, tune, solve and lift."""

from typing import Literal, TypeAlias

import numpy as np

from gwaslearner.errors import ConvergenceWarning, InputError, warn
from gwaslearner.model.arrays import Array, observed_totals, random_stream
from gwaslearner.model.fit import LearnerFit
from gwaslearner.model.loss import Loss, squared_error
from gwaslearner.model.noise import Noise
from gwaslearner.model.objective import Point, Problem
from gwaslearner.model.reduction import Reduction
from gwaslearner.model.solvers import Solver
from gwaslearner.model.spaces import Projector
from gwaslearner.model.splits import entry_splits, external_split, thinning_splits
from gwaslearner.model.svd import LowRank
from gwaslearner.model.threads import single_threaded
from gwaslearner.model.transfer import Transfer
from gwaslearner.model.tuning import Grid, Search, as_penalties, penalty_axes

Tuning: TypeAlias = Literal["entries", "thinning", "external"]


def fit_learner(
    transfer: Transfer,
    solver: Solver,
    grids: tuple[Grid, Grid | str, Grid],
    tuning: Tuning | None,
    folds: int,
    external: Array | None,
    seed: int,
) -> LearnerFit:
    """Return the fit at the best of `grids`, which are lambda1's, lambda1_phenotypes's and lambda2's."""
    y = transfer.y
    tuning = _choose_tuning(tuning, transfer.noise is not None, external is not None)
    totals = observed_totals(y) if transfer.whitening else transfer.totals
    if totals.energy == 0:
        raise InputError("Every observed cell of the target is 0, so there is nothing to fit.")
    weight = y.size / totals.cells
    axes = penalty_axes(*grids, scale=np.sqrt(weight * totals.energy / min(y.shape)))

    # The published solvers start from the source's SVD, whose U must then survive the reduction too.
    start = None if solver.name == "auto" else transfer.to_working(transfer.main_source.truncate(transfer.rank))
    k = len(transfer.variants.weights)
    kept = transfer.variants.basis if start is None else np.hstack([transfer.variants.basis, start.u])
    reduction = Reduction(y, kept)

    def pose(loss: Loss, basis: Array) -> Problem:
        first = None if start is None else Point(basis[:, k:] * np.sqrt(start.s), start.v * np.sqrt(start.s))
        variants = Projector(np.ascontiguousarray(basis[:, :k]), transfer.variants.weights)
        return Problem(loss, weight, variants, transfer.phenotypes, transfer.rank, first)

    def to_original(point: Point) -> Point:
        v = transfer.whitening.root.T @ point.v if transfer.whitening else point.v
        return Point(reduction.lift(point.u), v)

    problem = pose(squared_error(reduction.y), reduction.basis)
    table = None
    if all(len(axis.values) == 1 for axis in axes):
        penalties = as_penalties([axis.values[0] for axis in axes])
    else:
        rng = random_stream(seed, "tuning")
        if external is not None:
            splits = external_split(problem, external, to_original)
        elif tuning == "thinning" and transfer.noise:
            noise = Noise.white(y.shape[1]) if transfer.whitening else transfer.noise
            splits = thinning_splits(problem, reduction, noise, rng)
        else:
            splits = entry_splits(pose(problem.loss, kept), y, folds, rng)
        penalties, table = Search(splits, solver, axes).run()

    with single_threaded():
        solution = solver.solve(problem, penalties)
    if not solution.converged:
        mend = "Raise max_iter" if solver.name == "auto" else "Change step_size or max_iter, or use the solver 'auto'"
        warn(
            f"LEARNER had not converged when the solver {solver.name!r} stopped after {len(solution.trace) - 1} "
            f"iterations; the best iterate is returned. {mend}.",
            ConvergenceWarning,
        )
    return LearnerFit(
        method="learner",
        rank=transfer.rank,
        source_weights=transfer.weights,
        _svd=LowRank.from_factors(*to_original(solution.point)),
        _labels=transfer.labels,
        _energy=transfer.totals.energy,
        **penalties._asdict(),
        objective=solution.objective,
        converged=solution.converged,
        trace=np.array(solution.trace),
        tuned_by=None if table is None else tuning,
        tuning=table,
    )


def _choose_tuning(tuning: Tuning | None, has_noise: bool, has_external: bool) -> Tuning:
    if tuning is None:
        return "external" if has_external else "thinning" if has_noise else "entries"
    if tuning not in ("entries", "thinning", "external"):
        raise InputError(f"tuning must be 'entries', 'thinning' or 'external'; got {tuning!r}.")
    if tuning == "thinning" and not has_noise:
        raise InputError("Tuning by thinning needs the target's noise covariance. Give noise_cov, or tune by 'entries'.")
    if (tuning == "external") != has_external:
        raise InputError("tuning 'external' and an external matrix go together. Give both, or neither.")
    return tuning
