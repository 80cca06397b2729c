import itertools
import shutil
import subprocess

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from gwaslearner.report import write
from gwaslearner.report.figures import heatmaps, qc_charts
from gwaslearner.report.figures.fonts import font_files
from gwaslearner.report.figures.heatmap_grid import Heatmap, Side, signed_scale
from gwaslearner.report.figures.style import DIVERGING, SEQUENTIAL, journal_style, save_figure


@pytest.fixture(autouse=True)
def _style():
    with journal_style():
        yield


def phenotypes(count):
    rng = np.random.default_rng(1)
    ids = pd.Index([f"P{row}" for row in range(count)], name="id")
    chapters = np.sort(rng.geometric(0.2, count).clip(max=19))
    names = [f"Disease {row} of the {'very ' * (row % 7)}lower limb" for row in range(count)]
    return pd.DataFrame({"name": names, "icd10": None, "category": [f"Chapter {c}" for c in chapters]}, ids)


def images(plot):
    return [np.asarray(image.get_array()) for image in plot.figure.axes[0].images]


def test_each_figure_is_written_in_both_formats_for_print(report):
    stems = {path.stem for path in (report / "figures").iterdir()}
    assert {"miami", "qq", "concordance", "gain", "target_against_source"} < stems
    assert len(stems) == len(write.FIGURES + write.FACTOR_FIGURES) + 2
    for stem in stems:
        assert (report / f"figures/{stem}.pdf").read_bytes().startswith(b"%PDF")
        with Image.open(report / f"figures/{stem}.png") as image:
            assert image.info["dpi"] == pytest.approx((300, 300), abs=0.1)
            assert len(image.getcolors()) > 20


def test_the_palette_moves_no_colour_visibly_and_keeps_white(results, view_of, tmp_path):
    figure = next(qc_charts.tuning(view_of(results))).figure
    save_figure(figure, tmp_path / "tuning", ["png"])
    drawn = np.asarray(figure.canvas.buffer_rgba())[..., :3].astype(int)
    with Image.open(tmp_path / "tuning.png") as image:
        saved = np.asarray(image.convert("RGB"))
    assert np.abs(saved - drawn).max() <= 12
    assert (saved[(drawn == 255).all(axis=2)] == 255).all()


def searchable(names):
    """Before 3.11, matplotlib draws what is not Latin-1 as shapes in a PDF that needs a CJK font."""
    return [name for name in names if mpl.__version_info__ >= (3, 11) or max(map(ord, name)) < 256]


def test_names_are_drawn_as_text_and_not_as_mathematics(report, awkward_names, require):
    require(shutil.which("pdftotext") and all(font_files(awkward_names).values()), "no pdftotext, or no CJK font")
    command = ["pdftotext", "-raw", report / "figures/phenotype_contributions.pdf", "-"]
    text = subprocess.check_output(command, encoding="utf-8")
    assert [name for name in searchable(awkward_names) if name not in text] == []


@pytest.mark.parametrize(("count", "rank", "methods"), [(10, 1, 1), (36, 20, 5), (145, 6, 3), (450, 2, 1)])
def test_no_label_of_a_heatmap_is_tiny_cut_off_or_overlapped(make_results, view_of, count, rank, methods):
    chosen = ["learner", "target_svd", "source_svd", "dlearner", "empirical_bayes"][:methods]
    results = make_results(phenotypes(count), rank=rank, methods=chosen)
    view = view_of(results, factor_names={"learner": ["Cardiovascular disease"]})
    for draw in write.FIGURES + write.FACTOR_FIGURES:
        if draw.__module__ != heatmaps.__name__:
            continue
        plot = next(draw(view))
        renderer = FigureCanvasAgg(plot.figure).get_renderer()
        texts = [text for text in plot.figure.axes[0].texts if text.get_text()]
        # A line's box includes the space that separates it from the next.
        boxes = [text.get_window_extent(renderer).padded(-2) for text in texts]
        assert min(text.get_fontsize() for text in texts) >= 5
        assert max(plot.figure.get_size_inches()) < 14
        assert all(plot.figure.bbox.contains(*corner) for box in boxes for corner in box.corners()), plot.name
        assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2)), plot.name


def test_one_variants_peak_among_25000_is_a_dark_stroke_on_its_chromosome(make_results, view_of, tmp_path):
    results = make_results(list("abcdef"), p=25_000, rank=1, methods=["learner"])
    scores, chromosomes = results.statistics.variant_scores, results.data.variants["chrom"]
    peak = np.flatnonzero(chromosomes == "9")[0]
    spiked = scores.assign(loading=np.where(scores["variant"] == chromosomes.index[peak], 0.5, 0.005))
    plot = next(heatmaps.variant_contributions(view_of(results, variant_scores=spiked)))
    save_figure(plot.figure, tmp_path / "peak", ["png"])
    left, right, bottom, top = (300 * np.array(plot.figure.axes[0].images[0].get_extent())).astype(int)
    with Image.open(tmp_path / "peak.png") as image:
        dark = np.flatnonzero(np.asarray(image.convert("L"))[(top + bottom) // 2, left + 3 : right - 3] < 60)
    assert 5 <= len(dark) <= 8
    assert dark.mean() / (right - left) == pytest.approx(peak / 25_000, abs=0.02)
    assert peak in heatmaps.genome_bins(chromosomes)


def test_rows_follow_their_labels_when_categories_regroup_them(make_results, view_of):
    ids = pd.Index(["asthma", "angina", "copd", "other", "stroke"], name="id")
    categories = ["Respiratory", "Circulatory", "Respiratory", None, "Circulatory"]
    table = pd.DataFrame({"name": ids, "icd10": ["J45", "I20", "J44", None, "I63"], "category": categories}, ids)
    results = make_results(table, rank=1, methods=["learner"])
    scores = results.statistics.phenotype_scores.sample(frac=1, random_state=0)
    scores["loading"] = (scores["phenotype"] == "asthma").astype(float)
    view = view_of(results, phenotype_scores=scores)
    plot = next(heatmaps.phenotype_contributions(view))
    labels = sorted(plot.figure.axes[0].texts, key=lambda text: text.get_position()[1])
    order = [label.get_text() for label in labels if label.get_text() in ids]
    assert order == ["angina", "stroke", "asthma", "copd", "other"]
    np.testing.assert_array_equal(images(plot)[0][:, 0], SEQUENTIAL([0.0, 0, 1, 0, 0], bytes=True))
    projector = images(next(heatmaps.phenotype_projectors(view)))[0]
    assert np.argwhere(projector[..., 2] < 100).tolist() == [[2, 2]]


def test_variants_are_sampled_by_the_seed(make_results, view_of):
    view = view_of(make_results(list("abcdef"), p=3000, methods=["learner"]))
    first, again = (images(next(heatmaps.variant_projectors(view)))[0] for _ in range(2))
    assert first.shape[:2] == (500, 500)
    np.testing.assert_array_equal(first, again)
    assert [image.shape[:2] for image in images(next(heatmaps.estimates(view)))] == [(6, 1000)] * 2


def test_signed_panels_share_a_scale_centred_on_zero():
    values = [np.array([[1.0, 2.0, np.nan]]), np.array([[0.0, 8.0, 8.0]])]
    scale = signed_scale("", [Heatmap("", matrix, Side(), Side()) for matrix in values])
    assert (scale.norm.vmin, scale.norm.vmax) == (-8, 8)
    assert min(DIVERGING(scale.norm(0.0))[:3]) > 0.95


@pytest.mark.parametrize(
    ("grid", "labels"),
    [
        ({"lambda1": [0, 1, 10, 300], "lambda2": [1]}, [("λ1",)]),
        ({"lambda1": [5], "lambda2": [0.1, 1, 10]}, [("λ2",)]),
        ({"lambda1": [1, 100], "lambda2": [1, 2]}, [("λ1",), ("λ1", "λ2")]),
        (
            {"lambda1": [1, 100], "lambda1_phenotypes": [2, 3], "lambda2": [1, 2]},
            [("λ1 for variants",), ("λ1 for variants", "λ1 for phenotypes")],
        ),
    ],
)
def test_tuning_shows_the_penalties_that_vary(results, view_of, grid, labels):
    table = pd.DataFrame(itertools.product(*grid.values()), columns=list(grid), dtype=float)
    table["lambda1_phenotypes"] = table.get("lambda1_phenotypes", table["lambda1"])
    table["mse"] = [np.inf, *range(len(table) - 1, 0, -1)]
    (plot,) = qc_charts.tuning(view_of(results, tuning=table.assign(best=table["mse"] == 1)))
    for axes, expected in zip(plot.figure.axes, labels, strict=False):
        assert (axes.get_xlabel(), axes.get_ylabel())[: len(expected)] == expected
    curve, cross = plot.figure.axes[0].lines
    assert cross.get_xydata().tolist() == [curve.get_xydata()[-1].tolist()]


def test_each_pair_of_penalties_lies_on_its_own_error(results, view_of):
    tried = [(1, 1, 5), (1, 100, 4), (100, 1, 3), (100, 100, 2), (30, 50, 1)]
    table = pd.DataFrame(tried, columns=["lambda1", "lambda1_phenotypes", "mse"], dtype=float)
    (plot,) = qc_charts.tuning(view_of(results, tuning=table.assign(lambda2=1.0, best=table["mse"] == 1)))
    (image,) = plot.figure.axes[1].images
    left, right, bottom, top = image.get_extent()
    for x, y, error in tried[:4]:  # the last only refines the grid
        row, column = (np.log10(y) - bottom) / (top - bottom), (np.log10(x) - left) / (right - left)
        assert image.get_array()[int(400 * row), int(400 * column)] == error


def test_a_pdf_is_sound_whichever_font_supplies_a_name(make_results, view_of, require, tmp_path):
    names = ["천식", "喘息", "asthma"]
    require(shutil.which("pdftotext") and all(font_files(names).values()), "no pdftotext, or no CJK font")
    with journal_style(names):
        plot = next(heatmaps.phenotype_contributions(view_of(make_results(names, methods=["learner"]))))
        save_figure(plot.figure, tmp_path / "names", ["pdf"])
    read = subprocess.run(["pdftotext", "-raw", tmp_path / "names.pdf", "-"], capture_output=True, encoding="utf-8")
    assert read.stderr == ""
    assert [name for name in searchable(names) if name not in read.stdout] == []


def test_the_same_results_give_the_same_bytes_whatever_the_users_settings(report, results, view_of, tmp_path):
    with mpl.rc_context({"axes.facecolor": "black", "text.usetex": True}):
        with journal_style(results.data.phenotypes["name"]):
            save_figure(next(qc_charts.scree(view_of(results))).figure, tmp_path / "scree", ["png", "pdf"])
        assert mpl.rcParams["axes.facecolor"] == "black"
    for name in ["scree.png", "scree.pdf"]:
        assert (tmp_path / name).read_bytes() == (report / "figures" / name).read_bytes()
