"""The tables that need the data beside the fits: scree, overlap, stability and associations."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gwaslearner.errors import warn
from gwaslearner.ingest.matrices import PopulationMatrix
from gwaslearner.model.fit import Fit, LearnerFit
from gwaslearner.model.learner.fit_learner import LearnerOptions
from gwaslearner.model.learner.stability import bootstrap
from gwaslearner.model.rank import largest_bound, scree
from gwaslearner.model.sample_overlap import overlap_check
from gwaslearner.model.transfer import Transfer
from gwaslearner.runtime.messages import prose_list


def scree_table(transfer: Transfer, names: Sequence[str], max_rank: int | None) -> pd.DataFrame:
    tables = []
    for name, spectrum in zip(names, [transfer.spectrum, *(each.spectrum for each in transfer.sources)], strict=True):
        values, threshold = spectrum.values, np.nan
        if largest_bound(spectrum.shape) >= 1:
            chosen = scree(spectrum, max_rank)
            values, threshold = chosen.singular_values, chosen.threshold
        columns = {"component": np.arange(len(values)) + 1, "singular_value": values, "threshold": threshold}
        tables.append(pd.DataFrame({"population": name, **columns}))
    return pd.concat(tables, ignore_index=True)


def overlap_table(svds: Sequence[tuple[PopulationMatrix, Fit]], whitened: bool) -> pd.DataFrame:
    """Set each population's factors against what its noise alone gives, and warn of those that are no stronger."""
    rows = []
    for population, fit in svds:
        if population.noise_cov is None:
            continue
        sizes, loadings = fit.factors.singular_values, fit.factors.phenotype_loadings
        expected, suspect = overlap_check(
            sizes, loadings.to_numpy(), population.noise_cov.to_numpy(), len(population.values)
        )
        # A whitened fit has already discounted the overlap, so what it keeps is signal even if it is small.
        suspect &= not whitened
        rows += [(population.name, *row) for row in zip(loadings.columns, sizes, expected, suspect, strict=True)]
        if suspect.any():
            first, *rest = loadings.columns[suspect]
            leaders = ", ".join(loadings[first].abs().nlargest(3).index)
            others = f" The same holds for {'factors' if rest[1:] else 'factor'} {prose_list(rest)}." * bool(rest)
            given = " Give target.noise_cov." * (svds[0][0].noise_cov is None)
            warn(
                f"Factor {first} of the SVD of {population.name} ({leaders}) is no stronger than shared participants "
                f"alone would make it.{others}{given} Set model.whiten to true to discount the overlap."
            )
    return pd.DataFrame(rows, columns=["population", "factor", "singular_value", "noise_value", "suspect"])


def stability_tables(
    transfer: Transfer, fit: LearnerFit, options: LearnerOptions, resamples: int, top: int
) -> dict[str, pd.DataFrame]:
    loadings = fit.factors.phenotype_loadings
    factors, phenotypes = {}, {}
    results = bootstrap(transfer, fit, options, resamples=resamples, top=top)
    for rotation, result in zip(("none", "varimax"), results, strict=True):
        summary = {
            "congruence": result.congruence.mean(axis=0),
            "congruence_low": np.quantile(result.congruence, 0.05, axis=0),
        }
        factors[rotation] = pd.DataFrame(summary, index=loadings.columns)
        frequency = pd.DataFrame(result.frequency, loadings.index.rename("phenotype"), loadings.columns)
        phenotypes[rotation] = frequency.T.stack().to_frame("frequency")
    return {
        "factor_stability": pd.concat(factors, names=["rotation"]).reset_index(),
        "phenotype_stability": pd.concat(phenotypes, names=["rotation"]).reset_index(),
    }
