"""The search for LEARNER's penalties over splits of the data into a part to fit and a part to score."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import TypeAlias

import numpy as np
import pandas as pd

from gwaslearner.errors import ConvergenceWarning, InputError, warn
from gwaslearner.model.learner.objective import Penalties, Point, Problem
from gwaslearner.model.learner.solvers import Solver
from gwaslearner.runtime.blas import map_threads

Grid: TypeAlias = float | Sequence[float] | None

_LAMBDA1_DECADES = np.arange(-1.0, 3.0)
_LAMBDA1_LIMITS = (1e-5, 1e7)
# Past 10 the factors are balanced and lambda2 changes nothing more.
_LAMBDA2 = (0.1, 1.0, 10.0)
_LAMBDA2_LIMITS = (1e-3, 10.0)
# Each halves the step of a decade.
_REFINEMENTS = 3
# Past the grid's edge the error flattens out towards D-LEARNER's or the target SVD's. A gain of less than this
# share of the error over the last step is not worth another.
_FLAT = 1e-4
# Errors this close differ by the rounding of single precision, which must not be what decides.
_TIE = 2e-7


@dataclass(frozen=True)
class Split:
    """A problem to fit, and the mean squared error of a fit on data that it has not seen."""

    problem: Problem
    score: Callable[[Point], float]


@dataclass
class Axis:
    """One penalty's candidates, ascending. A default axis has `limits`, up to which it may be widened."""

    name: str
    values: list[float]
    limits: tuple[float, float] | None = None

    def given(self, grid: Grid) -> "Axis":
        """Return the user's `grid` in place of this axis, if there is one."""
        if grid is None:
            return self
        values = np.atleast_1d(grid)
        if values.dtype.kind not in "iuf" or values.ndim != 1 or not values.size or not (values >= 0).all():
            raise InputError(f"{self.name} must be a number of at least 0, or a list of them; got {grid!r}.")
        if np.isinf(values).any():
            raise InputError(f"{self.name} must be finite. D-LEARNER is the limit of LEARNER as lambda1 grows.")
        return Axis(self.name, np.unique(values).astype(float).tolist())

    def widen(self, end: int) -> bool:
        """Add a step past the first (0) or last (-1) value, if the limits allow it."""
        if self.limits is None:
            return False
        value = self.values[end] ** 2 / self.values[1 if end == 0 else -2]
        if allowed := 0.99 * self.limits[0] < value < 1.01 * self.limits[1]:
            self.values = sorted([*self.values, value])
        return allowed


def penalty_axes(lambda1: Grid, lambda1_phenotypes: Grid | str, lambda2: Grid, scale: float) -> list[Axis]:
    """Return the axes of the search. lambda1 has the units of a singular value, `scale`; lambda2 has none."""

    def scaled(name: str) -> Axis:
        low, high = _LAMBDA1_LIMITS
        return Axis(name, (scale * 10**_LAMBDA1_DECADES).tolist(), (scale * low, scale * high))

    variants = scaled("lambda1").given(lambda1)
    if isinstance(lambda1_phenotypes, str) and lambda1_phenotypes != "auto":
        if lambda1_phenotypes != "same":
            raise InputError(
                f"lambda1_phenotypes must be a number, a list, 'auto' or 'same'; got {lambda1_phenotypes!r}."
            )
        return [variants, Axis("lambda2", list(_LAMBDA2), _LAMBDA2_LIMITS).given(lambda2)]
    phenotypes = scaled("lambda1_phenotypes").given(None if isinstance(lambda1_phenotypes, str) else lambda1_phenotypes)
    # A small lambda2 only shifts weight between the two lambda1 terms, which separate penalties already do.
    # At 1/4 the objective is an eigenproblem, with no false minimum.
    return [variants, phenotypes, Axis("lambda2", [0.25]).given(lambda2)]


def as_penalties(candidate: Sequence[float]) -> Penalties:
    """Return one value of each axis as penalties. Without an axis of its own, the phenotypes' is the variants'."""
    return Penalties(candidate[0], candidate[-2], candidate[-1])


@dataclass
class Search:
    """A grid search that widens a default axis while the best lies on its edge, then refines lambda1 there."""

    splits: list[Split]
    solver: Solver
    axes: list[Axis]
    _mse: dict[tuple[float, ...], float] = field(default_factory=dict)
    _converged: dict[tuple[float, ...], bool] = field(default_factory=dict)

    def run(self) -> tuple[Penalties, pd.DataFrame]:
        """Return the best penalties and the table of all that were tried."""
        best = self._score([axis.values for axis in self.axes])
        while sum(axis.widen(end) for axis, end, gain in self._edges(best) if gain > _FLAT):
            best = self._score([axis.values for axis in self.axes])
        for axis, end, _ in self._edges(best):
            if axis.limits is None:
                warn(
                    f"The best {axis.name}, {axis.values[end]:.3g}, lies on the {'lower' if end == 0 else 'upper'} "
                    f"edge of its grid, so a better one may lie past it. Widen the grid, or leave {axis.name} to the "
                    "default, which widens itself."
                )
        for halvings, (at, axis) in product(range(1, _REFINEMENTS + 1), enumerate(self.axes[:-1])):
            if axis.limits:
                factor, grid = 10 ** (0.5**halvings), [[value] for value in best]
                near = (best[at] / factor, best[at] * factor)
                grid[at] = [value for value in near if axis.values[0] < value < axis.values[-1]]
                best = self._score(grid)
        if self.solver.name == "auto" and not self._converged[best]:
            warn(
                "While tuning, a fit at the chosen penalties had not converged, so the choice may be off. "
                "Raise max_iter.",
                ConvergenceWarning,
            )
        candidates = sorted(self._mse)
        table = pd.DataFrame(map(as_penalties, candidates))
        table["mse"] = [self._mse[candidate] for candidate in candidates]
        table["converged"] = [self._converged[candidate] for candidate in candidates]
        table["best"] = [candidate == best for candidate in candidates]
        return as_penalties(best), table

    def _score(self, grid: list[list[float]]) -> tuple[float, ...]:
        """Score what is new in `grid`, and return the best of all; the one that borrows most, on a tie."""
        path = [candidate for candidate in _snake(grid) if candidate not in self._mse]

        def walk(split: Split) -> list[tuple[float, bool]]:
            solutions = self.solver.solve_path(split.problem, map(as_penalties, path))
            return [(split.score(solution.point), solution.converged) for solution in solutions]

        if path:
            results = np.array(map_threads(walk, self.splits, shape=self.splits[0].problem.shape))
            self._mse.update(zip(path, results[:, :, 0].mean(axis=0).tolist(), strict=True))
            self._converged.update(zip(path, (results[:, :, 1].min(axis=0) > 0).tolist(), strict=True))
        least = min(self._mse.values())
        return max(candidate for candidate, mse in self._mse.items() if mse <= least + _TIE * abs(least))

    def _edges(self, best: tuple[float, ...]) -> list[tuple[Axis, int, float]]:
        """Return each axis on whose end (0 or -1) `best` lies, with the share of the error that the last step saved."""
        edges = []
        for at, axis in enumerate(self.axes):
            for end, inward in ((0, 1), (-1, -2)):
                if len(axis.values) > 1 and best[at] == axis.values[end] > 0:
                    inner = self._mse[(*best[:at], axis.values[inward], *best[at + 1 :])]
                    edges.append((axis, end, (inner - self._mse[best]) / (abs(inner) + 1e-300)))
        return edges


def _snake(axes: list[list[float]]) -> list[tuple[float, ...]]:
    """List a grid from large lambda1 to small, turning at each end so that every step is to a neighbour."""
    if not axes:
        return [()]
    inner = _snake(axes[1:])
    return [(value, *rest) for i, value in enumerate(reversed(axes[0])) for rest in inner[:: (-1) ** i]]
