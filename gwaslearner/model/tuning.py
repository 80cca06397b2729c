"""The search for LEARNER's penalties over splits of the data into a part to fit and a part to score."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from gwaslearner.errors import ConvergenceWarning, InputError, warn
from gwaslearner.model.objective import Penalties, Point, Problem
from gwaslearner.model.solvers import Solver
from gwaslearner.model.threads import map_threads

Grid: TypeAlias = float | Sequence[float] | None

_LAMBDA1_DECADES = np.arange(-1, 3.1, 0.5)
_LAMBDA2 = (0.025, 0.25, 2.5)
_MAX_WIDENINGS = 8
_REFINEMENTS = 2
# Past the grid's edge the error flattens out towards D-LEARNER's or the target SVD's. A gain of less than this
# share of the error over the last step is not worth another.
_FLAT = 2e-5
# Smaller problems spend their time in Python, where threads only get in each other's way.
_THREADED_ROWS = 2000


@dataclass(frozen=True)
class Split:
    """A problem to fit, and the mean squared error of a fit on data that it has not seen."""

    problem: Problem
    score: Callable[[Point], float]


@dataclass
class Axis:
    """One penalty's candidates, ascending. An `adaptive` axis may be widened and refined."""

    name: str
    values: list[float]
    adaptive: bool = False

    @classmethod
    def read(cls, name: str, grid: Grid, default: Sequence[float]) -> "Axis":
        if grid is None:
            return cls(name, list(default), adaptive=len(default) > 1)
        values = np.atleast_1d(grid)
        if values.dtype.kind not in "iuf" or values.ndim != 1 or not values.size or not (values >= 0).all():
            raise InputError(f"{name} must be a number of at least 0, or a list of them; got {grid!r}.")
        if np.isinf(values).any():
            raise InputError(f"{name} must be finite. D-LEARNER is the limit of LEARNER as lambda1 grows.")
        return cls(name, np.unique(values).astype(float).tolist())


def penalty_axes(lambda1: Grid, lambda1_phenotypes: Grid | str, lambda2: Grid, scale: float) -> list[Axis]:
    """Return the axes of the search. lambda1 has the units of a singular value, `scale`; lambda2 has none."""
    default = (scale * 10**_LAMBDA1_DECADES).tolist()
    axes = [Axis.read("lambda1", lambda1, default), Axis.read("lambda2", lambda2, _LAMBDA2)]
    if isinstance(lambda1_phenotypes, str):
        if lambda1_phenotypes != "auto":
            raise InputError(f"lambda1_phenotypes must be a number, a list or 'auto'; got {lambda1_phenotypes!r}.")
        axes.insert(1, Axis.read("lambda1_phenotypes", None, default))
    elif lambda1_phenotypes is not None:
        axes.insert(1, Axis.read("lambda1_phenotypes", lambda1_phenotypes, default))
    return axes


def as_penalties(candidate: Sequence[float]) -> Penalties:
    """Return one value of each axis as penalties. Without an axis of its own, the phenotypes' is the variants'."""
    return Penalties(candidate[0], candidate[-2], candidate[-1])


@dataclass
class Search:
    """A grid search that widens an adaptive axis while the best lies on its edge, then refines it there."""

    splits: list[Split]
    solver: Solver
    axes: list[Axis]
    _mse: dict[tuple[float, ...], float] = field(default_factory=dict)
    _converged: dict[tuple[float, ...], bool] = field(default_factory=dict)

    def run(self) -> tuple[Penalties, pd.DataFrame]:
        """Return the best penalties and the table of all that were tried."""
        best = self._fill()
        for _ in range(_MAX_WIDENINGS):
            if not (cramped := [(axis, end) for axis, end in self._edges(best) if axis.adaptive]):
                break
            for axis, end in cramped:
                axis.values = sorted([*axis.values, axis.values[end] ** 2 / axis.values[1 if end == 0 else -2]])
            best = self._fill()
        for axis, end in self._edges(best):
            warn(
                f"The best {axis.name}, {axis.values[end]:.3g}, is the {'smallest' if end == 0 else 'largest'} on its "
                f"grid, so a better one may lie past that edge. Widen the grid, or leave {axis.name} to the default."
            )
        for _ in range(_REFINEMENTS):
            for axis, value in zip(self.axes, best, strict=True):
                if axis.adaptive and 0 < (at := axis.values.index(value)) < len(axis.values) - 1:
                    midpoints = [float(np.sqrt(value * axis.values[at + side])) for side in (-1, 1)]
                    axis.values = sorted([*axis.values, *midpoints])
            best = self._fill()
        if self.solver.name == "auto" and not self._converged[best]:
            warn(
                "While tuning, a fit at the chosen penalties had not converged, so the choice may be off. "
                "Raise max_iter, or lower the rank.",
                ConvergenceWarning,
            )
        candidates = sorted(self._mse)
        table = pd.DataFrame(map(as_penalties, candidates))
        table["mse"] = [self._mse[candidate] for candidate in candidates]
        table["converged"] = [self._converged[candidate] for candidate in candidates]
        table["best"] = [candidate == best for candidate in candidates]
        return as_penalties(best), table

    def _fill(self) -> tuple[float, ...]:
        """Score the candidates that are new, and return the best of all; the one that borrows most, on a tie."""
        path = [candidate for candidate in _snake([axis.values for axis in self.axes]) if candidate not in self._mse]

        def walk(split: Split) -> list[tuple[float, bool]]:
            solutions = self.solver.solve_path(split.problem, map(as_penalties, path))
            return [(split.score(solution.point), solution.converged) for solution in solutions]

        if path:
            large = sum(self.splits[0].problem.shape) > _THREADED_ROWS
            results = np.array(map_threads(walk, self.splits, worthwhile=large))
            self._mse.update(zip(path, results[:, :, 0].mean(axis=0).tolist(), strict=True))
            self._converged.update(zip(path, results[:, :, 1].all(axis=0).tolist(), strict=True))
        return min(sorted(self._mse, reverse=True), key=self._mse.__getitem__)

    def _edges(self, best: tuple[float, ...]) -> list[tuple[Axis, int]]:
        """Return each axis, with its end (0 or -1), past which there may be something better than `best`."""
        edges = []
        for at, axis in enumerate(self.axes):
            for end, inward in ((0, 1), (-1, -2)):
                if len(axis.values) > 1 and best[at] == axis.values[end] > 0:
                    gain = self._mse[(*best[:at], axis.values[inward], *best[at + 1 :])] - self._mse[best]
                    if not axis.adaptive or gain > _FLAT * abs(self._mse[best]):
                        edges.append((axis, end))
        return edges


def _snake(axes: list[list[float]]) -> list[tuple[float, ...]]:
    """List a grid from large lambda1 to small, turning at each end so that every step is to a neighbour."""
    if not axes:
        return [()]
    inner = _snake(axes[1:])
    return [(value, *rest) for i, value in enumerate(reversed(axes[0])) for rest in inner[:: (-1) ** i]]
