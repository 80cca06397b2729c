"""The report's opening answer, in words."""

from dataclasses import dataclass

import pandas as pd

from gwaslearner.report.view import METHOD_NAMES, significant, top_rows
from gwaslearner.results import Results
from gwaslearner.runtime.messages import counted, prose_list

TRANSFER_METHODS = ["learner", "dlearner", "empirical_bayes"]
MOST_NAMED = 4
TIE = 0.0005
"""Errors that differ by a smaller share than this are called level."""


@dataclass(frozen=True)
class Finding:
    question: str
    headline: str
    detail: str


def called(method: str) -> str:
    """Return a method's name as it stands within a sentence."""
    name = METHOD_NAMES[method]
    return name if name.isupper() else "the " * method.endswith("_svd") + name[0].lower() + name[1:]


def _rank(results: Results) -> Finding:
    summary = results.summary
    if summary.rank_by_screenot and summary.screenot_rank == summary.rank:
        detail = "ScreeNOT chose this rank on the source."
    elif summary.screenot_rank is None:
        detail = "The matrix is too small for ScreeNOT."
    else:
        detail = f"ScreeNOT finds {summary.screenot_rank} on the source."
    if results.manifest["config"]["model"]["rank"] == "target":
        detail = "ScreeNOT chose this rank on the target."
    if not summary.rank_by_screenot:
        detail = f"The config fixed the rank. {detail}"
    if summary.source_rank != summary.rank:
        detail += f" The source's own rank is {summary.source_rank}."
    if summary.signal_captured is not None and summary.signal_captured < 0.9:
        share = f"{summary.signal_captured:.0%}"
        detail += f" The source's factors hold only {share} of the signal that the populations have in common."
    return Finding("How many latent factors?", f"Rank {summary.rank}", detail)


def _specific_factors(results: Results, method: str, population: str, pairs: pd.DataFrame) -> str:
    """Return a sentence on the factors of one population that the other lacks, by their top phenotypes."""
    own = pairs[(pairs["method"] == method) & ~pairs["shared"]]
    if not 0 < len(own) <= MOST_NAMED:
        return ""
    leaders = top_rows(results.statistics.phenotype_scores, 1).merge(own)["phenotype"]
    names = prose_list(results.data.phenotypes["name"][leaders])
    subject = f"factor led by {names} has" if len(own) == 1 else f"factors led by {names} have"
    return f"The {population}'s {subject} no close match. "


def _likeness(results: Results) -> Finding:
    question, summary, pairs = "How alike are the populations?", results.summary, results.statistics.matches
    distances = (
        f"The phenotype spaces lie {summary.d_v:.2f} apart and the variant spaces {summary.d_u:.2f}, "
        f"where 0 is identical and {summary.d_max:.2f} is unrelated."
    )
    svds = {"target_svd": "target", "source_svd": "source"}
    if not pairs.empty:
        pairs = pairs[(pairs["rotation"] == "varimax") & pairs[["method", "other_method"]].isin([*svds]).all(axis=1)]
    if pairs.empty:
        return Finding(question, f"Phenotype spaces {summary.d_v:.2f} apart, of {summary.d_max:.2f}", distances)
    shared = pairs.loc[pairs["method"] == "target_svd", "shared"]
    specific = "".join(_specific_factors(results, method, role, pairs) for method, role in svds.items())
    return Finding(
        question,
        f"{shared.sum()} of {counted(len(shared), 'factor')} shared",
        f"This compares each population's own SVD, after varimax rotation. {specific}{distances}",
    )


def _against_target(errors: pd.Series, method: str) -> str:
    change = errors[method] / errors["target_svd"] - 1
    return "level with" if abs(change) < TIE else f"{abs(change):,.1%} {'below' if change < 0 else 'above'}"


def _transfer(results: Results) -> Finding:
    question, table = "Did transfer help on held-out data?", results.statistics.evaluation
    if table.empty:
        return Finding(
            question, "Not evaluated", "The command gwaslearner evaluate adds the comparison to this report."
        )
    folds = table.astype({"method": "str"}).pivot(index="fold", columns="method", values="mse")
    errors = folds.mean().sort_values(kind="stable")
    best = errors.index[0]
    detail = f"The lowest mean squared error, {significant(errors[best])}, came from {called(best)}."
    transfers = [method for method in errors.index if method in TRANSFER_METHODS]
    if not transfers or "target_svd" not in errors:
        return Finding(question, "Not compared", f"{detail} A verdict needs transfer and target_svd.")
    champion = transfers[0]
    wins = (folds[champion] < folds["target_svd"]).sum()
    subject = "That is" if champion == best else f"The best transfer method, {called(champion)}, was"
    detail += (
        f" {subject} {_against_target(errors, champion)} the target-only SVD, which it beat in {wins} of "
        f"{counted(len(folds), 'test set')}."
    )
    if champion != "learner" and "learner" in errors:
        detail += f" LEARNER was {_against_target(errors, 'learner')} the target-only SVD."
    gain = 1 - errors[champion] / errors["target_svd"]
    if abs(gain) < TIE:
        return Finding(question, "No clear difference", detail)
    verdict = "No" if gain < 0 else "Yes" if wins == len(folds) else "On average"
    return Finding(question, f"{verdict}: {called(best)} did best", detail)


def _smaller_cohort(results: Results) -> list[Finding]:
    table = results.statistics.downsampling
    if table.empty or table["method"].nunique() < 3:
        return []
    c = table["c"].min()
    errors = table[table["c"] == c].set_index("method")["mse"].sort_values(kind="stable")
    best = errors.index[0]
    detail = f"Down-sampled to {c**2:.0%} of its size, the target is recovered with a mean squared error of "
    shown = dict.fromkeys([best, *(method for method in ["learner", "target_svd"] if method in errors)])
    detail += prose_list(f"{significant(errors[method])} by {called(method)}" for method in shown) + "."
    return [Finding("And in a smaller cohort?", f"{METHOD_NAMES[best]} did best", detail)]


def findings(results: Results) -> list[Finding]:
    return [_rank(results), _likeness(results), _transfer(results), *_smaller_cohort(results)]


def headlines(results: Results) -> list[str]:
    """Return the report's opening answer, a line for each question."""
    return [f"{finding.question} {finding.headline}." for finding in findings(results)]
