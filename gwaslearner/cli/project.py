"""`gwaslearner project`: new traits on a saved run's factors."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from gwaslearner.analysis.projection import project_trait
from gwaslearner.analysis.run_fits import Analysis
from gwaslearner.cli.terminal import say, show_table
from gwaslearner.config import Cohort, load
from gwaslearner.errors import InputError
from gwaslearner.ingest.matrices import load_matrices
from gwaslearner.ingest.new_trait import read_aligned
from gwaslearner.report.tsv import write_tsv
from gwaslearner.runtime.run_folder import destination, read_run

SUFFIXES = {".gz", ".bgz", ".zst", ".zip", ".tsv", ".csv", ".txt", ".vcf", ".parquet"}


def project_files(
    run: Path,
    files: Sequence[Path],
    output: Path,
    *,
    reading: Mapping[str, Any],
    columns: Sequence[str],
    reference: Path | None,
) -> None:
    """Harmonise each file to the run's variants, as ingest would, and write its loadings on the factors.

    `reading` holds a cohort's keys, and `columns` its ``field=column`` pairs.
    """
    settings = read_run(run, "ingest", "model")["config"]
    if output.is_dir():
        output /= "projection.tsv"
    if output.exists() and not output.read_bytes().startswith(b"trait\tmethod\t"):
        raise InputError(f"{output}: exists, and is not an earlier projection. Choose another --output.")
    cohort = _cohort(reading, columns, settings["build"])
    variants, analysis = load_matrices(run / "matrices").variants, Analysis.load(run / "fits")

    tables = []
    for name, path in _name_traits(files).items():
        aligned = read_aligned(
            cohort,
            path,
            variants,
            build=settings["build"],
            scale=settings["scale"],
            palindromic=settings["variants"]["palindromic"],
            reference=reference,
        )
        tables.append(project_trait(analysis, aligned.values, name))
        counts = ", ".join(f"{what.replace('_', ' ')} {count:,}" for what, count in aligned.counts.items() if count)
        say(f"{name}: holds {aligned.values.count():,} of the run's {len(variants):,} variants ({counts}).")

    table = pd.concat(tables)
    with destination(output):
        write_tsv(table, output)
    method = table["method"].iloc[0]
    shown = table[table["method"] == method]
    shown = shown[shown["rotation"] == shown["rotation"].iloc[-1]]
    show_table(f"Loadings on the factors of {method}", shown.drop(columns=["method", "variants"]))
    say(f"\nTable: {output}", "bold")


def _cohort(reading: Mapping[str, Any], columns: Sequence[str], build: str) -> Cohort:
    if wrong := [pair for pair in columns if "=" not in pair]:
        raise InputError(f"--column {wrong[0]}: write field=column, as in --column beta=lnor.")
    named = dict(pair.split("=", 1) for pair in columns)
    cohort = load(Cohort, {"name": "new", "files": "{phenotype}", "columns": named, **reading})
    if (cohort.build not in (None, build)) != bool(cohort.chain):
        raise InputError(f"The run is on {build}. For files on the other build, give both --build and --chain.")
    return cohort


def _name_traits(files: Sequence[Path]) -> dict[str, Path]:
    """Name each trait after its file, or after its whole path where two files have one name."""
    names = []
    for path in files:
        while path.suffix.lower() in SUFFIXES:
            path = path.with_suffix("")
        names.append(path.name)
    return {name if names.count(name) == 1 else str(path): path for name, path in zip(names, files, strict=True)}
