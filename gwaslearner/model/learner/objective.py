"""LEARNER's objective (McGrath et al., equations 2 and 3, with the supplement's separate penalties).

f(U, V) = w |observed(UV' - Y)|^2 + a |(I - P_U) U|^2 + b |(I - P_V) V|^2 + c |U'U - V'V|^2

w is one over the share of observed cells; a, b and c are `Penalties`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gwaslearner.model.arrays import Array, random_stream
from gwaslearner.model.learner.loss import Loss
from gwaslearner.model.projectors import Projector


class Penalties(NamedTuple):
    lambda1: float
    lambda1_phenotypes: float
    lambda2: float


class Point(NamedTuple):
    u: Array
    v: Array


@dataclass(frozen=True)
class Problem:
    """The data of one fit, in original or reduced coordinates."""

    loss: Loss
    weight: float
    variants: Projector
    phenotypes: Projector
    rank: int
    source_start: Point | None = None
    """The source's balanced SVD, from which the published solvers start."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.variants.basis), len(self.phenotypes.basis)

    def with_rows(self, change: Callable[[Array], Array]) -> "Problem":
        """Return the problem with `change` applied to all that has a row per variant, but for the loss."""
        start = self.source_start and self.source_start._replace(u=change(self.source_start.u))
        return replace(self, variants=replace(self.variants, basis=change(self.variants.basis)), source_start=start)

    def evaluate(
        self,
        point: Point,
        penalties: Penalties,
        *,
        regauge: bool = False,
        near: Array | None = None,
        tolerance: float = 0.0,
    ) -> "ObjectiveValue":
        """Return f and its gradients at `point`.

        With `regauge`, f is that of the best (UG, V G^-T), which has the same product. The result then depends on
        UV' alone, and a solver is rid of the directions that lambda2 makes very stiff or very flat. `near` is
        the gauge of a nearby point, from which the search is shorter, and `tolerance` the share of the penalties
        that it may leave.
        """
        a, b, c = penalties
        u, v = point
        error, along_v, along_u = self.loss(u, v)
        off_u, off_v = self.variants.reject(u), self.phenotypes.reject(v)
        grams = np.array([u.T @ u, v.T @ v, a * (off_u.T @ off_u), b * (off_v.T @ off_v)])
        gauge = np.array([np.eye(self.rank)] * 2) if near is None else near
        if regauge:
            gauge = _best_gauge(grams, c, gauge, max(tolerance, 1e-10))
        gauged = _in_gauge(grams, gauge)
        imbalance = gauged[0] - gauged[1]
        value = self.weight * error + np.trace(gauged[2] + gauged[3]) + c * np.vdot(imbalance, imbalance)
        metric = gauge @ gauge.mT
        pull = 4 * c * gauge @ imbalance @ gauge.mT
        along_v *= 2 * self.weight
        along_v += self.variants.reject_again(off_u) @ (2 * a * metric[0])
        along_v += u @ pull[0]
        along_u = 2 * self.weight * along_u + self.phenotypes.reject_again(off_v) @ (2 * b * metric[1]) - v @ pull[1]
        return ObjectiveValue(float(value), Point(along_v, along_u), gauge, grams[:2])

    def spectral_start(self, penalties: Penalties) -> Point:
        """Return a start close to the global minimum.

        At c = 1/4 with complete data, f is |WW' - 2K|^2 / 4 plus a constant, where W stacks U on V and
        K = [[-a (I - P_U)^2, Y], [Y', -b (I - P_V)^2]], so the top eigenvectors of K minimise it. They are sought in
        a small subspace that holds the answer at both ends of the path, lambda1 = 0 and infinity.
        """
        (left, right), data, (off_left, off_right) = self._search_space
        values, vectors = np.linalg.eigh(
            np.block([[-penalties.lambda1 * off_left, data], [data.T, -penalties.lambda1_phenotypes * off_right]])
        )
        # A factor that started at exactly 0 would stay there.
        sizes = np.maximum(values[-self.rank :], 1e-9 * np.abs(data).max())
        w = vectors[:, -self.rank :] * np.sqrt(2 * sizes)
        return Point(left @ w[: len(data)], right @ w[len(data) :])

    @cached_property
    def _search_space(self) -> tuple[tuple[Array, Array], Array, tuple[Array, Array]]:
        p, q = self.shape

        def times(v: Array) -> Array:
            return -self.weight * self.loss(np.zeros((p, v.shape[1])), v)[1]

        def transposed_times(u: Array) -> Array:
            return -self.weight * self.loss(u, np.zeros((q, u.shape[1])))[2]

        leading = random_stream(0, "start").standard_normal((q, min(self.rank + 4, q)))
        for _ in range(4):
            leading = np.linalg.qr(transposed_times(times(leading))).Q
        right = np.linalg.qr(np.hstack([self.phenotypes.basis, transposed_times(self.variants.basis), leading])).Q
        image = times(right)
        left = np.linalg.qr(np.hstack([self.variants.basis, image])).Q
        off_left, off_right = self.variants.reject(left), self.phenotypes.reject(right)
        return (left, right), left.T @ image, (off_left.T @ off_left, off_right.T @ off_right)


class ObjectiveValue(NamedTuple):
    value: float
    gradient: Point
    gauge: Array
    """G and G^-T, stacked."""
    grams: Array
    """U'U and V'V, stacked."""


def _in_gauge(grams: Array, gauge: Array) -> Array:
    sides = gauge[[0, 1, 0, 1]]
    return sides.mT @ grams @ sides


def _best_gauge(grams: Array, c: float, gauge: Array, tolerance: float) -> Array:
    """Return the G and G^-T that minimise the penalties, from U'U, V'V and the Grams of the two lambda1 terms.

    With GG' = exp(X) the penalties are convex in X. Newton's method takes the Hessian to be diagonal in the
    eigenvectors of a Lyapunov bound on it, which is exact when the four Grams commute.
    """
    for _ in range(50):
        uu, vv, off_u, off_v = gauged = _in_gauge(grams, gauge)
        uu2, vv2 = 2 * c * uu @ uu, 2 * c * vv @ vv
        bound, frame = np.linalg.eigh((off_u + off_v) / 2 + uu2 + vv2)
        sizes = np.einsum("ik,sij,jk->sk", frame, gauged[:2], frame)
        pairs = bound[:, None] + bound
        hessian = pairs - c * np.square(sizes[:, :, None] - sizes[:, None, :]).sum(axis=0)
        slope = frame.T @ (off_u - off_v + uu2 - vv2) @ frame
        step = -slope / (np.maximum(hessian, pairs / 2) + 1e-15 * bound[-1] + 1e-300)
        exponents, axes = np.linalg.eigh(step)
        axes = frame @ axes
        gauge = gauge @ (axes * np.exp(np.multiply.outer([0.5, -0.5], exponents.clip(-2, 2)))[:, None, :]) @ axes.T
        if -np.vdot(step, slope) <= tolerance * np.trace(off_u + off_v) + 1e-20 * bound[-1]:
            break
    return gauge
