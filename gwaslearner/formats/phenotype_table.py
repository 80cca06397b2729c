"""Readers for the small files that people edit: lists, phenotype tables and genes."""

import csv
import io
import re
from pathlib import Path
from urllib.parse import unquote

import pandas as pd
import polars as pl

from gwaslearner.errors import InputError
from gwaslearner.formats import cells
from gwaslearner.formats.containers import open_blocks, read_text
from gwaslearner.formats.dialect import PADDED, split
from gwaslearner.formats.sumstats.layouts import key, matching
from gwaslearner.formats.sumstats.options import listing

_PHENOTYPE_COLUMNS = {
    "id": "id phenotypeid phenotype phenocode traitid code",
    "name": "name phenotypename traitname label description trait",
    "icd10": "icd10 icd10code icd",
    "category": "category",
}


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


def read_phenotypes(path: Path) -> pd.DataFrame:
    """Return name, icd10 and category by `id`, in file order. Every cell stays text, even `NA` as an id."""
    header, rows = _phenotype_rows(read_text(path), path)
    keys = [key(name) for name in header]
    found = {field: indices[0] for field, names in _PHENOTYPE_COLUMNS.items() if (indices := matching(names, keys))}
    for index in found.values():
        if keys.count(keys[index]) > 1:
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
        groups = (record.get(field, "") for field in ("icd10", "category"))
        table[label] = [
            record.get("name") or label,
            *(None if x.lower() in cells.MISSING else x for x in groups),
        ]
    if not table:
        raise InputError(f"{path}: it lists no phenotypes. Add a line for each, under the header.")
    frame = pd.DataFrame.from_dict(table, orient="index", columns=["name", "icd10", "category"], dtype="str")
    return frame.rename_axis("id")


def _phenotype_rows(text: str, path: Path) -> tuple[list[str], dict[int, list[str]]]:
    """Find the first line with an id column under any separator; return it and the rows below, by line."""
    lines = text.split("\n")
    for start, line in enumerate(lines[:50]):
        present = [separator for separator in "\t;,|" if separator in line]
        for separator in present or [PADDED, "\t"]:
            header = split(line, separator)
            keys = [key(name) for name in header]
            known = matching(" ".join(_PHENOTYPE_COLUMNS.values()), keys)
            # A title such as "Phenotype table" or "Phenotype, 2024" must not pass for the header.
            if matching(_PHENOTYPE_COLUMNS["id"], keys) and (len(known) > 1 or "id" in keys or len(keys) == 1):
                rows = _records(lines, start + 1, separator if len(header) > 1 or '"' in line else "\t")
                rows = {number: row for number, row in rows.items() if row != header}
                row_names = all(len(row) == len(header) + 1 and row[0].isdigit() for row in rows.values())
                return [""] * row_names + header, rows
    raise InputError(
        f"{path}: no header with an `id` column; the first line is {lines[0][:80]!r}. "
        "The columns are id, then if you wish name, and icd10 or category."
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


def read_genes(path: Path) -> pd.DataFrame:
    """Return gene, chrom, start and end (1-based, inclusive) from BED, GTF or GFF3.

    A name's records on one chromosome are merged where they share an ID, as a gene's exons do. Genes off
    chromosomes 1 to 22 and X are left out.
    """
    genes: list[tuple[str, str, str, str, str, int]] = []
    number, covered = 0, ""
    for block in open_blocks(path):
        for line in block.decode(errors="replace").split("\n")[:-1]:
            number += 1
            if line.startswith("##FASTA"):
                break
            if not line.strip(" \t,;") or re.match(r'"?(#|track\b|browser\b|sep=)', line):
                continue
            if covered and covered in line:
                continue
            if gene := _gene(line):
                genes.append(gene)
                # A gene's own record spans its transcripts and exons, which are most of a GTF's lines.
                own = re.search(r"\tgene\t.*?(gene_id[ =][^;]+;)", line)
                covered = own[1] if own else ""
            # A title or a header may come before the first gene.
            elif gene is None and (genes or re.match(r'(?i)"?(chr)?(\d+|X)\b', line)):
                raise InputError(f"{path}: line {number:,} is not a gene: {line[:80]!r}. {_GENE_FORMS}")
    text = pl.DataFrame(genes, schema=["gene", "id", "chrom", "start", "end", "offset"], orient="row")
    if text.is_empty():
        raise InputError(f"{path}: no genes found. {_GENE_FORMS}")
    frame = text.with_columns(
        chrom=cells.chromosomes(text["chrom"]).cast(pl.String),
        start=cells.positions(text["start"]).cast(pl.Int64) + text["offset"],
        end=cells.positions(text["end"]).cast(pl.Int64),
    )
    if names := frame.filter((pl.col("start") > pl.col("end") + 1).fill_null(True))["gene"].to_list():
        raise InputError(f"{path}: the start or end of {listing(names, 5)} is not a position, or they are reversed.")
    merged = frame.drop_nulls("chrom").group_by("gene", "id", "chrom", maintain_order=True)
    frame = merged.agg(pl.min("start"), pl.max("end")).drop("id")
    if frame.is_empty():
        raise InputError(f"{path}: no gene is on a chromosome named 1 to 22 or X. Rename the chromosomes.")
    return frame.to_pandas()


_GENE_FORMS = "Give GTF, GFF3, or BED with four or more columns: chromosome, start, end and name."
_ATTRIBUTES = [
    [re.compile(rf'(?:^|[; "]){name}[ =]"*([^";]+)') for name in names]
    for names in (("gene_name", "Name", "gene", "gene_id", "ID"), ("gene_id", "ID"))
]


def _gene(line: str) -> tuple[str, str, str, str, str, int] | tuple[()] | None:
    """Parse one line: None if it is malformed, and empty if it is a feature of no gene."""
    row = line.split("\t")
    if len(row) >= 9 and not row[2].strip('"')[:1].isdigit():
        if "gene_id" not in row[8] and not row[2].endswith("gene"):
            return ()
        name, label = (next((m[1] for p in each if (m := p.search(row[8]))), "") for each in _ATTRIBUTES)
        return (unquote(name), label, row[0], row[3], row[4], 0) if name else None
    row = split(line, next((separator for separator in "\t;," if line.count(separator) >= 3), PADDED))
    if len(row) < 4 or not (row[1][:1].isdigit() and row[2][:1].isdigit() and row[3]):
        return None
    # Each BED line stands alone: one name can mark several distant places.
    return row[3], row[1] + row[2], row[0], row[1], row[2], 1
