import numpy as np

from gwaslearner.model.missing_cells import Gaps


def test_gaps_are_filled_with_conditional_means(hide):
    rng = np.random.default_rng(0)
    cov, y = np.cov(rng.normal(size=(6, 12))), hide(rng.normal(size=(40, 6)), 0.4)
    filled = y.copy()
    Gaps(y).fill(filled, np.linalg.inv(cov))
    for row, result in zip(y, filled, strict=True):
        seen = ~np.isnan(row)
        np.testing.assert_allclose(
            result, cov[:, seen] @ np.linalg.solve(cov[np.ix_(seen, seen)], row[seen]), atol=1e-10
        )
