"""report.html: one page that needs no other file and no network."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from PIL import Image

from gwaslearner.report.answer import factor_leaders, findings, surest_loci
from gwaslearner.report.caveats import caveats
from gwaslearner.report.explorer import explorer_data, listed_loci
from gwaslearner.report.figures.gwas_charts import QQ_READING, miami_reading, scatter_reading
from gwaslearner.report.figures.style import DPI, KIND_COLOURS
from gwaslearner.report.locus_view import KIND_NAMES
from gwaslearner.report.methods_text import learner_fit, methods_paragraphs
from gwaslearner.report.page_tables import PageTable, locus_rows, method_tables, page_tables
from gwaslearner.report.view import METHOD_NAMES, View, basis_key, decimals
from gwaslearner.runtime.atomic import atomic_path
from gwaslearner.runtime.messages import prose_list

SCREEN_DPI = 135
"""Pixels to a figure's inch on the page, at which 7 pt type is as large as the tables'."""
STATIC_LOCI = 100
"""The rows of the table of loci that a reader without JavaScript sees."""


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


def _readings(view: View) -> dict[str, str]:
    """Return how to read the plots that the page draws itself."""
    return {"miami": miami_reading(view.loci) if view.loci else "", "qq": QQ_READING, "scatter": scatter_reading(view)}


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
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    listed = listed_loci(view)
    first = locus_rows(view, listed.head(STATIC_LOCI))
    page = environment.get_template("report.html").render(
        view=view,
        title=title or f"Transfer learning from {prose_list(view.sources)} to {view.target}",
        prose_list=prose_list,
        findings=findings(view),
        surest_loci=surest_loci(view),
        factor_leaders=factor_leaders(view),
        caveats=caveats(view),
        warnings=warnings,
        explorer=explorer_data(view),
        readings=_readings(view),
        listed=len(listed),
        first_loci=first,
        own_loci=first and PageTable("This phenotype's loci", "", first.headings[1:], first.numeric[1:], []),
        kind_names=KIND_NAMES,
        kind_colours=KIND_COLOURS,
        decimals=decimals,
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
