import numpy as np
import pytest

import gwaslearner as gl
from gwaslearner.model.arrays import random_stream
from gwaslearner.model.learner.splits import assign_folds
from gwaslearner.simulation.scenarios import Scenario


def error(fit, draw):
    return np.linalg.norm(fit.estimate - draw.truth)


def test_entry_wise_score_is_the_mean_over_folds_of_separate_fits(hide):
    small = Scenario(120, 15, 3, "low").draw(0)
    y, grid = hide(small.target, 0.05), [0.01, 4, 1e4]
    fit = gl.learner(target=y, source=small.source, rank=3, lambda1=grid, lambda2=1, seed=3)
    folds = assign_folds(~np.isnan(y), 4, random_stream(3, "tuning"))
    assert np.ptp(np.bincount(folds[folds >= 0])) <= 1
    for lambda1, reported in zip(grid, fit.tuning["mse"], strict=True):
        scores = []
        for fold in range(4):
            part = gl.learner(
                target=np.where(folds == fold, np.nan, y), source=small.source, rank=3, lambda1=lambda1, lambda2=1
            )
            scores.append(np.mean((part.estimate - y)[folds == fold] ** 2))
        assert reported == pytest.approx(np.mean(scores), rel=2e-3)
    assert (fit.tuned_by, fit.lambda1, fit.lambda1_phenotypes) == ("entries", 4, 4)


@pytest.mark.parametrize("shape", [(2000, 30), (150, 150), (40, 300)])
@pytest.mark.parametrize("missing", [0, 0.002, 0.1])
def test_thinning_comes_close_to_the_best_penalty(hide, shape, missing):
    draw = Scenario(*shape, 3, "low", overlap=0.3).draw(0)
    pair = {"target": hide(draw.target, missing), "source": draw.source, "rank": 3}
    best = min(error(gl.learner(**pair, lambda1=value, lambda2=1), draw) for value in np.logspace(0, 2.5, 11))
    fit = gl.learner(**pair, noise_cov=draw.noise_cov)
    assert fit.tuned_by == "thinning"
    assert error(fit, draw) < 1.03 * best


def test_thinning_estimates_the_error_on_a_replicate():
    draw = Scenario(3000, 20, 3).draw(0)
    fit = gl.learner(target=draw.target, source=draw.source, noise_cov=draw.noise_cov)
    assert fit.tuning["mse"].min() == pytest.approx(np.mean((fit.estimate - draw.external) ** 2), rel=0.02)


def test_tuning_does_not_replay_the_generator_that_simulated_the_data():
    rng = np.random.default_rng(0)
    noise, truth = rng.standard_normal((60, 60)), rng.standard_normal((60, 2)) @ rng.standard_normal((2, 60))
    fit = gl.learner(target=truth + noise, source=truth, rank=2, noise_cov=np.eye(60), seed=0)
    assert np.linalg.norm(fit.estimate - truth) < 5


def test_tuned_penalties_give_the_same_fit_when_fixed(small):
    pair = {"target": small.target, "source": small.source}
    fit = gl.learner(**pair, noise_cov=small.noise_cov)
    again = gl.learner(**pair, lambda1=fit.lambda1, lambda1_phenotypes=fit.lambda1_phenotypes, lambda2=fit.lambda2)
    assert again.tuning is None
    np.testing.assert_array_equal(again.estimate, fit.estimate)


@pytest.mark.parametrize("factor", [1e-4, 1e3])
def test_the_default_grid_follows_the_scale_of_the_data(small, factor):
    fit = gl.learner(target=small.target, source=small.source)
    scaled = gl.learner(target=small.target * factor, source=small.source)
    assert scaled.lambda1 == pytest.approx(fit.lambda1 * factor)
    np.testing.assert_allclose(scaled.estimate / factor, fit.estimate, atol=1e-5)


def test_a_given_grid_warns_at_its_edge_and_the_default_widens(small):
    with pytest.warns(gl.AnalysisWarning, match="upper edge"):
        fit = gl.learner(target=small.target, source=small.source, lambda1=[0.01, 0.1], lambda2=1)
    assert list(fit.tuning["lambda1"]) == [0.01, 0.1]

    rng = np.random.default_rng(1)
    target = 100 * small.truth + rng.normal(size=small.truth.shape)
    fit = gl.learner(target=target, source=rng.normal(size=target.shape), rank=3, noise_cov=np.eye(15))
    assert fit.lambda1 < 0.01 * np.linalg.norm(target) / np.sqrt(15)  # a tenth of where the grid starts
    assert np.linalg.norm(fit.estimate - 100 * small.truth) < 25


def test_separate_penalties_help_when_only_the_variant_space_is_shared():
    draw = Scenario(800, 20, 3, "high").draw(0)
    source = draw.source @ np.linalg.qr(np.random.default_rng(1).normal(size=(20, 20))).Q
    arguments = {"target": draw.target, "source": source, "noise_cov": draw.noise_cov, "lambda2": 1}
    separate, tied = gl.learner(**arguments), gl.learner(**arguments, lambda1_phenotypes="same")
    assert separate.lambda1 > 100 * separate.lambda1_phenotypes
    assert error(separate, draw) < 0.5 * error(tied, draw)


def test_an_external_sample_may_lack_rows_and_columns(small, label):
    external = label(small.external).iloc[::-2, 3:].assign(unrelated=1.0)
    fit = gl.learner(target=label(small.target), source=label(small.source), external=external)
    assert fit.tuned_by == "external"
    assert fit.tuning["mse"].min() == pytest.approx(((fit.estimate - external) ** 2).stack().mean(), rel=1e-3)


def test_a_factor_of_the_targets_own_on_the_sources_variants_is_kept_when_the_noise_is_overstated():
    rng = np.random.default_rng(0)
    u, v = np.linalg.qr(rng.normal(size=(2000, 3))).Q, np.linalg.qr(rng.normal(size=(30, 4))).Q
    truth, source = (u * [150, 120, 75]) @ v[:, :3].T, (u * 400) @ v[:, [0, 1, 3]].T
    target = truth + 0.95 * rng.normal(size=truth.shape)
    fit = gl.learner(target=target, source=source + rng.normal(size=truth.shape), rank=3, noise_cov=np.eye(30))
    assert u[:, 2] @ fit.estimate @ v[:, 2] > 0.8 * 75
    assert np.linalg.norm(fit.estimate - truth) < 35


def test_an_external_sample_sees_through_noise_that_variants_share():
    draw = Scenario(correlation=0.5, similarity="high").draw(0)
    pair = {"target": draw.target, "source": draw.source}
    assert error(gl.learner(**pair, external=draw.external), draw) < 1.05 * error(gl.dlearner(**pair), draw)


def test_thinning_checks_what_is_predicted_for_missing_cells(hide):
    # One phenotype has a factor almost to itself, which a tiny penalty extrapolates wildly where that cell is missing.
    rng = np.random.default_rng(2)
    truth = rng.standard_t(3, size=(200, 12)) * np.geomspace(8, 1, 12)
    target = hide(truth + rng.normal(size=truth.shape), 0.2)
    fit = gl.learner(target=target, source=truth + rng.normal(size=truth.shape), rank=4, noise_cov=np.eye(12))
    assert np.mean((fit.estimate - truth)[np.isnan(target)] ** 2) < np.mean(truth**2)
