"""One look for every figure, and how figures are saved."""

import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from gwaslearner.report.figures.fonts import font_files, installed_fonts, slim_font
from gwaslearner.runtime.atomic import atomic_path

PAGE_WIDTH = 7.2
"""Inches across a journal's two columns."""
DPI = 300
INK, GREY, PALE = "#1a1a1a", "#767676", "#d4d4d4"
PALETTE = ["#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"]
"""Okabe and Ito's colours, which colour-blind readers can tell apart."""
METHOD_COLOURS = {
    "learner": "#0072b2",
    "dlearner": "#56b4e9",
    "empirical_bayes": "#009e73",
    "target_svd": "#d55e00",
    "source_svd": "#e69f00",
    "unshrunk": GREY,
    "zero": INK,
}
KIND_COLOURS = {"new": "#d55e00", "source": "#0072b2", "target": "#444444"}
"""By who finds a locus."""
METHOD_MARKERS = dict(zip(METHOD_COLOURS, "osD^vXP", strict=True))

# A few dozen levels are as many as the eye tells apart, and keep the files small.
SEQUENTIAL = LinearSegmentedColormap.from_list(
    "sequential", ["white", "#e2f0f3", "#a3d3dd", "#4ba9c8", "#1f72b2", "#233e91", "#0b1445"], N=64
)
DIVERGING = colormaps["RdBu_r"].resampled(31).with_extremes(bad="#9e9e9e")


@dataclass(frozen=True)
class Plot:
    """A figure, with the words that go under it."""

    name: str
    title: str
    caption: str
    figure: Figure


@contextmanager
def journal_style(labels: Iterable[str] = ()) -> Iterator[None]:
    """Make and save figures inside this block. The caller's own settings are set aside, then restored.

    `labels` is the user's text that the figures will hold.
    """
    # Journals ask for TrueType (42), but matplotlib cannot embed Noto's CJK fonts that way.
    true_type = all(file.lower().endswith(".ttf") for file in font_files(labels).values() if file)
    settings = {
        "font.family": [slim_font(), *installed_fonts()],
        "font.size": 7,
        "text.parse_math": False,
        "text.hinting": "none",
        "text.color": INK,
        "axes.titlesize": 8,
        "axes.titlelocation": "left",
        "axes.titley": 1.0,
        "axes.labelsize": 7.5,
        "axes.linewidth": 0.6,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.axisbelow": True,
        "axes.formatter.useoffset": False,
        "grid.color": "#e8e8e8",
        "grid.linewidth": 0.5,
        "legend.frameon": False,
        "lines.linewidth": 1.1,
        "lines.markersize": 3.5,
        "figure.dpi": DPI,
        "pdf.fonttype": 42 if true_type else 3,
        **{f"{axis}tick.major.width": 0.6 for axis in "xy"},
        **{f"{axis}tick.major.size": 2.5 for axis in "xy"},
    }
    with matplotlib.style.context(["default", settings]), warnings.catch_warnings():
        # `font_files` lets a caller say this once, in place of once for each glyph of each figure.
        warnings.filterwarnings("ignore", "Glyph .* missing from .*font")
        yield


def chart(
    height: float, rows: int = 1, columns: int = 1, *, width: float = PAGE_WIDTH, **options: Any
) -> tuple[Figure, list[Axes]]:
    """Return a figure of this size in inches, and its axes row by row."""
    figure = Figure((width, height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure, list(figure.subplots(rows, columns, squeeze=False, **options).flat)


def panel_grid(
    count: int,
    across: int,
    size: tuple[float, float],
    *,
    before: tuple[float, float],
    after: tuple[float, float],
    foot: float = 0,
) -> tuple[Figure, list[Axes]]:
    """Return a figure of equal panels, which is quicker than `chart` where the room that labels take is known.

    All are in inches: a panel's `size`, the room to its left and top (`before`), and to its right and bottom
    (`after`), and the `foot` under the last row.
    """
    pitch = np.sum([before, size, after], axis=0)
    whole = pitch * (across, -(-count // across)) + (0, foot)
    figure = Figure(tuple(whole))
    corners = [pitch * divmod(place, across)[::-1] + before for place in range(count)]
    boxes = [np.array([x, whole[1] - y - size[1], *size]) / np.tile(whole, 2) for x, y in corners]
    return figure, [figure.add_axes(tuple(box)) for box in boxes]


def log_axis(axis: Axis) -> None:
    """Give an axis a log scale with ticks in plain text."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
    axis.set_major_locator(ticker.LogLocator(subs=(1,), numticks=7))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
    axis.set_minor_locator(ticker.NullLocator())


def _as_png(rgba: NDArray[np.uint8]) -> bytes:
    """Return a PNG in 256 colours, which makes its file a third of the size and moves no colour visibly.

    Only the distinct colours are quantised, since that is several times quicker than doing every pixel.
    """
    white = 0xFFFFFF
    codes = rgba.view("<u4")[..., 0] & white
    colours = np.unique(codes[:, 1:][codes[:, 1:] != codes[:, :-1]])
    colours = np.union1d(colours, codes[:, 0]).astype("<u4")
    swatches = Image.fromarray(colours.view(np.uint8).reshape(1, -1, 4)[..., :3])
    swatches = swatches.quantize(255, Image.Quantize.MAXCOVERAGE)
    entries = np.zeros(white + 1, np.uint8)
    entries[colours], entries[white] = np.asarray(swatches)[0] + 1, 0
    image = Image.fromarray(entries[codes])
    image.putpalette([255, 255, 255, *(swatches.getpalette() or [])[: 3 * 255]])
    image.save(png := io.BytesIO(), "png", dpi=(DPI, DPI))
    return png.getvalue()


def save_figure(figure: Figure, stem: Path, formats: Sequence[str]) -> bytes:
    """Write a figure in each format, and return it as a PNG. The same figure gives the same bytes."""
    canvas = figure.canvas if isinstance(figure.canvas, FigureCanvasAgg) else FigureCanvasAgg(figure)
    canvas.draw()
    figure.set_layout_engine(None)
    # Compression frees the interpreter's lock, so the PNG is made while the PDF is.
    with ThreadPoolExecutor(1) as thread:
        png = thread.submit(_as_png, np.array(canvas.buffer_rgba()))
        for suffix in sorted(formats, key="png".__eq__):
            with atomic_path(stem.with_name(f"{stem.name}.{suffix}")) as scratch:
                if suffix == "png":
                    scratch.write_bytes(png.result())
                else:
                    figure.savefig(scratch, format=suffix, metadata={"CreationDate": None})
        return png.result()
