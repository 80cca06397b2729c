"""What a reader should distrust in a run, besides its warnings."""

from collections.abc import Iterator

from gwaslearner.report.view import View, called, in_order
from gwaslearner.results import ALIKE
from gwaslearner.runtime.messages import listing, prose_list


def _loci(view: View) -> Iterator[str]:
    if not view.loci:
        return
    table, verdict, config = view.loci.table, view.results.verdict, view.results.manifest["config"]
    if (table["kind"] != "target").any():
        unproven = "" if verdict and verdict.reason == "gain" else ", and transfer was not shown to help"
        yield f"Added loci rest on borrowed evidence{unproven}, so they are leads and not replications."
        if not view.loci.loci.genomewide and config["target"]["cohorts"]:
            yield (
                "The target or a source may find one alone, by a variant that the matrices lack. Set genomewide to "
                "true to see."
            )
    noises = view.results.data.noise_correlations
    unscaled = [source["name"] for source in config["sources"] if source["matrix"] and source["name"] not in noises]
    if unscaled and (table["kind"] == "new").any():
        unless = ", unless its values are z-scores" * (config["scale"] == "z")
        yield (
            f"A locus that is called new to all may be known in {prose_list(unscaled)}: significance cannot be judged "
            f"in a ready matrix without a noise_cov{unless}."
        )
    if table["pos"].isna().any():
        yield "A variant without a position counts as a locus by itself, even if it is in LD with another."
    elif len(table) and not view.loci.loci.by_ld:
        yield "Loci were clumped by distance and not by LD, so a long stretch of LD can count as several."
    if differing := int(table["differs"].sum()):
        yield f"The populations' effects clearly differ at {differing:,} of the {len(table):,} loci."


def _accuracy(view: View) -> Iterator[str]:
    if not (verdict := view.results.verdict):
        return
    worse = in_order(set(verdict.worse_than_raw) - {"learner"})  # which has a warning, with the mend
    if worse and verdict.reason not in ("identical", "shared_noise"):
        yield f"The estimates of {prose_list(map(called, worse))} are further from the truth than the raw data."
    if verdict.few_loci:
        yield "The variants span very few loci, so the gain's intervals are too narrow if they are in LD."


def _factors(view: View) -> Iterator[str]:
    table = view.results.statistics.factor_stability
    if view.bases and not table.empty:
        shaky = table.loc[(table["rotation"] == view.rotations[0]) & (table["congruence_low"] < ALIKE), "factor"]
        if len(shaky):
            which = f"LEARNER's factor{'s' * (len(shaky) > 1)} {listing(shaky, last=' and ')}"
            which = "Each of LEARNER's factors" if 1 < len(shaky) == table["factor"].max() else which
            yield f"{which} can change when the variants are resampled."


def _pruning(view: View) -> Iterator[str]:
    summary, data = view.results.summary, view.results.data
    if not len(data.variants) or "prune" in set(data.funnel["step"]):
        return
    ready = not view.results.manifest["config"]["target"]["cohorts"]
    text = "The variants were not pruned for LD" + " by this run, which took the matrices as given" * ready
    if summary.fullest_locus:
        text += f"; {summary.fullest_count:,} of the {len(data.variants):,} lie in one locus, {summary.fullest_locus}"
    yield f"{text}. A locus with many variants weighs more in a fit than it should."


def caveats(view: View) -> list[str]:
    """Return a sentence or two for each doubt that this run's own results raise."""
    return [*_pruning(view), *_accuracy(view), *_loci(view), *_factors(view)]
