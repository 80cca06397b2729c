"""Charts that compare factors and methods, and say how far to trust them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.ticker import MaxNLocator

from gwaslearner.report.figures.heatmap_grid import shorten
from gwaslearner.report.figures.qc_charts import whole_numbers
from gwaslearner.report.figures.style import (
    GREY,
    METHOD_COLOURS,
    METHOD_MARKERS,
    PAGE_WIDTH,
    PALETTE,
    Plot,
    chart,
    log_axis,
)
from gwaslearner.report.view import METHOD_NAMES, ROTATION_NAMES, View, in_order, significant

SHADES = ["white", "#eef5f9", "#dcebf4", "#b7d8ea", "#74b3d8"]
"""Pale enough to write on, and changing most near one, where the values crowd."""
SHARE = ScalarMappable(Normalize(0, 1), LinearSegmentedColormap.from_list("share", SHADES, N=64))
SHOWN_ASSOCIATIONS, STABLE_PHENOTYPES = 15, 4


def _name_rows(axes: Axes, names: Sequence[str], length: int = 30) -> None:
    axes.set_yticks(range(len(names)), [shorten(name, length) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)


def _shaded_table(axes: Axes, shares: pd.DataFrame, texts: pd.DataFrame) -> None:
    """Draw a table whose cells are shaded by a share between 0 and 1."""
    rows, columns = shares.shape
    values = shares.to_numpy(float)
    edges = np.arange(columns + 1) - 0.5, np.arange(rows + 1) - 0.5
    axes.pcolormesh(*edges, values, cmap=SHARE.cmap, vmin=0, vmax=1, edgecolor="white", linewidth=0.6)
    for (row, column), share in np.ndenumerate(values):
        if np.isfinite(share):
            axes.text(column, row, texts.iat[row, column], size=6, ha="center", va="center", in_layout=False)
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)


def _look(method: str) -> dict[str, Any]:
    return {"color": METHOD_COLOURS[method], "marker": METHOD_MARKERS[method]}


def variance_explained(view: View) -> Iterator[Plot]:
    table = view.results.statistics.factors
    if table["factor"].max() == 1:
        return
    figure, panels = chart(2.4, 1, 2, sharey=True)
    for axes, (rotation, title) in zip(panels, ROTATION_NAMES.items(), strict=True):
        for method in view.methods:
            rows = table[(table["method"] == method) & (table["rotation"] == rotation)]
            shares = 100 * rows["variance_explained"]
            axes.plot(rows["factor"], shares, label=METHOD_NAMES[method], **_look(method))
        axes.set(title=title, xlabel="Factor", xlim=(0.5, table["factor"].max() + 0.5))
        axes.grid(axis="y")
        whole_numbers(axes)
    panels[0].set(ylabel="Variance explained (%)", ylim=(0, None))
    figure.legend(handles=panels[0].lines, loc="outside right center")
    yield Plot(
        "variance_explained",
        "Variance explained by each factor",
        "Each factor's share of the sum of squares of the matrix that was fitted: the source's for the "
        "source-only SVD, and the target's otherwise. That sum includes noise, so small shares are usual, "
        "and a method that shrinks noise away explains less of it.",
        figure,
    )


def factor_matching(view: View) -> Iterator[Plot]:
    table = view.results.statistics.matches
    if table.empty:
        return
    methods = [method for method in view.methods if method in set(table["method"])]
    references = [method for method in methods if method.endswith("_svd")] or methods[:1]
    height = 0.6 + 0.15 * table["factor"].max()
    figure, panels = chart(2 * height + 0.45, 2, len(references), width=1.2 + 3 * len(references))
    pairs = [(rotation, method) for rotation in ROTATION_NAMES for method in references]
    for axes, (rotation, method) in zip(panels, pairs, strict=True):
        rows = table[(table["rotation"] == rotation) & (table["method"] == method)]
        texts = [
            "" if pd.isna(factor) else f"{factor:.0f}" if shared else f"({factor:.0f})"
            for factor, shared in zip(rows["other_factor"], rows["shared"], strict=True)
        ]
        others = in_order(rows["other_method"])
        cells = rows.assign(text=texts).pivot(index="factor", columns="other_method")
        _shaded_table(axes, cells["congruence"][others], cells["text"][others])
        _name_rows(axes, view.factor_labels(method, rotation), 26)
        names = [METHOD_NAMES[other].replace(" ", "\n") for other in others]
        axes.set_xticks(range(len(others)), names, size=5.5)
        axes.set_title(f"{METHOD_NAMES[method]}, {ROTATION_NAMES[rotation].lower()}")
    label = "Congruence of the phenotype loadings"
    figure.colorbar(SHARE, ax=panels, label=label, location="bottom", shrink=0.35, aspect=28, pad=0.02)
    yield Plot(
        "factor_matching",
        "Factors matched between the methods",
        "Each row is a factor of the method in the panel's title. A cell gives the number of its "
        "counterpart in another method, and is darker the closer the two are. A number in brackets is too "
        "distant to count as the same factor. That alone does not make a factor specific to one population: a small "
        "study estimates it poorly, and rotation can mix it with others. A blank means no counterpart.",
        figure,
    )


def stability(view: View) -> Iterator[Plot]:
    statistics = view.results.statistics
    if statistics.factor_stability.empty:
        return
    top = view.tops["phenotypes"].query(f"method == 'learner' and position <= {STABLE_PHENOTYPES}")
    top = top.merge(statistics.phenotype_stability, how="left").fillna({"frequency": 0})
    top["text"] = [f"{shorten(row.name, 25)} {row.frequency:.0%}" for row in top.itertuples()]
    figure, panels = chart(2 * (0.65 + 0.17 * top["factor"].max()), 2, 2, width_ratios=[1, 4], sharey="row")
    for dots, grid, (rotation, title) in zip(panels[::2], panels[1::2], ROTATION_NAMES.items(), strict=True):
        rows = statistics.factor_stability[statistics.factor_stability["rotation"] == rotation]
        dots.hlines(rows["factor"] - 1, rows["congruence_low"], rows["congruence"], color=PALETTE[0])
        dots.plot(rows["congruence"], rows["factor"] - 1, "o", color=PALETTE[0], clip_on=False)
        dots.set(title=title, xlabel="Congruence", ylabel="Factor", xlim=(0, 1), xticks=[0, 0.5, 1])
        dots.grid(axis="x")
        cells = top[top["rotation"] == rotation].pivot(index="factor", columns="position")
        _shaded_table(grid, cells["frequency"], cells["text"])
        grid.set(xlabel="Top phenotypes, and how often each stays among them", xticks=[])
        _name_rows(dots, [str(factor) for factor in cells.index])
    yield Plot(
        "stability",
        "Stability of LEARNER's factors when the variants are resampled",
        "On the left, a dot is the mean congruence between a factor and its counterpart in the resamples, "
        "and the line reaches down to the 5th percentile; near one is stable. On the right, a dark cell is "
        "a phenotype that nearly always stays among the factor's top ones. Be wary of naming a factor "
        "after pale cells.",
        figure,
    )


def evaluation(view: View) -> Iterator[Plot]:
    held_out, downsampling = view.results.statistics.evaluation, view.results.statistics.downsampling
    errors, verdict = view.results.statistics.errors, view.results.verdict
    tables = {} if held_out.empty else {"Held-out cells": held_out}
    if verdict and verdict.cohort_share:
        tables[f"True error, {verdict.cohort_share:.0%} of the cohort"] = errors
    if not held_out.empty and not errors.empty:
        zero = errors[errors["method"] == "zero"]
        tables["Held-out cells"] = pd.concat([held_out, zero.assign(mse=zero["held_out_mse"])])
    if not downsampling.empty:
        tables |= {f"True error, {c**2:.0%} of the cohort": rows for c, rows in downsampling.groupby("c")}
    if not tables:
        return
    methods = in_order(method for rows in tables.values() for method in rows["method"])
    width = min(PAGE_WIDTH, 1.6 + 2.8 * len(tables))
    figure, panels = chart(0.7 + 0.26 * len(methods), 1, len(tables), width=width, sharey=True)
    for axes, (title, rows) in zip(panels, tables.items(), strict=True):
        for method, mse in rows.groupby("method", observed=True)["mse"]:
            row, colour = methods.index(method), METHOD_COLOURS[method]
            if len(mse) > 1:
                axes.plot(mse, np.full(len(mse), row), "|", color=colour, ms=6, mew=0.7)
            mean = mse.mean()
            axes.plot(mean, row, ms=5, mec="white", mew=0.4, **_look(method))
            axes.text(mean, row - 0.24, significant(mean), ha="center", size=6)
        axes.set(title=title, xlabel="Mean squared error", xmargin=0.16)
        axes.locator_params(axis="x", nbins=5)
        if rows["mse"].max() > 30 * rows["mse"].min() > 0:
            log_axis(axes.xaxis)
            axes.set_xlabel("Mean squared error (log scale)")
        axes.grid(axis="y")
    _name_rows(panels[0], [METHOD_NAMES[method] for method in methods])
    panels[0].set_ylim(top=-0.7)
    caption = "Further left is better; the axes do not start at zero."
    if not held_out.empty:
        caption += (
            " For held-out cells, a tick is one test set and the symbol is their mean. Those cells hold "
            "noise, so the gaps look small. A method also gains by shrinking, and by predicting noise that "
            "phenotypes share, so not all of a gain need come from the source."
        )
    if len(tables) > 1:
        caption += " The other panels add noise to mimic a smaller cohort, and score on noise that no fit has seen."
    yield Plot("evaluation", "The error of each method", caption, figure)


def associations(view: View) -> Iterator[Plot]:
    table = view.results.statistics.associations
    if table.empty:
        return
    top = table.head(SHOWN_ASSOCIATIONS)
    counts = table["phenotype"].astype("str").value_counts().head(SHOWN_ASSOCIATIONS)
    figure, (forest, bars) = chart(0.95 + 0.16 * len(top), 1, 2, width_ratios=[2, 1])
    rows = np.arange(len(top))
    forest.axvline(0, color=GREY, linewidth=0.6)
    for column, method in [("target", "target_svd"), ("source", "source_svd")]:
        forest.plot(top[column], rows, linestyle="", label=f"Observed in the {column}", **_look(method))
    look, label = _look("empirical_bayes"), "Estimate, with 95% interval"
    forest.errorbar(top["estimate"], rows, xerr=1.96 * top["posterior_sd"], ls="", ms=3, label=label, **look)
    forest.set(title="The strongest", xlabel=view.scale)
    forest.grid(axis="y")
    pairs = zip(view.variant_names(top["variant"]), top["phenotype"], strict=True)
    _name_rows(forest, [f"{variant}, {view.phenotype_names[phenotype]}" for variant, phenotype in pairs], 44)
    bars.bar_label(bars.barh(range(len(counts)), counts, 0.7, color=look["color"]), padding=2, size=6)
    bars.set(title="By phenotype", xlabel="Associations", xmargin=0.15)
    bars.xaxis.set_major_locator(MaxNLocator(3, integer=True))
    _name_rows(bars, [view.phenotype_names[phenotype] for phenotype in counts.index])
    figure.legend(loc="outside lower center", ncols=3)
    yield Plot(
        "associations",
        "Associations that transfer supports",
        "Variant and phenotype pairs whose sign the target's own data leave in doubt, but the empirical "
        "Bayes estimate does not. On the left, an interval clear of zero is the support; on the right are "
        "the phenotypes that gain most. They lean on the source, so they are leads and not replications.",
        figure,
    )
