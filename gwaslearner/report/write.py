"""From results to tables/, figures/ and report.html."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from gwaslearner.errors import warn
from gwaslearner.report.figures import comparisons, gwas_charts, heatmaps, intervals, qc_charts
from gwaslearner.report.figures.fonts import font_files
from gwaslearner.report.figures.style import journal_style, save_figure
from gwaslearner.report.manuscript import write_manuscript_tables
from gwaslearner.report.page import Picture, write_page
from gwaslearner.report.tsv import write_ingest_tables, write_result_tables, write_tsv
from gwaslearner.report.view import View, basis_key
from gwaslearner.results import Results

FIGURES = [
    gwas_charts.miami,
    gwas_charts.qq,
    gwas_charts.target_against_source,
    qc_charts.funnel,
    qc_charts.file_quality,
    heatmaps.noise_correlation,
    qc_charts.tuning,
    qc_charts.objective_trace,
    heatmaps.estimates,
    comparisons.evaluation,
    comparisons.associations,
    intervals.gain,
    intervals.concordance,
]
FACTOR_FIGURES = [
    qc_charts.scree,
    qc_charts.overlap,
    heatmaps.phenotype_contributions,
    heatmaps.variant_contributions,
    comparisons.variance_explained,
    comparisons.stability,
    comparisons.factor_matching,
    heatmaps.phenotype_projectors,
    heatmaps.variant_projectors,
]


def _labels(view: View) -> list[str]:
    factors = [name for names in view.factor_names.values() for name in names]
    return [
        *view.phenotype_names.values(),
        *view.phenotypes["category"].dropna(),
        *view.results.data.matrices,
        *factors,
    ]


def _label_problems(view: View) -> Iterator[str]:
    ranks = {basis_key(*basis): view.phenotype_loadings[basis].shape[1] for basis in view.bases}
    for key, names in view.factor_names.items():
        if key not in ranks:
            yield f"report.factor_names.{key} names no factors of this run, which has {', '.join(ranks) or 'none'}."
        elif len(names) > ranks[key]:
            yield (
                f"report.factor_names.{key} has {len(names)} names, but the rank is {ranks[key]}. "
                "Check that the names still suit their factors."
            )
    if missing := "".join(character for character, file in font_files(_labels(view)).items() if not file):
        yield (
            f"The figures show a box for {missing[:20]}, which no font here has. Install Noto Sans CJK and "
            "clear matplotlib's cache, or rename them; the tables are unaffected."
        )


def _write_tables(view: View, folder: Path, matrices: bool) -> None:
    write_ingest_tables(view.results.data, folder)
    if view.results.loci:
        write_tsv(view.results.loci.table, folder / "tables" / "loci.tsv")
    write_result_tables(view, folder, matrices=matrices)


def write_report(
    results: Results,
    folder: Path,
    *,
    title: str | None = None,
    top: int = 4,
    top_variants: int = 10,
    factor_names: Mapping[str, Sequence[str]] | None = None,
    formats: Sequence[str] = ("png", "pdf"),
    tsv: bool = False,
    seed: int = 0,
) -> Path:
    """Write tables/, figures/ and report.html under `folder`, and return the page's path.

    Parameters
    ----------
    top, top_variants
        How many phenotypes, and how many variants and genes, to list for each factor.
    factor_names
        Names in factor order, under a method (`learner`) or its rotation (`learner_varimax`).
    tsv
        Whether to write the matrices, the estimates and all the scores as TSV too.
    seed
        Picks the variants that the projectors and the estimates show.
    """
    view = View(results, top, top_variants, factor_names or {}, seed)
    notes = list(_label_problems(view))
    for note in notes:
        warn(note)
    write_manuscript_tables(view, folder)
    pictures = {}
    # Writing tables frees the interpreter's lock, and drawing does not.
    with ThreadPoolExecutor(1) as thread, journal_style(_labels(view)):
        tables = thread.submit(_write_tables, view, folder, tsv)
        for plot in (plot for draw in FIGURES + FACTOR_FIGURES * bool(view.bases) for plot in draw(view)):
            png = save_figure(plot.figure, folder / "figures" / plot.name, formats)
            pictures[plot.name] = Picture(plot.title, plot.caption, png)
        tables.result()
    write_page(view, folder / "report.html", title=title, pictures=pictures, notes=notes)
    return folder / "report.html"
