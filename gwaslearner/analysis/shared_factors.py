"""Which of one population's factors the other has, lacks, or is too small to show."""

import numpy as np
import pandas as pd

from gwaslearner.analysis.genome_blocks import GenomeBlocks
from gwaslearner.ingest.matrices import PopulationMatrix
from gwaslearner.model.arrays import Array
from gwaslearner.model.fit import Fit

# A factor is absent where it has less than this share of the strength that the two studies' sizes lead one to expect.
_ABSENT = 1 / 3


def sharing_table(svds: list[tuple[PopulationMatrix, Fit]], blocks: GenomeBlocks) -> pd.DataFrame:
    """Look for the factors of each of two populations' SVDs in the other's data.

    Factors of like strength mix freely, so they are first turned to part what the other shows from what it does not.

    Returns
    -------
    DataFrame
        population; phenotype, which leads the factor; expected, observed and margin, its strength in the other
        population; and status, which is shared, specific or undecided.
    """
    strengths = [_signal_strengths(*each) for each in svds]
    tables = []
    for own, other in ((0, 1), (1, 0)):
        (population, fit), data = svds[own], svds[other][0]
        u, v = fit.factors.variant_loadings.to_numpy(), fit.factors.phenotype_loadings.to_numpy()
        scale = np.linalg.norm(strengths[other]) / max(float(np.linalg.norm(strengths[own])), 1e-300)
        # Noise turns a factor's variant loadings away from the true ones, by the ratio of these two strengths.
        sizes = scale * np.square(strengths[own]) / np.maximum(fit.factors.singular_values, 1e-300)
        expected = sizes[:, None] * (v.T * _relative_power(population, data, v * sizes)) @ v

        image = np.nan_to_num(data.values.to_numpy()) @ v
        observed = u.T @ image
        left, seen, right = np.linalg.svd(observed)
        residual = (image - u @ observed) @ right.T
        # The largest singular value of noise in an r x r matrix is about twice the root of r times its SD.
        errors = np.sqrt(np.square(np.add.reduceat(u @ left * residual, blocks.starts)).sum(axis=0))
        errors = np.maximum(errors, np.sqrt(np.mean(np.square(residual), axis=0)))
        margin = (2 * np.sqrt(len(seen)) + 1) * errors
        due = np.linalg.norm(left.T @ expected, axis=1)
        status = np.select(
            [seen + margin < _ABSENT * due, (seen > margin) & (seen >= _ABSENT * due)],
            ["specific", "shared"],
            "undecided",
        )
        leaders = population.values.columns[np.abs(left.T @ (v * fit.factors.singular_values).T).argmax(axis=1)]
        columns = {"phenotype": leaders, "expected": due, "observed": seen, "margin": margin, "status": status}
        tables.append(pd.DataFrame({"population": population.name, **columns}))
    return pd.concat(tables, ignore_index=True)


def _signal_strengths(population: PopulationMatrix, fit: Fit) -> Array:
    """Return the singular values less what noise alone could give them."""
    (p, q), sizes = population.values.shape, fit.factors.singular_values
    loadings = fit.factors.phenotype_loadings.to_numpy()
    if population.noise_cov is not None:
        variance = np.einsum("jk,jk->k", loadings, population.noise_cov.to_numpy() @ loadings)
    else:
        left_over = np.nanmean(np.square(population.values.to_numpy() - np.asarray(fit.estimate)))
        variance = left_over * q / max(q - len(sizes), 1)
    return np.sqrt((np.square(sizes) - variance * (np.sqrt(p) + np.sqrt(q)) ** 2).clip(min=0))


def _relative_power(own: PopulationMatrix, other: PopulationMatrix, loadings: Array) -> Array:
    """Return how the other's z-scores for each phenotype compare in size with the rest, and never more than 1."""
    power = other.values.notna().mean().to_numpy()
    if own.se is not None and other.se is not None:
        ratio = (own.se / other.se).median().to_numpy()
        weights = np.square(loadings).sum(axis=1) * np.isfinite(ratio)
        if weights.any():
            power = power * np.nan_to_num(ratio / np.average(np.nan_to_num(ratio), weights=weights), nan=1)
    return np.asarray(power.clip(max=1))
