"""The simulation study's table, figures and findings."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from gwaslearner.report.figures.style import (
    GREY,
    METHOD_COLOURS,
    METHOD_MARKERS,
    chart,
    journal_style,
    log_axis,
    save_figure,
)
from gwaslearner.report.tsv import write_tsv
from gwaslearner.runtime.atomic import atomic_path
from gwaslearner.simulation.findings import CORRELATED, INDEPENDENT

# Each method's label, colour, marker and line.
_LINES = {
    "target_svd": ("Target SVD", METHOD_COLOURS["target_svd"], METHOD_MARKERS["target_svd"], "-"),
    "dlearner": ("D-LEARNER", METHOD_COLOURS["dlearner"], METHOD_MARKERS["dlearner"], "-"),
    "published": ("LEARNER, published protocol", GREY, "x", "--"),
    "learner_entries": ("LEARNER, default without noise_cov", "#cc79a7", "+", ":"),
    "learner_one_penalty": ("LEARNER, default with one lambda1", "#1a1a1a", ".", ":"),
    "learner_whitened": ("LEARNER, whitened", "#cc79a7", "+", ":"),
    "learner": ("LEARNER, default", METHOD_COLOURS["learner"], METHOD_MARKERS["learner"], "-"),
    "empirical_bayes": (
        "Empirical Bayes",
        METHOD_COLOURS["empirical_bayes"],
        METHOD_MARKERS["empirical_bayes"],
        "-",
    ),
}
_ROW = ["variants", "phenotypes", "rank", "correlation", "overlap"]
_FIGURES = {
    "independent": ("Independent noise", INDEPENDENT),
    "correlated": ("Noise correlated between variants", CORRELATED),
    "external": ("Penalties tuned on an external sample", "external"),
    "overlap": ("Noise correlated between phenotypes", "overlap > 0 and not external"),
}


def write_study(summary: pd.DataFrame, findings: pd.DataFrame, folder: Path) -> None:
    """Write summary.tsv, a figure for each kind of scenario, and findings.md, which shows them."""
    write_tsv(summary.round(5), folder / "summary.tsv")
    scenarios = len(summary.drop_duplicates([*_ROW, "similarity", "noise_ratio", "external"]))
    lines = [
        "# Simulation study",
        f"{scenarios} scenarios of simulated data, with {summary['repetitions'].min()} repetitions of each. "
        "Unless a row says otherwise, it measures the ratio of two methods' mean Frobenius errors, and gives its "
        "range over the scenarios that it covers. [summary.tsv](summary.tsv) has every scenario. The default is "
        "`learner` given the noise covariance: it tunes by thinning, with a lambda1 for each space.",
    ]
    for source, title in (
        ("paper", "The paper's findings, with its protocol"),
        ("project", "This project's aims"),
        ("limits", "Noise correlated between variants, which tuning on the target takes for signal"),
    ):
        rows = findings[findings["source"] == source]
        table = [f"| {row.finding} | {row.measured} | {row.holds} |" for row in rows.itertuples()]
        lines += [f"## {title}", "\n".join(["| Finding | Measured | Holds |", "|---|---|---|", *table])]
        for row in rows.itertuples():
            if row.exceptions:
                listed = "\n".join(f"- {exception}" for exception in row.exceptions)
                lines.append(f"<details><summary>Exceptions: {row.finding}</summary>\n\n{listed}\n\n</details>")
    lines += [
        "## Figures",
        "Mean error against the truth, with bars of one SD. Lower is better. "
        "The methods are shifted sideways a little, as some coincide.",
    ]
    with journal_style():
        for name, (title, where) in _FIGURES.items():
            if len(rows := summary.query(where)):
                save_figure(_error_figure(rows, title), folder / "figures" / name, ("png", "pdf"))
                lines.append(f"![{title}](figures/{name}.png)")
    with atomic_path(folder / "findings.md") as scratch:
        scratch.write_text("\n\n".join(lines) + "\n", encoding="utf-8")


def _error_figure(summary: pd.DataFrame, title: str) -> Figure:
    rows, columns = list(summary.groupby(_ROW, sort=False)), list(summary["similarity"].unique())
    figure, axes = chart(0.9 + 1.6 * len(rows), len(rows), len(columns), sharex=True, sharey="row")
    panels = iter(axes)
    for (p, q, rank, correlation, overlap), row in rows:
        setting = f"{p:,} x {q}, rank {rank}" + "".join(
            f"\nnoise correlation {x:g}" for x in (correlation, overlap) if x
        )
        for similarity, panel in zip(columns, panels, strict=False):
            for place, (method, (label, colour, marker, line)) in enumerate(_LINES.items()):
                shown = row[(row["similarity"] == similarity) & (row["method"] == method)].sort_values("noise_ratio")
                if len(shown):
                    x, y, sd = shown["noise_ratio"], shown["error"], shown["error_sd"].fillna(0)
                    x = x * 1.045 ** (place - 4)
                    panel.errorbar(x, y, sd, label=label, color=colour, marker=marker, linestyle=line, elinewidth=0.5)
            log_axis(panel.xaxis)
            panel.set_xticks(summary["noise_ratio"].unique())
            panel.set_ylim(0, 1.05 * (row["error"] + row["error_sd"].fillna(0)).max())
            panel.grid(axis="y")
            if similarity == columns[0]:
                panel.set_ylabel(f"{setting}\nFrobenius error")
    for panel, similarity in zip(axes, columns, strict=False):
        panel.set_title(f"{similarity.capitalize()} similarity")
    for panel in axes[-len(columns) :]:
        panel.set_xlabel("Target's noise variance / source's")
    figure.suptitle(f"{title} (simulated data)", fontsize=9)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
