"""Which phenotypes are analysed, under what names and in what order."""

import logging
import re
from bisect import bisect_right
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from gwaslearner.config import Cohort, Config, Population
from gwaslearner.errors import InputError
from gwaslearner.formats.phenotype_table import CODE, read_phenotypes
from gwaslearner.formats.r_names import r_name, restore_names
from gwaslearner.ingest.phenotype_files import chromosome_warnings, cohort_files, named_by_codes
from gwaslearner.runtime.messages import choices, counted, listing

logger = logging.getLogger(__name__)

_ICD10_CHAPTERS = {
    "A00": "Infectious",
    "C00": "Neoplasms",
    "D50": "Blood and immune",
    "E00": "Endocrine and metabolic",
    "F00": "Mental and behavioural",
    "G00": "Nervous system",
    "H00": "Eye",
    "H60": "Ear",
    "I00": "Circulatory",
    "J00": "Respiratory",
    "K00": "Digestive",
    "L00": "Skin",
    "M00": "Musculoskeletal",
    "N00": "Genitourinary",
    "O00": "Pregnancy and childbirth",
    "P00": "Perinatal",
    "Q00": "Congenital",
    "R00": "Symptoms and signs",
    "S00": "Injury and poisoning",
    "U00": "Special purposes",
    "V00": "External causes",
    "Z00": "Health status",
}


def icd10_chapter(codes: str) -> str | None:
    """Name the chapter of the first code in text such as ``I21/I22`` or ``C22.1``."""
    code = re.search(r"(?<![A-Z])[A-Z]\d\d", codes.upper())
    starts = list(_ICD10_CHAPTERS)
    return _ICD10_CHAPTERS[starts[bisect_right(starts, code[0]) - 1]] if code else None


def name_phenotypes(
    config: Config, ready: Mapping[str, pd.DataFrame]
) -> tuple[Config, dict[str, pd.DataFrame], list[str]]:
    """Give each phenotype one name in every cohort's `files` and every population's `ready` matrix.

    The names are the table's ids, found by each cohort's codes; and those that R changed are restored. Empty columns
    of the matrices are dropped. Also returns warnings. A cohort with no files is left as it is.
    """
    populations, table = [config.target, *config.sources], config.phenotypes
    files: dict[tuple[str, str], Collection[str]] = {}
    for population in populations:
        for cohort in population.cohorts:
            with suppress(InputError):
                files[population.name, cohort.name] = cohort_files(cohort).keys()
    listed = read_phenotypes(table, cohort_names(config)) if table else pd.DataFrame()
    wanted = set(listed.index) if table else _before_r([*files.values(), *(list(m) for m in ready.values())])
    warnings: list[str] = []

    def named(population: Population, cohort: Cohort) -> Cohort:
        if (population.name, cohort.name) not in files:
            return cohort
        own = files[population.name, cohort.name]
        warnings.extend(chromosome_warnings(cohort))
        if table and CODE + cohort.name in listed:
            cohort, found = named_by_codes(cohort, listed[CODE + cohort.name].dropna().to_dict(), table)
            warnings.extend(found)
        elif restored := restore_names(own, wanted):
            cohort, _ = named_by_codes(cohort, {restored.get(name, name): name for name in own}, Path())
        return cohort

    target, *sources = (p.model_copy(update={"cohorts": [named(p, c) for c in p.cohorts]}) for p in populations)
    matrices = {}
    for population in (population for population in populations if population.name in ready):
        matrix = ready[population.name]
        if restored := restore_names(matrix, wanted):
            pairs = listing((f"{name} as {original}" for name, original in restored.items()), 3)
            logger.info(
                "%s: names that differ only as R's make.names changes them were matched: %s", population.matrix, pairs
            )
        matrix = matrix.rename(columns=restored) if restored else matrix
        if empty := [name for name, count in matrix.count().items() if not count]:
            warnings.append(f"{population.matrix}: has no value for {listing(empty)}, so each such column is left out.")
        matrices[population.name] = matrix.drop(columns=empty) if empty else matrix
    return config.model_copy(update={"target": target, "sources": sources}), matrices, warnings


def cohort_names(config: Config) -> list[str]:
    return [cohort.name for population in [config.target, *config.sources] for cohort in population.cohorts]


def _before_r(lists: Sequence[Collection[str]]) -> set[str]:
    """Return the names in any list, less those that R made from another list's."""
    names = {name for held in lists for name in held}
    made = {r_name(name) for name in names if r_name(name) != name}
    distinct = {r_name(name) for held in lists for name in held if name != r_name(name) and r_name(name) in held}
    return names - (made - distinct)


def pair_phenotypes(available: Mapping[str, Collection[str]], config: Config) -> tuple[pd.DataFrame, list[str]]:
    """Choose the phenotypes that every population has, and describe those left out.

    `available` holds each population's phenotypes, the target's first. Its order stands unless a table is
    given.
    """
    if table := config.phenotypes:
        phenotypes = read_phenotypes(table, cohort_names(config))[["name", "icd10", "category"]]
    else:
        index = pd.Index(dict.fromkeys(name for names in available.values() for name in names), name="id")
        phenotypes = pd.DataFrame({"name": index, "icd10": None, "category": None}, index=index)
    ids = list(phenotypes.index)
    absent = {
        population: [name for name in phenotypes.index if name not in names] for population, names in available.items()
    }
    phenotypes = phenotypes.drop(list({name for names in absent.values() for name in names}))
    if phenotypes.empty:
        lists = [f"{population} has {listing(names, 4)}" for population, names in available.items()]
        lists += [f"{table} lists {listing(ids, 4)}"] if table else []
        raise InputError(
            f"No phenotype is in every population: {'; '.join(lists)}. Phenotypes are paired by name. Where the "
            "names differ, set `phenotypes` to a table with an id column and, headed by each cohort's name, a column "
            "of that cohort's own codes."
        )
    if "variant" in phenotypes.index:
        raise InputError("A phenotype is called `variant`, as is the matrices' first column. Rename it.")
    if config.target.name in available:
        genomewide_phenotypes(config, [name for name in ids if name in available[config.target.name]])
    chapters = [icd10_chapter(code) if isinstance(code, str) else None for code in phenotypes["icd10"]]
    phenotypes["category"] = phenotypes["category"].astype(object).where(phenotypes["category"].notna(), chapters)
    nowhere = [name for name in ids if all(name in names for names in absent.values())]
    warnings = [
        f"Left out of the matrices: {counted(len(lacked), 'phenotype')}, because {population} has no data for them: "
        f"{listing(lacked)}. Only empirical Bayes can use a phenotype that some populations lack."
        for population, names in absent.items()
        if (lacked := [name for name in names if name not in nowhere])
    ]
    if nowhere:
        warnings.append(f"{table}: some ids are left out, because there is no data for them: {listing(nowhere)}.")
    return phenotypes.astype(str).where(phenotypes.notna(), None), warnings


def unpaired_phenotypes(available: Mapping[str, Collection[str]], config: Config) -> list[str]:
    """List the phenotypes that some populations have and others lack. Empirical Bayes can use them."""
    anywhere = dict.fromkeys(name for names in available.values() for name in names)
    wanted = read_phenotypes(config.phenotypes, cohort_names(config)).index if config.phenotypes else anywhere
    return [
        name
        for name in wanted
        if name in anywhere and name != "variant" and not all(name in names for names in available.values())
    ]


def genomewide_phenotypes(config: Config, available: Collection[str]) -> list[str]:
    """Return those of the target's phenotypes that the genome-wide stage is to write, and refuse any other."""
    asked = config.genomewide.phenotypes if config.genomewide else None
    if absent := [name for name in asked or () if name not in available]:
        raise InputError(
            f"genomewide.phenotypes: the analysis has no {absent[0]!r} for {config.target.name}. "
            f"{choices(absent[0], available)}"
        )
    return [name for name in available if not asked or name in asked]
