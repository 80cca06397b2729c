import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gwaslearner as gl
from gwaslearner.model.projectors import projector_distance
from gwaslearner.simulation.scenarios import Scenario

ESTIMATORS = {
    "learner": lambda **data: gl.learner(**data, rank=3, lambda1=6, lambda2=1),
    "whitened": lambda **data: gl.learner(**data, rank=3, lambda1=6, lambda2=1, whiten=True),
    "dlearner": lambda **data: gl.dlearner(**data, rank=3),
    "empirical_bayes": lambda **data: gl.empirical_bayes(**data, rank=3),
    "svd": lambda target, **_: gl.truncated_svd(target, rank=3),
}


@pytest.mark.parametrize("name", ESTIMATORS)
@settings(max_examples=4, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 1000), missing=st.sampled_from([0, 0.05]))
def test_flipping_alleles_and_reordering_change_nothing(name, hide, seed, missing):
    draw = Scenario(80, 10, 3, overlap=0.3).draw(seed)
    target, source = hide(draw.target, missing, seed), hide(draw.source, missing, seed + 1)
    rng = np.random.default_rng(seed)
    rows, columns, flips = rng.permutation(80), rng.permutation(10), rng.choice([-1, 1], (80, 1))

    def change(y):
        return (flips * y)[rows][:, columns]

    fit = ESTIMATORS[name](target=target, source=source, noise_cov=draw.noise_cov)
    other = ESTIMATORS[name](
        target=change(target), source=change(source), noise_cov=draw.noise_cov[columns][:, columns]
    )
    assert_allclose(other.estimate, change(fit.estimate), atol=1e-5)
    for ours, theirs in ((fit.factors, other.factors), (fit.rotated_factors, other.rotated_factors)):
        assert_allclose(theirs.phenotype_loadings, ours.phenotype_loadings[columns], atol=1e-4)
        assert_allclose(theirs.variant_scores, ours.variant_scores[rows], atol=1e-4)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_labels_align_and_come_back_and_inputs_stay_as_they_were(name, hide, label):
    draw = Scenario(80, 10, 3, overlap=0.3).draw(0)
    y = hide(draw.target, 0.02)
    target, source = label(y.copy()).astype("Float64"), label(draw.source).iloc[::-1, ::-1]
    cov = pd.DataFrame(draw.noise_cov, target.columns, target.columns).sample(frac=1, random_state=0)
    plain = ESTIMATORS[name](target=y, source=draw.source, noise_cov=draw.noise_cov)
    fit = ESTIMATORS[name](target=target, source=source, noise_cov=cov)
    pd.testing.assert_frame_equal(fit.estimate, label(plain.estimate), atol=1e-6)
    assert list(fit.factors.phenotype_scores.index) == list(target.columns)
    np.testing.assert_array_equal(y, hide(draw.target, 0.02))


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_wholly_missing_variant_or_phenotype_gives_a_finite_fit(small, name):
    target = small.target.copy()
    target[4], target[:, 2] = np.nan, np.nan
    fit = ESTIMATORS[name](target=target, source=small.source, noise_cov=small.noise_cov)
    assert np.abs(fit.estimate).max() < 2 * np.abs(small.truth).max()


@pytest.mark.parametrize("shape", [(200, 12), (12, 200), (30, 30)])
def test_truncated_svd_matches_lapack_even_when_ill_conditioned(svd, shape):
    rng = np.random.default_rng(0)
    u, _, v = svd(rng.normal(size=shape), 12)
    values = np.logspace(0, -11, 12)
    fit = gl.truncated_svd((u * values) @ v.T, rank=7)
    assert_allclose(fit.factors.singular_values, values[:7], rtol=1e-8)
    assert projector_distance(fit.factors.phenotype_loadings, v[:, :7]) < 1e-8


@pytest.mark.parametrize("shape", [(150, 20), (20, 150)])
def test_hard_impute_matches_the_plain_iteration(svd, hide, shape):
    y = hide(Scenario(*shape, 3).draw(0).target, 0.2)
    estimate = np.zeros(shape)
    for _ in range(150):
        u, s, v = svd(np.where(np.isnan(y), estimate, y), 3)
        estimate = (u * s) @ v.T
    assert_allclose(gl.truncated_svd(y, rank=3).estimate, estimate, atol=1e-5)


def test_hard_impute_that_runs_away_gives_way_to_its_regularised_form(hide):
    rng = np.random.default_rng(0)
    y = rng.standard_t(3, size=(200, 12)) * np.geomspace(8, 1, 12)
    gappy = hide(y, 0.2)
    with pytest.warns(gl.ConvergenceWarning, match="regularised"):
        fit = gl.truncated_svd(gappy, rank=4)
    assert np.mean((fit.estimate - y)[np.isnan(gappy)] ** 2) < 1.5 * np.mean(y**2)


@pytest.mark.parametrize("name", ["learner", "dlearner"])
def test_variance_explained_is_the_same_with_half_the_cells_missing(name, hide):
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(300, 2)) @ rng.normal(size=(2, 40))
    target, source = truth + 0.5 * rng.normal(size=(2, 300, 40))
    fits = [getattr(gl, name)(target=y, source=source, rank=2) for y in (target, hide(target, 0.5))]
    whole, half = (fit.factors.variance_explained.sum() for fit in fits)
    assert whole - 0.02 < half < min(whole + 0.07, 1)


@pytest.mark.parametrize("known", [True, False], ids=["thinning", "held-out cells"])
@pytest.mark.parametrize(("planted", "ranks"), [(1, {1}), (4, {4}), (16, {14, 15, 16})])
def test_the_tuned_rank_is_the_planted_one(planted, ranks, known):
    rng = np.random.default_rng(planted)
    truth = 4 * rng.normal(size=(600, planted)) @ np.linalg.qr(rng.normal(size=(16, planted))).Q.T
    target, source = truth + rng.normal(size=truth.shape), 2 * truth + rng.normal(size=truth.shape)
    assert (
        gl.dlearner(target=target, source=source, rank="tuned", noise_cov=np.eye(16) if known else None).rank in ranks
    )


def test_a_lone_factor_stands_only_if_it_holds_most_of_the_signal():
    rng = np.random.default_rng(0)
    lone, diffuse = rng.normal(size=(400, 1)) @ np.ones((1, 20)), rng.normal(0, 2, (400, 20))
    noises = rng.normal(size=(2, 400, 20))
    assert gl.dlearner(target=lone + noises[0], source=lone + noises[1]).rank == 1
    with pytest.warns(gl.AnalysisWarning, match="one factor, which holds only 2.% .* tuned by validation"):
        assert gl.dlearner(target=lone + diffuse + noises[0], source=lone + diffuse + noises[1]).rank > 15


def test_advice_names_only_what_can_run():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(400, 20))
    pair = {"target": truth + rng.normal(size=truth.shape), "source": truth + rng.normal(size=truth.shape)}
    with pytest.warns(gl.AnalysisWarning, match=r"Set the rank to 'tuned'\.$"):
        gl.dlearner(**pair, rank=2)
    assert gl.dlearner(**pair, rank="tuned").rank > 15  # and with no warning


def test_screenot_sees_through_missing_cells(hide):
    rng = np.random.default_rng(0)
    y = 3 * rng.normal(size=(1000, 3)) @ rng.laplace(size=(3, 40)) + rng.normal(size=(1000, 40))
    assert gl.screenot(hide(y, 0.1)).rank == 3


def test_missing_source_cells_barely_move_the_fit(small, hide):
    whole, gappy = (gl.dlearner(target=small.target, source=y) for y in (small.source, hide(small.source, 0.1)))
    assert gappy.rank == 3
    assert np.linalg.norm(gappy.estimate - whole.estimate) < 0.05 * np.linalg.norm(whole.estimate)


def test_several_sources_use_the_weighted_mean_of_their_projectors(small, svd):
    sources, weights = [small.source, small.external], np.array([0.75, 0.25])
    spaces = [svd(source, 3) for source in sources]
    pu, pv = (sum(w * s[side] @ s[side].T for w, s in zip(weights, spaces, strict=True)) for side in (0, 2))
    fit = gl.dlearner(target=small.target, source=sources, rank=3, source_weights=[3, 1])
    assert_allclose(fit.estimate, pu @ small.target @ pv, atol=1e-10)

    fixed = {"target": small.target, "rank": 3, "lambda1": 9, "lambda2": 1}
    alone = gl.learner(**fixed, source=small.source).estimate
    assert_allclose(gl.learner(**fixed, source=sources, source_weights=[1, 0]).estimate, alone, atol=1e-6)
    assert_allclose(gl.learner(**fixed, source=[small.source] * 2).estimate, alone, atol=1e-6)


def test_similarity_weights_are_inverse_squared_projector_distances(small, svd):
    sources = [np.random.default_rng(1).normal(size=small.target.shape), small.source]
    own = svd(small.target, 3)
    distances = np.array(
        [sum(np.sum((s[i] @ s[i].T - own[i] @ own[i].T) ** 2) for i in (0, 2)) for s in (svd(y, 3) for y in sources)]
    )
    fit = gl.learner(target=small.target, source=sources, rank=3, source_weights="similarity")
    assert_allclose(fit.source_weights, 1 / distances / np.sum(1 / distances))
    assert fit.source_weights[1] > 0.9


def test_target_and_source_may_have_their_own_ranks(small):
    rng = np.random.default_rng(1)
    target = small.target + rng.normal(size=(120, 1)) @ rng.normal(size=(1, 15)) / 2
    fit = gl.learner(target=target, source=small.source, rank="target", lambda1=1, lambda2=1)
    assert fit.rank == np.linalg.matrix_rank(fit.estimate, tol=1) == 4
    assert gl.dlearner(target=target, source=small.source, rank="target").rank == 3
    assert (
        np.linalg.matrix_rank(gl.dlearner(target=target, source=small.source, rank=2, source_rank="auto").estimate) == 2
    )


def test_signal_that_is_far_from_low_rank_is_warned_of():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(400, 20))
    with pytest.warns(gl.AnalysisWarning, match=r"not close to low rank: 8\d% of the signal .* beyond rank 2"):
        gl.dlearner(target=truth + rng.normal(size=truth.shape), source=truth + rng.normal(size=truth.shape), rank=2)


def test_doubtful_ranks_are_warned_of(small):
    noise = np.random.default_rng(1).normal(size=small.target.shape)
    assert gl.screenot(noise).rank == 0
    with pytest.warns(gl.AnalysisWarning, match="no factor above the noise in the source, so the rank is tuned"):
        assert gl.dlearner(target=small.target, source=noise, noise_cov=small.noise_cov).rank == 3
    with pytest.warns(gl.AnalysisWarning, match="at least 4 variants and 4 phenotypes"):
        assert gl.dlearner(target=small.target[:, :2], source=small.source[:, :2]).rank == 2
    with pytest.warns(gl.AnalysisWarning, match="upper bound of 3"):
        gl.dlearner(target=small.target, source=small.source, max_rank=3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"target": np.ones(5)}, "must be a matrix"),
        ({"target": [["a", "b"]]}, "only numbers"),
        ({"target": np.full((120, 15), np.nan)}, "no observed cell"),
        ({"target": np.full((120, 15), np.inf)}, "infinite"),
        ({"target": np.zeros((120, 15))}, "nothing to fit"),
        ({"source": np.ones((15, 120))}, r"source has shape \(15, 120\)"),
        ({"rank": 16}, "rank must be a whole number from 1 to 15"),
        ({"rank": True}, "rank must be a whole number"),
        ({"max_rank": 7}, "from 1 to 6"),
        ({"lambda1": -1}, "lambda1 must be a number of at least 0"),
        ({"lambda2": []}, "lambda2 must be a number"),
        ({"lambda1": np.inf}, "D-LEARNER is the limit"),
        ({"lambda1_phenotypes": "free"}, "'auto' or 'same'"),
        ({"solver": "newton"}, "solver must be"),
        ({"target": np.full((120, 15), 1e20)}, "Rescale it"),
        ({"solver": "alternating", "step_size": 0}, "positive number"),
        ({"folds": 1}, "folds must be"),
        ({"tuning": "thinning"}, "Give noise_cov"),
        ({"tuning": "external"}, "go together"),
        ({"whiten": True}, "Give noise_cov"),
        ({"noise_cov": np.eye(3)}, "must be 15 x 15"),
        ({"noise_cov": np.ones((15, 15))}, "positive definite"),
        ({"noise_cov": np.tri(15)}, "symmetric"),
        ({"source_weights": [1, 2]}, "one per source"),
    ],
)
def test_bad_arguments_are_refused_with_the_mend(small, change, message):
    with pytest.raises(gl.InputError, match=message):
        gl.learner(**{"target": small.target, "source": small.source} | change)


def test_labels_that_differ_are_refused(small, label):
    target, source = label(small.target), label(small.source)
    with pytest.raises(gl.InputError, match="source has none of the target's row labels, such as 'v0'"):
        gl.dlearner(target=target, source=source.add_prefix("other", axis=0))
    with pytest.raises(gl.InputError, match="repeats the column label 't1'"):
        gl.dlearner(target=target, source=source.rename(columns={"t0": "t1"}))


def test_what_is_given_but_not_used_is_warned_of(small, label):
    target, source = label(small.target), label(small.source)
    with pytest.warns(gl.AnalysisWarning, match="20 rows of source, such as 'v100', are not in the target"):
        fit = gl.dlearner(target=target[:100], source=source)
    assert_allclose(fit.estimate, gl.dlearner(target=target[:100], source=source[:100]).estimate)
    with pytest.warns(gl.AnalysisWarning, match="needs no step_size"):
        gl.learner(target=target, source=source, lambda1=1, lambda2=1, step_size=0.1)
