import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gwaslearner as gl
from gwaslearner.analysis.cell_noise import ScreenWeights
from gwaslearner.analysis.downsampling import Downsampler
from gwaslearner.analysis.evaluation import Evaluation, evaluate
from gwaslearner.analysis.gain import error_table, gain_table
from gwaslearner.analysis.genome_blocks import GenomeBlocks, locus_starts
from gwaslearner.analysis.model_setup import ModelSetup
from gwaslearner.analysis.refits import Refit
from gwaslearner.analysis.relatedness import unrelated_p_value
from gwaslearner.analysis.scores import Scores
from gwaslearner.simulation.population_pairs import linked_pair, low_rank_pair, sparse_pair

QUICK = {"methods": ["dlearner", "target_svd", "source_svd"], "rank": 3}


def useless(pair, kind, other):
    rng = np.random.default_rng(1)
    sources = {"noise": rng.normal(size=pair.z[1].shape), "permuted": rng.permutation(pair.z[1]), "drawn": other.z[1]}
    return pair.with_source(sources[kind])


def overall(table):
    return table[table["phenotype"].isna()].set_index("method")


@pytest.fixture
def refits(monkeypatch):
    """The target and the estimate of every fit that the evaluation makes, by method."""
    made, estimate = [], Refit.estimate

    def recorded(refit, method):
        made.append((method, refit.target, estimate(refit, method)))
        return made[-1][2]

    monkeypatch.setattr(Refit, "estimate", recorded)
    return made


@pytest.mark.parametrize("kind", ["noise", "permuted", "drawn"])
@pytest.mark.parametrize("draw", [low_rank_pair, linked_pair])
def test_a_useless_source_gets_no_yes(draw, kind):
    found = evaluate(*useless(draw(0), kind, draw(1)).as_run(model={"rank": 8}), verdict_only=True)
    assert found.verdict.reason != "gain"
    assert overall(found.gain)["gain"].max() < 0.05  # although every method is far better than the raw data


@pytest.mark.parametrize("known", [True, False], ids=["down-sampled", "held-out cells"])
def test_a_useful_source_gets_a_yes_and_noise_does_not(known, tmp_path):
    pair = low_rank_pair(0, p=200)
    pair = pair if known else replace(pair, noise_cov=None)
    settings = {"model": {"rank": 3, "methods": ["learner"], "lambda2": 1}, "evaluation": {"folds": 3}}
    evaluate(*pair.as_run(**settings), verdict_only=True).save(tmp_path)
    found = Evaluation.load(tmp_path)
    assert (found.verdict.reason, found.verdict.method) == ("gain", "learner")
    row = overall(found.gain).loc["learner"]
    assert 0 < row["gain_low"] < row["gain"] < row["gain_high"]
    assert row["gain"] == pytest.approx(1 - row["mse"] / row["mse_without_source"])
    assert list(found.gain["phenotype"].dropna()) == [f"t{j}" for j in range(16)]
    assert evaluate(*useless(pair, "noise", pair).as_run(**settings), verdict_only=True).verdict.reason != "gain"


def test_a_source_that_gives_only_the_phenotypes_structure_gets_no_yes():
    pair = useless(low_rank_pair(0, p=60, q=120), "permuted", low_rank_pair(1, p=60, q=120))
    pair = replace(pair, noise_cov=np.eye(120))
    found = evaluate(*pair.as_run(model={"rank": 3, "methods": ["learner"]}), verdict_only=True)
    assert overall(found.gain).loc["learner", "gain_low"] > 0
    assert found.verdict.reason == "barely_related"


def test_the_test_of_relatedness_holds_its_level_under_ld():
    def p_value(pair):
        matrices, _ = pair.as_run()
        return unrelated_p_value(matrices, GenomeBlocks.of(matrices.variants), 0)

    pairs = [linked_pair(seed, loci=30) for seed in range(41)]
    assert sum(p_value(a.with_source(b.z[1])) < 0.05 for a, b in itertools.pairwise(pairs)) <= 4
    assert p_value(pairs[0]) < 0.01


@pytest.mark.parametrize(("added", "reason"), [(0, "identical"), (1, "shared_noise")])
def test_a_source_that_holds_the_targets_own_noise_is_named(added, reason):
    pair = low_rank_pair(0)
    source = pair.z[0] + added * np.random.default_rng(0).normal(size=pair.z[0].shape)
    assert evaluate(*pair.with_source(source).as_run(model=QUICK), verdict_only=True).verdict.reason == reason


def test_learner_is_said_to_be_worse_than_the_raw_data_only_when_it_is():
    pair = sparse_pair(0, p=400, share=0.6)
    with pytest.warns(gl.AnalysisWarning, match="further from the truth than the raw data.*'tuned'"):
        found = evaluate(*pair.as_run(model={"rank": 1, "methods": ["learner"]}), verdict_only=True)
    assert (found.verdict.reason, found.verdict.worse_than_raw) == ("no_better_than_raw", ["learner"])
    tuned = evaluate(*pair.as_run(model={"rank": "tuned", "methods": ["learner"]}), verdict_only=True)
    assert (tuned.verdict.reason, tuned.verdict.worse_than_raw) == ("gain", [])


@pytest.mark.parametrize("screen", [None, "both", "either"])
@pytest.mark.parametrize("c", [0.5, 0.8])
def test_down_sampling_estimates_each_methods_true_error(refits, screen, c):
    pair = sparse_pair(0, p=100_000, q=4, share=0.03).screened(screen) if screen else low_rank_pair(0, p=3000)
    matrices, config = pair.as_run(model=QUICK)
    found = error_table(Downsampler(ModelSetup(matrices, config), GenomeBlocks.of(matrices.variants)).tasks(c)[0]())
    weight = ScreenWeights.of(matrices, config).weight
    assert (weight < 1).any() == bool(screen)
    estimates = {method: estimate for method, _, estimate in refits} | {"unshrunk": refits[0][1], "zero": 0}
    true = {name: np.mean(weight * (each - c * pair.truth[0]) ** 2) / weight.mean() for name, each in estimates.items()}
    assert found.set_index("method")["mse"].to_dict() == pytest.approx(true, abs=0.06, rel=0.02)


def test_the_winners_curse_of_pure_noise_is_not_taken_for_signal():
    pair = sparse_pair(0, p=300_000, q=4, share=0)
    pair = pair.with_source(np.random.default_rng(0).normal(0, 30, pair.z[1].shape)).screened("both")
    matrices, config = pair.as_run(model=QUICK)
    scores = Downsampler(ModelSetup(matrices, config), GenomeBlocks.of(matrices.variants)).tasks(0.8)[0]()
    errors = error_table(scores).set_index("method")["mse"]
    assert np.mean(pair.z[0] ** 2) > 4  # what a score that knew nothing of the screen would see
    assert errors["zero"] < 0.7
    assert errors["unshrunk"] > 2.5


def test_each_cell_is_held_out_once_and_dlearner_projects_the_completed_matrix(refits):
    pair = low_rank_pair(0)
    table = evaluate(*replace(pair, noise_cov=None).as_run(model=QUICK)).held_out
    seen = np.array([~np.isnan(target) for method, target, _ in refits if method == "dlearner"])
    assert (seen.sum(axis=0) == 4).all()
    u, s, vt = np.linalg.svd(pair.z[1], full_matrices=False)
    errors = ((u[:, :3] * s[:3] @ vt[:3] - pair.z[0]) ** 2)[~seen[0]]
    first = table[(table["fold"] == 1) & (table["method"] == "source_svd")].iloc[0]
    assert list(first[["mse", "q025", "q975"]]) == pytest.approx([errors.mean(), *np.percentile(errors, [2.5, 97.5])])
    (_, target, projected), (_, _, svd) = refits[:2]
    expected = u[:, :3] @ u[:, :3].T @ np.where(seen[0], target, svd) @ vt[:3].T @ vt[:3]
    assert np.linalg.norm(projected - expected) < 0.1 * np.linalg.norm(expected)


def test_hard_impute_stays_near_zeros_error_where_it_can_predict_nothing():
    found = evaluate(*sparse_pair(0, p=240, share=0.3).as_run(model=QUICK | {"rank": 6}))
    errors = found.errors.set_index("method")["held_out_mse"]
    assert errors["target_svd"] < 1.15 * errors["zero"]


@pytest.mark.parametrize("gain", [0, 0.4])
def test_a_gains_interval_holds_it_although_the_error_is_uncertain_too(gain):
    rng = np.random.default_rng(0)
    without = 1 + rng.normal(0, 2, (100, 1001))
    error = without - gain + rng.normal(0, 0.5, without.shape)
    scores = Scores(np.ones_like(error), {"learner": error, "zero": error + 9}, {"learner": without[None]})
    table = gain_table(scores, pd.RangeIndex(1000), allowance=0)
    assert 0.93 < np.mean((table["gain_low"] <= gain) & (gain <= table["gain_high"])) < 0.97


def test_an_error_estimated_below_zero_leaves_the_gain_an_interval():
    without, error = np.random.default_rng(0).normal([[[1]], [[-0.5]]], 1, (2, 100, 2))
    scores = Scores(np.ones_like(error), {"learner": error, "zero": without + 9}, {"learner": without[None]})
    row = gain_table(scores, pd.RangeIndex(1), allowance=0).iloc[0]
    assert 0.5 < row["gain_low"] < 0.95 < row["gain"] == 1


def test_one_crowded_locus_does_not_decide_the_error():
    cells = np.array([[1000.0]] + [[100.0]] * 10)
    scores = Scores(cells, {"zero": cells * np.array([[5]] + [[1]] * 10)}, {})
    assert error_table(scores)["mse"][0] == 3
    assert error_table(scores.capped())["mse"][0] == pytest.approx((200 * 5 + 1000) / 1200)


def test_a_locus_ends_at_a_gap_a_new_chromosome_or_two_megabases():
    pos = [1, 400_000, 1_000_000, 1_400_000, 1_800_000, 2_200_000, 2_600_000, 3_000_001, 3_000_002, None, None]
    variants = pd.DataFrame({"chrom": [*"111111112", None, None], "pos": pd.array(pos, dtype="Int64")})
    assert list(locus_starts(variants)) == [0, 2, 7, 8, 9, 10]
