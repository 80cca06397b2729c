"""Which phenotypes are analysed, in what order, and from which files."""

import glob
import re
from bisect import bisect_right
from collections.abc import Collection, Mapping
from pathlib import Path

import pandas as pd

from gwaslearner.config import Cohort
from gwaslearner.errors import InputError
from gwaslearner.formats.phenotype_table import read_phenotypes
from gwaslearner.runtime.messages import listing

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


def cohort_files(cohort: Cohort) -> dict[str, Path]:
    """Map each of a cohort's phenotypes, in sorted order, to its file."""
    if isinstance(cohort.files, dict):
        return dict(sorted(cohort.files.items()))
    first, *rest = parts = str(cohort.files).split("{phenotype}")
    if not rest:
        return dict.fromkeys(sorted(cohort.trait) if isinstance(cohort.trait, dict) else (), cohort.files)
    pattern = re.compile(re.escape(first) + "(.+)" + r"(?:\1)".join(map(re.escape, rest)))
    matches = map(pattern.fullmatch, glob.glob("*".join(map(glob.escape, parts))))  # noqa: PTH207
    files = {match[1]: Path(match[0]) for match in matches if match and not Path(match[0]).is_dir()}
    if not files:
        folder = Path(first + "_").parent
        held = sorted(path.name for path in folder.iterdir()) if folder.is_dir() else None
        state = "does not exist" if held is None else f"holds {listing(held, 3) or 'nothing'}"
        raise InputError(
            f"{cohort.files}: no file matches; {folder} {state}. Correct `files` of cohort {cohort.name}, "
            "where only {phenotype} is a wildcard."
        )
    return dict(sorted(files.items()))


def pair_phenotypes(available: Mapping[str, Collection[str]], table: Path | None) -> tuple[pd.DataFrame, list[str]]:
    """Choose the phenotypes that every population has, and describe those left out.

    `available` holds each population's phenotypes, the target's first. Its order stands unless a table is
    given.
    """
    if table:
        phenotypes = read_phenotypes(table)
    else:
        ids = list(dict.fromkeys(name for names in available.values() for name in names))
        phenotypes = pd.DataFrame({"name": ids, "icd10": None, "category": None}, index=pd.Index(ids, name="id"))
    absent = {
        population: [name for name in phenotypes.index if name not in names] for population, names in available.items()
    }
    phenotypes = phenotypes.drop(list({name for names in absent.values() for name in names}))
    if phenotypes.empty:
        lists = [f"{population} has {listing(names, 4)}" for population, names in available.items()]
        lists += [f"{table} lists {listing(read_phenotypes(table).index, 4)}"] if table else []
        raise InputError(
            f"No phenotype is in every population: {'; '.join(lists)}. Phenotypes are paired by name, so "
            "give them the same names throughout, with a mapping under `files` where file names differ."
        )
    if "variant" in phenotypes.index:
        raise InputError("A phenotype is called `variant`, as is the matrices' first column. Rename it.")
    chapters = [icd10_chapter(code) if isinstance(code, str) else None for code in phenotypes["icd10"]]
    phenotypes["category"] = phenotypes["category"].astype(object).where(phenotypes["category"].notna(), chapters)
    warnings = [
        f"{len(names)} phenotype(s) are left out because {population} has no data for them: {listing(names, 100)}. "
        "Only empirical Bayes uses a phenotype that some populations lack."
        for population, names in absent.items()
        if names
    ]
    return phenotypes.astype("str").where(phenotypes.notna()), warnings


def unpaired_phenotypes(available: Mapping[str, Collection[str]], table: Path | None) -> list[str]:
    """List the phenotypes that some populations have and others lack. Empirical Bayes can use them."""
    anywhere = dict.fromkeys(name for names in available.values() for name in names)
    wanted = [name for name in read_phenotypes(table).index if name in anywhere] if table else anywhere
    return [name for name in wanted if name != "variant" and not all(name in names for names in available.values())]
