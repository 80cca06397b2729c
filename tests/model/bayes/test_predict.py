import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import gwaslearner as gl


@pytest.fixture(scope="module")
def fitted(sparse):
    truth, data, noise = sparse(6000)
    data = {key: pd.DataFrame(values, columns=list("abcdefgh")) for key, values in data.items()}
    return gl.empirical_bayes(**{key: table[:4000] for key, table in data.items()}, **noise), truth, data


def test_predicting_the_fitted_rows_gives_the_fit_whatever_the_blocks_and_columns(fitted):
    fit, _, data = fitted
    part = fit.predict(**{key: table.iloc[1234:1300, ::-1] for key, table in data.items()})
    for name in ("estimate", "posterior_sd", "lfsr"):
        pd.testing.assert_frame_equal(
            getattr(part, name), getattr(fit, name).iloc[1234:1300, ::-1], rtol=1e-4, atol=1e-6
        )
    plain = fit.predict(**{key: table[:5].to_numpy() for key, table in data.items()})
    assert_allclose(plain.estimate, fit.estimate[:5], atol=1e-6)


def test_new_rows_are_called_as_reliably(fitted):
    fit, truth, data = fitted
    new = fit.predict(**{key: table[4000:] for key, table in data.items()})
    called = new.lfsr.to_numpy() <= 0.05
    assert called.sum() > 200
    assert np.mean((new.estimate.to_numpy() * truth[4000:] <= 0)[called]) < 0.03


def test_the_prior_is_on_effects_and_large_ones_are_kept_far_into_the_tail(fitted):
    z, se = np.array([[4.0, 4, 6, 8, 12, 30, 1000, 1000], [1, 1000, 1, 1, 1, 1, 1, 1e-3]])
    found = fitted[0].predict(target=pd.DataFrame({"a": z * se}), target_se=pd.DataFrame({"a": se}))
    estimate, sd, lfsr = (table["a"].to_numpy() for table in found)
    assert lfsr[0] < 0.1 < 0.5 < lfsr[1]
    assert (np.diff(lfsr[2:6]) < 0).all()
    assert norm.sf(8) < lfsr[3] < 1e-9
    assert_allclose(estimate[5:], (z * se)[5:], rtol=0.02)
    assert_allclose(sd[5:], se[5:], rtol=0.3)


def test_the_prior_survives_a_file_and_a_pickle(fitted, tmp_path):
    fit, _, data = fitted
    fit.save(tmp_path / "fit.npz")
    loaded = gl.load_fit(tmp_path / "fit.npz")
    for ours, theirs in zip(loaded.predict(**data), fit.predict(**data), strict=True):
        pd.testing.assert_frame_equal(ours, theirs)
    pd.testing.assert_frame_equal(loaded.lfsr, fit.lfsr)
    packed = pickle.dumps(fit.prior)
    arrays = [[data[key + suffix].to_numpy() for key in ("target", "source")] for suffix in ("", "_se")]
    assert len(packed) < 50_000
    assert_array_equal(pickle.loads(packed).predict(*arrays), fit.prior.predict(*arrays))


def test_a_fit_of_format_1_loads_and_says_that_it_has_no_prior(tmp_path):
    header = {"format_version": 1, "variants": None, "phenotypes": None, "method": "empirical_bayes", "rank": 1}
    header = np.frombuffer(json.dumps(header | {"energy": 5.0}).encode(), np.uint8)
    arrays = {"u": np.ones((1, 1)), "s": np.ones(1), "v": np.ones((1, 1)), "source_weights": np.empty(0)}
    np.savez(tmp_path / "old.npz", header=header, mean=[[2.0]], sd=[[1.0]], **arrays)
    gl.load_fit(tmp_path / "old.npz").save(tmp_path / "again.npz")
    for name in ("old", "again"):
        fit = gl.load_fit(tmp_path / f"{name}.npz")
        assert_allclose(fit.lfsr, [[norm.sf(2)]])
        with pytest.raises(gl.InputError, match="format 1, and has no prior"):
            fit.predict(target=[[1.0]], source=[[1.0]])


def test_rows_unlike_the_fitted_ones_are_refused(fitted):
    fit, _, data = fitted
    for change, message in (
        ({"target_se": None}, "made with standard errors for the target. Give target_se"),
        ({"source": [data["source"]] * 2, "source_se": None}, "made with 1 source, and is given 2"),
        ({"target": data["target"].add_prefix("z"), "target_se": None}, "knows nothing of za, zb, .* in target"),
        ({"target": np.ones((6000, 3)), "target_se": None}, "target has 3 columns, and the fit was made with 8"),
    ):
        with pytest.raises(gl.InputError, match=message):
            fit.predict(**data | change)


def test_a_fit_of_arrays_aligns_labelled_sources_and_warns_of_betas(sparse):
    _, data, noise = sparse(1500)
    z = {name: data[name] / data[f"{name}_se"] for name in ("target", "source")}
    fit = gl.empirical_bayes(**z, **noise)
    target, source = (pd.DataFrame(values, columns=list("abcdefgh")) for values in z.values())
    assert_allclose(fit.predict(target=target, source=source.iloc[:, ::-1]).estimate, fit.estimate, atol=1e-6)
    assert_allclose(fit.predict(**z, target_se=np.ones(target.shape)).estimate, fit.estimate, atol=1e-6)
    with pytest.raises(gl.InputError, match="made with 8"):
        fit.predict(target=target.iloc[:, :3])
    with pytest.warns(gl.AnalysisWarning, match="made without standard errors for target"):
        fit.predict(target=0.01 * target, target_se=0 * target + 0.01)


def test_a_runs_z_scores_are_not_taken_for_betas(demo):
    fit = gl.load_fit(demo / "fits" / "empirical_bayes.npz")
    z0, z1, se0, se1 = (
        pd.read_parquet(demo / "matrices" / f"{name}.parquet").set_index("variant")
        for name in ("Y0", "Y1", "SE0", "SE1")
    )
    again = fit.predict(target=z0 * se0, source=z1 * se1, target_se=se0, source_se=se1)
    assert_allclose(again.lfsr, fit.lfsr, atol=1e-3)
    with pytest.warns(gl.AnalysisWarning, match="multiply them by their SEs"):
        fit.predict(target=z0, source=z1 * se1, target_se=se0, source_se=se1)
