"""Whether the studies can be pooled and scaled as the config asks."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import permutations
from pathlib import Path

from gwaslearner.config import Config
from gwaslearner.errors import InputError, warn
from gwaslearner.formats.sumstats.effect_scale import EffectScale
from gwaslearner.ingest.remarks import file_remark, merged
from gwaslearner.ingest.standardise import MatrixColumn, RawFile
from gwaslearner.ingest.studies import Study, by_column, populations_of, warn_left_out
from gwaslearner.ingest.variant_overlap import build_warning
from gwaslearner.reference.panel import Panel
from gwaslearner.runtime.messages import listing

logger = logging.getLogger(__name__)


def review_studies(studies: Sequence[Study], config: Config) -> list[Study]:
    """Say how the files were read, and stop if their effects cannot be used as the config asks.

    Returns the studies, less the z-scores of an unpaired phenotype that would have to be meta-analysed.
    """
    unfit = [s for c in by_column(studies) for s in c if len(c) > 1 and s.summary["z_only"] and not s.paired]
    if unfit:
        warn_left_out(len(unfit), f"{unfit[0].path}: z-scores without beta and SE cannot be meta-analysed.")
    usable = [study for study in studies if not any(study is other for other in unfit)]
    studies = [study for study in usable if study.cohort]
    _log_layouts(studies)
    kinds = [
        [
            (study.path, study.summary["z_only"] and study.paired, EffectScale(*study.summary["scale"]))
            for study in column
        ]
        for column in by_column(studies)
    ]
    problems, warnings = judge_effects(kinds, config)
    if problems:
        raise InputError("\n".join(problems))
    warnings += repeat_warnings(study.store.source for study in studies)
    remarks = [
        file_remark(study.cohort.name, study.phenotype, text, study.path)
        for study in studies
        if study.cohort
        for text in [
            *study.summary["warnings"],
            build_warning(study.path, study.summary["build"], study.cohort.build or config.build),
        ]
        if text
    ]
    for message in [*merged(remarks), *warnings]:
        warn(message)
    return usable


def _log_layouts(studies: Sequence[Study]) -> None:
    layouts = Counter((s.cohort.name, s.summary["layout"], s.summary["effect_allele"]) for s in studies if s.cohort)
    for (cohort, layout, allele), count in layouts.items():
        logger.info("%s: %d file(s) in the %s layout; the effect allele is %s", cohort, count, layout, allele)
    for note, count in Counter(note for study in studies for note in study.summary["notes"]).items():
        paths = [study.path.name for study in studies if note in study.summary["notes"]]
        logger.info("%s (%d file(s): %s)", note, count, listing(paths, 3))


def judge_effects(
    columns: Sequence[Sequence[tuple[Path, bool, EffectScale]]], config: Config
) -> tuple[list[str], list[str]]:
    """Find the problems and warnings in what is to be pooled.

    `columns` gives the path, whether it has only z, and the scale of its effects, for the files of each matrix
    column.
    """
    problems, warnings = [], []
    z_only = [path for files in columns for path, only_z, _ in files if only_z]
    pooled = [path for files in columns if len(files) > 1 for path, only_z, _ in files if only_z]
    if z_only and config.scale != "z":
        problems.append(
            f"{listing(z_only, 3)}: z-scores without beta and SE cannot give `scale: {config.scale}`. Set `scale: z`."
        )
    if pooled:
        problems.append(
            f"{listing(pooled, 3)}: z-scores without beta and SE cannot be meta-analysed with other cohorts. "
            "Make that cohort a population of its own, or leave it out."
        )
    if z_only and config.variants.screen:
        warnings.append(f"With z-scores but no SE, these files are screened on p alone: {listing(z_only, 3)}.")
    pairs = [(one, other) for files in columns for one, other in permutations(files, 2)]
    if clashes := [(one, other) for one, other in pairs if one[2].is_finer_than(other[2])]:
        (_, _, fine), (path, _, coarse) = clashes[0]
        ratio = coarse.unit_se / fine.unit_se if coarse.unit_se and fine.unit_se else 0
        shown = f" The SEs of {path} are {ratio:,.0f} times those of the first." if ratio >= 2 else ""
        warnings.append(
            f"Linear-model betas ({listing(dict.fromkeys(one[0] for one, _ in clashes), 3)}) seem to be meta-analysed "
            f"with log odds ratios, or with effects in other units.{shown} That is wrong, as the small SEs take nearly "
            "all the weight. For a binary trait, divide the linear betas and their SEs by u(1 - u), where u is the "
            "share of cases; or make that cohort a population of its own."
        )
    return problems, warnings


def repeat_warnings(files: Iterable[RawFile | MatrixColumn]) -> list[str]:
    """Describe the files that the config reads more than once in the same way."""
    uses = Counter((file.path, file.describe()) for file in files)
    repeated = [path for (path, _), count in uses.items() if count > 1]
    message = (
        f"{listing(repeated, 3)}: given for more than one cohort or phenotype, so the same results count as "
        "independent evidence. Check each cohort's `files`."
    )
    return [message] if repeated else []


def sample_warnings(panel: Panel, config: Config) -> list[str]:
    """Check each list of samples against the panel."""
    prune = config.variants.prune
    lists = [population.samples for population in populations_of(config)] + [prune.samples if prune else None]
    warnings = [
        f"{path}: {unknown:,} of its samples are not in {panel.filesets[0].samples.name}, and are ignored."
        for path in dict.fromkeys(lists)
        if (unknown := panel.filesets[0].read_samples(path).unknown)
    ]
    if unlisted := [population.name for population in populations_of(config) if not population.samples]:
        also = " So is the LD for loci and score weights." * bool(config.genomewide and not config.target.samples)
        warnings.append(f"With no `samples`, the MAFs of {listing(unlisted)} are those of the whole panel.{also}")
    return warnings
