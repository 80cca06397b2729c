"""The three ways to minimise LEARNER's objective."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Literal, TypeAlias, get_args

import numpy as np

from gwaslearner.errors import InputError, warn
from gwaslearner.model.arrays import Array, check_count
from gwaslearner.model.learner.loss import MaskedLoss
from gwaslearner.model.learner.objective import ObjectiveValue, Penalties, Point, Problem
from gwaslearner.model.projectors import Projector

SolverName: TypeAlias = Literal["auto", "alternating", "simultaneous"]

# `auto` stops when a step would gain less than this share of f. A candidate's score needs far less than a final fit.
_TOLERANCE = 1e-14
_TUNING_TOLERANCE = 1e-6
# And the evaluation's many inner fits need less again.
_ROUGH_TOLERANCE, _ROUGH_TUNING_TOLERANCE = 1e-7, 3e-4
_MEMORY = 6
# At lambda2 = 0 the infimum need not be attained, as U can shrink for ever while V grows.
_SMALLEST_LAMBDA2 = 1e-12
# The published stopping rules: a change in f below this, or growth by this factor.
_PUBLISHED_TOLERANCE = 1e-3
_DIVERGENCE = 10


@dataclass(frozen=True)
class Solution:
    point: Point
    objective: float
    trace: list[float]
    converged: bool


@dataclass(frozen=True)
class Solver:
    name: SolverName
    step_size: float
    max_iter: int
    rough: bool = False

    @classmethod
    def read(cls, name: SolverName, step_size: float | None, max_iter: int | None) -> "Solver":
        if name not in get_args(SolverName):
            raise InputError(f"solver must be 'auto', 'alternating' or 'simultaneous'; got {name!r}.")
        if step_size is not None and name == "auto":
            warn("The solver 'auto' needs no step_size, and ignores it. It is for 'alternating' and 'simultaneous'.")
        if step_size is not None and not (isinstance(step_size, Real) and 0 < step_size < np.inf):
            raise InputError(f"step_size must be a positive number; got {step_size!r}.")
        if max_iter is None:
            max_iter = 1000 if name == "auto" else 100
        return cls(name, step_size or 0.04, check_count(max_iter, "max_iter", 1))

    def solve(
        self, problem: Problem, penalties: Penalties, start: Point | None = None, tolerance: float | None = None
    ) -> Solution:
        tolerance = tolerance or (_ROUGH_TOLERANCE if self.rough else _TOLERANCE)
        if problem.source_start and self.name != "auto":
            alternating = self.name == "alternating"
            return published(problem, penalties, problem.source_start, self.max_iter, self.step_size, alternating)
        return quasi_newton(problem, penalties, start or problem.spectral_start(penalties), self.max_iter, tolerance)

    def solve_path(self, problem: Problem, path: Iterable[Penalties]) -> Iterator[Solution]:
        """Solve for each of neighbouring penalties in turn.

        With many missing cells the spectral start is rough and the last solution is a better one, unless a factor
        has shrunk to nothing there and could not grow back.
        """
        start = None
        for penalties in path:
            solution = self.solve(
                problem, penalties, start, _ROUGH_TUNING_TOLERANCE if self.rough else _TUNING_TOLERANCE
            )
            yield solution
            sizes = np.linalg.eigvalsh(solution.point.v.T @ solution.point.v)
            start = solution.point if isinstance(problem.loss, MaskedLoss) and sizes[0] > 1e-3 * sizes[-1] else None


def quasi_newton(problem: Problem, penalties: Penalties, start: Point, max_iter: int, tolerance: float) -> Solution:
    """Minimise f by preconditioned L-BFGS, until a step would lower it by less than `tolerance` times its value.

    scipy's L-BFGS takes no preconditioner, and without one a large lambda1 costs hundreds of iterations.
    """
    penalties = penalties._replace(lambda2=max(penalties.lambda2, _SMALLEST_LAMBDA2))
    rows = len(start.u)
    slack = 100 * tolerance if tolerance > _TUNING_TOLERANCE else 0.0
    rounding = 2e-15 * problem.weight * problem.loss.energy

    def evaluate(x: Array, near: Array | None = None) -> ObjectiveValue:
        return problem.evaluate(Point(x[:rows], x[rows:]), penalties, regauge=True, near=near, tolerance=slack)

    x = np.vstack(start)
    here = evaluate(x)
    gradient = np.vstack(here.gradient)
    trace, converged = [here.value], False
    history: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    for _ in range(max_iter):
        step = _direction(gradient, history, _preconditioner(problem, penalties, here))
        slope = np.vdot(gradient, step)
        if converged := bool(-slope <= tolerance * here.value + rounding):
            break
        while (
            there := evaluate(moved := x + step, here.gauge)
        ).value > here.value + 1e-4 * slope and -slope > rounding:
            shorter = np.clip(-slope / (2 * (there.value - here.value - slope)), 0.1, 0.5)
            step, slope = step * shorter, slope * shorter
        if not there.value < here.value:
            # Steepest descent that fails to lower f has met the rounding error of f.
            if converged := not history:
                break
            history.clear()
            continue
        previous, gradient = gradient, np.vstack(there.gradient)
        change = gradient - previous
        if (curvature := float(np.vdot(step, change))) > 0:
            history.append((step, change, curvature))
        x, here = moved, there
        trace.append(here.value)
    return Solution(Point(x[:rows] @ here.gauge[0], x[rows:] @ here.gauge[1]), here.value, trace, converged)


def _direction(
    gradient: Array, history: deque[tuple[Array, Array, float]], precondition: Callable[[Array], Array]
) -> Array:
    """Return the L-BFGS step by the two-loop recursion."""
    x, shares = -gradient, []
    for step, change, curvature in reversed(history):
        shares.append(np.vdot(step, x) / curvature)
        x -= shares[-1] * change
    x = precondition(x)
    for (step, change, curvature), share in zip(history, reversed(shares), strict=True):
        x += (share - np.vdot(change, x) / curvature) * step
    return x


def _preconditioner(problem: Problem, penalties: Penalties, here: ObjectiveValue) -> Callable[[Array], Array]:
    """Return the inverse of each factor's own Hessian block: together, one Jacobi round of ridge regressions."""
    rows = len(problem.variants.basis)
    metric = here.gauge @ here.gauge.mT

    def solve(x: Array, space: Projector, other_gram: Array, penalty: Array) -> Array:
        strengths = np.append(np.square(1 - space.weights), 1.0)[:, None, None]
        ridge = (1e-12 * np.trace(other_gram) + 1e-300) * np.eye(problem.rank)
        inverses = np.linalg.inv(2 * (other_gram + ridge + strengths * penalty))
        inside = np.einsum("lk,lkj->lj", space.basis.T @ x, inverses[:-1] - inverses[-1])
        return x @ inverses[-1] + space.basis @ inside

    return lambda x: np.vstack(
        [
            solve(x[:rows], problem.variants, here.grams[1], penalties.lambda1 * metric[0]),
            solve(x[rows:], problem.phenotypes, here.grams[0], penalties.lambda1_phenotypes * metric[1]),
        ]
    )


def published(
    problem: Problem, penalties: Penalties, start: Point, max_iter: int, step_size: float, alternating: bool
) -> Solution:
    """Take normalised gradient steps of a fixed size, and return the best iterate.

    With `alternating` this is the paper's Algorithm 1, where V's gradient uses the new U. Without it, both gradients
    are taken at the old point and divergence is judged against the previous value, as in the authors' packages.
    """

    def descend(x: Array, gradient: Array) -> Array:
        return x - step_size * np.linalg.norm(x) / (np.linalg.norm(gradient) + 1e-300) * gradient

    point = best = start
    here = problem.evaluate(point, penalties)
    trace, lowest, converged = [here.value], here.value, False
    for _ in range(max_iter):
        u = descend(point.u, here.gradient.u)
        if alternating:
            here = problem.evaluate(Point(u, point.v), penalties)
        point = Point(u, descend(point.v, here.gradient.v))
        here = problem.evaluate(point, penalties)
        trace.append(here.value)
        if here.value < lowest:
            best, lowest = point, here.value
        if alternating or len(trace) > 2:
            converged = abs(trace[-1] - trace[-2]) < _PUBLISHED_TOLERANCE
            if converged or trace[-1] > _DIVERGENCE * trace[0 if alternating else -2]:
                break
    return Solution(best, lowest, trace, converged)
