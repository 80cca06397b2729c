"""The plots that a GWAS is read by: Miami, QQ, and the target against the source."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike, NDArray

from gwaslearner.report.figures.heatmap_grid import shorten, widest
from gwaslearner.report.figures.style import GREY, KIND_COLOURS, PAGE_WIDTH, PALE, PALETTE, Plot, panel_grid
from gwaslearner.report.locus_view import KIND_NAMES, SERIES, UNPLACED, LocusView, labels
from gwaslearner.report.scatter import cloud
from gwaslearner.report.view import View, power_of_ten

LINEAR_TO = 10
"""Heights above this are on a log scale, lest one peak flatten the rest."""
CHROMOSOME_SHADES = ("#9aa5b1", "#c5ccd3")
MIAMI_PANELS, SCATTER_PANELS = 3, 8
MINUS_LOG = "\N{MINUS SIGN}log10"


def squeezed(heights: ArrayLike) -> NDArray[np.float64]:
    values = np.asarray(heights, float)
    return np.minimum(values, LINEAR_TO) + LINEAR_TO * np.log10(np.maximum(values / LINEAR_TO, 1))


def height_ticks(top: float) -> list[int]:
    """Return round heights up to `top` that stand clear of each other once squeezed."""
    marks = [0, 2, 4, 6, 8, 10] if top < 12 else [0, 5, 10, 30, 100] if top < 250 else [0, *(10 ** np.arange(1, 9))]
    return [int(mark) for mark in marks if mark <= top]


def axis_names(loci: LocusView) -> tuple[str, dict[str, float]]:
    """Return what the genome's axis is called, and where each chromosome's name goes."""
    table = loci.chromosomes
    if list(table.index) == [UNPLACED]:
        return "Variants, in the matrices' order", {}
    title = "Chromosome"
    if len(table) == 1:
        first, last = table[["first", "last"]].iloc[0] / 1e6
        return f"{title} {table.index[0]}, {first:,.1f} to {last:,.1f} Mb", {}
    return title, (table["left"] + table["width"] / 2).to_dict()


def miami_reading(loci: LocusView) -> str:
    """Return how to read a Miami plot, in a figure or on the page."""
    thresholds = " and ".join(map(power_of_ten, (loci.loci.lfsr_threshold, loci.loci.p_threshold)))
    return (
        f"Upwards is the evidence after transfer, as {MINUS_LOG} of the local false sign rate (lfsr): the chance that "
        f"the effect is zero or has the other sign. Downwards is the target alone, as {MINUS_LOG} p. The two are not "
        f"the same measure, so compare each with its dashed threshold ({thresholds}). Large dots mark the loci, and "
        f"the surest that transfer adds are named; a peak that rests on other phenotypes alone is no locus. Heights "
        f"above {LINEAR_TO} are on a log scale. Each stretch of the genome keeps its highest point, and the bar under "
        "it stands for the rest."
    ) + " Long stretches without variants are cut out." * (loci.longest_gap < np.inf)


def _miami_panel(axes: Axes, loci: LocusView, phenotype: str) -> None:
    rows, top = loci.of(phenotype), loci.top(phenotype)
    stroke = float(np.clip(loci.bin_share * 6.6 * 72, 0.3, 1.5))
    for series, sign in SERIES.items():
        x, height = loci.side(phenotype, series)
        y = sign * squeezed(height)
        odd = (loci.chromosomes["left"].searchsorted(x, "right") - 1) % 2
        for parity, shade in enumerate(CHROMOSOME_SHADES):
            own = odd == parity
            bars = np.repeat(x[own], 3), np.outer(y[own], [0, 1, np.nan]).ravel()
            axes.plot(*bars, color=shade, linewidth=stroke, solid_capstyle="butt", zorder=-2)
            axes.plot(x[own], y[own], "o", color=shade, ms=1.6, mew=0, zorder=-1)
    axes.set_rasterization_zorder(0)
    size = 3.6 if len(rows) < 100 else 2.4
    for kind in reversed(KIND_NAMES):
        own = rows[rows["kind"] == kind]
        heights = np.concatenate([squeezed(own["neg_log10_lfsr"]), -squeezed(own["best_neg_log10_p"])])
        axes.plot(np.tile(own["x"], 2), heights, "o", color=KIND_COLOURS[kind], ms=size, mew=0, zorder=3)
    reach = 1.06 * float(squeezed(top))
    named = labels(rows)
    for row in named:
        axes.text(row.place, 1.13 * reach, row.text, size=6, ha="center", va="bottom", color=KIND_COLOURS[row.kind])
    leaders = [[(row.x, float(squeezed(row.height))), (row.x, reach), (row.place, 1.12 * reach)] for row in named]
    axes.add_collection(LineCollection(leaders, colors=GREY, linewidths=0.3, zorder=2), autolim=False)
    thresholds = -np.log10(loci.loci.lfsr_threshold), np.log10(loci.loci.p_threshold)
    axes.hlines(thresholds, 0, 1, color="#333333", linewidth=0.5, linestyle="--", zorder=2)
    axes.axhline(0, color="white", linewidth=0.6, zorder=1)
    ticks = np.array(height_ticks(top))
    axes.set_yticks([*-squeezed(ticks[:0:-1]), *squeezed(ticks)], [f"{t:,}" for t in [*ticks[:0:-1], *ticks]])
    axes.set(xlim=(0, 1), ylim=(-reach, (1.27 if len(named) else 1) * reach), xticks=[])
    axes.spines["left"].set_bounds(-reach, reach)
    for text, middle in ((f"With transfer\n{MINUS_LOG} lfsr", reach / 2), (f"Target alone\n{MINUS_LOG} p", -reach / 2)):
        axes.text(-0.066, middle, text, rotation=90, ha="center", va="center")
    title, names = axis_names(loci)
    taken, under = -1.0, axes.get_xaxis_transform()
    for name, centre in names.items():
        if centre - (half := widest([name], 6) / 13 + 0.002) > taken:
            axes.text(centre, -0.02, name, size=6, ha="center", va="top", transform=under)
            taken = centre + half
    axes.text(0.5, -0.09 if names else -0.04, title, ha="center", va="top", transform=under)


def miami(view: View) -> Iterator[Plot]:
    if not view.loci or view.loci.counts.empty:
        return
    counts = view.loci.counts
    shown = counts.head(min(MIAMI_PANELS, max(1, counts.any(axis=1).sum())))
    figure, panels = panel_grid(len(shown), 1, (6.5, 2.0), before=(0.62, 0.26), after=(0.08, 0.34), foot=0.24)
    for axes, (phenotype, (new, known, own)) in zip(panels, shown.iterrows(), strict=True):
        _miami_panel(axes, view.loci, phenotype)
        axes.set_title(shorten(view.phenotype_names[phenotype]))
        axes.set_title(f"Loci: {own:,} by the target alone, {new + known:,} added by transfer", loc="right", size=7)
    keys = {
        "target": "Found by the target alone",
        "source": "Added by transfer, known in a source",
        "new": "Added by transfer, new to all",
    }
    dots = [Line2D([], [], color=KIND_COLOURS[kind], marker="o", ls="", mew=0, ms=4) for kind in keys]
    figure.legend(dots, keys.values(), loc="lower center", ncols=3)
    which = f" Of {len(counts):,} phenotypes, those with most added loci are drawn." * (len(shown) < len(counts))
    yield Plot("miami", "Miami plot: with transfer, and the target alone", miami_reading(view.loci) + which, figure)


class QqFile(NamedTuple):
    """One file's rows of `Data.qq`, from left to right."""

    population: str
    cohort: str
    phenotype: str
    expected: NDArray[np.float64]
    observed: NDArray[np.float64]
    low: NDArray[np.float64]
    high: NDArray[np.float64]


def qq_files(table: pd.DataFrame) -> list[QqFile]:
    if table.empty:
        return []
    values = table[list(QqFile._fields[3:])].to_numpy(float)
    files = table.groupby(list(QqFile._fields[:3]), observed=True).indices
    in_order = sorted(files.items(), key=lambda file: file[1][0])
    return [QqFile(*key, *values[rows[values[rows, 0].argsort()]].T) for key, rows in in_order]


QQ_READING = (
    "Without signal, a file would follow the dashed diagonal, within the grey 95% band of the largest file. A late "
    "rise is association. A rise from the start is a very polygenic trait, confounding, or an extract of top hits. "
    f"Heights above {LINEAR_TO} are on a log scale."
)


def qq(view: View) -> Iterator[Plot]:
    table = view.results.data.qq
    if table.empty:
        return
    cohorts: dict[str, list[QqFile]] = {}
    for file in qq_files(table):
        cohorts.setdefault(f"{file.population}: {file.cohort}", []).append(file)
    across = min(len(cohorts), 4)
    side = min(2.2, PAGE_WIDTH / across - 0.56)
    few = list(table["phenotype"].unique()) if table["phenotype"].nunique() <= len(PALETTE) else []
    foot = 0.12 + 0.13 * -(-len(few) // 2) if few else 0
    figure, panels = panel_grid(len(cohorts), across, (side, side), before=(0.5, 0.24), after=(0.06, 0.38), foot=foot)
    colours, top = dict(zip(few, PALETTE, strict=False)), max(table["observed"].max(), table["high"].max())
    for axes, (cohort, files) in zip(panels, cohorts.items(), strict=True):
        band = max(files, key=lambda file: file.expected[-1])
        axes.fill_between(band.expected, squeezed(band.low), squeezed(band.high), color="#e4e4e4", linewidth=0)
        axes.plot(band.expected, squeezed(band.expected), "--", color=GREY, linewidth=0.6)
        curves = [np.column_stack([file.expected, squeezed(file.observed)]) for file in files]
        look: dict[str, Any] = (
            {"linewidths": 0.9} if few else {"linewidths": 0.5, "alpha": 0.7 if len(files) < 40 else 0.3}
        )
        axes.add_collection(
            LineCollection(curves, colors=[colours.get(file.phenotype, PALETTE[0]) for file in files], **look)
        )
        ticks = height_ticks(top)
        axes.set_yticks(squeezed(ticks), [f"{tick:,}" for tick in ticks])
        axes.set(xlim=(0, 1.04 * band.expected[-1] + 0.01), ylim=(0, 1.04 * float(squeezed(top))))
        axes.set(title=shorten(cohort, int(side * 17)), xlabel=f"Expected {MINUS_LOG} p")
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    for axes in panels[::across]:
        axes.set_ylabel(f"Observed {MINUS_LOG} p")
    if few:
        lines = [Line2D([], [], color=colour) for colour in colours.values()]
        figure.legend(
            lines, [shorten(view.phenotype_names[name], 20 * across) for name in few], loc="lower center", ncols=2
        )
    yield Plot("qq", "QQ plot of each file", f"A line is one file, from all of its rows. {QQ_READING}", figure)


def scatter_reading(view: View) -> str:
    screened = "screen" in set(view.results.data.funnel["step"])
    return (
        "Each dot is a variant of the matrices, as observed. Where the populations agree, the dots rise from left to "
        "right. The two axes have their own ranges, and the dashed line marks equal values"
        + "; a larger study has larger z-scores for the same effect" * (view.scale == "z-score")
        + "."
        + " The screen chose these variants, which can leave a gap near zero." * screened
    )


def target_against_source(view: View) -> Iterator[Plot]:
    apart = [name for names in view.results.summary.disagreeing.values() for name in names]
    names = [name for name in dict.fromkeys(apart + view.featured) if name in view.phenotypes.index]
    pairs = [(name, source) for name in names for source in view.sources]
    clouds = {pair: dots for pair in pairs[:SCATTER_PANELS] if (dots := cloud(view, *pair, most=2500))}
    if not clouds:
        return
    across = min(len(clouds), 4)
    side = min(2.2, PAGE_WIDTH / across - 0.56)
    figure, panels = panel_grid(len(clouds), across, (side, side), before=(0.5, 0.24), after=(0.06, 0.38))
    for axes, ((phenotype, source), dots) in zip(panels, clouds.items(), strict=True):
        colours = np.column_stack([np.tile(to_rgb(PALETTE[0]), (len(dots.cells), 1)), dots.opacity])
        x, y = 1.06 * np.array(dots.limits)
        axes.plot([-x, x, np.nan, 0, 0], [0, 0, np.nan, -y, y], color=PALE, linewidth=0.5, zorder=0)
        axes.plot([-x, x], [-x, x], "--", color=GREY, linewidth=0.6)
        axes.scatter(
            dots.centres[:, 0],
            dots.centres[:, 1],
            s=max(3.5 if len(dots.cells) > 100 else 9, (side * 42 / dots.steps) ** 2),
            c=colours,
            linewidths=0,
            rasterized=True,
        )
        title = shorten(view.phenotype_names[phenotype], int(side * 18))
        axes.set(xlim=(-x, x), ylim=(-y, y), title=title, xlabel=f"{view.scale}, {shorten(source, 16)}")
        axes.locator_params(nbins=4)
    for axes in panels[::across]:
        axes.set_ylabel(f"{view.scale}, {shorten(view.target, 16)}")
    drawn = len({phenotype for phenotype, _ in clouds})
    which = f" These are {drawn} of the {len(view.phenotypes):,} phenotypes." * (drawn < len(view.phenotypes))
    yield Plot("target_against_source", "The target against the source", scatter_reading(view) + which, figure)
