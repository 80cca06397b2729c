"""Find a text table's header, separator and decimal mark from its first lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from gwaslearner.errors import InputError
from gwaslearner.formats.cells import MISSING

PADDED = "  "
"""The separator of a table whose cells are lined up by any number of blanks."""
SEPARATORS = ("\t", ";", ",", "|", " ", PADDED)
MAX_COLUMNS = 100_000
SAMPLE_ROWS = 50
SAMPLE_CHARACTERS = 50_000

_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|\.\d+)([eE][-+]?\d+)?")
_NOT_A_ROW = re.compile(r'"?##|#( [^\t]*)?$|"?sep=.?"?$|[\s,;"]*$')


@dataclass(frozen=True)
class Dialect:
    separator: str
    names: tuple[str, ...]
    """One for each cell of a row, and empty where the header gives none, as over R's row names."""
    header_line: int
    """Counted from 0."""
    decimal_comma: bool


def split(line: str, separator: str) -> list[str]:
    """Return a line's cells without their quotes and padding."""
    if separator.startswith(" "):
        line = line.replace("\t", " ")
    if separator == PADDED:
        line = line.strip()
    cells = line.split() if separator == PADDED else line.split(separator)
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator[0], skipinitialspace=separator != " "))
        except csv.Error:
            return cells
    return [cell.strip().lstrip("\ufeff") for cell in cells]


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def find_dialect(lines: list[str], path: Path) -> Dialect:
    """Try each separator, and keep the first that makes as good a table of `lines` as any."""
    sample: dict[int, str] = {}
    rows = size = 0
    for number, line in enumerate(lines):
        if rows >= SAMPLE_ROWS or (rows >= 10 and size > SAMPLE_CHARACTERS) or len(sample) > 1000:
            break
        if not _NOT_A_ROW.match(line):
            if max(map(line.count, SEPARATORS)) >= MAX_COLUMNS:
                raise InputError(
                    f"{path}: line {number + 1} passes the limit of {MAX_COLUMNS:,} columns. Check that each "
                    "variant has its own row."
                )
            sample[number], rows, size = line, rows + (line[0] != "#"), size + len(line)
    if not sample:
        raise InputError(f"{path}: the file is empty but for blank lines and comments. Write it again.")
    tried = [found for separator in SEPARATORS if (found := _try_separator(sample, separator))]
    if not tried:
        raise InputError(
            f"{path}: not a table; its first line is {next(iter(sample.values()))[:80]!r}. It needs a header "
            "and two or more columns, separated by tabs, commas, semicolons or spaces."
        )
    return max(tried, key=lambda found: found[0])[1]


def _try_separator(sample: dict[int, str], separator: str) -> tuple[tuple[int, ...], Dialect] | None:
    """Return the dialect that this separator would give, and a score to compare with the others'."""
    if separator[0] != " " and not any(separator in line for line in sample.values()):
        return None
    numbers, rows = list(sample), [split(line, separator) for line in sample.values()]
    last = rows[len(rows) // 2 :]
    width = Counter(map(len, last)).most_common(1)[0][0]
    if width < 2:
        return None
    filled = max(_filled(row) for row in last)
    start = next((i for i in range(len(rows) - 1) if not _is_title(rows[i], rows[i + 1], filled)), len(rows) - 1)
    header, body = rows[start], rows[start + 1 :]
    while len(header) > width and not header[-1]:
        header = header[:-1]
    if len(header) == width - 1:
        full = [row for row in body if len(row) == width]
        if not any(row[-1] for row in full):
            header = [*header, ""]
        elif 2 * len({row[0] for row in full}) > len(full):
            header = ["", *header]
    fitting = sum(len(row) == len(header) for row in body)
    # As when awk has added a tab and a column to a table of spaces.
    unsplit = sum(any(sum(map(is_number, cell.split())) > 1 for cell in row if " " in cell) for row in body)
    names = sum(not re.match(r"-?\d", cell) for cell in header)
    score = (
        2 * names > len(header) and not (separator == " " and "" in header[1:-1]),
        2 * fitting >= len(body),
        2 * unsplit <= len(body),
    )

    def numbers_with(mark: str) -> int:
        return sum(is_number(cell) for row in body for cell in row if mark in cell)

    decimal_comma = (commas := numbers_with(",")) > 0 and commas > numbers_with(".")
    return score, Dialect(separator, tuple(header), numbers[start], decimal_comma)


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _is_title(row: list[str], following: list[str], filled: int) -> bool:
    """Tell a title or comment from the header, given how many cells the table's rows fill."""
    if any(is_number(cell) or cell.lower() in MISSING[1:] for cell in following[1:]):
        # Values come next, unless the columns are named by numbers and this is a lone title.
        return _filled(row) == 1 and filled > 2
    wide = _filled(row) > max(filled // 2, 1)
    return row != following and (not wide or row[0].startswith("#") or len(row) != len(following))
