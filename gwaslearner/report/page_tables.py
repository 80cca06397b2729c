"""The tables of report.html."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gwaslearner.report.figures.qc_charts import PENALTY_NAMES, varied_penalties
from gwaslearner.report.locus_view import KIND_NAMES
from gwaslearner.report.view import METHOD_NAMES, ROTATION_NAMES, View, significant

MAX_ASSOCIATIONS = 500
SIGNS = "+\N{MINUS SIGN}"
HEADINGS = {
    **PENALTY_NAMES,
    "mse": "MSE",
    "q025": "2.5th percentile",
    "q975": "97.5th percentile",
    "mse_without_source": "MSE without the source",
    "gain": "Gain (%)",
    "gain_low": "95% interval from",
    "gain_high": "To",
    "low": "95% interval from",
    "high": "To",
    "fold": "Test set",
    "c": "c",
    "dropped_chromosome_x": "Dropped: chromosome X",
    "position": "Place",
    "frequency": "Stability",
    "singular_value": "Strength",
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
class PageTable:
    title: str
    note: str
    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]


def _cell(value: Any, column: str, digits: int) -> str:
    if pd.isna(value):
        return ""
    if column in ("method", "other_method"):
        return METHOD_NAMES[value]
    if column in ("c", *PENALTY_NAMES):
        return f"{float(f'{value:.3g}'):,g}"
    if isinstance(value, str):
        return value
    return f"{value:,}" if isinstance(value, int) else significant(value, digits)


def table(title: str, frame: pd.DataFrame, note: str = "", *, digits: int = 3) -> PageTable | None:
    """Return a frame as text, without its blank columns; None if it has no rows."""
    if frame.empty:
        return None
    columns = {name: [_cell(value, name, digits) for value in frame[name].tolist()] for name in frame}
    columns = {name: cells for name, cells in columns.items() if any(cells)}
    return PageTable(
        title,
        note,
        [HEADINGS.get(name, name.replace("dropped_", "dropped: ").replace("_", " ").capitalize()) for name in columns],
        [frame[name].dtype.kind in "iuf" for name in columns],
        [list(row) for row in zip(*columns.values(), strict=True)],
    )


def _named(view: View, frame: pd.DataFrame) -> pd.DataFrame:
    return frame.assign(phenotype=frame["phenotype"].map(view.phenotype_names).fillna("All phenotypes"))


def _formatted(values: pd.Series, form: str) -> list[str]:
    return ["" if math.isnan(value) else f"{value:{form}}" for value in values.astype(float).tolist()]


def _chances(values: pd.Series) -> list[str]:
    """Word p-values, which are 0 where they underflow."""
    texts = _formatted(values.where(~(values < 1e-300), 0), ".2g")
    return ["<1e-300" if text == "0" else text.replace("e-0", "e-") for text in texts]


def locus_rows(view: View, rows: pd.DataFrame) -> PageTable | None:
    """Return these rows of the loci. The first column is the phenotype."""
    if rows.empty or not view.loci:
        return None

    def words(column: str) -> list[str]:
        return rows[column].astype("string").fillna("").tolist()

    known = view.loci.table.notna().any()
    texts = {
        "Phenotype": [view.phenotype_names[phenotype] for phenotype in rows["phenotype"]],
        "Lead variant": words("name"),
        "Nearest gene": words("gene") if known["gene"] else None,
        "Status": [KIND_NAMES[kind] for kind in rows["kind"]],
        "Position": [f"{c}:{p}" if p else "" for c, p in zip(words("chrom"), words("pos"), strict=True)]
        if known["pos"]
        else None,
        "Effect allele": words("effect_allele") if known["effect_allele"] else None,
    }
    numbers = {
        "lfsr": _chances(rows["lfsr"]),
        "Posterior effect": _formatted(rows["posterior_beta"], "#.3g"),
        "SD": _formatted(rows["posterior_sd"], "#.2g"),
        "Target effect": _formatted(rows["beta"], "#.3g"),
        "Target p": _chances(rows["p"]),
    }
    for source in view.sources:
        whose = f" ({source})" * (len(view.sources) > 1)
        numbers[f"Source effect{whose}"] = _formatted(rows[f"source_beta_{source}"], "#.3g")
        numbers[f"Source p{whose}"] = _chances(rows[f"source_p_{source}"])
    columns = {heading: cells for heading, cells in texts.items() if cells} | numbers
    columns["Effects differ"] = ["yes" if differs else "" for differs in rows["differs"]]
    cells = [list(row) for row in zip(*columns.values(), strict=True)]
    return PageTable("Loci, surest first", "", list(columns), [heading in numbers for heading in columns], cells)


def _with_rsids(view: View, frame: pd.DataFrame) -> pd.DataFrame:
    """Put each variant's rsID beside its label, unless that is its label."""
    rsids = view.results.data.variants["rsid"].reindex(frame["variant"])
    frame = frame.copy()
    frame.insert(frame.columns.get_loc("variant") + 1, "rsid", rsids.where(rsids != rsids.index).to_numpy())
    return frame


def _data_tables(view: View) -> dict[str, PageTable | None]:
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
            "Swapped and strand-flipped count the variants that were reoriented; in a large file they are "
            "estimated from a sample.",
        ),
    }


def _model_tables(view: View) -> dict[str, PageTable | None]:
    statistics = view.results.statistics
    tuning, associations = statistics.tuning, statistics.associations
    if not tuning.empty:
        tuning = tuning.sort_values("mse")[[*varied_penalties(tuning), "mse"]]
    limit, total = view.results.manifest["config"]["model"]["false_sign_rate"], len(associations)
    if total:
        associations = _named(view, _with_rsids(view, associations.head(MAX_ASSOCIATIONS)))
    summary, gain, concordance = view.results.summary, statistics.gain, statistics.concordance
    if not gain.empty:
        gain = _named(view, gain).assign(**(100 * gain[["gain", "gain_low", "gain_high"]]))
    chance = ""
    if summary.d_u_random is not None and summary.d_v_random is not None:
        chance = (
            f" Random spaces of the two SVDs' ranks would lie {summary.d_u_random:.2f} apart for variants and "
            f"{summary.d_v_random:.2f} for phenotypes. Noise alone also parts them."
        )
    return {
        "gain": table("The gain from transfer", gain),
        "concordance": table("Concordance", concordance if concordance.empty else _named(view, concordance)),
        "sharing": table(
            "Each population's factors in the other's data",
            statistics.sharing if statistics.sharing.empty else _named(view, statistics.sharing),
            "Each factor, named by its leading phenotype, has a strength that the other population would show if it "
            "shared it. It is specific only if what is observed, plus the margin, is under a third of that.",
        ),
        "tuning": table("The penalties tried, best first", tuning, digits=6),
        "distances": table(
            "Distances between the methods' latent spaces",
            statistics.distances,
            f"The Frobenius distance between projectors, which is 0 for identical spaces.{chance}",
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
            f"The strongest {len(associations):,} of the {total:,} in tables/associations.tsv. The local "
            f"false sign rate (lfsr) is the chance that the estimate has the wrong sign or that the effect is zero: "
            f"at most {limit:g} here, and more from the target's data alone. Signs are for the effect allele.",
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


def _provenance_tables(manifest: Mapping[str, Any]) -> dict[str, PageTable | None]:
    def pairs(title: str, rows: Iterable[tuple[str, Any]], *columns: str) -> PageTable | None:
        return table(title, pd.DataFrame(rows, columns=columns))

    sizes = [(path, fingerprint["size"]) for path, fingerprint in manifest["inputs"].items()]
    return {
        "settings": pairs("Settings", _settings(manifest["config"]), "key", "value"),
        "inputs": pairs("Input files", sizes, "file", "bytes"),
        "versions": pairs("Software", manifest["versions"].items(), "package", "version"),
        "timings": pairs("Time taken", manifest["timings"].items(), "stage", "seconds"),
    }


def _locus_counts(view: View) -> PageTable | None:
    if not view.loci or len(view.loci.counts) < 2:
        return None
    counts = view.loci.counts[list(reversed(KIND_NAMES))].rename(columns=KIND_NAMES)
    return table("The number of loci in each phenotype", _named(view, counts.reset_index(names="phenotype")))


def page_tables(view: View) -> dict[str, PageTable | None]:
    return (
        {"locus_counts": _locus_counts(view)}
        | _data_tables(view)
        | _model_tables(view)
        | _provenance_tables(view.results.manifest)
    )


def _factor_table(view: View, method: str, rotation: str) -> pd.DataFrame:
    statistics = view.results.statistics
    factors = statistics.factors.query("method == @method and rotation == @rotation").sort_values("factor")
    leaders = view.top_of("phenotypes", method, rotation).values()
    return pd.DataFrame(
        {
            "factor": factors["factor"],
            "characterization": [view.factor_name(method, rotation, factor) for factor in factors["factor"]],
            "top phenotypes": [
                ", ".join(
                    f"{SIGNS[row.loading < 0]}\N{NO-BREAK SPACE}{row.name} ({row.score:.2f})"
                    for row in top.itertuples()
                )
                for top in leaders
            ],
            "singular_value": factors["singular_value"],
            "variance_explained": 100 * factors["variance_explained"],
        }
    )


def method_tables(view: View) -> dict[tuple[str, str], list[PageTable | None]]:
    """Return the factors and the top rows of each method, rotated and not."""
    statistics, tables = view.results.statistics, {}
    if not view.bases:
        return {}
    phenotypes = view.tops["phenotypes"]
    if not statistics.phenotype_stability.empty:
        phenotypes = phenotypes.merge(statistics.phenotype_stability.assign(method="learner"), how="left")
    phenotypes = _named(view, phenotypes).drop(columns="name")
    variants = view.tops["variants"].drop(columns="name")
    variants = _with_rsids(view, variants)
    tops = {
        "Top phenotypes": (
            phenotypes,
            "The squared cosine is the share of a phenotype's fitted signal that lies on the factor. "
            "LEARNER's stability is how often the phenotype stays on this list when the variants are "
            "resampled.",
        ),
        "Top variants": (variants, ""),
    }
    if "genes" in view.tops:
        tops["Top genes"] = (view.tops["genes"].drop(columns="name"), "A gene sums its variants' scores.")
    for method in view.methods:
        for rotation in view.rotations:
            title = f"{METHOD_NAMES[method]}, {ROTATION_NAMES[rotation].lower()}"
            tables[method, rotation] = [table(title, _factor_table(view, method, rotation))]
            for title, (top, note) in tops.items():
                rows = top[(top["method"] == method) & (top["rotation"] == rotation)]
                tables[method, rotation].append(table(title, rows.drop(columns=["method", "rotation"]), note))
    return tables
