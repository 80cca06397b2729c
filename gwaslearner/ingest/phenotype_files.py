"""Which file holds each phenotype in each cohort: by a pattern or a mapping, and by the phenotype table's codes."""

import glob
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from gwaslearner.config import Cohort
from gwaslearner.errors import InputError
from gwaslearner.formats.dialect import is_number
from gwaslearner.formats.sumstats.parts import CHROM_MARK, CHROM_TEXT, X_NUMBER, chromosome_files
from gwaslearner.runtime.messages import counted, listing

PHENOTYPE_MARK = "{phenotype}"
_WILDCARDS = {PHENOTYPE_MARK: ".+?", CHROM_MARK: CHROM_TEXT}
_CHROMOSOME_IN_NAME = rf"(?:^|[._-])(?i:chr(?:om)?)[._-]?(?:{CHROM_TEXT})(?=$|[._-])"


def matching_files(pattern: Path) -> dict[str, Path]:
    """Map the names that {phenotype} stands for, in sorted order, to their paths, in which any {chrom} stays."""
    pieces = re.split(f"({'|'.join(map(re.escape, _WILDCARDS))})", str(pattern))
    expression = ""
    for place, piece in enumerate(pieces):
        if piece not in _WILDCARDS:
            expression += re.escape(piece)
        else:
            group = piece.strip("{}")
            expression += f"(?P={group})" if piece in pieces[:place] else f"(?P<{group}>{_WILDCARDS[piece]})"
    paths = glob.glob("*".join(map(glob.escape, pieces[::2])))  # noqa: PTH207
    matches = (re.fullmatch(expression, path) for path in paths if not Path(path).is_dir())
    names = sorted({match["phenotype"] for match in matches if match})
    return {name: Path(str(pattern).replace(PHENOTYPE_MARK, name)) for name in names}


def cohort_files(cohort: Cohort) -> dict[str, Path]:
    """Map each of a cohort's phenotypes, in sorted order, to its file."""
    if isinstance(cohort.files, dict):
        return dict(sorted(cohort.files.items()))
    if PHENOTYPE_MARK not in str(cohort.files):
        return dict.fromkeys(sorted(cohort.trait) if isinstance(cohort.trait, dict) else (), cohort.files)
    if not (files := matching_files(cohort.files)):
        folder = Path(str(cohort.files).split(PHENOTYPE_MARK)[0].split(CHROM_MARK)[0] + "_").parent
        held = sorted(path.name for path in folder.iterdir()) if folder.is_dir() else None
        state = "does not exist" if held is None else f"holds {listing(held, 3) or 'nothing'}"
        raise InputError(
            f"{cohort.files}: no file matches; {folder} {state}. Correct `files` of cohort {cohort.name}, "
            "where only {phenotype} and {chrom} are wildcards."
        )
    return files


def named_by_codes(cohort: Cohort, codes: Mapping[str, str], table: Path) -> tuple[Cohort, list[str]]:
    """Give a cohort's files the table's ids, given its code for each id, and describe the codes with no file."""
    files = cohort_files(cohort)
    codes = {name: code if code in files else _as_spelled(code, files) for name, code in codes.items()}
    if not isinstance(cohort.files, Path):
        codes |= {name: name for name, code in codes.items() if code not in files and name in files}
    found = {name: code for name, code in codes.items() if code in files}
    if not found:
        return cohort, [
            f"{table}: none of the codes in the column {cohort.name} ({listing(codes.values(), 3) or 'it is empty'}) "
            f"is one of that cohort's ({listing(files, 3)}), so the column is ignored and its files are paired by id."
        ]
    trait = cohort.trait
    if isinstance(trait, dict):
        trait = {name: chosen for name, code in found.items() if (chosen := trait.get(code) or trait.get(name))}
    absent = [code for name, code in codes.items() if name not in found]
    message = (
        f"{table}: cohort {cohort.name} has no file for {counted(len(absent), 'code')} in its column: "
        f"{listing(absent)}. Correct them, or empty their cells."
    )
    renamed = cohort.model_copy(update={"files": {name: files[code] for name, code in found.items()}, "trait": trait})
    return renamed, [message] if absent else []


def _as_spelled(code: str, held: Collection[str]) -> str:
    """Find the one code that Excel or pandas could have rewritten as a number: 008 as 8, or 250.2 as 250,2."""

    def number(text: str) -> float | None:
        return float(text.replace(",", ".")) if is_number(text) else None

    equal = [each for each in held if number(each) == number(code)] if is_number(code) else []
    return equal[0] if len(equal) == 1 else code


def chromosome_warnings(cohort: Cohort) -> Iterator[str]:
    """Describe chromosomes' files that are absent, or that are taken for phenotypes."""
    files = cohort_files(cohort)
    split = defaultdict(list)
    for name in files:
        split[re.sub(_CHROMOSOME_IN_NAME, "", name)].append(name)
    if names := next((names for names in split.values() if len(names) > 1), None):
        yield (
            f"Cohort {cohort.name} has the phenotypes {listing(names, 3)}, which look like one study's chromosomes. "
            "If they are, write {chrom} in its `files` where the chromosome stands."
        )
    held = {name: {*chromosome_files(path).values()} for name, path in files.items() if CHROM_MARK in str(path)}
    autosomes = set(range(1, X_NUMBER))
    expected = {number for number in autosomes if any(number in own for own in held.values())}
    # A cohort with most of the autosomes should have them all.
    expected = autosomes if 2 * len(expected) > len(autosomes) else expected
    gaps = {name: sorted(expected.difference(own)) for name, own in held.items() if None not in own}
    if lacking := [f"{name} ({listing(numbers, 4)})" for name, numbers in gaps.items() if numbers]:
        yield (
            f"Cohort {cohort.name} has no file for some chromosomes of {listing(lacking, 5)}, so those variants are "
            "missing. Check that every download or job finished."
        )
