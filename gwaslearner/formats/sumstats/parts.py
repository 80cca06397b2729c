"""The files that hold one study: a single file, or with {chrom} in its path one for each chromosome."""

import glob
import re
from pathlib import Path

from gwaslearner.formats.sumstats.metadata import side_files

CHROM_MARK = "{chrom}"
CHROM_TEXT = r"0?[1-9]|1\d|2[0-6]|[XYxy]|XY|MT?|PAR[12]?"
"""What {chrom} can stand for."""
X_NUMBER = 23


def chromosome_number(text: str) -> int:
    """Number the chromosomes, with 23 for X and 0 for those that are never read."""
    if text.isdigit():
        return int(text) if int(text) <= X_NUMBER else 0
    return X_NUMBER if re.fullmatch("XY?|PAR.?", text.upper()) else 0


def chromosome_files(path: Path) -> dict[Path, int | None]:
    """Map a study's files, in order, to their chromosomes' numbers. A file of every chromosome has None."""
    first, *rest = pieces = str(path).split(CHROM_MARK)
    if not rest:
        return {path: None}
    pattern = re.compile(f"{re.escape(first)}({CHROM_TEXT})" + r"(?:\1)".join(map(re.escape, rest)))
    matches = filter(None, map(pattern.fullmatch, glob.glob("*".join(map(glob.escape, pieces)))))  # noqa: PTH207
    found = sorted((chromosome_number(match[1]), Path(match[0])) for match in matches)
    # Where nothing matches, the pattern stands in, and is reported as the file that is absent.
    return {file: number for number, file in found if number} or {path: None}


def study_files(path: Path) -> list[Path]:
    """List every file that a study's rows depend on."""
    return [each for file in chromosome_files(path) for each in (file, *side_files(file))]
