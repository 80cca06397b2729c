"""The paper's tables, as Markdown and LaTeX."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from gwaslearner.report.view import METHOD_NAMES, View, basis_key, in_order, significant
from gwaslearner.runtime.atomic import atomic_path

ENTRIES_PER_PAGE = 48

LATEX_OPENING = r"""% \input this file in a manuscript (it needs no package), or compile it alone.
\begingroup\makeatletter
\ifx\@onlypreamble\@notprerr\global\let\endgwastables\relax\else\gdef\endgwastables{\end{document}}\fi
\endgroup
\ifx\endgwastables\relax\else
  \documentclass{article}
  \usepackage[margin=2cm]{geometry}
  \ifdefined\Umathchar
    \usepackage{fontspec}
    \IfFontExistsTF{Noto Sans CJK JP}{\newfontfamily\gwasfont{Noto Sans CJK JP}}{}
  \fi
  \begin{document}
\fi
% XeLaTeX sets other scripts in \gwasfont; pdfLaTeX cannot, and shows the second argument.
\providecommand{\gwasfont}{}
\ifdefined\Umathchar\providecommand{\gwastext}[2]{{\gwasfont #1}}\else\providecommand{\gwastext}[2]{#2}\fi
"""
LATEX_ASCII = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
}
BEYOND_PDFLATEX = re.compile(r"[^ -~À-ÏÑ-Ýß-ïñ-ýÿŁłŒœČčŠšŽž°±µ\u2013\u2014\u2018\u2019\u201c\u201d]+")
GREEK = "αβγδεζηθικλμνξπρστυφχψω"


@dataclass(frozen=True)
class PaperTable:
    key: str
    caption: str
    widths: dict[str, float]
    """Each column's heading, with its share of the line."""
    rows: Sequence[Sequence[str]]
    rows_per_page: int


def _stand_in(character: str) -> str:
    """Return what pdfLaTeX shows for a character that it has no font for."""
    if character in GREEK:
        return "$\\" + unicodedata.name(character).split()[-1].lower().replace("lamda", "lambda") + "$"
    return f"{{[U+{ord(character):04X}]}}"


def latex(text: str) -> str:
    """Return LaTeX that prints this text."""
    text = "".join(filter(str.isprintable, " ".join(unicodedata.normalize("NFC", text).split())))
    text = re.sub(r"-(?=-)", "-{}", text.translate(str.maketrans(LATEX_ASCII)))
    return BEYOND_PDFLATEX.sub(lambda run: rf"\gwastext{{{run[0]}}}{{{''.join(map(_stand_in, run[0]))}}}", text)


def markdown(text: str) -> str:
    """Return Markdown that shows this text, within a table's cell."""
    return re.sub(r"([\\`*_\[\]<>|$&~])", r"\\\1", " ".join(text.split()))


def _as_markdown(table: PaperTable) -> str:
    rows = [list(table.widths), ["---"] * len(table.widths), *table.rows]
    lines = ["| " + " | ".join(map(markdown, row)) + " |" for row in rows]
    return "\n".join([markdown(table.caption), "", *lines, ""])


def _as_latex(table: PaperTable) -> str:
    def line(row: Sequence[str]) -> str:
        return "  " + " & ".join(rf"\raggedright {latex(cell)}" for cell in row) + r" \tabularnewline"

    columns = "".join(rf"p{{\dimexpr {width:.3f}\linewidth-2\tabcolsep}}" for width in table.widths.values())
    lines = []
    for start in range(0, len(table.rows), table.rows_per_page):
        caption = rf"\caption{{{latex(table.caption)}}}\label{{tab:{table.key.replace('_', '-')}}}"
        lines += [
            r"\begin{table}[!htbp]",
            r"\centerline{Table~\thetable, continued}" if start else caption,
            r"\smallskip\centering\small\renewcommand{\arraystretch}{1.15}",
            rf"\begin{{tabular}}{{{columns}}} \hline",
            line(list(table.widths)) + r" \hline",
            *map(line, table.rows[start : start + table.rows_per_page]),
            r"  \hline",
            r"\end{tabular}",
            r"\end{table}",
        ]
    return "\n".join([*lines, ""])


def _top_tables(view: View, kind: str) -> Iterator[PaperTable]:
    for method, rotation in view.bases:
        factors = view.top_of(kind, method, rotation)
        named = any(view.factor_name(method, rotation, factor) for factor in factors)
        digits = ".2f" if kind == "phenotypes" else ".2g"
        rows = [
            [
                str(factor),
                *[view.factor_name(method, rotation, factor)] * named,
                ", ".join(f"{row.name} ({row.score:{digits}})" for row in top.itertuples()),
            ]
            for factor, top in factors.items()
        ]
        population = f"source population ({view.main_source})"
        population = population if method == "source_svd" else f"target population ({view.target})"
        rotated = " after varimax rotation" if rotation == "varimax" else ""
        count = max(map(len, factors.values()), default=1)
        yield PaperTable(
            f"top_{kind}_{basis_key(method, rotation)}",
            f"{METHOD_NAMES[method]}{rotated}: top {kind} of each latent factor in the {population}. "
            "Contribution scores are in parentheses.",
            {
                "Factor": 0.1,
                **({"Characterization": 0.24} if named else {}),
                f"Top {kind}": 0.9 - 0.24 * named,
            },
            rows,
            max(1, ENTRIES_PER_PAGE // max(count, 4)),
        )


def _evaluation_table(view: View) -> PaperTable:
    table = view.results.statistics.evaluation
    methods = in_order(table["method"])
    rows = []
    for fold, errors in table.set_index("method").groupby("fold"):
        ordered = list(errors.loc[methods].itertuples())
        rows.append([str(fold), *(significant(row.mse) for row in ordered)])
        rows.append(["", *(f"({row.q025:.1g}, {significant(row.q975)})" for row in ordered)])
    return PaperTable(
        "evaluation",
        f"Prediction of held-out cells in the target population ({view.target}): the mean squared error, "
        "with the 2.5th and 97.5th percentiles of the squared errors in parentheses.",
        {"Test set": 0.1, **{METHOD_NAMES[method]: 0.9 / len(methods) for method in methods}},
        rows,
        rows_per_page=30,
    )


def write_manuscript_tables(view: View, folder: Path) -> None:
    """Write the top phenotypes, variants and genes, and the evaluation, under `folder`/tables."""
    files = {f"top_{kind}": list(_top_tables(view, kind)) for kind in view.tops}
    if not view.results.statistics.evaluation.empty:
        files["evaluation"] = [_evaluation_table(view)]
    for name, tables in files.items():
        texts = {
            "md": "\n".join(map(_as_markdown, tables)),
            "tex": "\n".join([LATEX_OPENING, *map(_as_latex, tables), "\\endgwastables\n"]),
        }
        for suffix, text in texts.items():
            with atomic_path(folder / "tables" / f"{name}.{suffix}") as scratch:
                scratch.write_text(text, encoding="utf-8", newline="\n")
