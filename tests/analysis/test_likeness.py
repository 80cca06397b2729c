import itertools
from dataclasses import replace

import numpy as np
import pytest

import gwaslearner as gl
from gwaslearner.analysis.concordance import concordance
from gwaslearner.analysis.evaluation import evaluate
from gwaslearner.analysis.run_fits import analyse
from gwaslearner.model.projectors import projector_distance, random_distance
from gwaslearner.simulation.population_pairs import SimulatedPair, linked_pair, low_rank_pair, sparse_pair

SVDS = {"methods": ["target_svd", "source_svd"]}
pytestmark = pytest.mark.filterwarnings("ignore:Factor .* is no stronger than shared participants")


def observed(target, source, seed=0):
    truth = np.array([target, source])
    z = truth + np.random.default_rng(seed).normal(size=truth.shape)
    return SimulatedPair(truth, z, np.eye(truth.shape[2]), 1e6 * np.arange(1, truth.shape[1] + 1))


def statuses(pair, rank):
    table = analyse(*pair.as_run(model=SVDS | {"rank": rank})).diagnostics["sharing"]
    return {name: sorted(rows["status"]) for name, rows in table.groupby("population")}


@pytest.mark.parametrize("related", [True, False])
def test_intervals_hold_the_true_concordance_under_ld(related):
    pairs, inside = [linked_pair(seed) for seed in range(31)], []
    for pair, other in itertools.pairwise(pairs):
        whole = concordance(*(pair if related else pair.with_source(other.z[1])).as_run()).table.iloc[0]
        inside.append(whole["low"] <= 0.89 * related <= whole["high"])
        assert whole["high"] - whole["low"] < 0.7
    assert sum(inside) >= 26


def test_a_weak_copy_is_concordant_and_lacks_no_factor():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(2000, 10)) @ np.linalg.qr(rng.normal(size=(30, 10))).Q.T * 3
    pair = observed(0.1 * truth, truth)
    assert np.corrcoef(pair.z[0].ravel(), pair.z[1].ravel())[0, 1] < 0.2
    assert concordance(*pair.as_run()).table["high"][0] == 1
    assert "specific" not in np.concatenate(list(statuses(pair, 10).values()))


@pytest.mark.parametrize("rank", [2, 3, 5])
def test_two_shared_factors_are_two_at_any_rank(rank):
    rng = np.random.default_rng(0)
    shared = rng.normal(size=(1000, 2)) @ rng.normal(size=(2, 20))
    for found in statuses(observed(shared, 2 * shared), rank).values():
        assert found == ["shared"] * 2 + ["undecided"] * (rank - 2)


@pytest.mark.filterwarnings("ignore:target and source agree far less")
def test_a_factor_is_specific_where_the_other_population_would_have_shown_it():
    rng = np.random.default_rng(0)
    u, v = rng.normal(size=(1000, 4)), 3 * np.linalg.qr(rng.normal(size=(20, 4))).Q
    pair = observed(u[:, :3] @ v[:, :3].T, 2 * u[:, [0, 1, 3]] @ v[:, [0, 1, 3]].T)
    assert statuses(pair, 3) == {key: ["shared", "shared", "specific"] for key in ["source", "target"]}


def test_only_a_phenotype_that_disagrees_is_flagged():
    pair = sparse_pair(0)
    pair.z[:, :, 3] = np.random.default_rng(0).normal(size=(2, 2000))  # no signal, which is no disagreement
    found = concordance(*pair.as_run())
    assert found.disagreeing == {}
    assert list(found.table.set_index("phenotype").loc["t3", ["low", "high"]]) == [-1, 1]
    pair.z[1, :, 5] = sparse_pair(1).z[1, :, 5]
    with pytest.warns(gl.AnalysisWarning, match="agree far less on t5 than"):
        assert analyse(*pair.as_run(model=SVDS | {"rank": 12})).summary.disagreeing == {"source": ["t5"]}


def test_flipping_alleles_changes_no_concordance():
    pair = sparse_pair(0, p=8000).screened("both")
    flipped = replace(pair, z=pair.z * np.random.default_rng(0).choice([-1, 1], (pair.z.shape[1], 1)))
    found, other = (concordance(*each.as_run()) for each in (pair, flipped))
    assert found.basis == "screen_corrected"
    assert other.table["low"].to_numpy() == pytest.approx(found.table["low"].to_numpy())


def test_unknown_noise_is_left_in_and_said_to_be():
    pair = replace(low_rank_pair(0), noise_cov=None)
    found = concordance(*pair.as_run())
    assert found.uncorrected == ["target", "source"]
    assert found.table["correlation"][0] == pytest.approx(np.corrcoef(pair.z.reshape(2, -1))[0, 1], abs=0.01)


def test_a_source_that_is_the_target_is_a_named_mistake():
    pair = low_rank_pair(0)
    with pytest.warns(gl.AnalysisWarning, match="source is identical to the target"):
        assert analyse(*pair.with_source(pair.z[0].round(3)).as_run(model=SVDS | {"rank": 8})).summary.identical


def test_unrelated_spaces_lie_as_far_apart_as_random_ones():
    rng = np.random.default_rng(0)
    distances = [projector_distance(*(np.linalg.qr(rng.normal(size=(10, r))).Q for r in (6, 4))) for _ in range(200)]
    assert random_distance(6, 4, 10) == pytest.approx(np.mean(distances), rel=0.02)


@pytest.mark.filterwarnings("ignore:The matrices are not close to low rank")
def test_a_factor_that_one_locus_carries_is_warned_of():
    pair = linked_pair(0)
    summary = analyse(*pair.as_run(model=SVDS | {"rank": 2})).summary
    assert (summary.fullest_locus, summary.fullest_count) == ("chr1:2.0 Mb", 20)
    pair.z[:, 40:60, :4] += 25
    with pytest.warns(gl.AnalysisWarning, match=r"factor 1 \(\d+% from 20 variants at chr1:6.0 Mb\).*variants.prune"):
        analyse(*pair.as_run(model=SVDS | {"rank": 2}))


@pytest.mark.parametrize(("polygenic", "confounding"), [(0.15, 0), (0, 0.15)])
def test_inflation_may_be_polygenic_or_confounding_and_intervals_hold_either_way(project, polygenic, confounding):
    """An estimate of the noise's variance cannot tell them apart. Taken at its word, it gives a correlation above 1."""
    rows = project.gwas(20_000).assign(pos=lambda rows: 10_000 * (rows.index + 1), se=0.01)
    sizes = np.sqrt(polygenic + 25 * (rows.index.to_numpy() % 200 == 0))
    squares = []
    for phenotype in "ab":
        truth = sizes * project.rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], len(rows)).T
        z = truth + np.sqrt(1 + confounding) * project.rng.normal(size=truth.shape)
        project.pair(*(rows.assign(beta=0.01 * own) for own in z), phenotype)
        squares.append(truth[0] ** 2)
    config = project.config(model={"methods": ["dlearner"], "rank": 1})
    matrices = project.ingest(config)
    assert np.diag(matrices.target.noise_cov).min() > 1.1
    found = concordance(matrices, config)
    assert 0.1 < found.table["low"][0] < 0.8 < found.table["high"][0]
    assert found.sharing_noise == []
    low, high = evaluate(matrices, config, verdict_only=True).errors.set_index("method").loc["zero"].iloc[1:3]
    assert high - 0.25 < low < 0.9 * np.mean(squares) < high
