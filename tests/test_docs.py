"""The manual's examples run, its configs load and its links lead somewhere."""

import re
import shutil
import warnings
from pathlib import Path

import pytest

from gwaslearner import AnalysisWarning
from gwaslearner.config import load_config
from gwaslearner.simulation.study import load_study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    """Return a page's code blocks, but for those after `<!-- not run -->`, padded to their own lines."""
    text = page.read_text(encoding="utf-8")
    found = re.finditer(rf"(<!-- not run -->\s*)?^```{language}\n(.*?)^```", text, re.M | re.S)
    return ["\n" * text.count("\n", 0, block.start(2)) + block[2] for block in found if not block[1]]


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language) and page.name != "tutorial.md"]  # it has its own test
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pages_with("python")
def test_python_examples_run(page, demo, tmp_path, monkeypatch):
    shutil.copytree(demo, tmp_path / "demo", ignore=shutil.ignore_patterns("simulated", "cache"))
    for name in ("simulated", "cache"):
        (tmp_path / "demo" / name).symlink_to(demo / name)
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AnalysisWarning)
        for block in blocks(page, "python"):
            exec(compile(block, page, "exec"), names)


@pages_with("yaml")
def test_configs_load(page, tmp_path):
    """A block of top-level keys that lacks the populations is given some."""
    populations = {"target": "{name: target, matrix: t.tsv}", "sources": "[{name: source, matrix: s.tsv}]"}
    for block in blocks(page, "yaml"):
        added = [f"{key}: {value}\n" for key, value in populations.items() if f"\n{key}:" not in block]
        (tmp_path / page.name).write_text("".join([block, *added]), encoding="utf-8")
        load_config(tmp_path / page.name)


@pytest.mark.parametrize("path", sorted(ROOT.glob("configs/*.yaml")), ids=lambda path: path.name)
def test_shipped_configs_load_and_write_under_reports(path):
    config = (load_study if path.name.startswith("simulation") else load_config)(path)
    assert config.output.parent == ROOT.resolve() / "reports"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    def leads(path, anchor):
        file = page.parent / path if path else page
        if not anchor or not file.exists():
            return file.exists()
        headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.M)
        return anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]

    links = re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not leads(*link)] == []


def test_the_readme_leads_to_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []


@pytest.mark.parametrize("page", ["docs/architecture.md", "CONTRIBUTING.md"])
def test_the_files_that_maintainers_are_sent_to_exist(page):
    paths = re.findall(r"`([\w/]+\.py|[\w/]+/)`", (ROOT / page).read_text(encoding="utf-8"))
    assert paths
    outside = {"data/"}  # in the folder of reference data
    assert {path for path in paths if not any((top / path).exists() for top in (ROOT, ROOT / "gwaslearner"))} <= outside


def test_the_architecture_names_every_folder():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    assert [init for init in ROOT.glob("gwaslearner/*/__init__.py") if f"`{init.parent.name}/`" not in page] == []
