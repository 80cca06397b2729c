import json

import numpy as np
import pandas as pd
import pytest

import gwaslearner as gl


@pytest.mark.parametrize("estimator", [gl.learner, gl.dlearner, gl.empirical_bayes])
@pytest.mark.parametrize("labelled", [True, False])
def test_a_saved_fit_loads_whole(small, label, tmp_path, estimator, labelled):
    target = label(small.target).rename(columns={"t0": "喘息", "t1": "NA"}) if labelled else small.target
    fit = estimator(target=target, source=small.source, noise_cov=small.noise_cov)
    fit.save(tmp_path / "fit.npz")
    loaded = gl.load_fit(tmp_path / "fit.npz")
    assert repr(loaded) == repr(fit)
    for name in ("estimate", "tuning", "trace", "posterior_sd"):
        if hasattr(fit, name):
            pd.testing.assert_frame_equal(pd.DataFrame(getattr(loaded, name)), pd.DataFrame(getattr(fit, name)))
    np.testing.assert_allclose(loaded.rotated_factors.variance_explained, fit.rotated_factors.variance_explained)


def test_newer_damaged_and_pickled_files_are_refused(small, tmp_path):
    path = tmp_path / "fit.npz"
    gl.truncated_svd(small.target, rank=2).save(path)
    whole = path.read_bytes()
    with np.load(path) as archive:
        arrays = dict(archive)

    np.savez(path, **arrays | {"header": np.frombuffer(json.dumps({"format_version": 99}).encode(), np.uint8)})
    with pytest.raises(gl.InputError, match=r"format version 99.*Upgrade"):
        gl.load_fit(path)
    np.savez(path, **arrays | {"u": np.array([{}], dtype=object)})
    with pytest.raises(gl.InputError, match="cannot be read as a saved fit"):
        gl.load_fit(path)
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(gl.InputError, match=r"fit\.npz: cannot be read"):
        gl.load_fit(path)
