"""LEARNER from end to end: reduce, tune, solve and lift."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from gwaslearner.errors import ConvergenceWarning, InputError, warn
from gwaslearner.model.arrays import Array, Matrix, observed_totals, random_stream, read_like
from gwaslearner.model.fit import LearnerFit
from gwaslearner.model.learner.loss import squared_error
from gwaslearner.model.learner.objective import Penalties, Point, Problem
from gwaslearner.model.learner.reduction import Reduction
from gwaslearner.model.learner.solvers import Solver, SolverName
from gwaslearner.model.learner.splits import entry_splits, external_split, thinning_splits
from gwaslearner.model.learner.tuning import Grid, Search, Split, as_penalties, penalty_axes
from gwaslearner.model.projectors import Projector
from gwaslearner.model.svd import LowRank, completed_energy
from gwaslearner.model.transfer import Transfer
from gwaslearner.model.whitening import Noise
from gwaslearner.runtime.blas import single_threaded

Tuning: TypeAlias = Literal["entries", "thinning", "external"]

# Up to this share of missing cells is filled in for thinning, so that no row is left out of the reduction.
_FEW_MISSING = 0.01


@dataclass(frozen=True)
class LearnerOptions:
    """The arguments of `learner` that no other estimator has."""

    lambda1: Grid = None
    lambda1_phenotypes: Grid | Literal["auto", "same"] = None
    lambda2: Grid = None
    tuning: Tuning | None = None
    folds: int = 4
    external: Matrix | None = None
    solver: SolverName = "auto"
    step_size: float | None = None
    max_iter: int | None = None
    seed: int = 0
    rough: bool = False
    """Whether to tune and solve only as finely as a prediction needs."""


def fit_learner(transfer: Transfer, options: LearnerOptions) -> LearnerFit:
    solver = replace(Solver.read(options.solver, options.step_size, options.max_iter), rough=options.rough)
    tuning = _choose_tuning(options.tuning, transfer.noise is not None, options.external is not None)
    posed = _Posed(transfer, from_source=solver.name != "auto")
    phenotypes = options.lambda1_phenotypes
    if phenotypes is None:
        # Correlated noise fools entry-wise tuning, and all the more when it has two penalties to play with.
        separate = options.lambda1 is None and tuning != "entries" and solver.name == "auto"
        phenotypes = "auto" if separate else "same"
    axes = penalty_axes(options.lambda1, phenotypes, options.lambda2, posed.scale)
    if all(len(axis.values) == 1 for axis in axes):
        penalties, table = as_penalties([axis.values[0] for axis in axes]), None
    else:
        penalties, table = Search(posed.splits(tuning, options), solver, axes).run()
    with single_threaded():
        solution = solver.solve(posed.problem, penalties)
    if not solution.converged:
        mend = "Raise max_iter" if solver.name == "auto" else "Change step_size or max_iter, or use the solver 'auto'"
        warn(
            f"LEARNER had not converged when the solver {solver.name!r} stopped after {len(solution.trace) - 1} "
            f"iterations; the best iterate is returned. {mend}.",
            ConvergenceWarning,
        )
    svd = LowRank.from_factors(*posed.to_original(solution.point))
    return LearnerFit(
        method="learner",
        rank=transfer.rank,
        source_weights=transfer.weights,
        _svd=svd,
        _labels=transfer.labels,
        _energy=completed_energy(transfer.target, svd),
        **penalties._asdict(),
        objective=solution.objective,
        converged=solution.converged,
        trace=np.array(solution.trace),
        tuned_by=None if table is None else tuning,
        tuning=table,
    )


class _Posed:
    """A transfer posed as a reduced problem. `from_source` is for the solvers that start at the source's SVD."""

    def __init__(self, transfer: Transfer, *, from_source: bool) -> None:
        self._transfer = transfer
        totals = observed_totals(transfer.y) if transfer.whitening else transfer.totals
        if totals.energy == 0:
            raise InputError("Every observed cell of the target is 0, so there is nothing to fit. Check its values.")
        self._weight = transfer.y.size / totals.cells
        # The root mean square of the target's singular values.
        self.scale = float(np.sqrt(self._weight * totals.energy / min(transfer.y.shape)))
        if not 1e-12 < self.scale < 1e12:  # beyond this, squares leave the range of single precision
            raise InputError(f"The target's singular values are about {self.scale:.1g}. Rescale it to nearer 1.")
        self._start = transfer.to_working(transfer.main_source.truncate(transfer.rank)) if from_source else None
        self._basis = transfer.variants.basis
        if self._start:
            self._basis = np.hstack([self._basis, self._start.u])
        self._reduction = Reduction(transfer.y, self._basis)
        self.problem = self._pose(self._reduction.y, self._reduction.basis, self._weight)

    def _pose(self, y: Array, basis: Array, weight: float) -> Problem:
        """`basis` holds the sources' variant directions, then any start's, in the coordinates of `y`."""
        shares, start = self._transfer.variants.weights, self._start
        own, extra = np.hsplit(basis, [len(shares)])
        return Problem(
            loss=squared_error(y),
            weight=weight,
            variants=Projector(np.ascontiguousarray(own), shares),
            phenotypes=self._transfer.phenotypes,
            rank=self._transfer.rank,
            source_start=Point(extra * np.sqrt(start.s), start.v * np.sqrt(start.s)) if start else None,
        )

    def to_original(self, point: Point) -> Point:
        whitening = self._transfer.whitening
        return Point(self._reduction.lift(point.u), whitening.root.T @ point.v if whitening else point.v)

    def splits(self, tuning: Tuning, options: LearnerOptions) -> list[Split]:
        transfer, rng = self._transfer, random_stream(options.seed, "tuning")
        if options.external is not None:
            external = read_like(options.external, "external", transfer.labels, transfer.y.shape, partial=True)
            return external_split(self.problem, external, self.to_original)
        if tuning == "entries" or transfer.noise is None:
            return entry_splits(self._pose(transfer.y, self._basis, self._weight), transfer.y, options.folds, rng)
        noise = Noise.white(transfer.y.shape[1]) if transfer.whitening else transfer.noise
        problem, y, absorbed = self.problem, self._reduction.y, self._reduction.absorbed
        if 0 < 1 - 1 / self._weight <= _FEW_MISSING:
            u, v = problem.spectral_start(Penalties(self.scale, self.scale, 1.0))
            filled = Reduction(np.where(np.isnan(y), u @ v.T, y), self._reduction.basis)
            problem, y, absorbed = (self._pose(filled.y, filled.basis, 1.0), filled.y, absorbed + filled.absorbed)
        return thinning_splits(problem, y, absorbed, noise, rng)


def _choose_tuning(tuning: Tuning | None, has_noise: bool, has_external: bool) -> Tuning:
    if tuning is None:
        return "external" if has_external else "thinning" if has_noise else "entries"
    if tuning not in ("entries", "thinning", "external"):
        raise InputError(f"tuning must be 'entries', 'thinning' or 'external'; got {tuning!r}.")
    if tuning == "thinning" and not has_noise:
        raise InputError(
            "Tuning by thinning needs the target's noise covariance. Give noise_cov, or tune by 'entries'."
        )
    if (tuning == "external") != has_external:
        raise InputError("tuning 'external' and an external matrix go together. Give both, or neither.")
    return tuning
