"""The paper's heatmaps, with the methods side by side on one scale."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from numpy.typing import NDArray

from gwaslearner.report.panels import LINE, Panel, Scale, Side, heatmaps, score_scale, shorten, signed_scale
from gwaslearner.report.style import DIVERGING, Plot
from gwaslearner.report.view import METHOD_NAMES, ROTATION_NAMES, View, basis_key, in_order

PROJECTOR_VARIANTS, ESTIMATE_VARIANTS = 500, 1000
GENOME_BINS = 260
"""Few enough that a bin is a clear stroke in print."""
NAMED_SQUARE = 40
"""The most phenotypes that a phenotypes x phenotypes panel can name."""
SATURATION = "All panels share one scale, on which the largest 0.5% of values saturate."


def _phenotype_side(view: View) -> Side:
    return Side(view.phenotypes["name"].tolist(), view.phenotypes["category"].dropna().tolist())


def _variant_side(view: View, rows: NDArray[np.intp]) -> Side:
    chromosomes = view.results.data.variants["chrom"].iloc[rows]
    return Side(groups=chromosomes.astype("str").fillna("?").tolist() if chromosomes.notna().any() else [])


def _variant_axis(side: Side) -> str:
    return "Variants, by chromosome and position" if side.groups else "Variants, in the matrices' order"


def _sample_note(view: View, rows: NDArray[np.intp]) -> str:
    total = len(view.results.data.variants)
    return f"all {total:,} variants" if len(rows) == total else f"{len(rows):,} random variants of {total:,}"


def _factor_side(view: View, method: str, rotation: str) -> list[str]:
    factors = range(1, view.phenotype_loadings[method, rotation].shape[1] + 1)
    return [shorten(f"{view.factor_name(method, rotation, factor)} {factor}", 32) for factor in factors]


def _phenotype_squares(view: View, matrices: dict[str, NDArray[np.float64]]) -> list[Panel]:
    side = _phenotype_side(view)
    columns = Side(side.names if len(side.names) <= NAMED_SQUARE / 2 else (), side.groups)
    return [Panel(title, values, side, columns) for title, values in matrices.items()]


def _draw_squares(panels: list[Panel], scale: Scale) -> Figure:
    size = len(panels[0].values)
    if len(panels) <= 2 or NAMED_SQUARE / 2 < size <= NAMED_SQUARE:
        across, width = 2, max(2.4, LINE * size * (size <= NAMED_SQUARE))
    else:
        across, width = (2, 2.2) if len(panels) == 4 else (3, 1.8)
    return heatmaps(panels, scale, across=across, width=width, pitch=width / size)


def phenotype_contributions(view: View) -> Iterator[Plot]:
    side = _phenotype_side(view)
    for rotation, rotated in ROTATION_NAMES.items():
        panels = [
            Panel(
                METHOD_NAMES[method],
                view.phenotype_loadings[method, rotation] ** 2,
                side,
                Side(_factor_side(view, method, rotation)),
            )
            for method in view.methods
        ]
        rank = max(panel.values.shape[1] for panel in panels)
        width = max(0.62, rank * LINE, min(rank * 0.3, 4.1 / len(panels)))
        pitch = float(np.clip(5.5 / len(side.names), LINE, 0.18))
        scale = score_scale("Phenotype contribution score", panels)
        yield Plot(
            basis_key("phenotype_contributions", rotation),
            f"Phenotype contributions, {rotated.lower()}",
            "Each column is a factor, and its dark cells are the phenotypes that define it. A score is a "
            "squared loading, so a column sums to one. The panels share a square-root scale. Each method "
            "orders its own factors, so one factor may stand in different columns.",
            heatmaps(panels, scale, across=len(panels), width=width, pitch=pitch, xlabel="Factor"),
        )


def genome_bins(chromosomes: pd.Series) -> NDArray[np.intp]:
    """Return the first row of each bin of neighbouring variants. No bin spans two chromosomes."""
    size = -(-len(chromosomes) // GENOME_BINS)
    within = chromosomes.groupby(chromosomes, dropna=False, observed=True).cumcount().to_numpy()
    return np.flatnonzero(within % size == 0)


def variant_contributions(view: View) -> Iterator[Plot]:
    variants = view.results.data.variants
    starts = genome_bins(variants["chrom"])
    side, size = _variant_side(view, starts), np.diff([*starts, len(variants)]).max()
    binned = f"A stroke is the highest score among up to {size} neighbours, so no peak is lost. " * int(
        size > 1
    )
    for rotation, rotated in ROTATION_NAMES.items():
        panels = []
        for method in view.methods:
            peaks = np.maximum.reduceat(view.variant_loadings[method, rotation] ** 2, starts)
            leaders = [rows["name"].iloc[0] for rows in view.top_of("variants", method, rotation).values()]
            factors = Side(_factor_side(view, method, rotation), notes=leaders)
            panels.append(Panel(METHOD_NAMES[method], peaks.T, factors, side))
        pitch = float(np.clip(3.6 / sum(len(panel.values) for panel in panels), LINE, 0.25))
        scale = score_scale("Variant contribution score", panels)
        yield Plot(
            basis_key("variant_contributions", rotation),
            f"Variant contributions, {rotated.lower()}",
            "Each row is a factor, with its top variant named on the right. An even row is a polygenic "
            f"factor; a few dark strokes are loci that drive it. {binned}The panels share a square-root scale.",
            heatmaps(panels, scale, across=1, width=5.6, pitch=pitch, xlabel=_variant_axis(side)),
        )


def _target_and_source_first(view: View) -> list[str]:
    return sorted(view.methods, key=lambda method: not method.endswith("_svd"))


def phenotype_projectors(view: View) -> Iterator[Plot]:
    bases = {METHOD_NAMES[m]: view.phenotype_loadings[m, "none"] for m in _target_and_source_first(view)}
    panels = _phenotype_squares(view, {title: basis @ basis.T for title, basis in bases.items()})
    yield Plot(
        "phenotype_projectors",
        "Projectors onto the phenotype spaces",
        "Rows and columns are the phenotypes, in one order. Red pairs move together within a method's latent "
        "space, and blue pairs in opposite directions. A projector does not depend on the factors' order, "
        f"sign or rotation, so panels that look alike span the same space. {SATURATION}",
        _draw_squares(panels, signed_scale("Entry of the projector", panels)),
    )


def variant_projectors(view: View) -> Iterator[Plot]:
    rows = view.sample_variants(PROJECTOR_VARIANTS)
    side = _variant_side(view, rows)
    bases = {METHOD_NAMES[m]: view.variant_loadings[m, "none"][rows] for m in _target_and_source_first(view)}
    panels = [Panel(title, basis @ basis.T, Side(), side) for title, basis in bases.items()]
    across, width = (2, 2.8) if len(panels) in (1, 2, 4) else (3, 2.2)
    scale = signed_scale("Entry of the projector", panels)
    yield Plot(
        "variant_projectors",
        "Projectors onto the variant spaces",
        f"Rows and columns are {_sample_note(view, rows)}, in one order. A strong line is a variant that "
        "weighs heavily in the latent space; look for whether the same lines stand in each panel. "
        + SATURATION,
        heatmaps(
            panels, scale, across=across, width=width, pitch=width / len(rows), xlabel=_variant_axis(side)
        ),
    )


def estimates(view: View) -> Iterator[Plot]:
    results = view.results
    rows = view.sample_variants(ESTIMATE_VARIANTS)
    matrices = {f"Observed: {view.target}": results.data.matrices[view.target]}
    matrices |= {METHOD_NAMES[method]: results.estimates[method] for method in in_order(results.estimates)}
    phenotypes, variants = _phenotype_side(view), _variant_side(view, rows)
    panels = [
        Panel(title, matrix.iloc[rows][view.phenotypes.index].to_numpy(float).T, phenotypes, variants)
        for title, matrix in matrices.items()
    ]
    count = len(phenotypes.names)
    named = count * len(panels) * LINE <= 9.1
    pitch = float(np.clip(1 / count, LINE, 0.15)) if named else max(1.3, 6 / len(panels)) / count
    scale = signed_scale(view.scale, panels)
    yield Plot(
        "estimates",
        "The target's associations, observed and estimated",
        f"Rows are phenotypes and columns are {_sample_note(view, rows)}. Red is a positive effect of the "
        "effect allele, blue a negative one, and grey a missing cell. What an estimate keeps of the top panel "
        f"it takes for signal; the speckle that it drops it takes for noise. {SATURATION}",
        heatmaps(panels, scale, across=1, width=5.6, pitch=pitch, xlabel=_variant_axis(variants)),
    )


def noise_correlation(view: View) -> Iterator[Plot]:
    order = view.phenotypes.index
    correlations = view.results.data.noise_correlations
    if not correlations:
        return
    matrices = {name: table.loc[order, order].to_numpy(float) for name, table in correlations.items()}
    yield Plot(
        "noise_correlation",
        "Correlation of the noise between phenotypes",
        "Rows and columns are the phenotypes, in one order. Colour away from the diagonal marks phenotypes "
        "whose errors move together, as they do when their GWAS share cases or controls. A strong block can "
        "pass for a genetic factor.",
        _draw_squares(_phenotype_squares(view, matrices), Scale("Correlation", DIVERGING, Normalize(-1, 1))),
    )
