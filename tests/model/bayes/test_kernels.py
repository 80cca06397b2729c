"""The compiled kernels and the optimisers, against plain dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import softmax
from scipy.stats import multivariate_normal, norm

from gwaslearner.model.bayes.leave_one_out import UNKNOWN, FactorModel
from gwaslearner.model.bayes.mixture_kernels import cell_posterior, pair_posterior
from gwaslearner.model.bayes.mixture_weights import Likelihoods, systematic_sample
from gwaslearner.model.bayes.shrinkage import shrink

COVARIANCES = np.array([[0, 0, 0], [0, 0, 9], [4, 0, 0], [4, 5, 9], [400, 550, 900]], float)
WEIGHTS = np.array([0.9, 0.02, 0.02, 0.05, 0.01])


def square(entries):
    return np.array([entries[:2], entries[1:]])


@pytest.fixture
def model():
    rng = np.random.default_rng(0)
    noise, specific = 0.4 + 0.6 * np.eye(6), rng.uniform(0, 0.3, 6)
    loadings, root = rng.normal(size=(2, 6)), np.array([[1, 0], [0.3, 0.9]])
    return FactorModel(np.linalg.inv(noise + np.diag(specific)), specific, loadings, root, loadings, 0 * loadings)


def test_leaving_a_cell_out_matches_conditioning_a_normal(model):
    rng = np.random.default_rng(1)
    z, se = rng.uniform(-0.7, 0.7, (4, 6)), rng.uniform(0.5, 2, (4, 6))
    z[1], z[2, [0, 3]], se[2] = np.nan, np.nan, se[1]
    found = model.evidence(z, se)
    assert (found.shared_variance[:, 1] > 1e6).all()
    for i, j in np.ndindex(4, 6):
        if not (rest := ~np.isnan(z[i]) & (np.arange(6) != j)).any():
            continue
        factors = model.loadings.T @ model.root
        cov = np.linalg.inv(model.precision) + (factors / se[i][:, None]) @ (factors / se[i][:, None]).T
        link, prior = (factors / se[i][:, None]) @ factors[j], factors[j] @ factors[j]
        # Regressing the other cells on the shared effect gives its generalised least-squares estimate.
        residual = cov - np.outer(link, link) / prior
        weights = np.linalg.solve(residual[np.ix_(rest, rest)], link[rest] / prior)
        variance = 1 / (weights @ link[rest] / prior)
        assert_allclose(
            [found.shared[j, i], found.shared_variance[j, i]], [variance * weights @ z[i, rest], variance], 1e-5
        )
        if np.isnan(z[i, j]):
            assert found.cleaned_variance[j, i] == np.float32(UNKNOWN)
            continue
        slopes = np.linalg.solve(residual[np.ix_(rest, rest)], residual[rest, j])
        expected = [
            (z[i, j] - slopes @ z[i, rest]) * se[i, j],
            (link[j] - slopes @ link[rest]) / prior * se[i, j],
            (residual[j, j] - slopes @ residual[rest, j] - model.specific[j]) * se[i, j] ** 2,
        ]
        assert_allclose([found.cleaned[j, i], found.exposure[j, i], found.cleaned_variance[j, i]], expected, 1e-5)


def test_one_large_hit_does_not_leak_into_its_neighbours(model):
    found = model.evidence(np.array([[60.0, 0, 0, 0, 0, 0]]), np.ones((1, 6)))
    assert found.cleaned[0, 0] == pytest.approx(60)
    assert np.abs([found.cleaned[1:], found.shared[1:]]).max() < 0.01


def mixture(x, noise):
    """Return the log evidence, and each component's posterior weight, mean and covariance."""
    priors = [square(entries) for entries in COVARIANCES]
    logs = np.log(WEIGHTS) + [multivariate_normal.logpdf(x, cov=prior + noise) for prior in priors]
    gains = [prior @ np.linalg.inv(prior + noise) for prior in priors]
    return np.logaddexp.reduce(logs), softmax(logs), np.array(gains) @ x, np.array(gains) @ noise


@pytest.mark.parametrize("x", [(0.3, -1.0), (3.0, 5.0), (-6.0, 0.5), (9.0, 14.0), (150.0, 260.0)])
def test_both_mixture_kernels_match_the_formulas_far_into_the_tail(x):
    noise = np.diag([1.0, 2.0])
    evidence, weights, means, covariances = mixture(np.array(x), noise)
    mean = weights @ means
    cov = np.einsum("c,cij->ij", weights, covariances + means[:, :, None] * means[:, None]) - np.outer(mean, mean)
    zero = COVARIANCES[:, 0] == 0

    table = np.column_stack([COVARIANCES, np.linalg.det([square(u) for u in COVARIANCES]), WEIGHTS, zero])
    found = pair_posterior(np.float32([x[0], 1, x[1], 2]).reshape(4, 1, 1), np.float32([table])).ravel()
    expected = [evidence + np.log(2 * np.pi * np.sqrt(2)), weights[zero].sum(), *mean, *cov[np.triu_indices(2)]]
    assert_allclose(found, expected, rtol=1e-3, atol=1e-30)

    none = np.zeros(len(WEIGHTS))
    table = np.column_stack([none, COVARIANCES, none, none, WEIGHTS, none, none, zero])
    state = np.float32([*x, 1, 0, 2, 0, 0, 0, 0, 0, 1, 1, 0, 0]).reshape(1, 14, 1, 1)
    wrong = norm.cdf(-np.sign(mean[0]) * means[~zero, 0] / np.sqrt(covariances[~zero, 0, 0]))
    expected = [mean[0], np.sqrt(cov[0, 0]), weights[zero].sum() + weights[~zero] @ wrong]
    assert_allclose(cell_posterior(state, np.float32([table])).ravel(), expected, rtol=5e-3, atol=1e-30)


def test_newtons_method_finds_the_weights_that_a_general_optimiser_does():
    rng = np.random.default_rng(0)
    x, sds = rng.normal(size=2000) * rng.choice([1, 4], 2000, p=[0.8, 0.2]), np.array([1, 2, 4, 8, 16])
    values, pseudo_counts = norm.pdf(x, scale=sds[:, None]), np.array([5.0, 0, 0, 0, 0])

    def loss(weights):
        return -np.log(weights @ values).sum() - 5 * np.log(weights[0])

    sample = Likelihoods(np.float32([values]), np.ones((1, 2000), np.float32), np.zeros(5, int))
    found = sample.best_weights(np.ones(5), pseudo_counts)
    assert loss(found) < minimize(lambda logs: loss(softmax(logs)), np.zeros(5)).fun + 0.05
    assert found[-1] == 0


def test_a_systematic_sample_keeps_the_largest_and_stands_for_all():
    importance = np.random.default_rng(0).pareto(1, (2, 5000))
    importance[1, 100:] = 0
    picks, weights = systematic_sample(importance, 500)
    assert set(np.argsort(-importance[0])[:20]) <= set(picks[0, weights[0] == 1])
    assert weights[0] @ np.sqrt(importance[0, picks[0]]) == pytest.approx(np.sqrt(importance[0]).sum(), rel=0.03)
    assert sorted(picks[1, weights[1] > 0]) == list(range(100))


def test_shrinkage_is_gavish_and_donohos_formula():
    values = np.concatenate([[3.0, 1.8], np.full(98, 0.9)])
    shrunk = shrink(np.eye(400, 100) * values * 20, 100) / 20
    expected = np.sqrt((values[:2] ** 2 - 0.25 - 1) ** 2 - 4 * 0.25) / values[:2]
    assert_allclose(np.diag(shrunk), np.pad(expected, (0, 98)), atol=1e-12)
