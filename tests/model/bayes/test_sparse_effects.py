"""Calibration and borrowing where effects are sparse, and each cell has its own SE."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gwaslearner as gl
from gwaslearner.model.bayes.learn_prior import learn_prior


def error(fit, truth):
    return np.mean((np.asarray(fit.estimate) - truth) ** 2)


@pytest.mark.parametrize("setting", ["plain", "ragged", "unrelated source", "no source", "one phenotype"])
def test_calls_are_as_often_wrong_as_promised_and_their_intervals_cover(sparse, hide, setting):
    truth, data, noise = sparse(*{"one phenotype": (30_000, 1)}.get(setting, (8000, 8)))
    if setting == "ragged":
        data["target"], data["source"] = hide(data["target"], 0.1), hide(data["source"], 0.1, 2)
        data["source"][::3] = np.nan
    elif setting == "unrelated source":
        data["source"], data["source_se"] = data["source"][::-1], data["source_se"][::-1]
    elif setting == "no source":
        data |= {"source": None, "source_se": None}
        del noise["source_noise_cov"]
    fit = gl.empirical_bayes(**data, **noise)
    called = fit.lfsr <= 0.05
    assert called.sum() > 200
    assert np.mean((fit.estimate * truth <= 0)[called]) == pytest.approx(fit.lfsr[called].mean(), abs=0.012)
    assert np.mean((np.abs(fit.estimate - truth) < 1.96 * fit.posterior_sd)[called]) > 0.9


def test_noise_alone_gives_no_call(sparse):
    truth, data, noise = sparse()
    fit = gl.empirical_bayes(**data | {"target": data["target"] - truth}, **noise)
    assert fit.lfsr.min() > 0.05
    assert error(fit, 0) < 0.005 * np.mean(data["target_se"] ** 2)


def test_a_phenotype_with_effects_in_the_source_alone_gets_no_call(sparse):
    _, data, noise = sparse(8000, null=1)
    fit = gl.empirical_bayes(**data, **noise)
    assert np.sum(np.abs(data["source"] / data["source_se"])[:, 0] > 5.5) > 50
    assert fit.lfsr[:, 0].min() > 0.01
    assert np.sum(fit.lfsr[:, 1] < 1e-6) > 30


def test_a_source_helps_a_useless_one_does_no_harm_and_so_do_the_ses(sparse):
    truth, data, noise = sparse(8000)
    both = error(gl.empirical_bayes(**data, **noise), truth)
    own = {"target": data["target"], "target_se": data["target_se"], "noise_cov": noise["noise_cov"]}
    alone = error(gl.empirical_bayes(**own, source=None), truth)
    useless = gl.empirical_bayes(**own, source=data["source"][::-1], source_se=data["source_se"][::-1])
    assert both < 0.7 * alone
    assert error(useless, truth) == pytest.approx(alone, rel=0.03)
    on_z = gl.empirical_bayes(target=data["target"] / data["target_se"], source=None, noise_cov=noise["noise_cov"])
    assert alone < 0.97 * np.mean((on_z.estimate * data["target_se"] - truth) ** 2)


def test_phenotypes_that_only_the_source_has_are_used(sparse, label):
    truth, data, noise = sparse(8000)
    target = {key: label(data[key])[["t0"]] for key in ("target", "target_se")}
    source = {key: label(data[key])[["t1", "t2", "t3"]].assign(t0=np.nan) for key in ("source", "source_se")}
    fit = gl.empirical_bayes(**target, **source, source_noise_cov=noise["source_noise_cov"][:4, :4])
    assert list(fit.estimate.columns) == ["t0"]
    assert error(fit, truth[:, :1]) < 0.9 * error(gl.empirical_bayes(**target, source=None), truth[:, :1])


def test_units_alleles_and_the_order_of_rows_columns_and_sources_change_nothing(sparse, hide):
    truth, data, noise = sparse(1500, seed=1)
    rng, cov = np.random.default_rng(0), noise["noise_cov"]
    second = hide(truth + data["target_se"] * rng.normal(size=truth.shape), 0.2)
    beta, se = (
        [hide(data["target"], 0.05, 1), data["source"], second],
        [data["target_se"], data["source_se"], data["target_se"]],
    )
    rows, columns, flips = rng.permutation(1500), rng.permutation(8), rng.choice([-1, 1], (1500, 1))
    units = 10 ** rng.uniform(-4, 3, (3, 8))

    def moved(x):
        return x[rows][:, columns]

    fit = gl.empirical_bayes(target=beta[0], source=beta[1:], target_se=se[0], source_se=se[1:], noise_cov=cov)
    beta, se = (
        [moved(sign * unit * x) for x, unit in zip(xs, units, strict=True)] for xs, sign in ((beta, flips), (se, 1))
    )
    other = gl.empirical_bayes(
        target=beta[0], source=beta[:0:-1], target_se=se[0], source_se=se[:0:-1], noise_cov=cov[columns][:, columns]
    )
    assert_allclose(other.estimate / units[0, columns], moved(flips * fit.estimate), atol=1e-4)
    assert_allclose(other.posterior_sd / units[0, columns], moved(fit.posterior_sd), atol=1e-3)
    assert_allclose(other.lfsr, moved(fit.lfsr), atol=1e-4)


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (3, 2), (10, 40), (40, 1)])
@pytest.mark.parametrize("kind", ["noise", "zeros", "huge", "empty column", "empty source"])
def test_tiny_and_degenerate_matrices_give_finite_answers(shape, kind):
    target, source = np.random.default_rng(0).normal(size=(2, *shape)) * {"zeros": 0, "huge": 1e4}.get(kind, 1)
    if kind == "empty column":
        target[:, 1:2], source[:, 1:3] = np.nan, np.nan
    if kind == "empty source":
        source[:] = np.nan
    fit = gl.empirical_bayes(target=target, source=source, noise_cov=np.eye(shape[1]))
    assert np.isfinite([fit.estimate, fit.posterior_sd]).all()
    assert ((fit.lfsr >= 0) & (fit.lfsr <= 1)).all()
    if kind == "huge":
        assert_allclose(fit.estimate, target, atol=10, rtol=1e-3)
    if kind == "empty column":
        assert (fit.lfsr[:, 1:2] > 0.49).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"target_se": np.ones((3, 2))}, r"target_se has shape \(3, 2\)"),
        ({"source_se": np.zeros((6, 2))}, "source_se is 0 or less in 12 cells"),
        ({"source_se": [np.ones((6, 2))] * 2}, "source_se needs one matrix for each of the 1 sources"),
        ({"source": np.ones((6, 3))}, r"source has shape \(6, 3\).*DataFrames"),
        ({"source": np.ones((5, 2))}, "5 rows where the target has 6"),
        ({"source": pd.DataFrame(np.ones((6, 2)), list("abcdef")), "target": pd.DataFrame(np.ones((6, 2)))}, "none of"),
        ({"target": np.full((6, 2), np.nan)}, "no observed cell"),
        ({"source_noise_cov": np.ones((2, 2))}, "source_noise_cov.*positive definite"),
        ({"rank": 3}, "rank must be a whole number from 1 to 2"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(gl.InputError, match=message):
        gl.empirical_bayes(**{"target": np.ones((6, 2)), "source": np.ones((6, 2)), "noise_cov": np.eye(2)} | change)


def test_what_is_taken_as_missing_is_counted(sparse, label):
    _, data, noise = sparse(200)
    data = {key: label(values) for key, values in data.items()}
    with pytest.warns(gl.AnalysisWarning, match="source lacks 50 of the target's rows, such as 'v0'"):
        fewer = gl.empirical_bayes(**data | {"source": data["source"][50:]}, **noise)
    data["source_se"].iloc[:50] = np.nan
    with pytest.warns(gl.AnalysisWarning, match="source_se is NaN in 400 cells"):
        assert_allclose(gl.empirical_bayes(**data, **noise).estimate, fewer.estimate, atol=1e-6)


def test_one_clump_of_noise_does_not_become_a_pattern():
    rng = np.random.default_rng(0)
    target, source = rng.normal(size=(2, 2000, 10))
    # Sixty variants in near-perfect LD act on the first phenotype, and share noise that happens to be large elsewhere.
    target[:60] = [6, 1.8, -2, 1.7, 1.9, 0.3, -0.5, 0, 1, -1] + 0.1 * target[:60]
    source[:60] = [9, 0.5, -0.8, 0, 1, -1, 0.2, 1.4, 0, 0.3] + 0.1 * source[:60]
    lfsr = gl.empirical_bayes(target=target, source=source, noise_cov=np.eye(10)).lfsr
    assert lfsr[:60, 0].max() < 1e-3
    assert lfsr[:, 1:].min() > 0.05


def test_rows_weighted_by_their_chance_of_being_sampled_give_the_prior_of_all(sparse):
    truth, data, noise = sparse(20_000)
    beta, se, covariances = [data["target"], data["source"]], [data["target_se"], data["source_se"]], [*noise.values()]
    strong = np.abs(np.divide(beta, se)).max(axis=(0, 2)) > 4
    rows = strong | (np.arange(20_000) % 8 == 0)

    def error_of(rows, weights):
        prior = learn_prior([x[rows] for x in beta], [x[rows] for x in se], covariances, row_weights=weights)
        return error(prior.predict(beta, se), truth)

    whole = error_of(slice(None), None)
    assert error_of(rows, np.where(strong, 1.0, 8.0)[rows]) < 1.03 * whole < 0.97 * error_of(rows, None)


def test_a_patterns_small_loadings_are_not_taken_for_zeros():
    rng, n, q = np.random.default_rng(0), 20_000, 24
    outside = np.arange(q) // 6 != np.arange(4)[:, None]
    small = outside * rng.normal(0, 0.1, outside.shape)
    sizes = 3 * rng.standard_t(4, (n, 4)) * (rng.random((n, 4)) < 0.1)
    truth = sizes @ (~outside + small)
    target, source = (scale * truth + rng.normal(size=truth.shape) for scale in (1, 2))
    fit = gl.empirical_bayes(target=target, source=source, noise_cov=np.eye(q))
    faint = (sizes == 0) @ ~outside
    assert np.mean((fit.estimate - truth)[faint] ** 2) < 0.25 * np.mean(truth[faint] ** 2)
