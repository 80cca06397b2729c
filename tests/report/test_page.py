import re
import shutil
from dataclasses import fields, replace

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from gwaslearner.errors import AnalysisWarning
from gwaslearner.report.write import write_report
from gwaslearner.results import Statistics


@pytest.fixture(scope="module")
def browser(require):
    chromium = shutil.which("chromium")
    require(chromium, "chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture(scope="module")
def page(report, browser, tmp_path_factory):
    """The report in a browser, away from its folder. It may raise no error and ask for no other file."""
    alone = tmp_path_factory.mktemp("sent") / "report.html"
    shutil.copy(report / "report.html", alone)
    tab, requests, errors = browser.new_page(offline=True), [], []
    tab.on("request", lambda request: requests.append(request.url))
    tab.on("pageerror", lambda error: errors.append(error))
    tab.goto(alone.as_uri())
    yield tab
    assert [url for url in requests if not url.startswith("data:")] == [alone.as_uri()]
    assert errors == []


def test_the_page_opens_with_the_answer_and_keeps_text_as_text(page, awkward_names):
    assert page.title() == "</title> & co"
    opening = page.locator("section").first.inner_text()
    for words in ["Rank 2", "How alike", "Did transfer help", "R&D <i>", "<i>signs</i> oppose", *awkward_names]:
        assert words in opening
    assert page.locator("b, #answer i").count() == 0


def test_every_figure_is_shown_with_a_caption(page, report):
    script = "all => all.map(f => [f.id, f.querySelector('img').naturalWidth, f.textContent.length])"
    figures = page.locator("figure").evaluate_all(script)
    assert {name for name, _, _ in figures} == {f"figure-{path.stem}" for path in report.glob("figures/*")}
    assert all(width > 500 and words > 120 for _, width, words in figures)


def test_tables_sort_numbers_as_numbers_and_filter(page, results):
    block = page.locator(".table", has=page.locator("table[aria-label='Quality of each file']"))
    place = block.locator("th").all_inner_texts().index("Rows read")
    shown = block.locator(f"tbody tr:visible td:nth-child({place + 1})")
    files = results.data.file_qc
    for reverse in [False, True]:
        block.locator("th").nth(place).click()
        assert shown.all_inner_texts() == [f"{rows:,}" for rows in sorted(files["rows_read"], reverse=reverse)]
    block.get_by_role("searchbox").fill("EUROPEAN 喘息")
    (expected,) = files.query("population == 'European' and phenotype == '喘息'")["rows_read"]
    assert shown.all_inner_texts() == [f"{expected:,}"]
    assert block.locator("output").inner_text() == "1 of 20 rows"


def test_the_solver_folds_away_and_the_papers_heatmaps_do_not(page):
    shown = {name: page.locator(f"#figure-{name}").is_visible() for name in ("objective_trace", "tuning", "scree")}
    assert not any(shown.values())
    assert page.locator("#figure-phenotype_contributions_varimax").is_visible()
    assert page.locator("table[aria-label='LEARNER, varimax']").is_visible()


def test_picking_a_phenotype_shows_its_own_plots_and_loci(page, results, awkward_names):
    pictures = set()
    for name in awkward_names[1:5]:
        page.select_option("#picked", label=name)
        labels = page.locator("#phenotype canvas").evaluate_all("all => all.map(canvas => canvas.ariaLabel)")
        assert labels == [f"Miami plot of {name}", f"QQ plot of {name}", f"{name}: Japanese against European"]
        own = results.loci.table[results.loci.table["phenotype"] == name].sort_values("neg_log10_lfsr")
        assert page.locator("#own-loci td:first-child").all_inner_texts() == own["rsid"].tolist()[::-1]
        assert f"{(own['found_by'] == 'transfer').sum()} added by transfer" in page.inner_text("#phenotype-facts")
        pictures.add(page.locator("#miami canvas").evaluate("canvas => canvas.toDataURL()"))
    assert len(pictures) == 4


def test_the_loci_sort_and_filter_beyond_the_rows_shown(page, results):
    block, table = page.locator("#all-loci"), results.loci.table
    variants = block.locator("td:nth-child(2)")
    assert variants.count() < len(table)
    block.get_by_role("columnheader", name="Target p").click()
    assert variants.first.inner_text() == table.loc[table["p"].idxmin(), "rsid"]
    weakest = table.loc[table["neg_log10_lfsr"].idxmin()]
    block.get_by_role("searchbox").fill(f"{weakest['rsid']} {weakest['gene']}")
    assert block.locator("td").all_inner_texts()[:3] == list(weakest[["phenotype", "rsid", "gene"]])


def test_without_javascript_the_answer_figures_and_loci_remain(browser, report):
    tab = browser.new_page(java_script_enabled=False)
    tab.goto((report / "report.html").as_uri())
    assert all(tab.is_visible(part) for part in ("#answer", "#figure-miami", "#figure-qq", "#all-loci tbody"))
    assert not tab.is_visible("#picked")


def test_the_page_fits_a_phone(page):
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_a_bare_run_has_a_page_that_warns_of_bad_labels(make_results, tmp_path):
    full = make_results(["a", "b", "\U0010fffd"], p=8, rank=1, methods=["dlearner"], populations=["T", "S1", "S2"])
    needed = ["factors", "phenotype_scores", "variant_scores"]
    empty = {field.name: pd.DataFrame() for field in fields(Statistics) if field.name not in needed}
    variants = full.data.variants.assign(chrom=None, pos=None, rsid=None)
    data = replace(full.data, variants=variants, noise_correlations={}, file_qc=pd.DataFrame(), qq=pd.DataFrame())
    bare = replace(full, data=data, verdict=None, loci=None, statistics=replace(full.statistics, **empty))
    with pytest.warns(AnalysisWarning) as caught:
        path = write_report(bare, tmp_path, formats=[], factor_names={"learner": ["A"], "dlearner": ["A", "B"]})
    text = path.read_text("utf-8")
    problems = ["learner names no factors", "has 2 names, but the rank is 1", "no font here has"]
    for warning, problem in zip(caught, problems, strict=True):
        assert problem in str(warning.message)
        assert problem in text
    assert "from S1 and S2 to T" in text
    assert "it was not evaluated" in text
    assert re.findall('id="figure-(.*?)"', text) == [
        "phenotype_contributions",
        "variant_contributions",
        "estimates",
        "target_against_source",
        "phenotype_projectors",
        "variant_projectors",
        "funnel",
    ]
    assert not (tmp_path / "figures").exists()
