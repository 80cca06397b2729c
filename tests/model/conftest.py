import numpy as np
import pandas as pd
import pytest

from gwaslearner.simulation.scenarios import Scenario


@pytest.fixture(scope="session")
def small():
    """A simulated 120 x 15 pair of rank 3."""
    return Scenario(120, 15, 3).draw(0)


@pytest.fixture(scope="session")
def hide():
    return lambda y, share, seed=1: np.where(np.random.default_rng(seed).random(y.shape) < share, np.nan, y)


@pytest.fixture(scope="session")
def label():
    return lambda y: pd.DataFrame(y, [f"v{i}" for i in range(len(y))], [f"t{j}" for j in range(y.shape[1])])


@pytest.fixture(scope="session")
def svd():
    def truncated(y, rank):
        u, s, vt = np.linalg.svd(y, full_matrices=False)
        return u[:, :rank], s[:rank], vt[:rank].T

    return truncated
