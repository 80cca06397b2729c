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
from gwaslearner.formats.sumstats.reader import open_sumstats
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
    count: int
    layout: str = ""
    build: str | None = None
    note: str = ""
    """The effect allele, or why the files cannot be read as they stand."""


@dataclass
class Inventory:
    cohorts: list[FoundCohort] = field(default_factory=list)
    paths: defaultdict[str, list[Path]] = field(default_factory=lambda: defaultdict(list))
    """The other finds, under `panel`, `matrix` and the names in KINDS."""


def take_inventory(folders: Sequence[Path]) -> Inventory:
    """Look through `folders`, in order, reading only the first rows of summary statistics."""
    found = Inventory()
    groups = defaultdict(list)
    for path in dict.fromkeys(path for folder in folders for path in _walk(folder, MAX_DEPTH)):
        if path.suffix == ".pgen" or (path.suffix == ".bed" and path.with_suffix(".bim").exists()):
            found.paths["panel"].append(path.with_suffix(""))
        elif kind := next((k for k, names in KINDS.items() if re.fullmatch(names, path.name, re.I)), None):
            found.paths[kind].append(path)
        else:
            groups[path.parent, *_group(path)].append(path)
    found.paths["panel"] = _panels(found.paths["panel"])
    for (folder, name, pattern, _), paths in groups.items():
        if name == "matrix":
            found.paths["matrix"] += paths
            continue
        files = folder / pattern if pattern else _pattern(paths)
        cohort = _describe(name or folder.name, files, paths)
        if cohort.layout or pattern or len(paths) > 1:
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


def _group(path: Path) -> tuple[str, str, str]:
    """Return what one cohort's files share: a release and its pattern, or a layout and an ending."""
    for names, release in RELEASES.items():
        if match := re.fullmatch(names, path.name):
            return release, f"{match[1]}{{phenotype}}{match[2]}", ""
    with suppress(InputError):
        return "", "", open_sumstats(path).layout + path.suffix
    with suppress(InputError):
        if path.stat().st_size < MAX_MATRIX_BYTES:
            read_matrix(path)
            return "matrix", "", ""
    return "", "", path.suffix


def _pattern(paths: Sequence[Path]) -> Path | dict[str, Path]:
    """Return a pattern that matches just these files, or else a mapping to them."""
    names = [path.name for path in paths]
    end = re.sub(r"^[^._-]*", "", _common_start([name[::-1] for name in names])[::-1])
    if len(names) == 1:
        end = "".join(paths[0].suffixes)
    stems = [name.removesuffix(end) for name in names]
    start = re.sub(r"[^._-]*$", "", _common_start(stems)) if len(names) > 1 else ""
    matching = [p for p in paths[0].parent.iterdir() if p.name.startswith(start) and p.name.endswith(end)]
    if len(matching) == len(paths):
        return paths[0].with_name(f"{start}{{phenotype}}{end}")
    return {stem.removeprefix(start): path for stem, path in zip(stems, paths, strict=True)}


def _common_start(names: Sequence[str]) -> str:
    return "".join(letters[0] for letters in takewhile(lambda x: len(set(x)) == 1, zip(*names, strict=False)))


def _describe(name: str, files: Path | dict[str, Path], paths: Sequence[Path]) -> FoundCohort:
    try:
        first = open_sumstats(paths[0])
    except InputError as error:
        return FoundCohort(name, files, len(paths), note=" ".join(str(error).split()))
    return FoundCohort(name, files, len(paths), first.layout, first.build or first.usual_build, first.effect_allele)


def _panels(prefixes: Sequence[Path]) -> list[Path]:
    """Merge the prefixes that differ only in a chromosome's number."""
    by_chromosome = defaultdict(set)
    for prefix in prefixes:
        for number in re.finditer(r"(?<!\d)([1-9]|1\d|2[0-2])(?!\d)", prefix.name):
            name = f"{prefix.name[: number.start()]}{{chrom}}{prefix.name[number.end() :]}"
            by_chromosome[prefix.with_name(name)].add(prefix)
    split = {pattern: parts for pattern, parts in by_chromosome.items() if len(parts) > 1}
    return [*split, *(p for p in dict.fromkeys(prefixes) if not any(p in parts for parts in split.values()))]
