from dataclasses import replace

import pandas as pd
import pytest

from gwaslearner.report.answer import findings, headlines
from gwaslearner.report.methods_text import methods_paragraphs


def evaluation(**errors):
    rows = [(fold, method, mse) for method, folds in errors.items() for fold, mse in enumerate(folds, 1)]
    return pd.DataFrame(rows, columns=["fold", "method", "mse"])


@pytest.mark.parametrize(
    ("errors", "headline", "detail"),
    [
        ({"learner": [0.9, 0.9], "target_svd": [1, 1]}, "Yes: LEARNER did best", "10.0% below"),
        ({"learner": [0.7, 1.1], "target_svd": [1, 1]}, "On average: LEARNER did best", "1 of 2 test sets"),
        ({"learner": [1.2, 1.2], "target_svd": [1, 1]}, "No: the target-only SVD did best", "20.0% above"),
        ({"learner": [1, 1], "target_svd": [1, 1]}, "No clear difference", "level with"),
        ({"learner": [1.1], "dlearner": [0.8], "target_svd": [1]}, "Yes: D-LEARNER did best", "10.0% above"),
        ({"learner": [1], "dlearner": [2]}, "Not compared", "came from LEARNER"),
        ({}, "Not evaluated", "gwaslearner evaluate"),
    ],
)
def test_the_verdict_on_transfer_follows_the_held_out_errors(results, view_of, errors, headline, detail):
    finding = findings(view_of(results, evaluation=evaluation(**errors)).results)[2]
    assert finding.headline == headline
    assert detail in finding.detail


def test_headlines_count_the_targets_factors_that_the_source_shares(results, view_of):
    matches = results.statistics.matches
    shared = matches.eval("method == 'target_svd' and rotation == 'varimax' and factor == 1")
    lines = headlines(view_of(results, matches=matches.assign(shared=shared)).results)
    assert lines[0].endswith("Rank 2.")
    assert lines[1].endswith("1 of 2 factors shared.")


def test_the_answer_names_a_factor_that_only_one_population_has(results, view_of):
    matches, scores = results.statistics.matches, results.statistics.phenotype_scores
    leader = scores.eval("method == 'source_svd' and rotation == 'varimax' and factor == 2 and phenotype == 'a/b'")
    view = view_of(
        results,
        matches=matches.assign(shared=matches.eval("method != 'source_svd' or factor != 2")),
        phenotype_scores=scores.assign(score=leader.astype(float)),
    )
    detail = findings(view.results)[1].detail
    assert "The source's factor led by a/b has no close match." in detail
    assert "The target's" not in detail


def described(view_of, results, config=(), **summary):
    manifest = {**results.manifest, "config": results.manifest["config"] | dict(config)}
    changed = replace(results, summary=replace(results.summary, **summary), manifest=manifest)
    return " ".join(methods_paragraphs(view_of(changed)))


def test_methods_state_the_settings_used(results, view_of):
    variants = results.manifest["config"]["variants"] | {"screen": {"p": 0.05, "se": 0.3, "require": "either"}}
    config = {"variants": variants, "scale": "beta", "missing": "zero"}
    text = described(view_of, results, config, rank_by_screenot=False, tuning="entries", converged=False)
    for words in [
        "p < 0.05",
        "SE < 0.3",
        "target or a source",
        "(beta)",
        "set to zero",
        "fixed at 2",
        "4-fold",
    ]:
        assert words in text
    assert "did not converge" in text
    assert "chr6:25\N{EN DASH}34 Mb" in text
    # The config's defaults ask for pruning, but the funnel shows that it did not run.
    for unused in ["prun", "thinning", "whitening", "ScreeNOT"]:
        assert unused not in text


def test_methods_credit_the_paper_and_own_the_additions(results, view_of):
    credit, additions = described(view_of, results, whitened=True).split("Not part of their paper")
    assert "McGrath" in credit
    for addition in ["empirical Bayes", "thinning", "whitening"]:
        assert addition in additions


def test_a_rank_chosen_on_the_target_is_said_to_be(results, view_of):
    model = results.manifest["config"]["model"] | {"rank": "target"}
    assert "set by ScreeNOT on the target" in described(view_of, results, {"model": model})
