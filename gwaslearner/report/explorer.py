"""What the page needs to draw any one phenotype, and to list the loci: plain data for JSON."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gwaslearner.report.answer import change_in_error, correlation_words
from gwaslearner.report.figures import gwas_charts
from gwaslearner.report.figures.gwas_charts import QqFile
from gwaslearner.report.figures.style import KIND_COLOURS, PALETTE
from gwaslearner.report.locus_view import KIND_NAMES, SERIES, LocusView, labels
from gwaslearner.report.page_tables import PageTable, locus_rows
from gwaslearner.report.scatter import cloud
from gwaslearner.report.view import View, called, in_order

AXIS_STEPS = 20_000
"""Places along a Miami plot, which is ten for each pixel of a large screen."""
LOCUS_CELLS, SCATTER_CELLS = 300_000, 160_000
"""What one page holds: cells of the table of loci, and cells of all the scatter plots' grids."""


def _rounded(values: ArrayLike) -> list[float]:
    return np.round(np.asarray(values, float), 2).tolist()


def listed_loci(view: View) -> pd.DataFrame:
    """Return the loci that the page holds. If not all fit, each phenotype keeps the surest of each kind."""
    if not view.loci:
        return pd.DataFrame()
    table = view.loci.table
    turns = table.groupby(["phenotype", "kind"]).cumcount().to_numpy()
    return table.iloc[np.sort(np.argsort(turns, kind="stable")[: LOCUS_CELLS // (15 + 2 * len(view.sources))])]


def _facts(view: View) -> Iterator[tuple[str, str]]:
    """Yield phenotypes with their own answers to the opening questions."""
    statistics, summary, verdict = view.results.statistics, view.results.summary, view.results.verdict
    for phenotype in view.phenotype_names.keys() - set(view.phenotypes.index):
        yield phenotype, "It is not in the matrices, so it has no gain, concordance or loadings."
    if verdict and verdict.reason not in ("identical", "shared_noise") and not statistics.gain.empty:
        rows = statistics.gain.dropna(subset=["phenotype", "gain"])
        chance = " Transfer was not shown to help overall." * (verdict.reason != "gain")
        for _, row in rows[rows["method"] == (verdict.method or in_order(statistics.gain["method"])[0])].iterrows():
            change = f"With the source, the error of {called(row['method'])} is {change_in_error(row)}."
            yield row["phenotype"], change + chance
    if not statistics.concordance.empty and not summary.identical:
        for row in statistics.concordance.dropna(subset="phenotype").itertuples():
            words, apart = correlation_words(view.results, row), summary.disagreeing.get(row.source, [])
            words += ", far less than for the other phenotypes" * (row.phenotype in apart)
            yield row.phenotype, f"{words[0].upper()}{words[1:]}."
    for phenotype, new, known, own in view.loci.counts.itertuples() if view.loci else ():
        of_which = f", of which {new:,} {'is' if new == 1 else 'are'} new to all" * bool(new)
        yield phenotype, f"Loci: {own:,} found by the target alone, and {new + known:,} added by transfer{of_which}."


def _miami(loci: LocusView, phenotype: str) -> dict[str, Any] | None:
    if phenotype not in loci.counts.index:
        return None
    sides, top = {}, loci.top(phenotype)
    for series in SERIES:
        x, height = loci.side(phenotype, series)
        sides[series] = {
            "steps": np.diff(np.rint(x * AXIS_STEPS).astype(int), prepend=0).tolist(),
            "y": _rounded(height),
        }
    named = [[*label[:2], *np.round(label[2:], 4).tolist()] for label in labels(loci.of(phenotype))]
    return sides | {"top": round(top, 2), "ticks": gwas_charts.height_ticks(top), "labels": named}


def _qq(files: list[QqFile], inflation: dict[tuple[str, ...], float]) -> dict[str, Any]:
    largest = max(files, key=lambda file: file.expected[-1])
    top = max(largest.high.max(), *(file.observed.max() for file in files))
    names = [
        f"{file.population}: {file.cohort}" + (f", λGC {inflation[file[:3]]:.2f}" if file[:3] in inflation else "")
        for file in files
    ]
    return {
        "files": [
            {"name": name, "x": _rounded(file.expected), "y": _rounded(file.observed)}
            for name, file in zip(names, files, strict=True)
        ],
        "band": [_rounded(values) for values in (largest.expected, largest.low, largest.high)],
        "top": round(top, 2),
        "ticks": gwas_charts.height_ticks(top),
    }


def _clouds(view: View, phenotype: str) -> Iterator[dict[str, Any]]:
    most = min(SCATTER_CELLS // (len(view.phenotypes) * len(view.sources)), 5000)
    for source in view.sources:
        if dots := cloud(view, phenotype, source, most):
            gaps, tenths = np.diff(dots.cells, prepend=0).tolist(), (10 * dots.opacity).round().astype(int).tolist()
            yield {"source": source, "limits": dots.limits, "steps": dots.steps, "gaps": gaps, "tenths": tenths}


def _leads(view: View, loci: LocusView) -> dict[str, Any]:
    """Return the table of loci, with each row's phenotype as a number, and what draws its lead."""
    rows = listed_loci(view)
    table = locus_rows(view, rows) or PageTable("", "", [], [], [])
    numbers = {phenotype: number for number, phenotype in enumerate(view.phenotype_names)}
    title, names = gwas_charts.axis_names(loci)
    return {
        "headings": table.headings,
        "rows": [row[1:] for row in table.rows],
        "phenotype": [numbers[phenotype] for phenotype in rows["phenotype"]],
        "kind": [list(KIND_NAMES).index(kind) for kind in rows["kind"]],
        "x": np.rint(rows["x"].to_numpy() * AXIS_STEPS).astype(int).tolist(),
        "above": _rounded(rows["neg_log10_lfsr"]),
        "below": _rounded(rows["best_neg_log10_p"].fillna(0)),
        "axis": {"title": title, "names": list(names.items()), "lefts": loci.chromosomes["left"].tolist()},
        "bin": loci.bin_share,
        "thresholds": _rounded(-np.log10([loci.loci.lfsr_threshold, loci.loci.p_threshold])),
    }


def explorer_data(view: View) -> dict[str, Any]:
    data = view.results.data
    qq: dict[str, list[QqFile]] = {}
    for file in gwas_charts.qq_files(data.qq):
        qq.setdefault(file.phenotype, []).append(file)
    inflation = {}
    if qq:
        inflation = data.file_qc.set_index(["population", "cohort", "phenotype"])["lambda_gc"].dropna().to_dict()
    facts = list(_facts(view))
    phenotypes = [
        {
            "name": name,
            "facts": [fact for whose, fact in facts if whose == phenotype],
            "miami": _miami(view.loci, phenotype) if view.loci else None,
            "qq": _qq(qq[phenotype], inflation) if phenotype in qq else None,
            "clouds": list(_clouds(view, phenotype)),
        }
        for phenotype, name in view.phenotype_names.items()
    ]
    return {
        "phenotypes": phenotypes,
        "first": list(view.phenotype_names).index(view.featured[0]),
        "loci": _leads(view, view.loci) if view.loci else None,
        "target": view.target,
        "scale": view.scale,
        "axisSteps": AXIS_STEPS,
        "linearTo": gwas_charts.LINEAR_TO,
        "kinds": [{"id": kind, "name": name, "colour": KIND_COLOURS[kind]} for kind, name in KIND_NAMES.items()],
        "shades": gwas_charts.CHROMOSOME_SHADES,
        "palette": PALETTE,
    }
