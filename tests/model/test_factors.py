import numpy as np
import pytest
from numpy.testing import assert_allclose

import gwaslearner as gl
from gwaslearner.model.projectors import projector_distance


def test_scores_are_squared_singular_vectors(small, svd):
    u, s, v = svd(small.target, 3)
    factors = gl.truncated_svd(small.target, rank=3).factors
    assert_allclose(factors.variant_scores, u**2, atol=1e-12)
    assert_allclose(factors.phenotype_scores, v**2, atol=1e-12)
    assert_allclose(factors.variance_explained, s**2 / np.sum(small.target**2))
    assert_allclose(factors.phenotype_cos2, (v * s) ** 2 / np.sum((v * s) ** 2, axis=1, keepdims=True))


@pytest.mark.parametrize("kind", ["factors", "rotated_factors"])
def test_factors_multiply_to_the_estimate_in_a_fixed_order_and_sign(small, kind):
    fit = gl.learner(target=small.target, source=small.source, lambda1=5, lambda2=0.1)
    factors = getattr(fit, kind)
    u, s, v = factors.variant_loadings, factors.singular_values, factors.phenotype_loadings
    assert_allclose((u * s) @ v.T, fit.estimate, atol=1e-10)
    assert_allclose([factors.variant_scores.sum(axis=0), factors.phenotype_scores.sum(axis=0)], 1)
    assert factors.variance_explained.sum() == pytest.approx(np.sum(fit.estimate**2) / np.sum(small.target**2))
    assert (np.diff(s) <= 0).all()
    assert (v.max(axis=0) > -v.min(axis=0)).all()


@pytest.mark.parametrize("normalize", [True, False])
def test_varimax_reaches_the_best_angle(normalize):
    rng = np.random.default_rng(0)
    loadings = np.vstack([rng.laplace(size=(30, 2)) * rng.uniform(0.01, 3, (30, 1)), [0, 0]]) * 1e-3
    norms = np.linalg.norm(loadings, axis=1, keepdims=True) + 1e-300 if normalize else 1e-3

    def criterion(x):
        return np.var((x / norms) ** 2, axis=0).sum()

    angles = np.linspace(0, np.pi / 2, 2000)
    best = max(criterion(loadings @ [[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]]) for a in angles)
    rotated = gl.varimax(loadings, normalize=normalize)
    assert criterion(rotated) == pytest.approx(best, rel=1e-6)
    assert_allclose(rotated @ rotated.T, loadings @ loadings.T, atol=1e-15)


def test_projector_distance_is_that_of_the_formed_projectors(small, svd):
    a, b = svd(small.target, 2)[0], svd(small.source, 4)[0]
    assert projector_distance(a, b) == pytest.approx(np.linalg.norm(a @ a.T - b @ b.T))
