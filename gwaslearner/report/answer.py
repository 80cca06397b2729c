"""The report's opening answer, in words."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gwaslearner.report.caveats import caveats
from gwaslearner.report.locus_view import highlights
from gwaslearner.report.view import (
    METHOD_NAMES,
    View,
    called,
    decimals,
    in_order,
    power_of_ten,
    says_nothing,
    significant,
)
from gwaslearner.results import Results, Verdict
from gwaslearner.runtime.messages import counted, listing, prose_list

MOST_NAMED = 4
MOST_FACTORS = 6
SIGNED = "+.2f"


@dataclass(frozen=True)
class Finding:
    question: str
    headline: str
    detail: str = ""
    """What the first screen adds to the headline."""
    background: str = ""
    """What is said further down the page."""


def _sentence(text: str) -> str:
    return text[0].upper() + text[1:]


def _phenotypes(results: Results, ids: list[str] | pd.Series) -> str:
    return listing(results.data.phenotypes["name"][ids], MOST_NAMED, last=" and ")


def _percent(share: float) -> str:
    return decimals(share, f"z,.{1 if abs(share) < 0.095 else 0}%")


def change_in_error(row: pd.Series) -> str:
    """Word a row of the gain table as a fall or a rise in error, with its interval."""
    sign, direction = (1, "lower") if row["gain"] >= 0 else (-1, "higher")
    ends = [_percent(sign * row[end]) for end in ("gain_low", "gain_high")]
    # An interval that is open on that side is cut off at -1 or below.
    ends[0] += " or beyond" * bool(row["gain_low"] <= -1)
    return f"{_percent(abs(row['gain']))} {direction} (95% interval {' to '.join(ends[::sign])})"


def _verdict_headline(results: Results, verdict: Verdict, overall: pd.DataFrame) -> str:
    if verdict.method and verdict.reason in ("gain", "uncertain", "no_gain"):
        opening = {"gain": "Yes", "uncertain": "Unclear", "no_gain": "No"}[verdict.reason]
        change = change_in_error(overall.loc[verdict.method])
        return f"{opening}: with the source, the error of {called(verdict.method)} is {change}"
    baseline = "predicting zero" if verdict.cohort_share is None else "both the raw data and zero"
    return {
        "unrelated": "No: the source's effects show no relation to the target's",
        "barely_related": "Unclear: the evidence that the source's effects bear on the target's is weak",
        "no_better_than_raw": f"No: no transfer method does better than {baseline}",
        "identical": f"Unclear: {prose_list(results.summary.identical)} is identical to the target, which is a mistake",
        "shared_noise": "Unclear: the source seems to share the target's noise, which would pass for a gain",
        "no_method": "Unclear: no transfer method was fitted",
        "too_few_variants": "Unclear: the matrices have too few variants to tell",
    }[verdict.reason]


def _transfer(results: Results) -> Finding:
    question, verdict, table = "Did transfer help?", results.verdict, results.statistics.gain
    if verdict is None:
        return Finding(question, "Unclear: it was not evaluated", "The command gwaslearner evaluate adds the answer.")
    if table.empty or verdict.reason in ("identical", "shared_noise"):
        return Finding(question, _verdict_headline(results, verdict, table))
    overall = table[table["phenotype"].isna()].set_index("method")
    detail = ["Each method is set against itself without the source, so that shrinkage does not count as transfer."]
    quoted = verdict.method if verdict.reason in ("gain", "uncertain", "no_gain") else None
    others = [method for method in in_order(overall.index) if method != quoted]
    if changes := [f"of {called(method)} is {change_in_error(overall.loc[method])}" for method in others]:
        detail.append(f"With the source, the error {', and that '.join(changes)}.")
    if verdict.reason in ("unrelated", "barely_related"):
        detail.append(
            f"A test that the source's rows are unrelated to the target's gives p = {verdict.unrelated_p:.2g}. Even "
            "an unrelated source can lower the error, by showing how the phenotypes go together."
        )
    return Finding(question, _verdict_headline(results, verdict, overall), " ".join(detail))


def _by_phenotype(results: Results) -> Finding | None:
    verdict, table = results.verdict, results.statistics.gain
    if not verdict or verdict.reason != "gain" or len(results.data.phenotypes) == 1 or table.empty:
        return None
    rows = table[(table["method"] == verdict.method) & table["phenotype"].notna()]
    helped, harmed = rows[rows["gain_low"] > 0], rows.loc[rows["gain_high"] < 0, "phenotype"]
    text = f"{METHOD_NAMES[str(verdict.method)]} gains clearly in {len(helped):,} of {len(rows):,} phenotypes"
    best = [
        f"{results.data.phenotypes['name'][row.phenotype]} ({_percent(row.gain_low)} to {_percent(row.gain_high)})"
        for row in helped.nlargest(MOST_NAMED - 1, "gain_low").itertuples()
    ]
    if best:
        text += f". Its error falls {'most surely ' * (len(helped) > len(best))}in {prose_list(best)}"
    if len(harmed):
        text += f". It loses in {_phenotypes(results, harmed)}"
    return Finding("For which phenotypes?", text)


def _accuracy(results: Results) -> Finding | None:
    table, verdict = results.statistics.errors, results.verdict
    if table.empty or verdict is None or verdict.reason in ("identical", "shared_noise"):
        return None
    errors = table.set_index("method")["mse"].sort_values(kind="stable")
    shown = [errors.index[0], *(name for name in ("unshrunk", "zero") if name in errors and name != errors.index[0])]

    low, high = table.set_index("method").loc[shown[0], ["mse_low", "mse_high"]]
    interval = {shown[0]: f" (95% interval {significant(low, 3)} to {significant(high, 3)})"}

    def listed(names: list[str]) -> str:
        return prose_list(
            f"{significant(errors[name], 3)} for {called(name)}{interval.get(name, '')}" for name in names
        )

    headline = f"The mean squared error is {listed(shown)}"
    if worse := in_order(verdict.worse_than_raw):
        headline += f"; {prose_list(map(called, worse))} {'is' if len(worse) == 1 else 'are'} worse than the raw data"
    rest = [name for name in errors.index if name not in shown]
    detail = [f"It is {listed(rest)}."] if rest else []
    if verdict.cohort_share is None:
        detail.append(
            "These errors are on held-out cells, so they include those cells' noise. Without the target's noise "
            "covariance, the raw data cannot be scored."
        )
    else:
        detail.append(f"These errors are against the true effects, in a cohort {verdict.cohort_share:.0%} the size.")
    detail.append("Any stretch of the genome that holds a large share of the variants is weighed down in them.")
    smaller = results.statistics.downsampling
    if not smaller.empty:
        best = smaller.sort_values(["c", "mse"], kind="stable").iloc[0]
        detail.append(f"At {best['c'] ** 2:.0%} of the size, {called(best['method'])} has the lowest estimated error.")
    return Finding("How accurate are the estimates?", headline, background=" ".join(detail))


def _shared_factors(results: Results) -> list[str]:
    table, sentences = results.statistics.sharing, []
    if table.empty:
        return []
    names = list(table["population"].unique())
    for name, other in zip(names[::-1], names, strict=True):
        rows = table[table["population"] == name]
        counts, specific = rows["status"].value_counts(), rows.loc[rows["status"] == "specific", "phenotype"]
        parts = [f"{counts.get('shared', 0)} can be seen in {other}"]
        if len(specific):
            verb = "is" if len(specific) == 1 else "are"
            leaders = _phenotypes(results, specific.drop_duplicates())
            parts.append(f"{len(specific)} (led by {leaders}) {verb} far weaker there than its power would allow")
        if "undecided" in counts:
            parts.append(f"for {counts['undecided']} the data cannot tell")
        sentences.append(f"Of the {counted(len(rows), 'factor')} of {name}, {prose_list(parts)}.")
    return sentences


def correlation_words(results: Results, row: Any) -> str:
    """Word a row of the concordance table."""
    target, *sources = results.data.matrices
    whose = f" with {row.source}" if len(sources) > 1 else ""
    if says_nothing(row.low, row.high) or pd.isna(row.correlation):
        return f"too little signal shows to measure the correlation{whose}"
    kind = "observed" if {target, row.source} & {*results.summary.uncorrected} else "true"
    form = "z.3f" if row.high - row.low < 0.02 else "z.2f"
    value, low, high = (decimals(x, form) for x in (row.correlation, row.low, row.high))
    return f"{kind} effects correlate {value}{whose} (95% interval {low} to {high})"


def _likeness(results: Results) -> Finding:
    question, summary, table = "How alike are the populations?", results.summary, results.statistics.concordance
    if summary.identical:
        return Finding(question, f"{prose_list(summary.identical)} is identical to the target")
    if table.empty:
        return Finding(question, "There are too few variants to tell")
    overall, parts = table[table["phenotype"].isna()], []
    for row in overall.itertuples():
        parts.append(correlation_words(results, row))
        if apart := summary.disagreeing.get(row.source):
            parts[-1] += f", but far less for {_phenotypes(results, apart)}"
    detail = ["Noise is taken out, so a small study does not lower the correlation."]
    if summary.uncorrected:
        detail = [
            f"The noise of {prose_list(summary.uncorrected)} is unknown and left in, which lowers the correlation."
        ]
    detail.append(
        {
            "unscreened": "It is measured on variants that were not screened.",
            "screen_corrected": "The variants were screened, so it holds for strong ones, and allows for that choice.",
        }.get(str(summary.concordance_basis), "It holds for the matrices' variants, however those were chosen.")
    )
    return Finding(question, _sentence("; ".join(parts)), " ".join(detail + _shared_factors(results)))


def _rank(results: Results) -> Finding:
    question, summary = "How many latent factors?", results.summary
    if not summary.has_factors:
        variants, phenotypes = len(results.data.variants), len(results.data.phenotypes)
        few = (
            counted(variants, "variant")
            if variants < min(phenotypes, 4) or not variants
            else counted(phenotypes, "phenotype")
        )
        headline = f"None: with {few} there is no latent structure to find"
        return Finding(question, headline, "Factors need at least four phenotypes and four variants.")
    asked, headline = results.manifest["config"]["model"]["rank"], f"Rank {summary.rank}"
    found = f"ScreeNOT finds {summary.screenot_rank or 'none'} on the source."
    if summary.rank_tuned:
        headline += ", tuned by validation" + " because ScreeNOT found next to nothing" * (asked != "tuned")
        detail = "This rank predicts unseen data best, and is not a count of distinct factors."
        detail += f" {found}" * (asked != "target")
    elif not summary.rank_by_screenot:
        detail = f"The config fixed the rank. {found}"
    else:
        several = "sources, taking the largest" if len(summary.source_weights) > 1 else "source"
        detail = f"ScreeNOT chose this rank on the {'target' if asked == 'target' else several}."
    if summary.source_rank != summary.rank:
        detail += f" The source's own rank is {summary.source_rank}."
    if summary.signal_captured is not None and summary.signal_captured < 0.9:
        share = f"{summary.signal_captured:.0%}"
        detail += f" The source's factors hold only {share} of the signal that the populations have in common."
    return Finding(question, headline, background=detail)


def _new_loci(view: View) -> Finding:
    question = "Which loci are new?"
    if not view.loci:
        cause = "" if "empirical_bayes" in view.methods else ", as empirical Bayes was not fitted"
        mend = "Set genomewide to true to search every variant of the target."
        if not view.results.manifest["config"]["target"]["cohorts"]:
            mend = "It needs the target's noise_cov, and a place in model.methods." * bool(cause)
        return Finding(question, f"None were sought{cause}", mend)
    loci, (new, known, own) = view.loci.loci, view.loci.counts.sum()
    if not new + known:
        headline = f"None: transfer adds no locus, and the target alone finds {f'{own:,}' if own else 'none'}"
    else:
        added = "1 locus" if new + known == 1 else f"{new + known:,} loci"
        headline = f"Transfer adds {added} " + (
            f"to the {own:,} that the target finds alone" if own else "where the target alone finds none"
        )
        if not new:
            headline += f"; a source already has {'it' if known == 1 else 'them all'}"
        else:
            headline += f"; {new:,} {'is' if new == 1 else 'are'} new to all"
    where = "All" if loci.genomewide else "Only the matrices'"
    detail = (
        f"{where} {counted(loci.variants, 'variant')} {'of the target ' * loci.genomewide}were searched"
        f"{view.searched_for}. An added locus misses p < {power_of_ten(loci.p_threshold)} in the target alone, but the "
        f"chance that its effect is zero or has the other sign (lfsr) is at most {power_of_ten(loci.lfsr_threshold)}."
    )
    detail += " It is new to all if no source has it either." * bool(new)
    return Finding(question, headline, detail + " A locus counts once for each phenotype." * (len(view.featured) > 1))


def surest_loci(view: View) -> pd.DataFrame:
    """Return the loci that the summary names."""
    return highlights(view.loci.table, MOST_NAMED).sort_values("kind", kind="stable") if view.loci else pd.DataFrame()


def _named_loci(view: View) -> Finding | None:
    names = []
    for row in surest_loci(view).itertuples():
        gene = "" if pd.isna(row.gene) else f" {'near' if row.gene_distance else 'in'} {row.gene}"
        kind = "new to all" if row.kind == "new" else "known in a source"
        names.append(f"{row.name}{gene} for {view.phenotype_names[row.phenotype]} ({kind})")
    return Finding("Which of them are surest?", "; ".join(names)) if names else None


def factor_leaders(view: View) -> dict[str, list[tuple[str, float]]]:
    """Return the first factors that the report leads with, each with its top phenotypes and their loadings."""
    if not view.bases:
        return {}
    basis, names, leaders = (view.lead_method, view.rotations[0]), view.phenotypes["name"].to_numpy(), {}
    for factor, loadings in enumerate(view.phenotype_loadings[basis].T[:MOST_FACTORS], 1):
        rows, name = np.argsort(-np.abs(loadings), kind="stable")[: view.top], view.factor_name(*basis, factor)
        leaders[f"{factor}" + f" ({name})" * bool(name)] = list(zip(names[rows], loadings[rows], strict=True))
    return leaders


def _factors(view: View) -> Finding | None:
    if not (leaders := factor_leaders(view)):
        return None
    parts = [
        f"Factor {factor}: {', '.join(f'{name} {decimals(loading, SIGNED)}' for name, loading in rows)}"
        for factor, rows in leaders.items()
    ]
    more = view.phenotype_loadings[view.lead_method, "none"].shape[1] - len(leaders)
    rotated = " after varimax rotation" * (view.rotations[0] == "varimax")
    detail = (
        f"The largest loadings of {called(view.lead_method)}'s {f'first {len(leaders)} ' * bool(more)}"
        f"factor{'s' * (len(leaders) > 1)}{rotated}. Within a factor, an allele moves phenotypes of like sign "
        "together, and those of unlike sign apart."
    )
    return Finding("What are the factors?", ". ".join(parts + [f"The report has {more:,} more"] * bool(more)), detail)


def _distrust(view: View) -> Finding:
    points = caveats(view)
    if view.results.manifest["warnings"]:
        points.append(f"Read the warnings in the report{' too' * bool(points)}.")
    return Finding("What should I distrust?", " ".join(points).removesuffix(".") or "No check raised a doubt")


def findings(view: View) -> dict[str, Finding]:
    """Return the answers that this run has, in the order of summary.txt."""
    results = view.results
    answers = {
        "transfer": _transfer(results),
        "phenotypes": _by_phenotype(results),
        "accuracy": _accuracy(results),
        "likeness": _likeness(results),
        "loci": _new_loci(view),
        "named_loci": _named_loci(view),
        "rank": _rank(results),
        "factors": _factors(view),
        "distrust": _distrust(view),
    }
    return {name: finding for name, finding in answers.items() if finding}


def headlines(results: Results) -> list[str]:
    """Return the report's opening answer, a line for each question."""
    config = results.manifest["config"]
    report = config["report"]
    view = View(results, report["top"], report["top_variants"], report["factor_names"], config["seed"])
    return [" ".join(f"{finding.question} {finding.headline}.".split()) for finding in findings(view).values()]
