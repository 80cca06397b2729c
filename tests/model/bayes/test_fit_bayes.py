import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import gwaslearner as gl
from gwaslearner.simulation.scenarios import Scenario


def mse(fit, truth):
    return np.mean((np.asarray(fit.estimate) - truth) ** 2)


@pytest.mark.parametrize(
    ("scenario", "bound"),
    [
        (Scenario(similarity="high"), 1.2),
        (Scenario(300, 300, similarity="high"), 1.2),
        (Scenario(similarity="low", overlap=0.6), 0.7),
    ],
)
def test_error_against_tuned_learner(scenario, bound):
    draw = scenario.draw(0)
    data = {"target": draw.target, "source": draw.source, "noise_cov": draw.noise_cov, "rank": 4}
    assert mse(gl.empirical_bayes(**data), draw.truth) < bound * mse(gl.learner(**data), draw.truth)


def test_real_matrices_that_are_far_from_low_rank(reference_data):
    folder = reference_data / "data" / "egg-eas-eur"
    y0, y1 = (pd.read_csv(folder / f"{name}_shared.z.tsv", sep="\t", index_col=0) for name in ("eas", "eur"))
    smaller = 0.2 * y0 + np.sqrt(1 - 0.2**2) * np.random.default_rng(0).normal(size=y0.shape)
    data = {"target": smaller, "source": y1, "noise_cov": np.eye(20)}
    with pytest.warns(gl.AnalysisWarning, match="not close to low rank.*beyond rank 1.*Empirical Bayes"):
        learner = gl.learner(**data, rank=1)
    assert mse(gl.empirical_bayes(**data), 0.2 * y0.to_numpy()) < 0.5 * mse(learner, 0.2 * y0.to_numpy())


@pytest.mark.parametrize("similarity", ["high", "low"])
@pytest.mark.parametrize("missing", [0, 0.1])
def test_intervals_cover_and_false_signs_are_as_frequent_as_promised(hide, similarity, missing):
    draw = Scenario(similarity=similarity, noise_ratio=3, overlap=0.4).draw(0)
    target = hide(draw.target, missing)
    fit = gl.empirical_bayes(target=target, source=hide(draw.source, missing, 2), noise_cov=draw.noise_cov, rank=4)
    covered = np.abs(fit.estimate - draw.truth) < norm.ppf(0.975) * fit.posterior_sd
    assert 0.93 < covered[np.isnan(target) == bool(missing)].mean() < 0.97
    # The lfsr includes the small chance of a zero effect, which these data never have.
    assert 0.85 < np.mean(fit.estimate * draw.truth < 0) / fit.lfsr.mean() < 1.05


def test_signal_beyond_the_rank_is_kept_and_a_second_source_adds_to_it():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(600, 12))
    target, first, second, unrelated = (truth * k + rng.normal(size=truth.shape) for k in (1, 1, 1, 0))

    def error(source):
        return mse(gl.empirical_bayes(target=target, source=source, rank=1, noise_cov=np.eye(12)), truth)

    # With n unit-noise readings of a unit-variance truth, the least possible error is 1 / (1 + n).
    assert error(unrelated) == pytest.approx(1 / 2, rel=0.06)
    assert error(first) == pytest.approx(1 / 3, rel=0.06)
    assert error([first, unrelated, second]) == pytest.approx(1 / 4, rel=0.08)


def test_the_few_large_rows_of_a_sparse_signal_are_barely_shrunk():
    rng = np.random.default_rng(0)
    truth = np.zeros((3000, 10))
    truth[:60] = 8 * rng.normal(size=(60, 10))
    target, source = truth + rng.normal(size=truth.shape), rng.normal(size=truth.shape)
    fit = gl.empirical_bayes(target=target, source=source, rank=1, noise_cov=np.eye(10))
    # The best linear shrinker leaves an error of 1.28 / 2.28 in each cell, and 12 in those of the large rows.
    assert mse(fit, truth) < 0.15
    assert np.mean((fit.estimate - truth)[:60] ** 2) < 1.5


def test_without_a_covariance_the_noise_is_estimated_and_that_is_said():
    draw = Scenario(2000, 40).draw(0)
    with pytest.warns(gl.AnalysisWarning, match=r"white with an SD of 0\.3[12]"):
        fit = gl.empirical_bayes(target=draw.target, source=draw.source)
    known = gl.empirical_bayes(target=draw.target, source=draw.source, noise_cov=draw.noise_cov)
    assert mse(fit, draw.truth) < 1.02 * mse(known, draw.truth)


def test_missing_cells_do_not_pass_for_factors(hide):
    draw = Scenario(2000, 40, similarity="high").draw(0)
    whole = gl.empirical_bayes(target=draw.target, source=draw.source, noise_cov=draw.noise_cov)
    fit = gl.empirical_bayes(target=hide(draw.target, 0.3), source=hide(draw.source, 0.3, 2), noise_cov=draw.noise_cov)
    assert fit.rank == 4
    assert mse(fit, draw.truth) < 1.2 / 0.7 * mse(whole, draw.truth)
