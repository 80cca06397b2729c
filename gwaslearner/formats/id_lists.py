"""Lists that people edit, of samples or variants, with one on each line."""

import re
from pathlib import Path

from gwaslearner.formats.containers import read_text


def read_lines(path: Path) -> list[list[str]]:
    """Return the fields of each line of a list that is not blank, without R's or pandas' row numbers."""
    lines = [line for line in re.sub(r'\A"?sep=.?"?\n|\ufeff', "", read_text(path)).split("\n") if line.strip()]
    # An ID such as rs1;rs2 is one field, so a mark separates only if most lines have it.
    marks = "".join(mark for mark in ",;" if 2 * sum(mark in line for line in lines) > len(lines))
    field = re.compile(rf'"[^"]*"|[^\s"{marks}]+')
    fields = ([cell.strip('"') for cell in field.findall(line) if cell != '""'] for line in lines)
    rows = [row for row in fields if row]
    if len(rows) > 1 and all(len(row) == len(rows[0]) + 1 and row[0].isdigit() for row in rows[1:]):
        return [rows[0], *(row[1:] for row in rows[1:])]
    return rows
