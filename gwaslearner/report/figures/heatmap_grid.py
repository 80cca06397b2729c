"""A grid of heatmaps on one colour scale, with names and bands along their sides.

The layout is worked out in inches from the top left corner and drawn on a single axes, since matplotlib's
ticks and layout engine take seconds over 145 names.
"""

import itertools
import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression

from gwaslearner.report.figures.style import DIVERGING, GREY, INK, PALE, SEQUENTIAL

LINE = 0.075
"""Inches for a line of the smallest type that journals accept, 5 pt."""
BAND, GAP, MARGIN, TITLE_LINE = 0.05, 0.12, 0.08, 0.125
BAND_SHADES = ("#555555", "#bdbdbd")
SMALL, TITLE = 6, 7.5

Segment = list[tuple[float, float]]


@dataclass(frozen=True)
class Side:
    """What to write along the rows or the columns. Each sequence is empty, or has an entry for each."""

    names: Sequence[str] = ()
    groups: Sequence[str] = ()
    """Runs of one value become a labelled band: a chromosome or a category."""
    notes: Sequence[str] = ()
    """Written to the right of the rows."""


@dataclass(frozen=True)
class Heatmap:
    title: str
    values: NDArray[np.float64]
    rows: Side
    columns: Side


@dataclass(frozen=True)
class Scale:
    label: str
    colours: Colormap
    norm: Normalize
    extend: Literal["neither", "both"] = "neither"


def score_scale(label: str, panels: Sequence[Heatmap]) -> Scale:
    """Return a square-root scale up to the highest score, lest one strong factor hide the rest."""
    return Scale(label, SEQUENTIAL, PowerNorm(0.5, 0, max(panel.values.max() for panel in panels)))


def signed_scale(label: str, panels: Sequence[Heatmap]) -> Scale:
    """Return a scale centred on zero, which lets the largest 0.5% of values saturate."""
    sizes = np.abs(np.concatenate([panel.values.ravel() for panel in panels]))
    limit = np.nanquantile(sizes, 0.995) or np.nanmax(sizes) or 1
    return Scale(label, DIVERGING, Normalize(-limit, limit), "both")


def shorten(text: str, length: int = 56) -> str:
    """Return text on one line of at most this length."""
    text = " ".join(text.split())
    return text if len(text) <= length else text[: length - 1].rstrip() + "…"


@lru_cache(maxsize=4096)
def _width_per_point(text: str) -> float:
    return text_to_path.get_text_width_height_descent(shorten(text), FontProperties(size=1), False)[0] / 72


def widest(texts: Sequence[str], size: float) -> float:
    """Return the inches that the longest of these takes in type of this size."""
    return size * max(map(_width_per_point, texts), default=0)


def runs(groups: Sequence[str]) -> list[tuple[str, int, int]]:
    """Return each run of equal values with its start and stop."""
    found, start = [], 0
    for name, members in itertools.groupby(groups):
        stop = start + len(list(members))
        found.append((name, start, stop))
        start = stop
    return found


def _type_size(pitch: float) -> float:
    return float(np.clip(pitch * 72 * 0.9, 5, 7))


def _legible(side: Side, pitch: float) -> dict[int, str]:
    """Return the names that fit: all of them, else none where bands stand in, else one in every few."""
    step = math.ceil(LINE / pitch - 1e-6)
    return {} if step > 1 and side.groups else dict(itertools.islice(enumerate(side.names), 0, None, step))


def _upright(side: Side) -> bool:
    return all(name.isdecimal() and len(name) < 3 for name in side.names)


class _Sheet:
    """Draws panels on an axes whose units are inches."""

    def __init__(self, axes: Axes) -> None:
        self.axes = axes
        self.lines: list[tuple[Segment, str, float]] = []

    def text(self, x: float, y: float, text: str, size: float, **options: Any) -> None:
        self.axes.text(x, y, shorten(text), size=size, **{"va": "center_baseline", **options})

    def image(self, panel: Heatmap, scale: Scale, x: float, y: float, width: float, height: float) -> None:
        pixels = scale.colours(scale.norm(np.ma.masked_invalid(panel.values)), bytes=True)
        right, bottom = x + width, y + height
        self.axes.imshow(pixels, extent=(x, right, bottom, y), interpolation="none", aspect="auto")
        self.lines.append(([(x, y), (right, y), (right, bottom), (x, bottom), (x, y)], GREY, 0.4))
        pitch = height / len(panel.values)
        if pitch >= LINE:
            for _, start, _ in runs(panel.rows.groups)[1:]:
                self.lines.append(([(x, y + start * pitch), (right, y + start * pitch)], PALE, 0.3))

    def row_names(self, side: Side, x: float, y: float, pitch: float) -> None:
        for row, name in _legible(side, pitch).items():
            self.text(x - 0.04, y + (row + 0.5) * pitch, name, _type_size(pitch), ha="right")

    def row_bands(self, side: Side, x: float, y: float, pitch: float) -> None:
        for row, note in enumerate(side.notes):
            self.text(x + 0.04, y + (row + 0.5) * pitch, note, min(SMALL, _type_size(pitch)), color=GREY)
        bands, height = runs(side.groups), len(side.groups) * pitch
        for index, (_, start, stop) in enumerate(bands):
            ends = [(x + BAND, y + start * pitch), (x + BAND, y + stop * pitch)]
            self.lines.append((ends, BAND_SHADES[index % 2], 3))
        if not bands:
            return
        largest = sorted(bands, key=lambda band: band[1] - band[2])[: int(height / LINE + 1e-6)]
        bands = [band for band in bands if band in largest]
        centres = np.array([(start + stop) / 2 * pitch for _, start, stop in bands])
        # The nearest places that keep the labels in order and a line apart.
        spacing = min(0.09, height / len(bands), max(pitch, LINE))
        offsets = spacing * np.arange(len(bands))
        slack = isotonic_regression(centres - offsets).x
        places = offsets + np.clip(slack, spacing / 2, height - spacing / 2 - offsets[-1])
        for (name, _, _), centre, place in zip(bands, centres, places, strict=True):
            self.lines.append(([(x + 1.5 * BAND, y + centre), (x + 3.4 * BAND, y + place)], GREY, 0.3))
            self.text(x + 4 * BAND, y + place, name, min(SMALL, _type_size(spacing)))

    def column_bands(self, side: Side, x: float, y: float, pitch: float, *, labelled: bool) -> None:
        taken = -math.inf
        for index, (name, start, stop) in enumerate(runs(side.groups)):
            ends = [(x + start * pitch, y + BAND), (x + stop * pitch, y + BAND)]
            self.lines.append((ends, BAND_SHADES[index % 2], 3))
            centre, half = x + (start + stop) / 2 * pitch, widest([name], SMALL) / 2 + 0.015
            if labelled and centre - half > taken:
                self.text(centre, y + 2 * BAND, name, SMALL, ha="center", va="top")
                taken = centre + half

    def column_names(self, side: Side, x: float, y: float, pitch: float) -> None:
        if _upright(side):
            step = 1 if pitch > widest(side.names, SMALL) + 0.02 else 5
            for column, name in enumerate(side.names):
                if column == 0 or (column + 1) % step == 0:
                    self.text(x + (column + 0.5) * pitch, y + 0.04, name, SMALL, ha="center", va="top")
            return
        for column, name in _legible(side, pitch).items():
            turned = {"rotation": 90, "rotation_mode": "anchor", "ha": "right"}
            self.text(x + (column + 0.5) * pitch, y + 0.04, name, _type_size(pitch), **turned)

    def rule(self) -> None:
        segments, colours, widths = zip(*self.lines, strict=True)
        lines = LineCollection(segments, colors=colours, linewidths=widths, capstyle="butt")
        self.axes.add_collection(lines, autolim=False)


def _room_beside(panel: Heatmap, pitch: float) -> tuple[float, float]:
    """Return the inches that a panel's labels need to its left and right."""
    side = panel.rows
    left = widest(list(_legible(side, pitch).values()), _type_size(pitch)) + 0.04
    return left, max(widest(side.notes, SMALL) + 0.04, widest(side.groups, SMALL) + 4 * BAND * bool(side.groups))


def _room_below(panel: Heatmap, width: float) -> float:
    side, pitch = panel.columns, width / panel.values.shape[1]
    if _upright(side):
        return 0.14 * bool(side.names)
    return widest(list(_legible(side, pitch).values()), _type_size(pitch)) + 0.06


def heatmaps(
    panels: Sequence[Heatmap], scale: Scale, *, across: int, width: float, pitch: float, xlabel: str = ""
) -> Figure:
    """Draw panels in rows of `across`.

    Parameters
    ----------
    width
        Of each panel, in inches.
    pitch
        The height of one row of a matrix, in inches.
    xlabel
        What the columns are. Only then are their bands labelled.
    """
    across = min(across, len(panels))
    grid = [panels[start : start + across] for start in range(0, len(panels), across)]
    left, right = np.max([_room_beside(panel, pitch) for panel in panels], axis=0) + MARGIN
    span = across * (width + GAP) - GAP
    titles = {panel.title: textwrap.wrap(shorten(panel.title), max(11, int(width * 19))) for panel in panels}
    above = TITLE_LINE * max(map(len, titles.values())) + 0.05
    below = (0.2 if xlabel else 0.1) if panels[0].columns.groups else 0.04
    heights = [above + pitch * max(len(panel.values) for panel in row) + below for row in grid]
    foot = MARGIN + sum(heights) + max(_room_below(panel, width) for panel in panels)
    bar = max(min(span, 2.2), 1.6)
    size = (left + max(span + right, bar + 0.3), foot + 0.55 + 0.14 * bool(xlabel))

    figure = Figure(size)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, size[0]), ylim=(size[1], 0), autoscale_on=False)
    axes.set_axis_off()
    sheet = _Sheet(axes)
    for line, row in enumerate(grid):
        y = MARGIN + sum(heights[:line]) + above
        for place, panel in enumerate(row):
            x, height = left + place * (width + GAP), pitch * len(panel.values)
            column_pitch = width / panel.values.shape[1]
            axes.text(x, y - 0.035, "\n".join(titles[panel.title]), size=TITLE, va="bottom", color=INK)
            sheet.image(panel, scale, x, y, width, height)
            sheet.column_bands(panel.columns, x, y + height, column_pitch, labelled=bool(xlabel))
            if place == 0:
                sheet.row_names(panel.rows, x, y, pitch)
            if place == len(row) - 1:
                sheet.row_bands(panel.rows, x + width, y, pitch)
            if (line + 1) * across + place >= len(panels):
                under = y + height + 1.2 * BAND * bool(panel.columns.groups)
                sheet.column_names(panel.columns, x, under, column_pitch)
    sheet.rule()
    axes.text(left + span / 2, foot + 0.02, xlabel, size=TITLE, ha="center", va="top")
    corner = (left + max(span - bar, 0) / 2, 0.37)
    _colour_bar(figure.add_axes(tuple(np.array([*corner, bar, 0.08]) / np.tile(size, 2))), scale)
    return figure


def _colour_bar(axes: Axes, scale: Scale) -> None:
    ticks: Any = ticker.MaxNLocator(4, symmetric=True)
    if isinstance(scale.norm, PowerNorm):
        evenly = scale.norm.inverse(np.array([0, 0.25, 0.5, 0.75, 0.97]))
        ticks = [float(f"{value:.1g}") for value in evenly[:-1]] + [float(f"{evenly[-1]:.2g}")]
    colours = ScalarMappable(scale.norm, scale.colours)
    bar = axes.figure.colorbar(colours, axes, orientation="horizontal", extend=scale.extend, ticks=ticks)
    bar.formatter = ticker.StrMethodFormatter("{x:g}")
    bar.set_label(scale.label, size=7)
    axes.tick_params(labelsize=SMALL)
    axes.spines["outline"].set_linewidth(0.4)
    if bar.solids is not None:
        bar.solids.set(rasterized=False, edgecolor="face")
