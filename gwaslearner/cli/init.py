"""`gwaslearner init`: a commented config for what some folders hold."""

import difflib
import json
import os
import re
import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from gwaslearner.cli.inventory import FoundCohort, Inventory, take_inventory
from gwaslearner.cli.terminal import say
from gwaslearner.config import relative_path
from gwaslearner.errors import InputError
from gwaslearner.runtime.atomic import write_if_changed
from gwaslearner.runtime.run_folder import destination

TO_DO = "TO DO"
ANCESTRIES = {"EAS": "bbj", "EUR": "ukb|neale|finngen|hum0197_eur"}
"""Whose samples to look for in the panel, by a cohort's name or layout."""
CHAIN_NAMES = {"GRCh37": "(19|37)", "GRCh38": "38"}
SETTINGS = """\
variants:                 # with a panel, these defaults are the paper's
  screen: {p: 0.001, se: 0.2, require: both}  # false keeps every variant
  min_maf: 0.005
  %s
  max_missing: 0.1
  exclude_mhc: true
scale: z                  # or maf, or beta
"""


def write_config(folders: Sequence[Path], path: Path, *, force: bool) -> None:
    """Write a config for `folders`, or for the working directory, which alone may be empty."""
    if os.path.lexists(path) and not force:
        raise InputError(f"{path}: exists already. Choose another --output, or add --force to replace it.")
    if absent := [folder for folder in folders if not folder.is_dir()]:
        raise InputError("\n".join(f"{folder}: no such folder. Check the path." for folder in absent))
    shown = [folder.resolve() for folder in folders or [Path.cwd()]]
    found = take_inventory(shown)
    if folders and not found.cohorts and not found.paths["matrix"]:
        raise InputError(
            f"{', '.join(map(str, folders))}: no summary statistics or matrices found. Name the folders that "
            "hold them, or run `gwaslearner init` alone for a config to fill in."
        )
    text = "\n".join(_Writer(found, path.parent.resolve()).lines(shown[0], path.stem)) + "\n"
    with destination(path):
        write_if_changed(path, text.encode(errors="backslashreplace"))

    for cohort in found.cohorts:
        say(f"{cohort.name}: {len(cohort.phenotypes)} x {cohort.layout or 'unknown layout'} {cohort.build or ''}")
    say(f"\nWrote {path}", "bold")
    todo = f", fill in what is marked {TO_DO}" if TO_DO in text else ""
    say(f"Confirm which cohorts are the target's{todo}, then run: gwaslearner check {shlex.quote(str(path))}")


@dataclass(frozen=True)
class _Writer:
    found: Inventory
    base: Path

    def lines(self, first_folder: Path, name: str) -> Iterator[str]:
        target, source = self.split(first_folder)
        build = next((cohort.build for cohort in [*target, *source] if cohort.build), "GRCh37")
        yield "# Written by `gwaslearner init`. Paths are relative to this file."
        yield f"output: {self.quote(f'reports/{name}')}"
        yield f"build: {build}  # of the analysis and the panel"
        yield from self.choice("phenotypes: ", "phenotypes", "phenotypes.tsv", "id, name and icd10 or category")
        if not self.found.cohorts and self.found.paths["matrix"]:
            yield from self.matrices()
        else:
            yield from self.choice(
                "reference: {genotypes: ", "panel", "1kg/chr{chrom}", "a PLINK panel, for MAF and LD"
            )
            yield "target:  # the population whose associations are estimated"
            yield from self.population("  ", target, "target", source, build)
            yield "sources:  # a population's cohorts are meta-analysed, so they must share no participants"
            yield from self.population("  - ", source, "source", target, build)
            prune = (
                "{window: 50, step: 5, r2: 0.1}"
                if self.found.paths["panel"]
                else "{kb: 250}  # by distance; a panel would let it go by LD"
            )
            yield from self.pairing(target, source)
            yield from (SETTINGS % f"prune: {prune}").splitlines()
            yield "genomewide: true          # empirical Bayes at every variant of the target, and its loci"
        yield "model:\n  rank: auto              # ScreeNOT on the source"
        yield from self.choice("genes: {file: ", "genes", "genes.bed", "BED or GTF, for gene scores")

    def pairing(self, *sides: list[FoundCohort]) -> Iterator[str]:
        names = [{name for cohort in side for name in cohort.phenotypes} for side in sides]
        if all(names) and not set.intersection(*names) and not self.found.paths["phenotypes"]:
            yield f"# {TO_DO}: the target and the source share no phenotype's name. Set `phenotypes` to a table"
            yield "# with an id column, and for each cohort a column of its own codes, headed by the cohort's name."

    def split(self, first_folder: Path) -> tuple[list[FoundCohort], list[FoundCohort]]:
        """The target is the first folder's cohorts; if that is all of them, BioBank Japan or the first."""
        cohorts = self.found.cohorts
        target = [cohort for cohort in cohorts if _some_file(cohort).is_relative_to(first_folder)]
        if len(target) == len(cohorts):
            target = [cohort for cohort in cohorts if _ancestry([cohort]) == "EAS"][:1] or cohorts[:1]
        return target, [cohort for cohort in cohorts if cohort not in target]

    def population(
        self, opening: str, cohorts: list[FoundCohort], role: str, others: list[FoundCohort], build: str
    ) -> Iterator[str]:
        indent, ancestry = " " * len(opening), _ancestry(cohorts)
        name = ancestry if ancestry and ancestry != _ancestry(others) else role
        yield f"{opening}name: {name}"
        if self.found.paths["panel"]:
            words = {name.lower(), *(cohort.name.lower() for cohort in cohorts)}
            lists = [p for p in self.found.paths["samples"] if words & set(re.split(r"[._-]", p.stem.lower()))]
            if lists:
                yield f"{indent}samples: {self.quote(lists[0])}  # its samples in the panel"
            else:
                yield f"{indent}# samples: {role}.ids  # {TO_DO}: its samples in the panel, for its own MAF"
        yield f"{indent}cohorts:"
        if not cohorts:
            yield f'{indent}  - {{name: {role}, files: "{role}/{{phenotype}}.tsv.gz"}}  # {TO_DO}: your files'
        seen = Counter[str]()
        for cohort in cohorts:
            seen[cohort.name] += 1
            name = cohort.name + (f"_{seen[cohort.name]}" if seen[cohort.name] > 1 else "")
            yield f"{indent}  - name: {self.quote(name)}"
            yield from (f"{indent}    {line}" for line in self.cohort(cohort, build))

    def cohort(self, cohort: FoundCohort, build: str) -> Iterator[str]:
        if cohort.layout:
            yield f"# Found {len(cohort.phenotypes)} in the {cohort.layout} layout. The effect allele is {cohort.note}."
        else:
            yield f"# {TO_DO}: {cohort.note.replace(f'{self.base}/', '')}"
        if isinstance(cohort.files, Path):
            yield f"files: {self.quote(cohort.files)}"
        else:
            yield "files:"
            yield from (f"  {self.quote(name)}: {self.quote(path)}" for name, path in cohort.files.items())
        if cohort.build is None and cohort.has_positions:
            yield f"# These files do not show their build. If it is not {build}, set build and chain."
            if "finngen" in cohort.name.lower() and build != "GRCh38":
                yield f"# {TO_DO}: FinnGen's own releases are on GRCh38."
        elif cohort.build not in (None, build):
            names = f"{CHAIN_NAMES[str(cohort.build)]}.*to.*{CHAIN_NAMES[build]}"
            chains = [path for path in self.found.paths["chain"] if re.search(names, path.name, re.I)]
            usual = "hg38ToHg19" if build == "GRCh37" else "hg19ToHg38"
            yield f"build: {cohort.build}"
            chain = self.quote(chains[0]) if chains else f"{usual}.over.chain.gz  # {TO_DO}: from UCSC"
            yield f"chain: {chain}"

    def matrices(self) -> Iterator[str]:
        """Pair the first matrix that is no noise covariance with the one whose name is most like it."""
        paths = [path for path in self.found.paths["matrix"] if not re.search("cov|corr", path.stem, re.I)]
        target, *others = [self.quote(path) for path in paths] or ["target.tsv"]
        (source,) = difflib.get_close_matches(target, others or ["source.tsv"], 1, 0)
        yield f"# {TO_DO}: confirm which matrix is which. Each may have a noise_cov beside it."
        yield from (f"#   found {self.quote(path)}" for path in self.found.paths["matrix"])
        yield f"target: {{name: target, matrix: {target}}}"
        yield f"sources:\n  - {{name: source, matrix: {source}}}"

    def choice(self, opening: str, kind: str, example: str, meaning: str) -> Iterator[str]:
        """Set an optional key to the first find, with any others, or else an example, commented out."""
        paths, closing = self.found.paths[kind], "}" * ("{" in opening)
        choices: Sequence[Path | str] = paths or [example]
        for number, path in enumerate(choices):
            off = "" if paths and number == 0 else "# "
            yield f"{off}{opening}{self.quote(path)}{closing}  # optional: {meaning}"

    def quote(self, text: Path | str) -> str:
        return json.dumps(relative_path(text, self.base) if isinstance(text, Path) else text, ensure_ascii=False)


def _some_file(cohort: FoundCohort) -> Path:
    return cohort.files if isinstance(cohort.files, Path) else next(iter(cohort.files.values()))


def _ancestry(cohorts: Sequence[FoundCohort]) -> str | None:
    words = " ".join(f"{cohort.name} {cohort.layout}" for cohort in cohorts[:1])
    return next((ancestry for ancestry, names in ANCESTRIES.items() if re.search(names, words, re.I)), None)
