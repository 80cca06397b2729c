"""The paper's heatmaps, with the methods side by side on one scale."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from numpy.typing import NDArray

from gwaslearner.report.figures.heatmap_grid import (
    LINE,
    Heatmap,
    Scale,
    Side,
    heatmaps,
    runs,
    score_scale,
    shorten,
    signed_scale,
)
from gwaslearner.report.figures.style import DIVERGING, DPI, Plot
from gwaslearner.report.view import METHOD_NAMES, ROTATION_NAMES, Loadings, View, basis_key, in_order
from gwaslearner.runtime.messages import counted

PROJECTOR_VARIANTS, ESTIMATE_VARIANTS, SAMPLED_PHENOTYPES = 500, 1000, 400
GENOME_BINS = 260
"""Few enough that a bin is a clear stroke in print."""
NAMED_ROWS, NAMED_SQUARE = 250, 40
"""The most phenotypes that a tall panel, and a phenotypes x phenotypes one, can name."""
SATURATION = "All panels share one scale, on which the largest 0.5% of values saturate."


def _phenotype_side(phenotypes: pd.DataFrame) -> Side:
    return Side(phenotypes["name"].tolist(), phenotypes["category"].dropna().tolist())


def _sample(view: View, table: pd.DataFrame, count: int, noun: str) -> tuple[NDArray[np.intp], str]:
    """Return a seeded sample of a table's rows, in order, and words for it."""
    total = len(table)
    rows = np.sort(np.random.default_rng(view.seed).choice(total, min(count, total), replace=False))
    every = f"the {counted(total, noun)}"
    return rows, every if count >= total else f"{count:,} of {every}, at random"


def _variant_side(view: View, rows: NDArray[np.intp]) -> Side:
    chromosomes = view.results.data.variants["chrom"].iloc[rows]
    return Side(groups=chromosomes.astype("string").fillna("?").tolist() if chromosomes.notna().any() else [])


def _variant_axis(side: Side) -> str:
    return "Variants, by chromosome and position" if side.groups else "Variants, in the matrices' order"


def _factor_side(view: View, method: str, rotation: str) -> list[str]:
    factors = range(1, view.phenotype_loadings[method, rotation].shape[1] + 1)
    names = {factor: shorten(view.factor_name(method, rotation, factor), 30) for factor in factors}
    return [f"{name}: {factor}" if name else str(factor) for factor, name in names.items()]


def _phenotype_squares(phenotypes: pd.DataFrame, matrices: dict[str, NDArray[np.float64]]) -> list[Heatmap]:
    side = _phenotype_side(phenotypes)
    columns = Side(side.names if len(side.names) <= NAMED_SQUARE / 2 else (), side.groups)
    return [Heatmap(title, values, side, columns) for title, values in matrices.items()]


def _draw_squares(panels: list[Heatmap], scale: Scale) -> Figure:
    size = len(panels[0].values)
    if len(panels) <= 2 or NAMED_SQUARE / 2 < size <= NAMED_SQUARE:
        across, width = 2, max(2.4, LINE * size * (size <= NAMED_SQUARE))
    else:
        across, width = (2, 2.2) if len(panels) == 4 else (3, 1.8)
    return heatmaps(panels, scale, across=across, width=width, pitch=width / size)


def phenotype_contributions(view: View) -> Iterator[Plot]:
    side = _phenotype_side(view.phenotypes)
    count = len(side.names)
    pitch = float(np.clip(5.5 / count, LINE, 0.18)) if count <= NAMED_ROWS else max(9 / count, 1 / DPI)
    for rotation in view.rotations:
        panels = [
            Heatmap(
                METHOD_NAMES[method],
                view.phenotype_loadings[method, rotation] ** 2,
                side,
                Side(_factor_side(view, method, rotation)),
            )
            for method in view.methods
        ]
        rank = max(panel.values.shape[1] for panel in panels)
        width = max(0.62, rank * LINE, min(rank * 0.3, 4.1 / len(panels)))
        scale = score_scale("Phenotype contribution score", panels)
        yield Plot(
            basis_key("phenotype_contributions", rotation),
            f"Phenotype contributions, {ROTATION_NAMES[rotation].lower()}",
            "Each column is a factor, and its dark cells are the phenotypes that define it. A score is a "
            "squared loading, so a column sums to one. The panels share a square-root scale. Each method "
            "orders its own factors, so one factor may stand in different columns.",
            heatmaps(panels, scale, across=len(panels), width=width, pitch=pitch, xlabel="Factor"),
        )


def genome_bins(chromosomes: pd.Series) -> NDArray[np.intp]:
    """Return the first row of each bin of neighbouring variants. No bin spans two chromosomes."""
    size = -(-len(chromosomes) // GENOME_BINS)
    edges = [
        np.linspace(start, stop, -(-(stop - start) // size), endpoint=False, dtype=np.intp)
        for _, start, stop in runs(pd.factorize(chromosomes)[0].tolist())
    ]
    return np.concatenate(edges)


def variant_contributions(view: View) -> Iterator[Plot]:
    variants = view.results.data.variants
    starts = genome_bins(variants["chrom"])
    side, size = _variant_side(view, starts), np.diff([*starts, len(variants)]).max()
    binned = f"A stroke is the highest score among up to {size} neighbours, so no peak is lost. " * int(size > 1)
    for rotation in view.rotations:
        panels = []
        for method in view.methods:
            peaks = np.maximum.reduceat(view.variant_loadings[method, rotation] ** 2, starts)
            leaders = [rows["name"].iloc[0] for rows in view.top_of("variants", method, rotation).values()]
            factors = Side(_factor_side(view, method, rotation), notes=leaders)
            panels.append(Heatmap(METHOD_NAMES[method], peaks.T, factors, side))
        pitch = float(np.clip(3.6 / sum(len(panel.values) for panel in panels), LINE, 0.25))
        scale = score_scale("Variant contribution score", panels)
        yield Plot(
            basis_key("variant_contributions", rotation),
            f"Variant contributions, {ROTATION_NAMES[rotation].lower()}",
            "Each row is a factor, with its top variant named on the right. An even row is a polygenic "
            f"factor; a few dark strokes are loci that drive it. {binned}The panels share a square-root "
            "scale.",
            heatmaps(panels, scale, across=1, width=5.6, pitch=pitch, xlabel=_variant_axis(side)),
        )


def _projectors(view: View, loadings: Loadings, rows: NDArray[np.intp]) -> dict[str, NDArray[np.float64]]:
    """Return these rows and columns of each method's projector, the two populations' own first."""
    methods = sorted(view.methods, key=lambda method: not method.endswith("_svd"))
    bases = {METHOD_NAMES[method]: loadings[method, "none"][rows] for method in methods}
    return {title: basis @ basis.T for title, basis in bases.items()}


def phenotype_projectors(view: View) -> Iterator[Plot]:
    rows, shown = _sample(view, view.phenotypes, SAMPLED_PHENOTYPES, "phenotype")
    panels = _phenotype_squares(view.phenotypes.iloc[rows], _projectors(view, view.phenotype_loadings, rows))
    yield Plot(
        "phenotype_projectors",
        "Projectors onto the phenotype spaces",
        f"Rows and columns are {shown}, in one order. Red pairs move together within a method's latent "
        "space, and blue pairs in opposite directions. A projector does not depend on the factors' order, "
        f"sign or rotation, so panels that look alike span the same space. {SATURATION}",
        _draw_squares(panels, signed_scale("Entry of the projector", panels)),
    )


def variant_projectors(view: View) -> Iterator[Plot]:
    rows, shown = _sample(view, view.results.data.variants, PROJECTOR_VARIANTS, "variant")
    side, projectors = _variant_side(view, rows), _projectors(view, view.variant_loadings, rows)
    panels = [Heatmap(title, projector, Side(), side) for title, projector in projectors.items()]
    across, width = (2, 2.8) if len(panels) in (1, 2, 4) else (3, 2.2)
    scale = signed_scale("Entry of the projector", panels)
    yield Plot(
        "variant_projectors",
        "Projectors onto the variant spaces",
        f"Rows and columns are {shown}, in one order. A strong line is a variant that "
        "weighs heavily in the latent space; look for whether the same lines stand in each panel. " + SATURATION,
        heatmaps(panels, scale, across=across, width=width, pitch=width / len(rows), xlabel=_variant_axis(side)),
    )


def estimates(view: View) -> Iterator[Plot]:
    results = view.results
    if not results.estimates:
        return
    rows, shown = _sample(view, results.data.variants, ESTIMATE_VARIANTS, "variant")
    columns, named = _sample(view, view.phenotypes, SAMPLED_PHENOTYPES, "phenotype")
    chosen = view.phenotypes.iloc[columns]
    matrices = {f"Observed: {view.target}": results.data.matrices[view.target]}
    matrices |= {METHOD_NAMES[method]: results.estimates[method] for method in in_order(results.estimates)}
    phenotypes, variants = _phenotype_side(chosen), _variant_side(view, rows)
    panels = [
        Heatmap(title, matrix.iloc[rows][chosen.index].to_numpy(float).T, phenotypes, variants)
        for title, matrix in matrices.items()
    ]
    count = len(phenotypes.names)
    fit = count * len(panels) * LINE <= 9.1
    pitch = float(np.clip(1 / count, LINE, 0.15)) if fit else max(1.3, 6 / len(panels)) / count
    scale = signed_scale(view.scale, panels)
    yield Plot(
        "estimates",
        "The target's associations, observed and estimated",
        f"Rows are {named}, and columns are {shown}. Red is a positive effect of the effect allele, blue a "
        "negative one, and grey a missing cell. What an estimate keeps of the top panel it takes for "
        f"signal; the speckle that it drops it takes for noise. {SATURATION}",
        heatmaps(panels, scale, across=1, width=5.6, pitch=pitch, xlabel=_variant_axis(variants)),
    )


def noise_correlation(view: View) -> Iterator[Plot]:
    rows, shown = _sample(view, view.phenotypes, SAMPLED_PHENOTYPES, "phenotype")
    order = view.phenotypes.index[rows]
    correlations = view.results.data.noise_correlations
    if not correlations or len(order) == 1:
        return
    matrices = {name: table.loc[order, order].to_numpy(float) for name, table in correlations.items()}
    if all(np.allclose(matrix, np.eye(len(order))) for matrix in matrices.values()):
        return
    yield Plot(
        "noise_correlation",
        "Correlation of the noise between phenotypes",
        f"Rows and columns are {shown}, in one order. Colour away from the diagonal marks phenotypes "
        "whose errors move together, as they do when their GWAS share cases or controls. A strong block can "
        "pass for a genetic factor.",
        _draw_squares(
            _phenotype_squares(view.phenotypes.iloc[rows], matrices),
            Scale("Correlation", DIVERGING, Normalize(-1, 1)),
        ),
    )
