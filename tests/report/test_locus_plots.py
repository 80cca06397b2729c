import itertools
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from gwaslearner.report import explorer
from gwaslearner.report.answer import findings, headlines
from gwaslearner.report.figures import gwas_charts
from gwaslearner.report.figures.style import KIND_COLOURS, journal_style
from gwaslearner.report.scatter import cloud


def with_loci(results, **changes):
    return replace(results, loci=replace(results.loci, **changes))


def test_the_summary_counts_the_loci_and_names_the_surest(results):
    table = results.loci.table.head(4).assign(
        phenotype="a/b",
        found_by=["target", "transfer", "transfer", "transfer"],
        in_source=[False, True, False, False],
        neg_log10_lfsr=[90, 30, 4, 8],
        gene=["A", "APOE", None, "LPA"],
        gene_distance=[0, 0, None, 900],
        rsid=["rs1", "rs2", None, "rs4"],
    )
    text = "\n".join(headlines(with_loci(results, table=table)))
    assert "Which loci are new? Transfer adds 3 loci to the 1 that the target finds alone; 2 are new to all." in text
    assert (
        f"rs4 near LPA for a/b (new to all); {table['variant'][2]} for a/b (new to all); "
        "rs2 in APOE for a/b (known in a source)."
    ) in text


@pytest.mark.parametrize(("rows", "finds"), [(0, "none"), (3, "3")])
def test_no_added_locus_is_said_plainly_and_raises_no_doubt_of_them(results, view_of, rows, finds):
    view = view_of(with_loci(results, table=results.loci.table.head(rows).assign(found_by="target")))
    answers = findings(view)
    assert answers["loci"].headline == f"None: transfer adds no locus, and the target alone finds {finds}"
    assert "named_loci" not in answers
    assert "borrowed" not in answers["distrust"].headline
    assert len(explorer.explorer_data(view)["loci"]["rows"]) == rows


def test_the_miami_plot_puts_each_lead_on_its_chromosome_with_labels_apart(results, view_of):
    view = view_of(results)
    with journal_style():
        (plot,) = gwas_charts.miami(view)
        renderer, axes = FigureCanvasAgg(plot.figure).get_renderer(), plot.figure.axes[0]
        named = [text for text in axes.texts if text.get_text().startswith("GENE")]
        boxes = [text.get_window_extent(renderer) for text in named]
    own = results.loci.table[results.loci.table["phenotype"] == axes.get_title("left")]
    assert len(named) == 10
    assert {text.get_text() for text in named} <= set(own.loc[own["found_by"] == "transfer", "gene"])
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    new = own[(own["found_by"] == "transfer") & ~own["in_source"]].sort_values("neg_log10_lfsr", ascending=False)
    (dots,) = [line for line in axes.lines if line.get_color() == KIND_COLOURS["new"]]
    x, y = dots.get_xydata().T
    np.testing.assert_allclose(
        y, [*gwas_charts.squeezed(new["neg_log10_lfsr"]), *-gwas_charts.squeezed(new["best_neg_log10_p"])]
    )
    chromosomes = view.loci.chromosomes
    assert list(chromosomes.index) == [str(number) for number in range(1, 23)]
    assert list(chromosomes.index[chromosomes["left"].searchsorted(x[: len(new)]) - 1]) == list(new["chrom"])


def test_a_lead_without_a_position_stands_at_its_row(results, view_of):
    variants = results.data.variants.index
    points = pd.DataFrame({"phenotype": "NA", "series": "target", "chrom": None, "pos": range(1, 301), "height": 1.0})
    table = results.loci.table.head(1).assign(phenotype="NA", variant=variants[74], chrom=None, pos=pd.NA)
    loci = view_of(with_loci(results, table=table.astype({"pos": "Int64"}), points=points)).loci
    assert loci.table["x"][0] == loci.points["NA", "target"][0][74] == pytest.approx(0.25, abs=0.01)


def test_only_files_of_a_few_regions_have_their_gaps_cut_out(results, view_of):
    assert view_of(results).loci.longest_gap == np.inf
    pos = np.concatenate([np.arange(1, 10**6, 1000), 10**8 + np.arange(1, 10**6, 1000)])
    points = pd.DataFrame({"phenotype": "NA", "series": "target", "chrom": "6", "pos": pos, "height": 1.0})
    x, _ = view_of(with_loci(results, table=results.loci.table.head(0), points=points)).loci.points["NA", "target"]
    assert x[999] - x[0] > 0.3


def test_the_page_keeps_every_peak_even_when_it_cannot_list_every_locus(results, view_of, monkeypatch):
    monkeypatch.setattr(explorer, "LOCUS_CELLS", 17 * 60)
    view = view_of(results)
    data = json.loads(json.dumps(explorer.explorer_data(view), allow_nan=False))
    assert len(data["loci"]["rows"]) == 60
    for number, (phenotype, drawn) in enumerate(zip(view.phenotype_names, data["phenotypes"], strict=True)):
        own = results.loci.table[results.loci.table["phenotype"] == phenotype]
        listed = np.array(data["loci"]["above"])[np.array(data["loci"]["phenotype"]) == number]
        assert listed.max() == pytest.approx(own["neg_log10_lfsr"].max(), abs=0.01)
        assert drawn["miami"]["top"] >= listed.max() - 0.01
        for series, points in results.loci.points[results.loci.points["phenotype"] == phenotype].groupby("series"):
            in_order = points.assign(chrom=points["chrom"].astype(int)).sort_values(["chrom", "pos"])
            np.testing.assert_allclose(drawn["miami"][series]["y"], in_order["height"], atol=0.006)


def test_a_phenotype_that_only_the_target_has_can_be_picked(results, view_of):
    renamed = {name: getattr(results.loci, name).replace({"phenotype": {"NA": "own"}}) for name in ("table", "points")}
    last = explorer.explorer_data(view_of(with_loci(results, **renamed)))["phenotypes"][-1]
    assert (last["name"], last["clouds"]) == ("own", [])
    assert last["miami"]["labels"]


def test_a_thinned_scatter_keeps_every_outlier(make_results, view_of):
    results = make_results(["a"], p=20_000, rank=1, methods=["learner"], loci=None)
    dots = cloud(view_of(results), "a", "European", most=300)
    pairs = np.column_stack([results.data.matrices[name]["a"] for name in ("European", "Japanese")])[1:]
    assert len(dots.cells) <= 300
    cells_away = np.abs((pairs[:, None] - dots.centres) / dots.limits * dots.steps).max(axis=2).min(axis=1)
    assert cells_away.max() <= 0.5 + 1e-9


def test_the_pages_data_stay_small_at_145_phenotypes_and_10_million_variants(make_results, view_of):
    results = make_results(
        [f"Disease {n}" for n in range(145)], p=5000, rank=1, methods=["learner"], loci=(20_000, 827)
    )
    assert len(results.loci.points) > 239_000
    assert len(json.dumps(explorer.explorer_data(view_of(results)), separators=(",", ":"))) < 6e6
