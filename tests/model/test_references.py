"""Agreement with the tools that the paper used."""

import numpy as np
import pylearner
import pytest
from numpy.testing import assert_allclose
from screenot.ScreeNOT import adaptiveHardThresholding

import gwaslearner as gl
from gwaslearner.simulation.scenarios import Scenario

pytestmark = pytest.mark.filterwarnings("ignore::gwaslearner.ConvergenceWarning")


@pytest.fixture(scope="module")
def from_r(reference_data):
    return lambda name: np.loadtxt(reference_data / "data" / "r-reference" / f"{name}.tsv")


def test_learner_and_dlearner_match_r(from_r):
    pair = {"target": from_r("highsim_target"), "source": from_r("highsim_source")}
    fit = gl.learner(**pair, lambda1=1, lambda2=1, solver="simultaneous", step_size=0.003, max_iter=100)
    # The figures that the tests of R's learner 1.0.1 expect.
    assert_allclose(fit.estimate[0, :5], [0.1578405, -1.54883716, 1.2205437, 0.03377010, 0.0767873], atol=1e-7)
    expected = [0.0959171, -1.72143637, 1.15500149, 0.005478273, 0.3258085]
    assert_allclose(gl.dlearner(**pair).estimate[0, :5], expected, atol=1e-7)


def test_varimax_matches_r(from_r):
    assert_allclose(gl.varimax(from_r("varimax_input")), from_r("varimax_expected"), atol=1e-6)


@pytest.mark.parametrize("shape", [(200, 20), (40, 40), (20, 90)])
@pytest.mark.parametrize("missing", [0, 0.005, 0.2])
@pytest.mark.parametrize("step", [0.003, 1e-8, 3], ids=["descends", "stalls", "diverges"])
def test_simultaneous_solver_matches_learner_py(shape, missing, step, hide):
    draw = Scenario(*shape, 3).draw(0)
    target = hide(draw.target, missing)
    theirs = pylearner.learner(draw.source, target, r=3, lambda1=5, lambda2=2, step_size=step)
    ours = gl.learner(
        target=target, source=draw.source, rank=3, lambda1=5, lambda2=2, solver="simultaneous", step_size=step
    )
    assert_allclose(ours.estimate, theirs["learner_estimate"], rtol=0, atol=1e-10)
    assert_allclose(ours.trace[1:], theirs["objective_values"], rtol=1e-10)


@pytest.mark.parametrize("missing", [0, 0.25])
@pytest.mark.parametrize("lambda1", [0.01, 10, 1000])
@pytest.mark.parametrize("lambda2", [1e-4, 1, 100])
def test_auto_ends_no_higher_than_learner_py(small, hide, missing, lambda1, lambda2):
    target, penalties = hide(small.target, missing), {"lambda1": lambda1, "lambda2": lambda2}
    lowest = min(
        min(
            pylearner.learner(small.source, target, 3, **penalties, step_size=step, control={"max_iter": 500})[
                "objective_values"
            ]
        )
        for step in (0.003, 0.03)
    )
    fit = gl.learner(target=target, source=small.source, rank=3, **penalties)
    assert fit.converged
    assert fit.objective <= lowest * (1 + 1e-12)


@pytest.mark.parametrize("shape", [(300, 30), (50, 50), (24, 200), (60, 7)])
@pytest.mark.parametrize("correlation", [0, 0.3])
def test_screenot_matches_its_package(shape, correlation):
    y = Scenario(*shape, 2, correlation=correlation, noise_ratio=1).draw(0).source
    _, threshold, rank = adaptiveHardThresholding(y, min(shape) // 3)
    ours = gl.screenot(y)
    assert ours.rank == rank
    assert ours.threshold == pytest.approx(threshold, abs=2e-5)  # the package bisects to 1e-5
