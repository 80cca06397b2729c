"""The tables of report.html."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gwaslearner.report.diagnostics import PENALTY_NAMES, varied_penalties
from gwaslearner.report.tsv import file_qc, with_variant_details
from gwaslearner.report.view import METHOD_NAMES, ROTATION_NAMES, View

MAX_ROWS = 1000
HEADINGS = {
    **PENALTY_NAMES,
    "mse": "MSE",
    "q025": "2.5th percentile",
    "q975": "97.5th percentile",
    "fold": "Test set",
    "c": "c",
    "cos2": "Squared cosine",
    "rsid": "rsID",
    "id": "ID",
    "icd10": "ICD-10",
    "lambda_gc": "λGC",
    "p_agreement": "p agreement",
    "d_u": "Variant spaces (dU)",
    "d_v": "Phenotype spaces (dV)",
    "lfsr": "lfsr",
    "posterior_sd": "Posterior SD",
    "variance_explained": "Variance explained (%)",
}


@dataclass(frozen=True)
class Table:
    title: str
    note: str
    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]


def _cell(value: Any, digits: int) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if isinstance(value, float):
        return (
            f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:#.{digits}g}" if value else "0"
        )
    return str(value)


def table(title: str, frame: pd.DataFrame, note: str = "", *, digits: int = 3) -> Table | None:
    """Return a frame as text, without its blank columns; None if it has no rows."""
    if frame.empty:
        return None
    if len(frame) > MAX_ROWS:
        note += f" These are the first {MAX_ROWS:,} of {len(frame):,} rows."
    frame = frame.head(MAX_ROWS)
    columns = {name: [_cell(value, digits) for value in frame[name].astype(object)] for name in frame}
    for name in columns.keys() & {"method", "other_method"}:
        columns[name] = [METHOD_NAMES[method] for method in columns[name]]
    columns = {name: cells for name, cells in columns.items() if any(cells)}
    return Table(
        title,
        note.strip(),
        [HEADINGS.get(name, name[0].upper() + name[1:].replace("_", " ")) for name in columns],
        [frame[name].dtype.kind in "iuf" for name in columns],
        [list(row) for row in zip(*columns.values(), strict=True)],
    )


def _named(view: View, frame: pd.DataFrame) -> pd.DataFrame:
    return frame.assign(phenotype=frame["phenotype"].map(view.phenotype_names))


def _data_tables(view: View) -> dict[str, Table | None]:
    data = view.results.data
    populations = pd.DataFrame(
        {
            "population": name,
            "role": "target" if name == view.target else "source",
            "weight": view.results.summary.source_weights.get(name) if len(view.sources) > 1 else None,
            "missing cells": int(matrix.isna().to_numpy().sum()),
            "noise covariance": data.noise_origins.get(name, ""),
        }
        for name, matrix in data.matrices.items()
    )
    files, layouts = data.file_qc, pd.DataFrame()
    if not files.empty:
        files = file_qc(data)
        kinds = files.groupby(["population", "cohort", "layout", "effect_allele"], sort=False, dropna=False)
        layouts = kinds.size().reset_index(name="files")
        unused = [name for name in files if name.startswith("dropped_") and not files[name].any()]
        last = ["file", "layout", "notes"]
        files = files[[*files.columns.drop([*unused, *last, "effect_allele"]), *last]]
    phenotypes = view.phenotypes.reset_index(names="id")
    described = phenotypes["category"].notna().any() or (phenotypes["id"] != phenotypes["name"]).any()
    return {
        "populations": table("Populations", populations),
        "phenotypes": table("Phenotypes", phenotypes) if described else None,
        "funnel": table("Variants dropped at each step", data.funnel),
        "layouts": table("How the files were read", layouts, "Every sign rests on the effect allele."),
        "file_qc": table(
            "Quality of each file",
            files,
            "Swapped and strand-flipped count the rows that were reoriented. Scroll right for the rows "
            "dropped, by reason.",
        ),
    }


def _model_tables(view: View) -> dict[str, Table | None]:
    statistics = view.results.statistics
    tuning, distances, associations = statistics.tuning, statistics.distances, statistics.associations
    if not tuning.empty:
        tuning = tuning.sort_values("mse")[[*varied_penalties(tuning), "mse"]]
        tuning = tuning.assign(
            **{name: [float(f"{x:.3g}") for x in tuning[name]] for name in tuning.columns[:-1]}
        )
    if not distances.empty:
        place = distances[["method", "other_method"]].map(list(METHOD_NAMES).index)
        pairs = pd.DataFrame(np.sort(place.to_numpy(int), axis=1)).drop_duplicates()
        distances = distances.iloc[pairs[pairs[0] != pairs[1]].sort_values([0, 1]).index]
    if not associations.empty:
        associations = _named(view, with_variant_details(view, associations))
        associations = associations[["variant", "rsid", *statistics.associations.columns.drop("variant")]]
    limit = view.results.manifest["config"]["model"]["false_sign_rate"]
    return {
        "tuning": table("The penalties tried, best first", tuning, digits=6),
        "distances": table(
            "Distances between the methods' latent spaces",
            distances,
            "The Frobenius distance between projectors: 0 is identical, and "
            f"{view.results.summary.d_max:.2f} is unrelated.",
        ),
        "evaluation": table(
            "Error on held-out cells",
            statistics.evaluation,
            "The percentiles are those of the squared errors.",
            digits=4,
        ),
        "downsampling": table("Error after down-sampling", statistics.downsampling, digits=4),
        "associations": table(
            "Associations that transfer supports",
            associations,
            "The local false sign rate (lfsr) is the chance that the estimate has the wrong sign. It is at "
            f"most {limit:g} here, and above that from the target's data alone. Signs are for the effect "
            "allele.",
        ),
    }


def _settings(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Yield each setting under its dotted key. A cohort's files are left to the table of inputs."""
    if isinstance(value, Mapping) and key.endswith(".files"):
        yield key, f"{len(value)} files, by phenotype"
    elif isinstance(value, Mapping):
        for name, inner in value.items():
            yield from _settings(inner, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list) and any(isinstance(inner, Mapping) for inner in value):
        yield from _settings(dict(enumerate(value)), key)
    elif isinstance(value, list | tuple):
        yield from [(key, ", ".join(map(str, value)))] if value else []
    elif value is not None and key != "output":
        yield key, str(value).lower() if isinstance(value, bool) else str(value)


def _provenance_tables(manifest: Mapping[str, Any]) -> dict[str, Table | None]:
    def pairs(title: str, rows: Iterable[tuple[str, Any]], *columns: str) -> Table | None:
        return table(title, pd.DataFrame(rows, columns=columns))

    sizes = [(path, fingerprint["size"]) for path, fingerprint in manifest["inputs"].items()]
    return {
        "settings": pairs("Settings", _settings(manifest["config"]), "key", "value"),
        "inputs": pairs("Input files", sizes, "file", "bytes"),
        "versions": pairs("Software", manifest["versions"].items(), "package", "version"),
        "timings": pairs("Time taken", manifest["timings"].items(), "stage", "seconds"),
    }


def page_tables(view: View) -> dict[str, Table | None]:
    return _data_tables(view) | _model_tables(view) | _provenance_tables(view.results.manifest)


def _factor_table(view: View, method: str, rotation: str) -> pd.DataFrame:
    statistics = view.results.statistics
    factors = statistics.factors.query("method == @method and rotation == @rotation").sort_values("factor")
    leaders = view.top_of("phenotypes", method, rotation).values()
    return pd.DataFrame(
        {
            "factor": factors["factor"],
            "characterization": [view.factor_name(method, rotation, factor) for factor in factors["factor"]],
            "top phenotypes": [
                ", ".join(f"{row.name} ({row.score:.2f})" for row in top.itertuples()) for top in leaders
            ],
            "singular_value": factors["singular_value"],
            "variance_explained": 100 * factors["variance_explained"],
        }
    )


def method_tables(view: View) -> dict[tuple[str, str], list[Table | None]]:
    """Return the factors and the top rows of each method, rotated and not."""
    statistics, tables = view.results.statistics, {}
    phenotypes = _named(view, view.tops["phenotypes"]).drop(columns="name")
    if not statistics.phenotype_stability.empty:
        stability = statistics.phenotype_stability.assign(method="learner")
        phenotypes = _named(view, view.tops["phenotypes"].merge(stability, how="left")).drop(columns="name")
    variants = view.tops["variants"].drop(columns="name")
    variants.insert(5, "rsid", with_variant_details(view, variants)["rsid"])
    tops = {
        "Top phenotypes": (phenotypes, "The squared cosine is the share of a row that the factor explains."),
        "Top variants": (variants, ""),
    }
    if "genes" in view.tops:
        tops["Top genes"] = (view.tops["genes"].drop(columns="name"), "A gene sums its variants' scores.")
    for method in view.methods:
        for rotation in ROTATION_NAMES:
            tables[method, rotation] = [table("Factors", _factor_table(view, method, rotation))]
            for title, (top, note) in tops.items():
                rows = top[(top["method"] == method) & (top["rotation"] == rotation)]
                tables[method, rotation].append(table(title, rows.drop(columns=["method", "rotation"]), note))
    return tables
