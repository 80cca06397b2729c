from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from gwaslearner.analysis.run_bayes import run_prior
from gwaslearner.genomewide.significance import LOCUS_LFSR
from gwaslearner.ingest import fill_matrices
from gwaslearner.ingest.enriched_sample import enrich
from gwaslearner.ingest.matrices import load_matrices, save_matrices


def test_the_weighted_sample_stands_for_the_genome_and_holds_a_sparse_traits_signals():
    rng, size = np.random.default_rng(0), 400_000
    z = np.abs(rng.normal(size=(size, 2)) * np.where(rng.random((size, 2)) < [0.1, 0.0002], 6, 1))
    rows, columns = np.nonzero(z > 3.29)
    hits = pl.DataFrame({"phenotype": columns, "key": rows, "z": z[rows, columns]}).with_columns(population=0)
    bounds, totals = np.array([0, 4, 5, 7, 12])[:, None, None], []
    for draw in range(20):
        unscreened, shift = np.arange(draw, size, 100), draw * size
        strong, weights = enrich(unscreened + shift, size, hits.with_columns(pl.col("key") + shift))
        drawn = z[np.concatenate([unscreened, strong - shift])]
        assert len(strong) < len(unscreened) / 2
        assert (drawn[:, 1] > 5).sum() == (z[:, 1] > 5).sum() > 20
        totals.append(weights @ (drawn > bounds))
    np.testing.assert_allclose(np.mean(totals, axis=0), (z > bounds).sum(axis=1), rtol=0.05)
    assert not len(enrich(np.arange(size), size, hits).keys)


def test_a_prior_learns_of_signals_that_the_unscreened_sample_misses(project, monkeypatch, tmp_path):
    """The source has the same strong effects on `shared` as the target, and its own on `private`."""
    monkeypatch.setattr(fill_matrices, "unscreened_keys", few := lambda harmonised: harmonised.target_sample[::20])
    monkeypatch.setattr("gwaslearner.ingest.build_matrices.unscreened_keys", few)
    rows = project.gwas(12_000).assign(se=0.01)
    for offset, name in enumerate(["shared", "private"], 1):
        effect = (rows.index % 200 == offset) * project.rng.normal(0, 0.1, len(rows))
        noise = project.rng.normal(0, 0.01, (2, len(rows)))
        project.pair(
            rows.assign(beta=effect * (name == "shared") + noise[0]), rows.assign(beta=effect + noise[1]), name
        )
    save_matrices(project.build({"screen": {"require": "either"}}), tmp_path / "saved")
    matrices = load_matrices(tmp_path / "saved")
    assert matrices.sample_weights.weight.sum() == pytest.approx(12_000, rel=0.01)
    se, z = np.full((2, 2), 0.01), 0.01 * np.eye(2)
    priors = run_prior(matrices), run_prior(replace(matrices, sample_weights=None))
    (private, shared), unenriched = (np.diag(each.predict([3.5 * z, 5.5 * z], [se, se]).lfsr) for each in priors)
    assert shared < LOCUS_LFSR < unenriched.min()
    assert unenriched.max() < 0.1 < private
