"""The report's opening answer, in words."""

from dataclasses import dataclass

import pandas as pd

from gwaslearner.report.view import METHOD_NAMES, in_order, significant
from gwaslearner.results import Results, Verdict
from gwaslearner.runtime.messages import counted, listing, prose_list

MOST_NAMED = 4


@dataclass(frozen=True)
class Finding:
    question: str
    headline: str
    detail: str


def called(method: str) -> str:
    """Return a method's name as it stands within a sentence."""
    name = METHOD_NAMES[method]
    article = "the " * (method.endswith("_svd") or method == "unshrunk")
    return name if name.isupper() else article + name[0].lower() + name[1:]


def _sentence(text: str) -> str:
    return text[0].upper() + text[1:]


def _phenotypes(results: Results, ids: list[str] | pd.Series) -> str:
    return listing(results.data.phenotypes["name"][ids], MOST_NAMED, last=" and ")


def _percent(share: float) -> str:
    return f"{share:z,.{1 if abs(share) < 0.095 else 0}%}".replace("-", "\N{MINUS SIGN}")


def _change(row: pd.Series) -> str:
    """Word a row of the gain table as a fall or a rise in error, with its interval."""
    ends = (row["gain_low"], row["gain_high"]) if row["gain"] >= 0 else (-row["gain_high"], -row["gain_low"])
    direction = "lower" if row["gain"] >= 0 else "higher"
    return f"{_percent(abs(row['gain']))} {direction} (95% interval {' to '.join(map(_percent, ends))})"


def _verdict_headline(results: Results, verdict: Verdict, overall: pd.DataFrame) -> str:
    if verdict.method and verdict.reason in ("gain", "uncertain", "no_gain"):
        opening = {"gain": "Yes", "uncertain": "Unclear", "no_gain": "No"}[verdict.reason]
        change = _change(overall.loc[verdict.method])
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
        return Finding(question, _verdict_headline(results, verdict, table), "")
    overall = table[table["phenotype"].isna()].set_index("method")
    detail = ["Each method is set against itself without the source, so that shrinkage does not count as transfer."]
    quoted = verdict.method if verdict.reason in ("gain", "uncertain", "no_gain") else None
    for method in (method for method in in_order(overall.index) if method != quoted):
        detail.append(f"With the source, the error of {called(method)} is {_change(overall.loc[method])}.")
    if verdict.reason == "gain" and len(results.data.phenotypes) > 1:
        rows = table[(table["method"] == verdict.method) & table["phenotype"].notna()]
        helped, harmed = rows[rows["gain_low"] > 0], rows.loc[rows["gain_high"] < 0, "phenotype"]
        detail.append(
            f"{METHOD_NAMES[str(verdict.method)]} gains clearly in {len(helped):,} of {len(rows):,} phenotypes"
        )
        detail[-1] += f", and loses in {_phenotypes(results, harmed)}." if len(harmed) else "."
    if verdict.reason in ("unrelated", "barely_related"):
        detail.append(
            f"A test that the source's rows are unrelated to the target's gives p = {verdict.unrelated_p:.2g}. Even "
            "an unrelated source can lower the error, by showing how the phenotypes go together."
        )
    if verdict.few_loci:
        detail.append("The variants span very few loci, so these intervals are too narrow if they are in LD.")
    return Finding(question, _verdict_headline(results, verdict, overall), " ".join(detail))


def _accuracy(results: Results) -> list[Finding]:
    table, verdict = results.statistics.errors, results.verdict
    if table.empty or verdict is None or verdict.reason in ("identical", "shared_noise"):
        return []
    errors = table.set_index("method")["mse"].sort_values(kind="stable")
    shown = [errors.index[0], *(name for name in ("unshrunk", "zero") if name in errors and name != errors.index[0])]

    def listed(names: list[str]) -> str:
        return prose_list(f"{significant(errors[name], 3)} for {called(name)}" for name in names)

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
    smaller = results.statistics.downsampling
    if not smaller.empty:
        best = smaller.sort_values(["c", "mse"], kind="stable").iloc[0]
        detail.append(f"At {best['c'] ** 2:.0%} of the size, {called(best['method'])} has the lowest estimated error.")
    return [Finding("How accurate are the estimates?", headline, " ".join(detail))]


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


def _likeness(results: Results) -> Finding:
    question, summary, table = "How alike are the populations?", results.summary, results.statistics.concordance
    if summary.identical:
        return Finding(question, f"{prose_list(summary.identical)} is identical to the target", "")
    if table.empty:
        return Finding(question, "There are too few variants to tell", "")
    overall, parts = table[table["phenotype"].isna()], []
    for row in overall.itertuples():
        whose = f" with {row.source}" if len(overall) > 1 else ""
        if row.high - row.low > 1.99:
            parts.append(f"too little signal shows to measure the correlation{whose}")
        else:
            noisy = {next(iter(results.data.matrices)), row.source} & {*summary.uncorrected}
            kind = "observed effects" if noisy else "true effects"
            value, low, high = (
                f"{x:z.2f}".replace("-", "\N{MINUS SIGN}") for x in (row.correlation, row.low, row.high)
            )
            parts.append(f"{kind} correlate {value}{whose} (95% interval {low} to {high})")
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
    return Finding(question, headline, detail)


def _pruning(results: Results) -> list[Finding]:
    summary, data = results.summary, results.data
    if not len(data.variants) or "prune" in set(data.funnel["step"]):
        return []
    ready = not results.manifest["config"]["target"]["cohorts"]
    headline = "They were not pruned" + " by this run, which took the matrices as given" * ready
    if summary.fullest_locus:
        headline += (
            f"; {summary.fullest_count:,} of the {len(data.variants):,} lie in one locus, {summary.fullest_locus}"
        )
    detail = "Variants in LD repeat one signal, so a large locus weighs more in every fit than it should."
    return [Finding("Were the variants pruned for LD?", headline, detail)]


def findings(results: Results) -> list[Finding]:
    return [_transfer(results), *_accuracy(results), _likeness(results), _rank(results), *_pruning(results)]


def headlines(results: Results) -> list[str]:
    """Return the report's opening answer, a line for each question."""
    return [f"{finding.question} {finding.headline}." for finding in findings(results)]
