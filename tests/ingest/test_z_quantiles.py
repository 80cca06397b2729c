import numpy as np

from gwaslearner.ingest.z_quantiles import count_z, quantiles


def test_the_quantiles_of_chunks_are_those_of_the_sorted_whole():
    z = np.r_[np.random.default_rng(0).standard_t(3, 50_000), 0, -900]
    ranks, found = np.array(quantiles(sum(map(count_z, np.array_split(z, 7))))).T
    assert (ranks[0], ranks[-1]) == (1, len(z))
    np.testing.assert_allclose(found, np.sort(np.abs(z))[-ranks.astype(int)], rtol=0.002, atol=0.005)
