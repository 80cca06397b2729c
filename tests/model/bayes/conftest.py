import numpy as np
import pytest


@pytest.fixture(scope="session")
def sparse():
    """Return a simulator of betas with SEs: a few variants act on a cluster of four phenotypes, or on one."""

    def simulate(n=4000, q=8, seed=0, null=0):
        rng = np.random.default_rng(seed)
        cluster = np.arange(q) // 4
        patterns = (cluster == np.unique(cluster)[:, None]) * rng.uniform(0.6, 1, q)

        def pair(width, share):
            common, own = 2.5 * rng.standard_t(4, (2, n, width)) * (rng.random((n, width)) < share)
            return np.array([common, 0.9 * common + np.sqrt(0.19) * own])

        truth, other = pair(len(patterns), 0.04) @ patterns + pair(q, 0.02)
        truth[:, :null] = 0
        cov = 0.3 * (cluster[:, None] == cluster) + 0.7 * np.eye(q)
        se0, se1 = (size * rng.uniform(0.7, 2, (n, 1)) * rng.uniform(0.8, 1.25, (n, q)) for size in (1, 0.5))
        noise0, noise1 = rng.multivariate_normal(np.zeros(q), cov, (2, n))
        data = {"target": truth + se0 * noise0, "source": other + se1 * noise1, "target_se": se0, "source_se": se1}
        return truth, data, {"noise_cov": cov, "source_noise_cov": cov}

    return simulate
