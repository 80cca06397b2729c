import numpy as np
import pytest
from numpy.testing import assert_allclose

from gwaslearner.cache import entry
from gwaslearner.ingest.noise_estimate import estimate_noise

PLANTED = np.array([[1, 0.6, 0.3, 0], [0.6, 1, -0.2, 0], [0.3, -0.2, 1, 0], [0, 0, 0, 1]])


def simulate(variants, share=0.0, variance=0.0, planted=PLANTED):
    """Return z-scores with signal that grows with precision and is partly shared, and the precisions."""
    rng = np.random.default_rng(1)
    precision = rng.uniform(0.05, 1.95, variants)
    effects = (rng.normal(size=(variants, 1)) + rng.normal(size=(variants, len(planted)))) / np.sqrt(2)
    size = np.sqrt(variance * precision * (rng.random(variants) < share))
    return rng.multivariate_normal(np.zeros(len(planted)), planted, variants) + size[:, None] * effects, precision


def correlation(covariance):
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


@pytest.mark.parametrize(("share", "variance"), [(0, 0), (0.03, 50), (1, 0.05), (1, 0.2)])
def test_a_planted_correlation_is_recovered(share, variance):
    z, precision = simulate(100_000, share, variance)
    z[::3, 0] = z[::10, 2] = np.nan
    covariance = estimate_noise(z, precision).covariance
    assert_allclose(correlation(covariance), PLANTED, atol=0.03)
    assert_allclose(np.diag(covariance), 1, atol=0.06)


def test_a_duplicated_phenotype_leaves_the_estimate_positive_definite():
    z, precision = simulate(20_000)
    z = np.column_stack([z, z[:, 0]])
    z[::2, 0] = np.nan
    covariance = estimate_noise(z, np.ones_like(precision)).covariance
    assert np.linalg.eigvalsh(covariance)[0] > 0.005
    assert correlation(covariance)[0, 4] > 0.98


def test_unsound_samples_give_no_estimate():
    z, precision = simulate(20_000)
    apart = z.copy()
    apart[::2, 0] = apart[1::2, 1] = np.nan
    for sample, cause in [(z[:4000], "too few"), (z[:0], "too few"), (apart, "too few"), (3 * z, "null")]:
        estimate = estimate_noise(sample, precision[: len(sample)])
        assert estimate.covariance is None
        assert cause in estimate.origin


@pytest.mark.parametrize("scale", ["z", "beta", "maf"])
def test_ingest_estimates_it_before_the_screen_and_for_the_rows_kept(project, monkeypatch, scale):
    monkeypatch.setattr(entry, "SAMPLE_ROWS", 13_000)
    planted = PLANTED[:2, :2]
    rows, (z, precision) = project.gwas(24_000), simulate(24_000, planted=planted)
    se = 0.02 / np.sqrt(precision)[:, None] * [1, 3]
    for column, phenotype in enumerate("ab"):
        written = rows.assign(beta=z[:, column] * se[:, column], se=se[:, column])
        project.write(f"bbj/{phenotype}.tsv", project.swap(written, project.rng.random(len(rows)) < 0.5))
    sources = [project.population("EUR", "bbj", noise_cov="cov.tsv")]
    project.write("cov.tsv", "x\ta\tb\na\t2\t0\nb\t0\t2\n")
    matrices = project.build({"screen": {"p": 0.01, "se": 0.02}}, sources=sources, scale=scale)

    target = matrices.target
    sd = (target.values / z[matrices.variants.rsid.str[2:].astype(int) - 1]).to_numpy()
    assert_allclose(target.noise_cov, planted * (sd.T @ sd) / len(sd), rtol=0.06)
    assert target.noise_cov_origin.startswith("estimated from 1")
    assert matrices.sources[0].noise_cov.to_numpy().tolist() == [[2, 0], [0, 2]]
    assert_allclose(matrices.file_qc.lambda_gc, 1, atol=0.06)
