"""The objective and its solvers, against plain versions that form every projector."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime, minimize

import gwaslearner as gl
from gwaslearner.model.learner.loss import squared_error
from gwaslearner.model.learner.objective import Penalties, Point, Problem
from gwaslearner.model.projectors import Projector
from gwaslearner.simulation.scenarios import Scenario


def plain_objective(y, pu, pv, a, b, c):
    def f(u, v):
        residual = np.nan_to_num(u @ v.T - y)
        terms = (residual, u - pu @ u, v - pv @ v, u.T @ u - v.T @ v)
        return np.dot([y.size / np.isfinite(y).sum(), a, b, c], [np.sum(term**2) for term in terms])

    return f


@pytest.mark.parametrize("missing", [0, 0.015, 0.3])
@pytest.mark.parametrize("regauge", [False, True])
def test_gradient_matches_finite_differences_with_two_sources(hide, missing, regauge):
    rng = np.random.default_rng(0)
    y, x = hide(rng.normal(size=(25, 8)), missing), rng.normal(size=33 * 2)
    weights = np.array([0.7, 0.3])
    bases = [[np.linalg.qr(rng.normal(size=(n, k))).Q for k in (2, 3)] for n in y.shape]
    problem = Problem(squared_error(y), y.size / np.isfinite(y).sum(), *(Projector.mean(b, weights) for b in bases), 2)
    penalties = Penalties(3.0, 0.5, 0.2)

    def evaluate(x):
        return problem.evaluate(Point(*np.vsplit(x.reshape(-1, 2), [25])), penalties, regauge=regauge)

    here = evaluate(x)
    means = (sum(w * b @ b.T for w, b in zip(weights, side, strict=True)) for side in bases)
    u, v = np.vsplit(x.reshape(-1, 2), [25])
    assert here.value == pytest.approx(plain_objective(y, *means, *penalties)(u @ here.gauge[0], v @ here.gauge[1]))
    numeric = approx_fprime(x, lambda x: evaluate(x).value, 1e-7)
    assert_allclose(np.vstack(here.gradient).ravel(), numeric, atol=2e-3)


@pytest.mark.parametrize("missing", [0, 0.01])
def test_alternating_solver_is_algorithm_1(small, svd, hide, missing):
    y = hide(small.target, missing)
    u1, s, v1 = svd(small.source, 3)
    u, v, weight = u1 * np.sqrt(s), v1 * np.sqrt(s), y.size / np.isfinite(y).sum()
    f, iterates = plain_objective(y, u1 @ u1.T, v1 @ v1.T, 4, 4, 0.5), []

    def step(x, other, data, basis):
        gradient = 2 * weight * np.nan_to_num(x @ other.T - data) @ other + 8 * (x - basis @ basis.T @ x)
        gradient += 2 * x @ (x.T @ x - other.T @ other)
        return x - 0.01 * np.linalg.norm(x) * gradient / np.linalg.norm(gradient)

    for _ in range(30):
        u = step(u, v, y, u1)
        v = step(v, u, y.T, v1)
        iterates.append((f(u, v), u @ v.T))
    with pytest.warns(gl.ConvergenceWarning, match="step_size or max_iter"):
        fit = gl.learner(
            target=y,
            source=small.source,
            rank=3,
            lambda1=4,
            lambda2=0.5,
            solver="alternating",
            step_size=0.01,
            max_iter=30,
        )
    objective, estimate = min(iterates, key=lambda pair: pair[0])
    assert not fit.converged
    assert fit.objective == pytest.approx(objective, rel=1e-10)
    assert_allclose(fit.estimate, estimate, atol=1e-9)


@pytest.mark.parametrize("shape", [(90, 12), (30, 30), (12, 70)])
@pytest.mark.parametrize(("rank", "source_rank"), [(3, 3), (4, 2), (2, 4)])
@pytest.mark.parametrize(("a", "b"), [(0.3, 0.3), (20, 1), (1e4, 1e4)])
def test_auto_finds_the_global_minimum_where_it_is_an_eigenproblem(svd, shape, rank, source_rank, a, b):
    draw = Scenario(*shape, 3, "low").draw(0)
    u1, _, v1 = svd(draw.source, source_rank)
    off_u, off_v = np.eye(shape[0]) - u1 @ u1.T, np.eye(shape[1]) - v1 @ v1.T
    values, vectors = np.linalg.eigh(np.block([[-a * off_u, draw.target], [draw.target.T, -b * off_v]]))
    u, v = np.vsplit(vectors[:, -rank:] * np.sqrt(2 * values[-rank:].clip(min=0)), [shape[0]])
    fit = gl.learner(
        target=draw.target,
        source=draw.source,
        rank=rank,
        source_rank=source_rank,
        lambda1=a,
        lambda1_phenotypes=b,
        lambda2=0.25,
    )
    assert_allclose(fit.estimate, u @ v.T, atol=1e-4)


@pytest.mark.parametrize("lambda2", [0.01, 5])
def test_auto_matches_a_general_optimiser_with_missing_cells(svd, hide, lambda2):
    draw = Scenario(20, 8, 2).draw(0)
    y = hide(draw.target, 0.15)
    u1, s, v1 = svd(draw.source, 2)
    f = plain_objective(y, u1 @ u1.T, v1 @ v1.T, 2, 2, lambda2)
    general = minimize(lambda x: f(*np.vsplit(x.reshape(-1, 2), [20])), (np.vstack([u1, v1]) * np.sqrt(s)).ravel())
    fit = gl.learner(target=y, source=draw.source, rank=2, lambda1=2, lambda2=lambda2)
    assert fit.objective == pytest.approx(general.fun, rel=1e-8)
    assert (np.diff(fit.trace) < 0).all()


def test_the_path_runs_from_the_target_svd_to_dlearner(small):
    pair = {"target": small.target, "source": small.source, "rank": 3}
    for lambda2 in (0, 1):
        free = gl.learner(**pair, lambda1=0, lambda2=lambda2)
        assert_allclose(free.estimate, gl.truncated_svd(small.target, rank=3).estimate, atol=1e-6)
    assert_allclose(gl.learner(**pair, lambda1=1e9, lambda2=1).estimate, gl.dlearner(**pair).estimate, atol=1e-6)


def test_auto_says_when_it_has_not_converged(small):
    with pytest.warns(gl.ConvergenceWarning, match="Raise max_iter"):
        fit = gl.learner(target=small.target, source=small.source, lambda1=5, lambda2=0.001, max_iter=1)
    assert not fit.converged


def test_rank_deficient_data_survive_the_reduction(small):
    exact = small.truth.copy()
    exact[:, 0], exact[:, 1] = 0, exact[:, 2]
    assert_allclose(gl.learner(target=exact, source=exact, rank=3, lambda1=7, lambda2=1).estimate, exact, atol=1e-9)
    assert_allclose(gl.learner(target=exact, source=exact, rank=5, lambda1=7, lambda2=1).estimate, exact, atol=1e-6)
