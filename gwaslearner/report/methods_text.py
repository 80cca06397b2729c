"""A methods section, written from the settings that a run used."""

from collections.abc import Iterator, Mapping
from typing import Any

from gwaslearner.report.view import View, called, power_of_ten
from gwaslearner.runtime.messages import counted, prose_list

SCALES = {
    "z": "z-scores (beta / SE)",
    "maf": "effects standardised by each population's minor allele frequency p, as beta √(p(1 - p))",
    "beta": "effect sizes (beta)",
}
SOLVERS = {
    "auto": "a solver that needs no step size",
    "alternating": "the alternating gradient descent of the paper's Algorithm 1",
    "simultaneous": "the simultaneous gradient descent of the authors' packages",
}


def _origin(population: Mapping[str, Any]) -> str:
    cohorts = [cohort["name"] for cohort in population["cohorts"]]
    if len(cohorts) > 1:
        return f"{population['name']} (a fixed-effect, inverse-variance meta-analysis of {prose_list(cohorts)})"
    return f"{population['name']} ({cohorts[0] if cohorts else 'a ready matrix'})"


def _filters(view: View, config: Mapping[str, Any]) -> Iterator[str]:
    """Yield a clause for each filter that ran, since a config also holds defaults that were not used."""
    data, settings = view.results.data, config["variants"]
    populations = [config["target"], *config["sources"]]
    steps = dict(zip(data.funnel["step"], data.funnel["reason"], strict=True))
    if "screen" in steps and (screen := settings["screen"]):
        where = "both the target and a source" if screen["require"] == "both" else "the target or a source"
        if not config["target"]["cohorts"] or not any(source["cohorts"] for source in config["sources"]):
            where = "the target" if config["target"]["cohorts"] else "a source"
        yield f"had p < {screen['p']:g}, and SE < {screen['se']:g} where given, for some phenotype in {where}"
    if "maf" in steps and settings["min_maf"]:
        where = "the reference panel" if config["reference"] else "the files' own frequencies where they give one"
        if config["reference"] and (unlisted := [each["name"] for each in populations if not each["samples"]]):
            where += f" (all of its samples, for {prose_list(unlisted)})"
        yield f"had a MAF of at least {settings['min_maf']:g} in every population, by {where}"
    if "prune" in steps and (prune := settings["prune"]):
        if prune["list"]:
            yield "were on a supplied list of LD-pruned variants"
        elif prune.get("kb"):
            yield f"had no stronger kept variant within {prune['kb']:g} kb"
        else:
            yield (
                f"survived LD pruning by the algorithm of PLINK 1.9 (windows of {prune['window']} variants, "
                f"a step of {prune['step']}, r² of {prune['r2']:g})"
            )
    # Ready matrices pass this step too, but lose only their empty rows unless the config sets a limit.
    if steps.get("missingness", "").startswith("over"):
        yield f"lacked at most {100 * settings['max_missing']:g}% of their cells in any population"
    if "mhc" in steps and settings["exclude_mhc"]:
        lay = "lay outside" if data.variants["pos"].notna().all() else "were not known to lie in"
        yield "{} the MHC (chr6:{:g}\u2013{:g} Mb)".format(lay, *(end / 1e6 for end in settings["mhc"]))


def _data(view: View, config: Mapping[str, Any]) -> Iterator[str]:
    data, sources = view.results.data, config["sources"]
    yield (
        f"The target population was {_origin(config['target'])}, and the "
        f"{'source was' if len(sources) == 1 else 'sources were'} {prose_list(map(_origin, sources))}."
    )
    cohorts = [cohort for population in [config["target"], *sources] for cohort in population["cohorts"]]
    if cohorts:
        lifted = dict.fromkeys(cohort["name"] for cohort in cohorts if cohort["chain"])
        liftover = f", with {prose_list(lifted)} lifted over by a chain file" if lifted else ""
        yield f"Alleles were harmonised between files on {config['build']}{liftover}."
    if filters := list(_filters(view, config)):
        filters[-1] = "and " * (len(filters) > 1) + filters[-1]
        yield f"We kept the variants that {'; '.join(filters)}."
    if "prune" not in set(data.funnel["step"]):
        yield "We did not prune the variants for LD."
    shape = f"{counted(len(data.variants), 'variant')} by {counted(len(data.phenotypes), 'phenotype')}"
    yield f"The matrices held {shape}" + (f", as {SCALES[config['scale']]}." if cohorts else ".")
    if any(matrix.isna().any(axis=None) for matrix in data.matrices.values()):
        handled = "set to zero for the low-rank fits" if config["missing"] == "zero" else "modelled as missing"
        yield f"Missing cells were {handled}."
    if origins := [f"{data.noise_origins[name]} for {name}" for name in data.noise_correlations]:
        yield f"The noise covariance between phenotypes was {prose_list(origins)}."


def learner_fit(view: View) -> str:
    """Return how LEARNER was tuned and fitted."""
    summary, model = view.results.summary, view.results.manifest["config"]["model"]
    penalties = [f"λ1 = {summary.lambda1:,.4g}", f"λ2 = {summary.lambda2:,.4g}"]
    if summary.lambda1_phenotypes not in (None, summary.lambda1):
        penalties[0] += f" for variants and {summary.lambda1_phenotypes:,.4g} for phenotypes"
    choice = {
        None: "were fixed in advance",
        "entries": f"were chosen by {model['folds']}-fold cross-validation over the target's cells",
        "thinning": "were chosen by thinning, which splits the target into two copies with independent noise",
        "external": "were chosen by the error on an external dataset from the target population",
    }[summary.tuning]
    outcome = "converged" if summary.converged else "did not converge"
    solver = SOLVERS[model["solver"]]
    return f"LEARNER's penalties ({'; '.join(penalties)}) {choice}. The fit, by {solver}, {outcome}."


def _rank(view: View, asked: object) -> str:
    summary = view.results.summary
    rank = f"{summary.rank}" + (f" (and {summary.source_rank} for the source)" * (summary.source_rank != summary.rank))
    if summary.rank_tuned:
        cause = "found next to nothing" if summary.has_factors else "needs more phenotypes"
        because = f", as ScreeNOT {cause}" * (asked != "tuned")
        return f"The rank, {rank}, was chosen by validation over all ranks{because}."
    if not summary.rank_by_screenot:
        return f"The rank was fixed at {rank}."
    sources = "the source" if len(view.sources) == 1 else "each source, taking the largest"
    return f"The rank, {rank}, was set by ScreeNOT on {'the target' if asked == 'target' else sources}."


def _model(view: View, config: Mapping[str, Any]) -> Iterator[str]:
    summary, statistics = view.results.summary, view.results.statistics
    if not view.methods:
        yield "No method was fitted to the matrices, which have too few variants."
        return
    if summary.rank:
        yield _rank(view, config["model"]["rank"])
    if summary.rank and summary.whitened:
        yield "The low-rank fits were made in coordinates where the noise is white."
    yield f"We estimated the target's associations by {prose_list(map(called, view.methods))}."
    weighted = [method for method in view.methods if method in ("learner", "dlearner")]
    if len(summary.source_weights) > 1 and weighted:
        weights = prose_list(f"{weight:.2f} ({name})" for name, weight in summary.source_weights.items())
        yield f"For {prose_list(map(called, weighted))}, the sources were weighted {weights}."
    if "learner" in view.methods:
        yield learner_fit(view)
    if summary.has_factors:
        yield (
            "Contribution scores are the squared loadings of each estimate's factors, before and after varimax "
            "rotation with Kaiser's normalisation."
        )
    if genes := not statistics.gene_scores.empty and config["genes"]:
        flank = f" or within {genes['flank']:,} bases of it" if genes["flank"] else ""
        yield f"A gene's score sums those of the variants in it{flank}."
    if not statistics.factor_stability.empty:
        yield f"LEARNER's stability was measured over {config['model']['resamples']} resamples of variants."


def _evaluation(view: View) -> Iterator[str]:
    summary, statistics, verdict = view.results.summary, view.results.statistics, view.results.verdict
    if not statistics.concordance.empty:
        where = "an unscreened sample of variants" if summary.concordance_basis == "unscreened" else "the matrices"
        noise = (
            f"with the noise of {prose_list(summary.uncorrected)} left in"
            if summary.uncorrected
            else "corrected for noise"
        )
        yield (
            f"Concordance is the correlation of the populations' effects in {where}, {noise}, with a 95% interval "
            "from a block jackknife."
        )
    if not statistics.evaluation.empty:
        tuning = {
            None: "",
            "external": ", with LEARNER's penalties tuned on the external sample",
        }.get(summary.tuning, ", with LEARNER's penalties tuned on the training cells alone")
        yield (
            f"The methods were compared by {statistics.evaluation['fold'].nunique()}-fold cross-validation over the "
            f"target's cells{tuning}."
        )
    if verdict and verdict.cohort_share:
        shares = [verdict.cohort_share, *(statistics.downsampling["c"].unique() ** 2)]
        yield (
            f"Noise was added to the target to mimic a cohort {prose_list(f'{share:.0%}' for share in shares)} of its "
            "size (down-sampling), and each fit was scored on a copy with independent noise"
            f"{', with a correction for the screen' if verdict.screen_corrected else ''}."
        )
    if verdict and not statistics.gain.empty:
        where = f"at {verdict.cohort_share:.0%} of the size" if verdict.cohort_share else "on the held-out cells"
        control = ""
        if {"learner", "dlearner"} & set(view.methods):
            form = "with shrunken singular values" if verdict.cohort_share else "at the best of several ranks"
            control = f" Without the source, a low-rank method is the target's SVD {form}."
        yield (
            f"The gain from transfer is the fall in a method's error {where}, against itself without the source, with "
            f"a 95% interval from {verdict.blocks} blocks of neighbouring variants.{control}"
        )


def _loci(view: View) -> Iterator[str]:
    if not (loci := view.results.loci):
        return
    where = f"all {loci.variants:,} of the target's variants" if loci.genomewide else "the matrices' variants"
    distance = f"{loci.distance / 1000:g} kb"
    yield f"Loci were sought by empirical Bayes among {where}{view.searched_for}."
    yield (
        f"A variant was significant at p < {power_of_ten(loci.p_threshold)} in the target alone, or at a local false "
        f"sign rate of at most {power_of_ten(loci.lfsr_threshold)} if the phenotype's own z reached "
        f"{loci.supporting_z:g} in the posterior's direction, in the target, a source or the two combined."
    )
    whose = "the target's LD in the" if view.results.manifest["config"]["target"]["samples"] else "LD in the whole"
    by = f"by {whose} reference panel or, for variants that it lacks, " * loci.by_ld
    yield f"Each phenotype's significant variants were clumped {by}by distance ({distance})."
    if loci.table["pos"].isna().any():
        yield "A variant without a position was a locus by itself."
    yield (
        "A locus was added by transfer if none of its variants passed that p in the target alone, and known in a "
        f"source if the source passed it within the locus or {distance} of its lead."
    )


def _credit(view: View) -> Iterator[str]:
    summary, statistics, manifest = view.results.summary, view.results.statistics, view.results.manifest
    yield f"The analysis was run by gwaslearner {manifest['versions']['gwaslearner']} with seed {view.seed}."
    yield "LEARNER and D-LEARNER are the work of McGrath, Zhu, O'Dea, Guo and Duan."
    verdict = view.results.verdict
    additions = {
        "the empirical Bayes estimator": "empirical_bayes" in view.methods or view.loci is not None,
        "the search for loci": view.loci is not None,
        "tuning by thinning": summary.tuning == "thinning",
        "the solver": "learner" in view.methods and manifest["config"]["model"]["solver"] == "auto",
        "whitening": summary.whitened,
        "the check for sample overlap": not statistics.overlap.empty,
        "stability under resampling": not statistics.factor_stability.empty,
        "the tuned rank": summary.rank_tuned,
        "concordance": not statistics.concordance.empty,
        "down-sampling": not statistics.downsampling.empty or bool(verdict and verdict.cohort_share),
        "the gain from transfer": not statistics.gain.empty,
    }
    if used := [addition for addition, in_use in additions.items() if in_use]:
        yield f"Not part of their paper, but added by gwaslearner and used here: {prose_list(used)}."


def methods_paragraphs(view: View) -> list[str]:
    """Return paragraphs on the data, the model, the evaluation, the loci, and whose work is whose."""
    config = view.results.manifest["config"]
    parts = (_data(view, config), _model(view, config), _evaluation(view), _loci(view), _credit(view))
    return [paragraph for sentences in parts if (paragraph := " ".join(sentences))]
