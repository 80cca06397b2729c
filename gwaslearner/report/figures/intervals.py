"""Estimates with their intervals, phenotype by phenotype: the gain from transfer, and concordance."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from gwaslearner.report.figures.heatmap_grid import shorten
from gwaslearner.report.figures.style import GREY, INK, METHOD_COLOURS, PAGE_WIDTH, PALETTE, Plot, chart
from gwaslearner.report.view import METHOD_NAMES, View, in_order, says_nothing

MOST_NAMED = 60


def _forest(view: View, panels: Mapping[str, pd.DataFrame], lead: str, xlabel: str) -> tuple[Figure, list[Axes]]:
    """Draw tables of phenotype, value, low, high and colour side by side, in the order of the `lead` panel's values."""
    leading = panels[lead].dropna(subset="phenotype")
    leading = leading.assign(unknown=says_nothing(leading["low"], leading["high"]))
    order = leading.sort_values(["unknown", "value"], ascending=[True, False])["phenotype"]
    named, alone = len(order) <= MOST_NAMED, len(order) == 1
    top = -1.4 if named else -0.04 * len(order)
    places = pd.Series(np.arange(len(order)), order.to_numpy(), dtype=float)
    height = 0.9 + 0.14 * len(order) if named else 5.0
    width = min(PAGE_WIDTH, 2.2 + 2.4 * len(panels))
    figure, axes = chart(max(height, 1.4), 1, len(panels), width=width, sharex=True, sharey=True)
    for each, (title, table) in zip(axes, panels.items(), strict=True):
        whole, rows = table[table["phenotype"].isna()].iloc[0], table.dropna(subset="phenotype")
        y, low, high = places[rows["phenotype"]].to_numpy(), rows["low"].clip(-1, 1), rows["high"].clip(-1, 1)
        each.axvline(0, color=GREY, linewidth=0.6)
        each.hlines(y, low, high, colors=rows["colour"], linewidth=0.9 if named else 0.4)
        for beyond, marker in ((False, "o"), (True, "<")):
            chosen = ((rows["value"] < -1) == beyond).to_numpy()
            x, colours = rows["value"].clip(lower=-1)[chosen], rows["colour"][chosen]
            each.scatter(x, y[chosen], 10 if named else 3, colours, marker=marker, linewidths=0, zorder=3)
        if not alone:
            each.hlines(top, max(whole["low"], -1), max(whole["high"], -1), color=INK, linewidth=1.4)
            each.plot(np.maximum(whole["value"], -1), top, "<" if whole["value"] < -1 else "D", color=INK, ms=4)
        each.set(title=shorten(title, 34), xlabel=xlabel)
        each.grid(axis="x")
        each.tick_params(axis="y", length=0)
    ticks = {} if alone else {top: "All phenotypes"}
    if named:
        ticks |= {place: shorten(view.phenotype_names[name], 32) for name, place in places.items()}
    else:
        axes[0].set_ylabel(f"{len(order):,} phenotypes, in order")
    axes[0].set_yticks(list(ticks), list(ticks.values()))
    axes[0].set_ylim(len(order) - 0.3, -0.7 if alone else 1.6 * top)
    return figure, axes


def gain(view: View) -> Iterator[Plot]:
    table, verdict = view.results.statistics.gain, view.results.verdict
    if table.empty or (verdict and verdict.reason in ("identical", "shared_noise")):
        return
    table = table.rename(columns={"gain": "value", "gain_low": "low", "gain_high": "high"})
    clear = (table["low"] > 0) | (table["high"] < 0)
    table["colour"] = table["method"].map(METHOD_COLOURS).where(clear, "#a8a8a8")
    methods = in_order(table["method"])
    lead = verdict.method if verdict and verdict.method else methods[-1]
    panels = {METHOD_NAMES[method]: table[table["method"] == method] for method in methods}
    figure, axes = _forest(view, panels, METHOD_NAMES[lead], "Error saved by the source")
    axes[0].xaxis.set_major_formatter(PercentFormatter(1))
    axes[0].locator_params(axis="x", nbins=5)
    yield Plot(
        "gain",
        "The gain from transfer, by phenotype",
        "The fall in each method's mean squared error, as a share of its own error without the source. Lines are "
        "95% intervals, in colour where they exclude zero; one in twenty does so by chance. Left of zero, the source "
        "did harm, and an arrowhead marks an error that more than doubled. The figures are in tables/gain.tsv.",
        figure,
    )


def concordance(view: View) -> Iterator[Plot]:
    table, summary = view.results.statistics.concordance, view.results.summary
    if table.empty or table["correlation"].isna().all():
        return
    panels = {}
    for source, rows in table.rename(columns={"correlation": "value"}).groupby("source", sort=False):
        flagged = rows["phenotype"].isin(summary.disagreeing.get(source, []))
        colours = np.select([flagged, says_nothing(rows["low"], rows["high"])], [PALETTE[3], "#c4c4c4"], PALETTE[0])
        panels[f"{view.target} and {source}"] = rows.assign(colour=colours)
    kind = "observed" if summary.uncorrected else "true"
    figure, axes = _forest(view, panels, next(iter(panels)), f"Correlation of the {kind} effects")
    axes[0].set_xlim(min(table["low"].min(), 0) - 0.04, 1.04)
    noise = "Noise of unknown size is left in, and lowers it" if summary.uncorrected else "Noise is taken out"
    yield Plot(
        "concordance",
        "Concordance of the populations, by phenotype",
        f"The correlation between the populations' effects, with 95% intervals. {noise}. A phenotype in red lies "
        "far below the rest, and a grey one has too little signal to tell. These are marginal effects, so "
        "differences in LD and frequency lower their correlation: it is not a genetic correlation.",
        figure,
    )
