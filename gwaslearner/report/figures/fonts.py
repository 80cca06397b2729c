"""The fonts that the figures are set in."""

import atexit
import shutil
import tempfile
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from fontTools import subset
from matplotlib import font_manager

TEXT_FONTS = ["Arial", "Liberation Sans"]
FALLBACK_FONTS = [
    "DejaVu Sans",
    "Droid Sans Fallback",
    "Noto Sans CJK JP",
    "Arial Unicode MS",
    "Microsoft YaHei",
    "Malgun Gothic",
]
COMMON_CHARACTERS = [*range(0x20, 0x100), *map(ord, "λβ\N{MINUS SIGN}\N{EN DASH}…")]


@cache
def installed_fonts() -> list[str]:
    """Return the font for text, then those that supply the characters it lacks."""
    installed = set(font_manager.get_font_names())
    text = [font for font in TEXT_FONTS if font in installed][:1]
    return text + [font for font in FALLBACK_FONTS if font in installed]


def _file_of(name: str) -> str:
    return font_manager.findfont(font_manager.FontProperties(family=[name], style="normal", weight="normal"))


def font_files(texts: Iterable[str]) -> dict[str, str | None]:
    """Return the font file that draws each character of `texts` beyond ASCII, or None where none can."""
    files = [_file_of(name) for name in installed_fonts()]
    return {
        character: next((f for f in files if font_manager.get_font(f).get_char_index(ord(character))), None)
        for character in sorted({each for text in texts for each in text if not each.isascii()})
    }


@cache
def slim_font() -> str:
    """Return the name of a copy of the text font that has only the common characters.

    For each PDF, matplotlib cuts the whole font down to the characters used. With the font as it is installed, that
    takes a third of all the figures' time.
    """
    options = subset.Options(
        layout_features=[], glyph_names=True, legacy_kern=True, notdef_outline=True, name_IDs=["*"], font_number=0
    )
    options.drop_tables = [*options.drop_tables, "GPOS", "GSUB", "GDEF", "MATH", "FFTM", "meta"]
    folder = tempfile.mkdtemp(prefix="gwaslearner-font-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    entry = font_manager.FontEntry(fname=str(Path(folder, "text.ttf")), name="gwaslearner text", size="scalable")
    with subset.load_font(_file_of(installed_fonts()[0]), options) as font:
        subsetter = subset.Subsetter(options)
        subsetter.populate(unicodes=COMMON_CHARACTERS)
        subsetter.subset(font)
        subset.save_font(font, entry.fname, options)
    font_manager.fontManager.ttflist.append(entry)
    return entry.name
