"""Tiny fits that compile the models' kernels. The demo runs them on a spare core while it reads its files."""

import numpy as np

from gwaslearner.model.bayes.fit_bayes import empirical_bayes
from gwaslearner.model.estimators import learner


def fit_tiny_matrices() -> None:
    rng = np.random.default_rng(0)
    target, source = rng.normal(0, 3, (200, 1)) + rng.normal(size=(2, 200, 6))
    empirical_bayes(target=target, source=source, noise_cov=np.eye(6))
    target[rng.random(target.shape) < 0.2] = np.nan
    learner(target=target, source=source, noise_cov=np.eye(6))


if __name__ == "__main__":
    fit_tiny_matrices()
