"""The table that selects, names and groups the phenotypes."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from gwaslearner.errors import InputError
from gwaslearner.formats import cells
from gwaslearner.formats.containers import read_text
from gwaslearner.formats.dialect import PADDED, split
from gwaslearner.formats.sumstats.layouts import key, matching

CODE = "code:"
_PHENOTYPE_COLUMNS = {
    "id": "id phenotypeid phenotype phenocode traitid code",
    "name": "name phenotypename traitname label description trait",
    "icd10": "icd10 icd10code icd",
    "category": "category",
}


def read_phenotypes(path: Path, cohorts: Sequence[str] = ()) -> pd.DataFrame:
    """Return name, icd10 and category by `id`, in file order. Every cell stays text, even `NA` as an id.

    Each of `cohorts` that heads a column adds the column "code:<cohort>".
    """
    header, rows = _phenotype_rows(read_text(path), path, cohorts)
    keys = [key(name) for name in header]
    found = {field: indices[0] for field, names in _PHENOTYPE_COLUMNS.items() if (indices := matching(names, keys))}
    for cohort in cohorts:
        named = [index for index, name in enumerate(header) if name == cohort]
        named = named or [i for i, each in enumerate(keys) if each == key(cohort) and header[i] not in cohorts]
        if named and named[0] not in found.values():
            found[CODE + cohort] = named[0]
    optional = ["icd10", "category", *(field for field in found if field.startswith(CODE))]
    for index in found.values():
        if header.count(header[index]) > 1 or (keys.count(keys[index]) > 1 and header[index] not in cohorts):
            raise InputError(f"{path}: two columns are named {header[index]!r}. Remove or rename one.")
    table = {}
    for line, row in rows.items():
        if any(row[len(header) :]):
            raise InputError(
                f"{path}: line {line} has more cells than the header. Put quotes around any cell that holds "
                "the separator."
            )
        record = {field: row[index] if index < len(row) else "" for field, index in found.items()}
        if not (label := record["id"]):
            raise InputError(f"{path}: line {line} has no id. Give it one, or remove the line.")
        if label in table:
            raise InputError(f"{path}: line {line} repeats the id {label!r}. Keep one line for each phenotype.")
        groups = (record.get(field, "") for field in optional)
        table[label] = [
            record.get("name") or label,
            *(None if x.lower() in cells.MISSING else x for x in groups),
        ]
    if not table:
        raise InputError(f"{path}: it lists no phenotypes. Add a line for each, under the header.")
    frame = pd.DataFrame.from_dict(table, orient="index", columns=["name", *optional], dtype=object)
    return frame.astype(str).where(frame.notna(), None).rename_axis("id")


def _phenotype_rows(text: str, path: Path, cohorts: Sequence[str]) -> tuple[list[str], dict[int, list[str]]]:
    """Find the first line with an id column under any separator; return it and the rows below, by line."""
    lines = text.split("\n")
    for start, line in enumerate(lines[:50]):
        present = [separator for separator in "\t;,|" if separator in line]
        for separator in present or [PADDED, "\t"]:
            header = split(line, separator)
            keys = [key(name) for name in header]
            known = matching(" ".join(_PHENOTYPE_COLUMNS.values()), keys)
            known += [index for index, name in enumerate(keys) if name in map(key, cohorts)]
            # A title such as "Phenotype table" or "Phenotype, 2024" must not pass for the header.
            if matching(_PHENOTYPE_COLUMNS["id"], keys) and (len(known) > 1 or "id" in keys or len(keys) == 1):
                rows = _records(lines, start + 1, separator if len(header) > 1 or '"' in line else "\t")
                rows = {number: row for number, row in rows.items() if row != header}
                row_names = all(len(row) == len(header) + 1 and row[0].isdigit() for row in rows.values())
                return [""] * row_names + header, rows
    raise InputError(
        f"{path}: no header with an `id` column; the first line is {lines[0][:80]!r}. "
        "The columns are id, then if you wish name, icd10 or category, and each cohort's codes under its name."
    )


def _records(lines: list[str], start: int, separator: str) -> dict[int, list[str]]:
    """Split the lines from `start`, where a quoted cell may run over several, as Excel writes it."""
    body = [line.strip().replace("\t", " ") if separator == PADDED else line for line in lines[start:]]
    reader = csv.reader(io.StringIO("\n".join(body)), delimiter=separator[0], skipinitialspace=True, strict=True)
    rows = {}
    try:
        for row in reader:
            rows[start + reader.line_num] = [cell.replace("\n", " ").strip() for cell in row]
    except csv.Error:
        # Quotes that do not pair up are part of the text, or R's escapes.
        rows = {n: split(line.replace('\\"', '""'), separator) for n, line in enumerate(body, start + 1)}
    return {number: row for number, row in rows.items() if any(row) and not row[0].startswith("# ")}
