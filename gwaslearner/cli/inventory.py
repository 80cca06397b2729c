"""What some folders hold: cohorts of summary statistics, panels, chains, sample lists and tables."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path

from gwaslearner.errors import InputError
from gwaslearner.formats.labelled_matrix import read_matrix
from gwaslearner.formats.sumstats.options import ReadOptions
from gwaslearner.formats.sumstats.parts import CHROM_MARK, CHROM_TEXT, chromosome_number
from gwaslearner.formats.sumstats.reader import open_sumstats
from gwaslearner.ingest.phenotype_files import matching_files
from gwaslearner.runtime.run_folder import RESULTS

MAX_DEPTH = 3
MAX_MATRIX_BYTES = 500_000_000
RELEASES = {
    r"(hum0197\.v3\.BBJ\.).+(\.v1\.zip)": "bbj",
    r"(hum0197\.v3\.EUR\.).+(\.v1\.zip)": "ukb_finngen",
    r"(finngen_R\d+_).+(\.gz)": "finngen",
    r"().+(\.gwas\.imputed_v3\..+gz)": "ukb_neale",
}
"""Published file names, as what comes before and after the phenotype."""
KINDS = {
    "passed over": r".*\.(md5?|ya?ml|json|html|pdf|png|log|tbi|csi|py|r|sh|bim|fam|psam|pvar(\.zst)?)"
    r"|readme.*|licen[cs]e.*|hum0197\.v3\.META\..*",  # META pools the target with the source
    "chain": r".*\.chain(\.gz)?",
    "samples": r".*\.(ids|keep|samples)",
    "phenotypes": r"(phenotypes?|traits?)\.(tsv|csv|txt)",
    "genes": r".*\.(bed|gtf|gff3?)(\.gz)?",
}


@dataclass(frozen=True)
class FoundCohort:
    name: str
    files: Path | dict[str, Path]
    phenotypes: list[str]
    layout: str = ""
    build: str | None = None
    note: str = ""
    """The effect allele, or why the files cannot be read as they stand."""
    has_positions: bool = True


@dataclass
class Inventory:
    cohorts: list[FoundCohort] = field(default_factory=list)
    paths: defaultdict[str, list[Path]] = field(default_factory=lambda: defaultdict(list))
    """The other finds, under `panel`, `matrix` and the names in KINDS."""


def take_inventory(folders: Sequence[Path]) -> Inventory:
    """Look through `folders`, in order, reading only the first rows of summary statistics."""
    found = Inventory()
    groups, others = defaultdict(list), []
    for path in dict.fromkeys(path for folder in folders for path in _walk(folder, MAX_DEPTH)):
        if path.suffix == ".pgen" or (path.suffix == ".bed" and path.with_suffix(".bim").exists()):
            found.paths["panel"].append(path.with_suffix(""))
        elif kind := next((k for k, names in KINDS.items() if re.fullmatch(names, path.name, re.I)), None):
            found.paths[kind].append(path)
        else:
            others.append(path)
    studies = _join_chromosomes(others, folders)
    for path in studies:
        # A folder for each phenotype, as in bbj/T2D/chr1.txt, is below the folder of its cohort.
        nested = CHROM_MARK in path.name and path.parent not in folders
        nested &= len(folders) > 1 or path.parent.parent not in folders
        if nested and sum(other.parent == path.parent for other in studies) == 1:
            pattern = "{phenotype}/" + re.sub(rf"^{re.escape(path.parent.name)}(?=[._-])", "{phenotype}", path.name)
            groups[path.parent.parent, "", pattern, ""].append(path)
        else:
            parent = Path(*takewhile(lambda part: CHROM_MARK not in part, path.parent.parts))
            groups[parent, *_group(path, path.parent.relative_to(parent))].append(path)
    found.paths["panel"] = _panels(found.paths["panel"])
    for (folder, name, pattern, _), paths in groups.items():
        if name == "matrix":
            found.paths["matrix"] += paths
            continue
        files = folder / pattern if pattern else _pattern(paths)
        cohort = _describe(name or folder.name, files, paths)
        if cohort.layout or pattern or len(paths) > 1 or CHROM_MARK in str(paths[0]):
            found.cohorts.append(cohort)
    return found


def _walk(folder: Path, depth: int) -> Iterator[Path]:
    skipped = (*RESULTS, "cache") if os.path.exists(folder / ".gwaslearner") else ()  # noqa: PTH110
    with suppress(PermissionError):
        for path in sorted(folder.iterdir()):
            if path.name.startswith(".") or path.name in skipped:
                continue
            if path.is_file():
                yield path
            elif path.is_dir() and depth:
                yield from _walk(path, depth - 1)


def _join_chromosomes(paths: Sequence[Path], folders: Sequence[Path]) -> list[Path]:
    """Replace the files whose paths differ only in a chromosome by one path with {chrom}."""
    split: dict[Path, dict[Path, str]] = defaultdict(dict)
    for path in paths:
        root = next(folder for folder in folders if path.is_relative_to(folder))
        name = path.relative_to(root).as_posix()
        tokens = re.compile(
            rf"(?:(?<![A-Za-z0-9])|(?<=[cC]hr)|(?<=CHR)|(?<=chrom)|(?<=\bc)|(?<=_c))({CHROM_TEXT})(?![A-Za-z0-9])"
        )
        matches = list(tokens.finditer(name))
        for text in {match[0] for match in matches}:
            # The chromosome may be named twice, as in chr1/T2D.chr1.txt, or once beside another number.
            alike = [match for match in matches if match[0] == text]
            for chosen in [alike, *([match] for match in alike)]:
                pattern = name
                for match in reversed(chosen):
                    pattern = pattern[: match.start()] + CHROM_MARK + pattern[match.end() :]
                split[root / pattern][path] = text
    joined: dict[Path, Path] = {}
    for study, files in sorted(split.items(), key=lambda item: -len(item[1])):
        if len(files) > 1 and joined.keys().isdisjoint(files) and _are_chromosomes(study, files):
            joined |= dict.fromkeys(files, study)
    return list(dict.fromkeys(joined.get(path, path) for path in paths))


def _are_chromosomes(study: Path, files: dict[Path, str]) -> bool:
    """Tell chromosomes from phenotypes that are numbered: by a "chr", or else by what the files hold."""
    if re.search(rf"(?i)chr(om(osome)?)?[._-]?{CHROM_MARK}", str(study)):
        return True
    with suppress(InputError):
        return all(
            [chromosome_number(text)] == [*map(chromosome_number, _chromosomes(path))]
            for path, text in sorted(files.items(), key=lambda item: -chromosome_number(item[1]))[:2]
        )
    return False


def _chromosomes(path: Path) -> list[str]:
    return open_sumstats(path, ReadOptions(chromosome_x=True)).head()["chrom"].drop_nulls().unique().to_list()


def _group(path: Path, below: Path) -> tuple[str, str, str]:
    """Return what one cohort's files share: a release and its pattern, or a layout and an ending."""
    for names, release in RELEASES.items():
        if match := re.fullmatch(names, path.name):
            return release, str(below / f"{match[1]}{{phenotype}}{match[2]}"), ""
    with suppress(InputError):
        return "", "", open_sumstats(path).layout + path.suffix
    with suppress(InputError):
        if path.is_file() and path.stat().st_size < MAX_MATRIX_BYTES:
            read_matrix(path)
            return "matrix", "", ""
    return "", "", path.suffix


def _pattern(paths: Sequence[Path]) -> Path | dict[str, Path]:
    """Return a pattern that matches just these files, or else a mapping to them."""
    names = [path.name for path in paths]
    end = re.sub(r"^[^._-]*", "", _common_start([name[::-1] for name in names])[::-1])
    if len(names) == 1:
        ending = re.search(rf"(?i)[._-](chr(om(osome)?)?[._-]?)?{CHROM_MARK}.*", names[0])
        end = ending[0] if ending else "".join(paths[0].suffixes)
    stems = [name.removesuffix(end) for name in names]
    start = re.sub(r"[^._-]*$", "", _common_start(stems)) if len(names) > 1 else ""
    if len(names) == 1 and CHROM_MARK in stems[0]:
        start = _common_start(re.findall(rf"^.*{CHROM_MARK}[._-]", stems[0]))
        if not start:
            return {paths[0].parent.name: paths[0]}
    pattern = paths[0].with_name(f"{start}{{phenotype}}{end}")
    if {*matching_files(pattern).values()} == {*paths}:
        return pattern
    return {stem.removeprefix(start): path for stem, path in zip(stems, paths, strict=True)}


def _common_start(names: Sequence[str]) -> str:
    return "".join(letters[0] for letters in takewhile(lambda x: len(set(x)) == 1, zip(*names, strict=False)))


def _describe(name: str, files: Path | dict[str, Path], paths: Sequence[Path]) -> FoundCohort:
    phenotypes = list(files if isinstance(files, dict) else matching_files(files))
    try:
        first = open_sumstats(paths[0])
    except InputError as error:
        return FoundCohort(name, files, phenotypes, note=" ".join(str(error).split()))
    build = first.build or first.usual_build
    return FoundCohort(name, files, phenotypes, first.layout, build, first.effect_allele, "pos" in first.fields)


def _panels(prefixes: Sequence[Path]) -> list[Path]:
    """Merge the prefixes that differ only in a chromosome's number."""
    by_chromosome = defaultdict(set)
    for prefix in prefixes:
        for number in re.finditer(r"(?<!\d)([1-9]|1\d|2[0-2])(?!\d)", prefix.name):
            name = f"{prefix.name[: number.start()]}{{chrom}}{prefix.name[number.end() :]}"
            by_chromosome[prefix.with_name(name)].add(prefix)
    split = {pattern: parts for pattern, parts in by_chromosome.items() if len(parts) > 1}
    return [*split, *(p for p in dict.fromkeys(prefixes) if not any(p in parts for parts in split.values()))]
