"""Tables as a notebook holds them give the result of the arrays that a careful user would have made from them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import gwaslearner as gl


@pytest.fixture
def pair(label):
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(120, 2)) @ rng.normal(size=(2, 8))
    return [label(truth + sd * rng.normal(size=truth.shape)) for sd in (1, 0.3)]


@pytest.fixture
def lone():
    """One phenotype's betas and SEs in two populations, as the columns of one table."""
    rng = np.random.default_rng(0)
    truth = rng.normal(size=400) * (rng.random(400) < 0.1)
    columns = {"b0": truth + rng.normal(0, 0.2, 400), "b1": truth + rng.normal(0, 0.1, 400), "s0": 0.2, "s1": 0.1}
    return pd.DataFrame(columns, index=[f"rs{n}" for n in range(400)])


@pytest.mark.parametrize("estimator", [gl.learner, gl.dlearner])
def test_low_rank_methods_keep_the_labels_that_both_have(estimator, pair):
    target, source = pair
    cov = np.diag(np.linspace(0.8, 1.2, 8))
    with pytest.warns(gl.AnalysisWarning) as caught:
        fit = estimator(target=target[:100], source=source.iloc[:9:-1, :0:-1], noise_cov=cov, whiten=True, rank=2)
    rows, columns, extra = (str(warning.message) for warning in caught)
    assert rows.startswith("source lacks 10 of the target's 100 rows, such as 'v0'.")
    assert "the other 90" in rows
    assert columns.startswith("source lacks 1 of the target's 8 columns, such as 't0'.")
    assert extra.startswith("20 rows of source, such as 'v119', are not in the target")
    by_hand = {"target": target.iloc[10:100, 1:], "source": source.iloc[10:100, 1:], "noise_cov": cov[1:, 1:]}
    assert_frame_equal(fit.estimate, estimator(**by_hand, whiten=True, rank=2).estimate)


def test_several_sources_and_arrays_beside_them_are_cut_alike(pair):
    target, source = pair
    noisy, external = source.to_numpy() + 0.1, source.to_numpy() - 0.1
    with pytest.warns(gl.AnalysisWarning, match="source 1 lacks 5 and source 2 lacks 20 of the target's 120 rows"):
        fit = gl.learner(target=target, source=[source[5:], source[:100], noisy], external=external, rank=2)
    by_hand = gl.learner(
        target=target[5:100], source=[source[5:100]] * 2 + [noisy[5:100]], external=external[5:100], rank=2
    )
    assert_frame_equal(fit.estimate, by_hand.estimate)
    with pytest.raises(gl.InputError, match="None of the target's row labels is in every source"):
        gl.dlearner(target=target, source=[source[:60], source[60:]])


@pytest.mark.parametrize(
    "held",
    [
        lambda frame: frame.reset_index(names="variant"),
        lambda frame: pl.from_pandas(frame.reset_index(names="variant")),
        lambda frame: pl.from_pandas(frame.reset_index(names="variant")).cast({"variant": pl.Categorical}),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    ],
    ids=["label column", "polars", "polars categorical", "nullable", "pyarrow"],
)
@pytest.mark.parametrize("estimator", [gl.dlearner, gl.empirical_bayes])
def test_other_tables_are_aligned_by_their_labels(held, estimator, pair):
    target, source = pair
    target.iloc[3, 4] = np.nan
    cov = pd.DataFrame(np.diag(np.linspace(0.8, 1.2, 8)), target.columns, target.columns)
    fit = estimator(target=held(target), source=held(source[::-1]), noise_cov=held(cov[::-1]), rank=2)
    assert list(fit.estimate.index) == list(target.index)
    assert_allclose(fit.estimate, estimator(target=target, source=source, noise_cov=cov, rank=2).estimate, atol=1e-8)


def test_a_phenotype_with_text_in_it_is_not_taken_for_labels(pair):
    target = pair[0].reset_index(drop=True).astype({"t0": str})
    target.loc[0, "t0"] = "failed"
    with pytest.raises(gl.InputError, match="only numbers"):
        gl.truncated_svd(target, rank=1)


def test_polars_frames_without_labels_are_arrays(pair):
    target, source = (pl.from_pandas(frame) for frame in pair)
    assert isinstance(gl.dlearner(target=target, source=source, rank=2).estimate, np.ndarray)
    with pytest.warns(gl.AnalysisWarning, match="matched by position"):
        gl.dlearner(target=target, source=source.select(source.columns[::-1]), rank=8)


def test_series_are_one_phenotype_whatever_their_names(lone):
    fit = gl.empirical_bayes(target=lone.b0, source=[lone.b1[::-1]], target_se=lone.s0, source_se=[lone.s1])
    b0, b1, s0, s1 = np.hsplit(lone.to_numpy(), 4)
    plain = gl.empirical_bayes(target=b0, source=b1, target_se=s0, source_se=s1)
    assert_frame_equal(fit.estimate, pd.DataFrame(plain.estimate, lone.index, ["b0"]))
    again = fit.predict(target=lone.b0.rename("new"), source=lone.b1, target_se=lone.s0, source_se=lone.s1)
    assert_frame_equal(again.estimate, fit.estimate)


def test_a_cell_without_its_se_counts_as_missing(lone):
    given = {"target": lone.b0, "source": lone.b1, "target_se": lone.s0}
    with pytest.warns(gl.AnalysisWarning, match="source_se is NaN in 30 cells"):
        fit = gl.empirical_bayes(**given, source_se=lone.s1[30:])
    given["source"] = lone.b1.mask(np.arange(400) < 30)
    assert_allclose(fit.estimate, gl.empirical_bayes(**given, source_se=lone.s1).estimate, atol=1e-8)


def test_predict_keeps_the_targets_rows_and_the_fits_phenotypes(pair):
    target, source = pair
    fit = gl.empirical_bayes(target=target, source=source, noise_cov=np.eye(8))
    with pytest.warns(gl.AnalysisWarning) as caught:
        found = fit.predict(target=target.assign(new=1.0), source=source[20:])
    rows, columns = (str(warning.message) for warning in caught)
    assert rows.startswith("source lacks 20 of the target's rows")
    assert columns == "The fit knows nothing of new in target. Of 9 columns, that leaves 8."
    assert_frame_equal(found.estimate[20:], fit.estimate[20:], atol=1e-5)
    assert_frame_equal(found.estimate[:20], fit.predict(target=target[:20]).estimate, atol=1e-5)
