import html
import re
import shutil
import subprocess

import pytest
from markdown_it import MarkdownIt

from gwaslearner.report.manuscript import write_manuscript_tables


@pytest.fixture
def typeset(require, tmp_path):
    """Return a function that compiles a file, and gives the text of its PDF."""

    def run(engine, source):
        require(shutil.which(engine) and shutil.which("pdftotext"), f"{engine} or pdftotext is not installed")
        command = [engine, "-interaction=nonstopmode", "-halt-on-error", "-jobname=out", source]
        log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
        assert log.returncode == 0, log.stdout[-1500:]
        assert "Float too large" not in log.stdout
        text = subprocess.check_output(["pdftotext", "-raw", tmp_path / "out.pdf", "-"], encoding="utf-8")
        return " ".join(text.split())

    return run


def test_markdown_shows_each_name_as_it_is(report, awkward_names):
    page = MarkdownIt().enable("table").render((report / "tables/top_phenotypes.md").read_text("utf-8"))
    assert page.count("<table>") == 10
    assert page.count("<th>Characterization</th>") == 1
    factor, name, phenotypes = re.findall("<td>([^<]*)</td>", page)[:3]
    assert (factor, html.unescape(name)) == ("1", "R&D <i>")
    assert sorted(re.findall(r"(.+?) \(\d\.\d\d\)(?:, |$)", html.unescape(phenotypes))) == sorted(awkward_names)


def test_pdflatex_takes_every_table_in_a_manuscript_without_packages(report, typeset, tmp_path):
    inputs = "".join(rf"\input{{{path}}}\clearpage" for path in sorted(report.glob("tables/*.tex")))
    (tmp_path / "paper.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{inputs} Finis\end{{document}}")
    text = typeset("pdflatex", "paper.tex")
    for words in [
        "Characterization",
        "R&D <i>",
        "=1+1",
        "<b>",
        "$x$",
        "[U+5598][U+606F]",
        "Test set",
        "FADS1",
        "Finis",
    ]:
        assert words in text


def test_xelatex_sets_the_file_alone_with_its_cjk(report, typeset, require):
    fonts = shutil.which("fc-list") and subprocess.check_output(["fc-list", "Noto Sans CJK JP"])
    require(fonts, "the font Noto Sans CJK JP is not installed")
    text = typeset("xelatex", report / "tables/top_phenotypes.tex")
    for name in ["喘息", "50%_$x$", "β", "Sjögren"]:
        assert name in text


def test_pdflatex_takes_any_character_at_rank_20(make_results, view_of, typeset, tmp_path):
    characters = "".join(map(chr, [*range(1, 0x180), *range(0x391, 0x3CA), *range(0x2000, 0x2030), 0x1F600]))
    names = [f"{characters[start : start + 22]} disease" for start in range(0, len(characters), 22)]
    view = view_of(make_results(names, p=30, rank=20, methods=["learner"]), top=len(names))
    write_manuscript_tables(view, tmp_path)
    text = typeset("pdflatex", "tables/top_phenotypes.tex")
    assert "continued" in text
    assert text.count("[U+1F600]") == 40
