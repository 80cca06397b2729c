"""The tables for programs and spreadsheets."""

from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl

from gwaslearner.report.view import FACTOR, View
from gwaslearner.results import Data
from gwaslearner.runtime.atomic import atomic_path

LONG_TABLES = ("variant_scores", "gene_scores")
"""These run to millions of rows, so they are Parquet unless TSV is asked for."""


def _inert(text: pl.Series) -> pl.Series:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = text.str.contains(r"^\s*[=+\-@]").fill_null(False)
    return ("'" + text).zip_with(risky, text).alias(text.name) if risky.any() else text


def write_tsv(frame: pd.DataFrame, path: Path) -> None:
    """Write a table without its index. A missing value is an empty cell, and no text acts as a formula."""
    mixed = [place for place, dtype in enumerate(frame.dtypes) if dtype == np.dtype(object)]
    numbered = frame.set_axis([str(place) for place in range(frame.shape[1])], axis=1)
    table = pl.from_pandas(numbered.astype({str(place): "string" for place in mixed}))
    texts = table.select(pl.col(pl.String), pl.col(pl.Categorical, pl.Enum))
    table = table.with_columns(_inert(column.cast(pl.String)).replace("", None) for column in texts)
    # The header goes as a row of its own, since a phenotype may share its name with the first column.
    names = _inert(pl.Series([str(name) for name in frame.columns], dtype=pl.String))
    header = pl.DataFrame([names.to_list()], orient="row")
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        for part in (header, table):
            file.write(part.write_csv(separator="\t", include_header=False).encode())


def write_ingest_tables(data: Data, folder: Path) -> None:
    """Write the tables that describe the matrices, under `folder`/tables."""
    tables = {"funnel": data.funnel, "phenotypes": data.phenotypes.reset_index(names="id")}
    if not data.file_qc.empty:
        tables["file_qc"] = data.file_qc
    if data.losses is not None:
        tables["losses"] = data.losses
    if data.noise_correlations:
        squares = pd.concat(dict(data.noise_correlations), names=["population", "phenotype"])
        tables["noise_correlation"] = squares.reset_index(allow_duplicates=True)
    for name, table in tables.items():
        write_tsv(table, folder / "tables" / f"{name}.tsv")


def _with_details(view: View, table: pd.DataFrame) -> pd.DataFrame:
    """Add what is known of each row's variant."""
    details = view.results.data.variants[["rsid", "chrom", "pos", "other_allele", "effect_allele"]]
    return table.astype({"variant": "str"}).join(details, on="variant")


def write_result_tables(view: View, folder: Path, *, matrices: bool) -> None:
    """Write every table of the analysis under `folder`/tables, and the matrices too where asked."""
    results, place = view.results, [*FACTOR, "position"]
    tables = {field.name: getattr(results.statistics, field.name) for field in fields(results.statistics)}
    tables = {name: table for name, table in tables.items() if not table.empty}
    for name in tables.keys() & LONG_TABLES:
        with atomic_path(folder / "tables" / f"{name}.parquet") as scratch:
            (tables[name] if matrices else tables.pop(name)).to_parquet(scratch, index=False)
    if view.bases:
        factors = tables["factors"]
        tables["factors"] = factors.assign(name=[view.factor_name(*key) for key in factors[FACTOR].to_numpy()])
        tables["top_phenotypes"] = view.tops["phenotypes"][[*place, "phenotype", "score"]]
        tables["top_variants"] = _with_details(view, view.tops["variants"][[*place, "variant", "score"]])
    if "genes" in view.tops:
        tables["top_genes"] = view.tops["genes"][[*place, "gene", "score", "variants"]]
    if "associations" in tables:
        tables["associations"] = _with_details(view, tables["associations"])
    if matrices:
        labelled = {f"Y{index}": matrix for index, matrix in enumerate(results.data.matrices.values())}
        labelled |= {f"estimate_{method}": matrix for method, matrix in results.estimates.items()}
        for name, matrix in labelled.items():
            tables[name] = matrix.reset_index(names="variant", allow_duplicates=True)
    for name, table in tables.items():
        write_tsv(table, folder / "tables" / f"{name}.tsv")
