from dataclasses import replace
from typing import get_args

import pandas as pd
import pytest

from gwaslearner.report.answer import findings, headlines
from gwaslearner.report.methods_text import methods_paragraphs
from gwaslearner.results import Reason, Verdict


@pytest.mark.parametrize("reason", get_args(Reason))
def test_only_a_gain_is_answered_yes(results, reason):
    line = headlines(replace(results, verdict=Verdict(reason, "learner", 0.5, 0.9)))[0]
    expected = {"gain": "Yes", "no_gain": "No", "unrelated": "No", "no_better_than_raw": "No"}.get(reason, "Unclear")
    assert line.startswith(f"Did transfer help? {expected}: ")


@pytest.mark.parametrize(
    ("gain", "words"),
    [
        ((0.25, 0.2, 0.3), "25% lower (95% interval 20% to 30%)"),
        ((-0.05, -0.12, 0.02), "5.0% higher (95% interval \u22122.0% to 12%)"),
        ((-0.3, -1, 0.1), "30% higher (95% interval \u221210% to 100% or beyond)"),
    ],
)
def test_a_gain_is_quoted_with_its_interval(results, view_of, gain, words):
    table = results.statistics.gain.assign(**dict(zip(["gain", "gain_low", "gain_high"], gain, strict=True)))
    assert f"the error of LEARNER is {words}" in headlines(view_of(results, gain=table).results)[0]


def test_the_raw_data_and_zero_stand_beside_the_best_method(results, view_of):
    errors = pd.DataFrame({"method": ["learner", "empirical_bayes", "unshrunk", "zero"], "mse": [3, 0.4, 1, 8]})
    fine = view_of(results, errors=errors.assign(mse_low=0, mse_high=errors["mse"] + 0.5)).results
    assert headlines(fine)[2].endswith(
        "0.400 for empirical Bayes (95% interval 0 to 0.900), 1.00 for the raw data and 8.00 for predicting zero."
    )
    worse = replace(fine, verdict=replace(fine.verdict, worse_than_raw=["learner"]))
    assert "LEARNER is worse than the raw data" in headlines(worse)[2]


def test_likeness_leads_with_concordance_and_names_what_disagrees(results, view_of):
    sharing = results.statistics.sharing.assign(status=["shared", "undecided", "shared", "specific"])
    changed = replace(results, summary=replace(results.summary, disagreeing={"European": ["a/b"]}))
    finding = findings(view_of(changed, sharing=sharing))["likeness"]
    assert finding.headline.startswith("True effects correlate 0.7")
    assert finding.headline.endswith("far less for a/b")
    assert "of European, 1 can be seen in Japanese and 1 (led by =1+1) is far weaker" in finding.detail
    assert "of Japanese, 1 can be seen in European and for 1 the data cannot tell" in finding.detail


def test_the_summary_says_when_the_variants_were_not_pruned(results):
    crowded = replace(results, summary=replace(results.summary, fullest_locus="chr11:61 Mb", fullest_count=110))
    assert "not pruned for LD; 110 of the 300 lie in one locus, chr11:61 Mb." in headlines(crowded)[-1]
    pruned = replace(results.data, funnel=results.data.funnel.replace({"mhc": "prune"}))
    assert "pruned" not in " ".join(headlines(replace(crowded, data=pruned)))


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
    for unused in ["PLINK", "thinning", "whitening", "ScreeNOT", "lacked"]:
        assert unused not in text


@pytest.mark.parametrize(("reason", "claimed"), [("every cell missing", False), ("over 10% of cells missing", True)])
def test_methods_claim_a_limit_on_missing_cells_only_where_one_was_applied(results, view_of, reason, claimed):
    funnel = results.data.funnel.assign(step="missingness", reason=reason)
    assert (
        "lacked at most 10%" in described(view_of, replace(results, data=replace(results.data, funnel=funnel)))
    ) == claimed


def test_methods_claim_no_tuning_on_training_cells_under_an_external_sample(results, view_of):
    assert "training cells" in described(view_of, results, tuning="thinning")
    assert "training cells" not in described(view_of, results, tuning="external")


def test_methods_credit_the_paper_and_own_the_additions(results, view_of):
    credit, additions = described(view_of, results, whitened=True).split("Not part of their paper")
    assert "McGrath" in credit
    for addition in ["empirical Bayes", "thinning", "whitening"]:
        assert addition in additions


def test_a_rank_chosen_on_the_target_is_said_to_be(results, view_of):
    model = results.manifest["config"]["model"] | {"rank": "target"}
    assert "set by ScreeNOT on the target" in described(view_of, results, {"model": model})


def configured(results, **config):
    return replace(results, manifest={**results.manifest, "config": results.manifest["config"] | config})


def test_new_loci_are_doubted_where_a_source_has_no_known_noise(results):
    ready = configured(results, sources=[{"name": "European", "cohorts": [], "matrix": "eur.tsv"}])
    assert "may be known in" not in headlines(ready)[-1]
    unknown = replace(ready, data=replace(ready.data, noise_correlations={}))
    assert "may be known in European" in headlines(unknown)[-1]


def test_a_search_of_some_phenotypes_names_them(results, view_of):
    some = configured(results, genomewide={"phenotypes": ["T2D"]})
    assert "were searched, for T2D only." in findings(view_of(some))["loci"].detail
    assert "variants, for T2D only." in described(view_of, some)
    assert "were searched." in findings(view_of(results))["loci"].detail
