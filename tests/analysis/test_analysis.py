from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gwaslearner as gl
from gwaslearner.analysis.gather_results import gather_results
from gwaslearner.analysis.projection import project_trait
from gwaslearner.analysis.run_fits import Analysis, analyse
from gwaslearner.config import load_config
from gwaslearner.ingest.build_matrices import build_matrices

P, Q = 900, 16


@pytest.fixture(scope="module")
def truth():
    """Simulated effects: t0 to t3 and t4 to t7 share a factor each in both populations, and t8 to t11 in the source."""
    loadings = np.kron(np.eye(4, 3), np.full((4, 1), 0.5))
    scores = np.random.default_rng(0).normal(size=(P, 3)) * [3.5, 2.5, 2]
    return scores[:, :2] @ loadings[:, :2].T, 2 * scores @ loadings.T


@pytest.fixture(scope="module")
def setup(truth, tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("analysis"), np.random.default_rng(1)
    variants, names = [f"1:{100 * (i + 1)}:A:G" for i in range(P)], [f"t{j}" for j in range(Q)]
    cov = np.eye(Q)
    cov[12:, 12:] = 0.6 + 0.4 * np.eye(4)
    target = truth[0] + rng.multivariate_normal(np.zeros(Q), cov, P)
    target[0, 0] = np.nan
    tables = {"y0": target, "y1": truth[1] + rng.normal(size=(P, Q)), "external": truth[0] + rng.normal(size=(P, Q))}
    for name, values in tables.items():
        pd.DataFrame(values, pd.Index(variants, name="variant"), names).to_csv(folder / f"{name}.csv")
    for name, values in (("s0", cov), ("s1", np.eye(Q))):
        pd.DataFrame(values, names, names).to_csv(folder / f"{name}.csv")

    def load(known=True, **keys):
        populations = [
            {"name": name, "matrix": folder / f"y{k}.csv", "noise_cov": folder / f"s{k}.csv" if known else None}
            for k, name in enumerate(["small", "large"])
        ]
        model = {"resamples": 0} | keys.pop("model", {})
        if "external" in model:
            model["external"] = folder / model["external"]
        config = load_config({"target": populations[0], "sources": populations[1:], "model": model, **keys})
        return build_matrices(config, cache=folder), config

    return load


@pytest.fixture(scope="module")
def fitted(setup):
    matrices, config = setup(model={"resamples": 20}, genes={"file": "genes.bed", "flank": 50})
    with pytest.warns(gl.AnalysisWarning, match=r"Factor 3 of the SVD of small \(t1[2-5], .*model\.whiten"):
        return matrices, config, analyse(matrices, config)


@pytest.fixture(scope="module")
def statistics(fitted, tmp_path_factory):
    matrices, config, analysis = fitted
    folder = tmp_path_factory.mktemp("fits")
    analysis.save(folder)
    genes = pd.DataFrame(
        [("A", "1", 150, 300), ("A", "1", 290, 420), ("B", "1", 400, 400), ("elsewhere", "2", 1, 10**6)],
        columns=["gene", "chrom", "start", "end"],
    )
    loaded = Analysis.load(folder)
    assert loaded.summary == analysis.summary
    return gather_results(matrices, loaded, None, genes, config, {}).statistics


def test_factors_specific_to_one_population_are_told_from_shared_ones(statistics):
    matches = statistics.matches.query(
        "rotation == 'varimax' and method == 'source_svd' and other_method == 'target_svd'"
    )
    assert list(matches["shared"]) == [True, True, False]


def test_a_gene_scores_the_sum_of_its_variants_each_once(fitted, statistics):
    scores = fitted[2].fits["learner"].rotated_factors.variant_scores[2]
    genes = statistics.gene_scores.query("method == 'learner' and rotation == 'varimax' and factor == 2")
    assert list(genes["gene"]) == ["A", "B"]
    assert list(genes["variants"]) == [4, 1]
    assert list(genes["score"]) == pytest.approx([scores.iloc[:4].sum(), scores.iloc[3]])


def test_planted_factors_are_stable_and_keep_their_top_phenotypes(statistics):
    stability = statistics.factor_stability.query("rotation == 'varimax'").set_index("factor")
    assert (stability.loc[[1, 2], "congruence_low"] > 0.99).all()
    assert stability.loc[3, "congruence"] < stability.loc[2, "congruence"]
    first = statistics.phenotype_stability.query("rotation == 'varimax' and factor == 1 and frequency > 0")
    assert dict(zip(first["phenotype"], first["frequency"], strict=True)) == {"t0": 1, "t1": 1, "t2": 1, "t3": 1}


def test_supported_associations_are_weak_in_the_target_and_have_the_true_sign(fitted, statistics, truth):
    table, values = statistics.associations, fitted[0].target.values
    true = truth[0][values.index.get_indexer(table["variant"]), values.columns.get_indexer(table["phenotype"])]
    assert len(table) > 300
    assert table["target"].abs().max() < 1.645
    assert np.mean(np.sign(true) == np.sign(table["estimate"])) > 0.95


def test_a_trait_of_the_run_lands_on_its_own_loadings(fitted):
    matrices, _, analysis = fitted
    trait = matrices.target.values["t5"]
    placed = project_trait(analysis, trait[::-1], "new").query("method == 'target_svd' and rotation == 'varimax'")
    expected = analysis.fits["target_svd"].rotated_factors.phenotype_loadings.loc["t5"]
    assert list(placed["loading"]) == pytest.approx(list(expected), abs=1e-6)
    half = project_trait(analysis, trait[::2], "new").loc[placed.index]
    assert (np.abs(half["loading"] - placed["loading"]) < 3 * half["se"]).all()
    with pytest.warns(
        gl.AnalysisWarning, match="only 7 of the run's 900 variants.* chance alone would explain about 0.43"
    ):
        project_trait(analysis, trait[:7], "new")
    with pytest.raises(gl.InputError, match="only 2 of the run's 900 variants"):
        project_trait(analysis, trait[:2], "new")


def test_whitening_leaves_no_factor_of_overlap(setup):
    analysis = analyse(*setup(model={"whiten": True, "rank": "target", "methods": ["target_svd"]}))
    assert (analysis.summary.rank, analysis.summary.source_rank) == (2, 3)
    assert analysis.fits["target_svd"].factors.phenotype_scores.iloc[12:].sum().max() < 0.02


def test_config_keys_reach_the_model(setup):
    model = {"rank": 2, "external": "external.csv", "methods": ["learner"], "lambda1_phenotypes": 3, "lambda2": 2}
    matrices, config = setup(known=False, missing="zero", model=model)
    direct = gl.learner(
        target=matrices.target.values.fillna(0),
        source=matrices.sources[0].values,
        rank=2,
        external=matrices.external,
        lambda1_phenotypes=3,
        lambda2=2,
    )
    pd.testing.assert_frame_equal(analyse(matrices, config).fits["learner"].estimate, direct.estimate)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"rank": 17}, "model.rank is 17"),
        ({"whiten": True}, "Set target.noise_cov"),
        ({"tuning": "thinning"}, "Set target.noise_cov"),
    ],
)
def test_settings_that_the_matrices_cannot_bear_are_refused(setup, model, message):
    matrices, config = setup(model=model)
    with pytest.raises(gl.InputError, match=message):
        analyse(replace(matrices, target=replace(matrices.target, noise_cov=None)), config)
