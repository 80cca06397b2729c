import numpy as np
import pytest

from gwaslearner.analysis.held_out import downsampled, held_out
from gwaslearner.model.learner.fit_learner import LearnerOptions
from gwaslearner.model.transfer import Transfer
from gwaslearner.simulation.scenarios import Scenario

METHODS = ["learner", "dlearner", "target_svd", "source_svd", "empirical_bayes"]


@pytest.fixture(scope="module")
def draw():
    return Scenario(400, 20, 3).draw(0)


def test_each_cell_is_held_out_once_and_never_seen_by_its_own_fit(draw):
    seen = []

    def prepare(target):
        seen.append(~np.isnan(target))
        return Transfer.prepare(target, draw.source, noise_cov=draw.noise_cov)

    table = held_out(draw.target, prepare, METHODS, LearnerOptions(), folds=5)
    assert (np.unique(seen, axis=0).sum(axis=0) == 4).all()
    mse = table.groupby("method")["mse"].mean()
    assert 0.1 < mse["learner"] < min(mse["dlearner"], mse["target_svd"], mse["source_svd"])  # 0.1 is the noise

    u, s, vt = np.linalg.svd(draw.source, full_matrices=False)
    errors = ((u[:, :3] * s[:3] @ vt[:3] - draw.target) ** 2)[~seen[0]]
    first = table[(table["fold"] == 1) & (table["method"] == "source_svd")].iloc[0]
    assert list(first[["mse", "q025", "q975"]]) == pytest.approx([errors.mean(), *np.percentile(errors, [2.5, 97.5])])


def test_down_sampling_keeps_the_noise_at_its_size(draw):
    def prepare(target):
        return Transfer.prepare(target, draw.source, noise_cov=draw.noise_cov)

    mse = downsampled(draw.target, prepare, METHODS, LearnerOptions(), shares=[0.3]).set_index("method")["mse"]
    assert mse["unshrunk"] == pytest.approx(0.1 * (1 - 0.3**2), rel=0.05)
    assert mse["learner"] < mse["target_svd"] < mse["unshrunk"]
