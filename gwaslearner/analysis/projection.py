"""A new trait's place on a saved run's factors."""

import numpy as np
import pandas as pd

from gwaslearner.analysis.interpretation import each_rotation
from gwaslearner.analysis.run_fits import Analysis
from gwaslearner.errors import InputError, warn

_VARIANTS_PER_FACTOR = 10


def project_trait(analysis: Analysis, values: pd.Series, name: str) -> pd.DataFrame:
    """Regress a trait on each method's variant factors, over the variants that it has.

    Returns
    -------
    DataFrame
        trait, method, rotation, factor; `loading`, on the scale of the run's phenotype loadings, with its `se` and
        `z`; `cos2`, the factor's share of the fitted part; `explained`, the fitted part's share of the trait's sum of
        squares; and the count of `variants`.
    """
    if not analysis.summary.has_factors:
        raise InputError("The run has too few phenotypes or variants to have factors, so no trait can be placed on it.")
    tables, covered = [], 1.0
    for method, rotation, factors in each_rotation(analysis.fits):
        trait = values.reindex(factors.variant_loadings.index).to_numpy(dtype=float)
        present = ~np.isnan(trait)
        y, design = trait[present], factors.variant_loadings.to_numpy()[present] * factors.singular_values
        if len(y) <= design.shape[1] or not y.any():
            raise InputError(
                f"{name} has an effect at only {np.count_nonzero(y)} of the run's {len(trait):,} variants, too few to "
                "place it. Check its genome build, and that it is a genome-wide file."
            )
        covered = min(covered, np.square(factors.variant_loadings.to_numpy()[present]).sum(axis=0).min())
        inverse = np.linalg.pinv(design)
        loading = inverse @ y
        residual = np.sum(np.square(y - design @ loading))
        se = np.linalg.norm(inverse, axis=1) * np.sqrt(residual / (len(y) - len(loading)))
        parts = np.square(loading * factors.singular_values)
        table = pd.DataFrame({"trait": name, "method": method, "rotation": rotation}, factors.variant_loadings.columns)
        table = table.assign(factor=table.index, loading=loading, se=se)
        table["z"] = table["loading"] / table["se"]
        tables.append(table.assign(cos2=parts / parts.sum(), explained=1 - residual / (y @ y), variants=len(y)))
    if len(y) < len(trait) / 2 or len(y) < _VARIANTS_PER_FACTOR * len(loading):
        warn(
            f"{name} has only {len(y):,} of the run's {len(trait):,} variants, which hold as little as {covered:.0%} "
            f"of a factor. Its loadings are rough, and chance alone would explain about {len(loading) / len(y):.2f} "
            "of it. Check its genome build, and that it is a genome-wide file."
        )
    return pd.concat(tables, ignore_index=True)
