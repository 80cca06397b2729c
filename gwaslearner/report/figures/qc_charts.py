"""Charts of how the data were made and the model was chosen."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch
from scipy.interpolate import griddata

from gwaslearner.report.figures.heatmap_grid import shorten
from gwaslearner.report.figures.style import GREY, PAGE_WIDTH, PALE, PALETTE, Plot, chart, log_axis
from gwaslearner.report.view import View

BLUE, RED = PALETTE[0], PALETTE[3]
CHOSEN: dict[str, Any] = {"marker": "X", "color": RED, "ms": 9, "mec": "white", "mew": 0.8, "ls": ""}
PENALTY_NAMES = {"lambda1": "λ1", "lambda1_phenotypes": "λ1 for phenotypes", "lambda2": "λ2"}
TUNING_ERRORS = {
    "entries": "Held-out mean squared error",
    "thinning": "Mean squared error on the thinned copy",
    "external": "Mean squared error on the external data",
}


def whole_numbers(axes: Axes) -> None:
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def funnel(view: View) -> Iterator[Plot]:
    table = view.results.data.funnel
    if table.empty or not table["dropped"].any():
        return
    table = table[(table["dropped"] > 0) | (np.arange(len(table)) == 0)]
    figure, (axes,) = chart(0.55 + 0.22 * len(table))
    rows = np.arange(len(table))
    remaining, dropped = table["remaining"].to_numpy(), table["dropped"].to_numpy()
    axes.barh(rows, remaining, 0.68, color=BLUE)
    axes.barh(rows, dropped, 0.68, left=remaining, color=PALE)
    for row, kept, lost in zip(rows, remaining, dropped, strict=True):
        label = f"{kept:,} left, {lost:,} dropped" if lost else f"{kept:,}"
        axes.annotate(label, (kept + lost, row), xytext=(3, 0), textcoords="offset points", va="center")
    start = (remaining + dropped).max()
    logarithmic = start > 50 * remaining[-1] > 0
    if logarithmic:
        log_axis(axes.xaxis)
    axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))
    axes.set_yticks(rows, [shorten(reason, 70) for reason in table["reason"]])
    axes.set(xlabel="Variants" + " (log scale)" * int(logarithmic), ylim=(len(table) - 0.4, -0.6))
    axes.set_xlim(*((remaining[-1] / 10, start * 1.1) if logarithmic else (0, start * 1.02)))
    axes.tick_params(axis="y", length=0)
    yield Plot(
        "funnel",
        "From the inputs to the variants analysed",
        "Read downwards. Blue is what remains after each step and grey is what that step dropped. Steps that "
        "dropped nothing are left to the table.",
        figure,
    )


def file_quality(view: View) -> Iterator[Plot]:
    table = view.results.data.file_qc
    titles = {
        "lambda_gc": "Genomic inflation, λGC",
        "frequency_agreement": "Frequency near the panel's (share)",
        "p_agreement": "p matches beta / SE (share)",
    }
    checks = [column for column in titles if not table.empty and table[column].notna().any()]
    if not checks:
        return
    cohorts = dict(iter(table.groupby(["population", "cohort"], sort=False)))
    figure, panels = chart(0.6 + 0.32 * len(cohorts), 1, len(checks), width=1.5 + 1.9 * len(checks), sharey=True)
    for axes, column in zip(panels, checks, strict=True):
        for row, files in enumerate(cohorts.values()):
            spread = np.linspace(-0.28, 0.28, len(files) + 2)[1:-1]
            axes.plot(files[column].astype(float), row + spread, "o", color=BLUE, alpha=0.6, ms=2.8, mew=0)
        axes.axvline(1, color=GREY, linewidth=0.6, linestyle="--")
        low, high = (
            min(table[column].min(), 0.9),
            max(table[column].max(), 1.1 if column == "lambda_gc" else 1),
        )
        axes.set(xlabel=titles[column], xlim=(low - 0.06 * (high - low), high + 0.06 * (high - low)))
        axes.locator_params(axis="x", nbins=4)
    panels[0].set_yticks(range(len(cohorts)), [shorten(": ".join(cohort), 30) for cohort in cohorts])
    panels[0].set_ylim(len(cohorts) - 0.5, -0.5)
    yield Plot(
        "file_quality",
        "Quality of each file",
        "Each dot is a file, and the dashed line is the ideal. Inflation somewhat above one is usual for a "
        "polygenic trait, and far above it for an extract of top hits. Look up any dot that stands apart "
        "from its cohort in the table.",
        figure,
    )


def _population_chart(view: View, table: pd.DataFrame, ylabel: str) -> tuple[Figure, dict[str, Axes]]:
    """Return a panel for each population of a table, on one scale."""
    names = list(table["population"].unique())
    columns = min(len(names), 3)
    rows = -(-len(names) // columns)
    figure, panels = chart(0.25 + 2.1 * rows, rows, columns, width=min(PAGE_WIDTH, 4.0 * columns), sharey=True)
    for axes in panels[len(names) :]:
        axes.remove()
    for name, axes in zip(names, panels, strict=False):
        role = " (target)" if name == view.target else " (source)" if name in view.sources else ""
        axes.set_title(shorten(name, 30) + role)
        whole_numbers(axes)
    for axes in panels[::columns]:
        axes.set_ylabel(ylabel)
    return figure, dict(zip(names, panels, strict=False))


def scree(view: View) -> Iterator[Plot]:
    table, summary = view.results.statistics.scree, view.results.summary
    if table.empty:
        return
    shown = table[table["component"] <= max(50, 2 * summary.source_rank, 2 * summary.rank)]
    figure, panels = _population_chart(view, shown, "Singular value" + ", whitened" * summary.whitened)
    for name, axes in panels.items():
        rows = shown[shown["population"] == name]
        rank = {view.target: summary.rank, view.main_source: summary.source_rank}.get(name, 0)
        kept = rows[rows["component"] <= rank]
        axes.plot(rows["component"], rows["singular_value"], "o-", color=PALE, mfc=GREY, mew=0, ms=3)
        axes.plot(kept["component"], kept["singular_value"], "o", color=BLUE, label="Kept")
        if pd.notna(threshold := rows["threshold"].iloc[0]):
            axes.axhline(threshold, color=RED, linewidth=0.8, linestyle="--", label="ScreeNOT threshold")
        axes.set_xlabel("Component")
    axes.set_ylim(bottom=0)
    figure.legend(handles=axes.lines[1:], loc="outside lower center", ncols=2)
    yield Plot(
        "scree",
        "Scree plot",
        "Singular values in falling order; the blue ones are kept for the two SVDs. ScreeNOT counts those above its "
        "threshold as signal. A few high values and then a flat tail suit a low-rank model, while a slow decline "
        "means that signal is left beyond the rank.",
        figure,
    )


def overlap(view: View) -> Iterator[Plot]:
    table = view.results.statistics.overlap
    if table.empty:
        return
    figure, panels = _population_chart(view, table, "Singular value")
    for name, axes in panels.items():
        rows = table[table["population"] == name]
        axes.bar(rows["factor"], rows["singular_value"], 0.7, color=np.where(rows["suspect"], RED, BLUE))
        axes.bar(rows["factor"], rows["noise_value"], 0.4, color=PALE)
        axes.set(xlabel="Factor", xlim=(0.3, len(rows) + 0.7))
    keys = {BLUE: "Factor", RED: "Factor that overlap alone could make", PALE: "Noise alone"}
    figure.legend([Patch(color=colour) for colour in keys], keys.values(), loc="outside lower center", ncols=3)
    reading = (
        "None is drawn in red, as whitening has already discounted the overlap."
        if view.results.summary.whitened
        else "A factor that hardly clears a grey bar which the correlation has raised is drawn in red: it may reflect "
        "shared participants and not shared genetics."
    )
    yield Plot(
        "overlap",
        "Could sample overlap have made a factor?",
        "Each wide bar is a factor's strength, and the grey bar inside it is what correlated noise alone "
        f"would give in that direction. {reading}",
        figure,
    )


def varied_penalties(table: pd.DataFrame) -> list[str]:
    """Return the penalties that a tuning table varies, counting a tied pair as one."""
    varied = [penalty for penalty in PENALTY_NAMES if table[penalty].nunique() > 1]
    tied = table["lambda1"].equals(table["lambda1_phenotypes"])
    return [penalty for penalty in varied if not (tied and penalty == "lambda1_phenotypes")]


def _penalty_places(axis: Axis, penalties: pd.Series) -> pd.Series:
    """Mark a penalty along an axis and return its places there: log10, with zero a decade below the rest."""
    positive = np.log10(penalties[penalties > 0])
    places = positive.reindex(penalties.index, fill_value=positive.min() - 1)
    decades = np.arange(np.ceil(positive.min()), np.floor(positive.max()) + 1)
    marks = decades if len(decades) > 2 else np.unique(positive)
    ticks = {mark: f"{float(f'{10**mark:.2g}'):,g}" for mark in marks[:: 1 + len(marks) // 7]}
    if len(positive) < len(penalties):
        ticks[places.min()] = "0"
    axis.set_ticks(list(ticks), list(ticks.values()))
    return places


def _tuning_surface(axes: Axes, tried: pd.DataFrame, across: str, up: str) -> AxesImage:
    """Draw the full grid as cells. Pairs that refined it get only a dot, as nothing is known of what is around them."""
    x, y = _penalty_places(axes.xaxis, tried[across]), _penalty_places(axes.yaxis, tried[up])
    on_grid = x.isin(x[y == y.min()]) & x.isin(x[y == y.max()])
    on_grid &= y.isin(y[x == x.min()]) & y.isin(y[x == x.max()])
    pads = [np.diff(np.unique(places[on_grid])).max() / 2 for places in (x, y)]
    extent = (x.min() - pads[0], x.max() + pads[0], y.min() - pads[1], y.max() + pads[1])
    pixels = tuple(np.meshgrid(np.linspace(*extent[:2], 400), np.linspace(*extent[2:], 400)))
    errors = griddata((x[on_grid], y[on_grid]), tried["mse"][on_grid], pixels, "nearest")
    axes.plot(x, y, "o", color="white", ms=1.6, mew=0)
    axes.plot(x[tried["best"]], y[tried["best"]], **CHOSEN)
    return axes.imshow(
        errors, "viridis", PowerNorm(0.5), origin="lower", extent=extent, aspect="auto", interpolation="none"
    )


def _best_for_each(table: pd.DataFrame, penalties: list[str]) -> pd.DataFrame:
    return table.sort_values(["mse", "best"], ascending=[True, False]).drop_duplicates(penalties).sort_values(penalties)


def tuning(view: View) -> Iterator[Plot]:
    table = view.results.statistics.tuning
    if table.empty or not (varied := varied_penalties(table)):
        return
    error = TUNING_ERRORS[view.results.summary.tuning or "entries"]
    names = PENALTY_NAMES | ({"lambda1": "λ1 for variants"} if "lambda1_phenotypes" in varied else {})
    figure, panels = chart(2.7, 1, min(len(varied), 2), width=PAGE_WIDTH if len(varied) > 1 else 4.6)
    curve = _best_for_each(table, varied[:1])
    places = _penalty_places(panels[0].xaxis, curve[varied[0]])
    panels[0].plot(places, curve["mse"], "o-", color=BLUE)
    panels[0].plot(places[curve["best"]], curve["mse"][curve["best"]], **CHOSEN)
    panels[0].set(xlabel=names[varied[0]], ylabel=error)
    reading = "Lower is better, and the cross marks the choice."
    if len(varied) > 1:
        figure.colorbar(_tuning_surface(panels[1], _best_for_each(table, varied[:2]), *varied[:2]), label="Error")
        panels[1].set(xlabel=names[varied[0]], ylabel=names[varied[1]])
        reading += (
            " On the right, each dot is a pair that was tried, and the darker a cell of the grid the better. Both "
            "panels take the best of any penalty that they do not show."
        )
    yield Plot(
        "tuning",
        "Choosing LEARNER's penalties",
        f"{reading} A small λ1 trusts the target alone; a large one holds the fit to the source's latent "
        "spaces, as D-LEARNER does. The penalty also shrinks, so a large one is no proof that the source helps.",
        figure,
    )


def objective_trace(view: View) -> Iterator[Plot]:
    table = view.results.statistics.trace
    if len(table) < 2:
        return
    figure, (axes,) = chart(2.5, width=4.6)
    axes.plot(table["iteration"], table["objective"], "o-" if len(table) <= 40 else "-", color=BLUE, ms=2.5)
    axes.set(xlabel="Iteration", ylabel="Objective")
    axes.ticklabel_format(axis="y", scilimits=(-4, 10))
    whole_numbers(axes)
    outcome = "converged" if view.results.summary.converged else "stopped before it converged"
    yield Plot(
        "objective_trace",
        "Convergence of the final fit",
        f"LEARNER's objective at each iteration, which should fall and then lie flat. The solver {outcome}.",
        figure,
    )
