"""Genes from BED, GTF or GFF3."""

import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

import pandas as pd
import polars as pl

from gwaslearner.errors import InputError
from gwaslearner.formats import cells
from gwaslearner.formats.containers import decode, open_blocks
from gwaslearner.formats.dialect import PADDED, split
from gwaslearner.runtime.messages import listing


def read_genes(path: Path) -> pd.DataFrame:
    """Return gene, chrom, start and end (1-based, inclusive) from BED, GTF or GFF3.

    A name's records on one chromosome are merged where they share an ID, as a gene's exons do. Genes off
    chromosomes 1 to 22 and X are left out.
    """
    genes: list[tuple[str, str, str, str, str, int]] = []
    covered = ""
    for number, line in enumerate(_lines(path), 1):
        if re.match('"?(##FASTA|>)', line):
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
            raise InputError(f"{path}: line {number:,} is not a gene: {line[:80]!a}. {_GENE_FORMS}")
    if genes:
        # Only the names are decoded, so a comment or a description may be in any code page.
        labels = decode("\n".join(gene[0] for gene in genes).encode(errors="surrogateescape"), path).split("\n")
        genes = [
            (label, ascii(gene[1]), gene[2].encode(errors="replace").decode(), *gene[3:])
            for label, gene in zip(labels, genes, strict=True)
        ]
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


def _lines(path: Path) -> Iterator[str]:
    """Yield lines in which the bytes that are not UTF-8 are kept, for `decode`."""
    for block in open_blocks(path):
        yield from block.decode(errors="surrogateescape").split("\n")[:-1]


_GENE_FORMS = "Give GTF, GFF3, or BED with four or more columns: chromosome, start, end and name."
_ATTRIBUTES = [
    [re.compile(rf'(?:^|;)[ "]*{name}(?: *= *| +)"*([^";]+)') for name in names]
    for names in (("gene_name", "Name", "gene", "gene_id", "ID"), ("gene_id", "ID"))
]


def _gene(line: str) -> tuple[str, str, str, str, str, int] | tuple[()] | None:
    """Parse one line: None if it is malformed, and empty if it is a feature of no gene."""
    row = line.split("\t")
    if len(row) >= 9 and not row[2].strip('"')[:1].isdigit():
        if "gene_id" not in row[8] and not row[2].endswith("gene"):
            return ()
        name, label = (next((m[1] for p in each if (m := p.search(row[8]))), "") for each in _ATTRIBUTES)
        return (unquote(name).replace("\n", " ").strip(), label, row[0], row[3], row[4], 0) if name else None
    row = split(line, next((separator for separator in "\t;," if line.count(separator) >= 3), PADDED))
    if len(row) < 4 or not (row[1][:1].isdigit() and row[2][:1].isdigit() and row[3]):
        return None
    # Each BED line stands alone: one name can mark several distant places.
    return row[3], row[1] + row[2], row[0], row[1], row[2], 1
