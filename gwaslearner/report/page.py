"""report.html: one page that needs no other file and no network."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from PIL import Image

from gwaslearner.report.answer import findings
from gwaslearner.report.figures.style import DPI
from gwaslearner.report.methods_text import learner_fit, methods_paragraphs
from gwaslearner.report.page_tables import method_tables, page_tables
from gwaslearner.report.view import METHOD_NAMES, ROTATION_NAMES, View, basis_key
from gwaslearner.runtime.atomic import atomic_path
from gwaslearner.runtime.messages import prose_list

SCREEN_DPI = 135
"""Pixels to a figure's inch on the page, at which 7 pt type is as large as the tables'."""


@dataclass(frozen=True)
class Picture:
    """A saved figure, with the words that go under it."""

    title: str
    caption: str
    png: bytes

    @property
    def address(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()

    @property
    def size(self) -> list[int]:
        return [pixels * SCREEN_DPI // DPI for pixels in Image.open(io.BytesIO(self.png)).size]


def write_page(
    view: View, path: Path, *, title: str | None, pictures: Mapping[str, Picture], notes: Sequence[str]
) -> None:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    warnings = dict.fromkeys([*view.results.manifest["warnings"], *notes])
    # Varimax factors are the easier to read, unless the user has named only the others.
    named = [rotation for rotation in ROTATION_NAMES if view.bases and view.factor_name(view.lead_method, rotation, 1)]
    page = environment.get_template("report.html").render(
        view=view,
        title=title or f"Transfer learning from {prose_list(view.sources)} to {view.target}",
        prose_list=prose_list,
        findings=findings(view.results),
        warnings=warnings,
        lead_rotation=named[-1] if named else "varimax",
        pictures=pictures,
        tables=page_tables(view),
        method_tables=method_tables(view),
        paragraphs=methods_paragraphs(view),
        learner_fit=learner_fit(view) if "learner" in view.methods else "",
        method_names=METHOD_NAMES,
        basis_key=basis_key,
    )
    with atomic_path(path) as scratch:
        scratch.write_text(page, encoding="utf-8", newline="\n")
