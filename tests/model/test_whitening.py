import numpy as np
import pytest

import gwaslearner as gl
from gwaslearner.model.projectors import projector_distance
from gwaslearner.model.sample_overlap import overlap_check


@pytest.fixture(scope="module")
def overlapping():
    """Simulated z-scores with two true factors, and four phenotypes that share participants."""
    rng = np.random.default_rng(0)
    cov = np.eye(30)
    cov[:4, :4] = 0.7 + 0.3 * np.eye(4)
    loadings = np.linalg.qr(rng.normal(size=(30, 2))).Q
    truth = rng.normal(size=(4000, 2)) * [3, 2.5] @ loadings.T
    target, source = (truth + rng.multivariate_normal(np.zeros(30), cov, 4000) for _ in range(2))
    return truth, target, source, cov, loadings


def test_a_factor_of_overlap_appears_is_flagged_and_goes_with_whitening(overlapping, hide):
    _, target, source, cov, loadings = overlapping
    assert gl.screenot(source).rank == 3
    plain = gl.truncated_svd(source, rank=3).factors
    assert plain.phenotype_scores[:4, 2].sum() > 0.8
    expected, suspect = overlap_check(plain.singular_values, plain.phenotype_loadings, cov, len(source))
    assert list(suspect) == [False, False, True]
    assert expected[2] == pytest.approx(plain.singular_values[2], rel=0.05)

    assert gl.screenot(source, noise_cov=cov).rank == 2
    fit = gl.learner(target=hide(target, 0.02), source=hide(source, 0.02, 2), noise_cov=cov, whiten=True)
    assert fit.rank == 2
    assert projector_distance(fit.factors.phenotype_loadings, loadings) < 0.1


@pytest.mark.parametrize("estimator", [gl.learner, gl.dlearner])
def test_whitening_undoes_the_units_of_each_phenotype(overlapping, estimator):
    _, target, source, cov, _ = overlapping
    units = np.geomspace(1e-3, 10, 30)
    fit = estimator(target=target, source=source, noise_cov=cov, whiten=True)
    rescaled = estimator(
        target=target * units, source=source * units, noise_cov=cov * np.outer(units, units), whiten=True
    )
    np.testing.assert_allclose(rescaled.estimate / units, fit.estimate, atol=1e-5)


def test_a_source_with_its_own_noise_stays_comparable(overlapping):
    truth, target, _, cov, _ = overlapping
    sd = np.geomspace(0.05, 4, 30)
    source = truth + np.random.default_rng(1).normal(size=truth.shape) * sd
    fit = gl.dlearner(target=target, source=source, noise_cov=cov, source_noise_cov=np.diag(sd**2), whiten=True)
    assert fit.rank == 2
    assert np.linalg.norm(fit.estimate - truth) < 0.1 * np.linalg.norm(truth)
