"""Empirical Bayes in a run: the prior comes from unscreened variants, so the screen brings no winner's curse."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gwaslearner.ingest.fill_matrices import on_scale
from gwaslearner.ingest.matrices import Matrices, OwnEffects
from gwaslearner.model.arrays import Array, Labels, random_stream
from gwaslearner.model.bayes.assumed_noise import complete_noise
from gwaslearner.model.bayes.bayes_fit import BayesFit
from gwaslearner.model.bayes.learn_prior import learn_prior
from gwaslearner.model.bayes.prior import Posterior, Prior

_REFIT_EFFORT = 0.2
"""An evaluation refits many times, so its mixtures are fitted to a smaller sample of cells."""


def run_prior(matrices: Matrices) -> Prior:
    """Learn the prior of all of the target's phenotypes, from the unscreened sample, or else from the matrices."""
    effects = [population.effects for population in (matrices.target, *matrices.sources)]
    return _learn(effects, sample_weights=matrices.sample_weights)


def fit_run_bayes(matrices: Matrices, scale: str, rank: int) -> BayesFit:
    """Return the fit at the matrices' variants and phenotypes, on their `scale`."""
    effects = [population.effects for population in (matrices.target, *matrices.sources)]
    prior, values, factors = run_prior(matrices), matrices.target.values, _scale_factors(matrices, scale)
    mean, sd, lfsr = (cells[:, : values.shape[1]] for cells in _posterior(prior, effects))
    posterior, columns = Posterior(mean * factors, sd * factors, lfsr.copy()), [each.beta.columns for each in effects]
    return BayesFit.of(prior, posterior, values.to_numpy(), Labels(*values.axes), columns, rank, z_scale=scale == "z")


def bayes_estimate(
    matrices: Matrices, scale: str, target: Array, share: float = 1.0, seed: int = 0, *, with_sources: bool = True
) -> Array:
    """Return the posterior mean, with `target` in place of the target's values, and the prior learnt anew.

    `target` may have cells held out, or be down-sampled so that its true effects are `share` times the run's. The
    unscreened sample is down-sampled alike. The target's unpaired phenotypes are left out, as they share its noise.
    So are the strong variants, which were drawn on the undivided data.
    """
    own, factors, paired = matrices.target.effects, _scale_factors(matrices, scale), matrices.target.values.columns
    beta = pd.DataFrame(target / factors, own.beta.index, paired).mask(matrices.target.values.isna().to_numpy())
    se, drawn, drawn_se = (None if x is None else x[paired] for x in (own.se, own.unscreened_beta, own.unscreened_se))
    noise_cov = None if own.noise_cov is None else own.noise_cov.loc[paired, paired]
    if drawn is not None:
        values = drawn.to_numpy(float, copy=True)
        rows, sampled = _rows_in_sample(matrices)
        signs = np.where(np.nansum(values[sampled] * own.beta[paired].to_numpy()[rows], axis=1) < 0, -1, 1)
        if share < 1:
            root = np.eye(len(paired)) if noise_cov is None else np.linalg.cholesky(noise_cov).T
            noise = random_stream(seed, "unscreened").standard_normal(values.shape) @ root
            values = share * values + np.sqrt(1 - share**2) * noise * (1 if drawn_se is None else drawn_se.to_numpy())
        values[sampled] = signs[:, None] * beta.to_numpy()[rows]
        drawn = pd.DataFrame(values, columns=paired)
    effects = [replace(own, beta=beta, se=se, noise_cov=noise_cov, unscreened_beta=drawn, unscreened_se=drawn_se)]
    effects += [source.effects for source in matrices.sources if with_sources]
    return _posterior(_learn(effects, _REFIT_EFFORT), effects).estimate * factors


def _learn(effects: Sequence[OwnEffects], effort: float = 1.0, sample_weights: pd.DataFrame | None = None) -> Prior:
    """With `sample_weights`, the strong variants that the target has are added to the unscreened sample."""
    unscreened = all(each.unscreened_beta is not None for each in effects)
    # The unscreened sample is the largest thing in a run, so it stays in the single precision that it is stored in.
    beta = [np.asarray(each.unscreened_beta) if unscreened else np.asarray(each.beta, float) for each in effects]
    se = [_values(each.unscreened_se, None) if unscreened else _values(each.se) for each in effects]
    names = [list(each.beta.columns) for each in effects]
    noise = complete_noise(beta, se, [_values(each.noise_cov) for each in effects], names)
    if sample_weights is None:
        return learn_prior(beta, se, noise, names, effort=effort)
    held = ~np.isnan(np.asarray(effects[0].strong_beta)).all(axis=1)
    weights = sample_weights["weight"].to_numpy()[np.r_[np.ones(len(beta[0]), bool), held]]
    for number, each in enumerate(effects):
        beta[number] = np.vstack([beta[number], np.asarray(each.strong_beta)[held]])
        if (errors := se[number]) is not None:
            se[number] = np.vstack([errors, np.asarray(each.strong_se)[held]])
    return learn_prior(beta, se, noise, names, effort=effort, row_weights=weights)


def _posterior(prior: Prior, effects: Sequence[OwnEffects]) -> Posterior:
    return prior.predict_in_threads([x.beta.to_numpy(float) for x in effects], [_values(x.se) for x in effects])


def _values(table: pd.DataFrame | None, dtype: type | None = float) -> Array | None:
    return None if table is None else table.to_numpy(dtype)


def _scale_factors(matrices: Matrices, scale: str) -> Array:
    """Return what turns each of the target's betas into the matrices' values.

    A missing cell is given the SE that its phenotype and its variant's other cells suggest.
    """
    ones = np.ones(matrices.target.values.shape)
    if matrices.target.se is None:
        return ones
    logs = pd.DataFrame(np.log(matrices.target.se.to_numpy(float)))
    typical = logs.median()
    expected = (logs - typical).mean(axis=1).fillna(0).to_numpy()[:, None] + typical.to_numpy()
    se = np.exp(np.where(logs.isna(), expected, logs))
    maf = matrices.variants["maf_0"].to_numpy(float)[:, None] if scale == "maf" else ones
    # A file of z-scores has no SEs, and is on no other scale.
    return np.where(np.isnan(se), 1.0, on_scale(ones, se, maf, scale))


def _rows_in_sample(matrices: Matrices) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of the matrices and of the unscreened sample that hold the same variants."""
    assert matrices.unscreened is not None
    places = (
        table[["chrom", "pos"]].reset_index(drop=True).dropna().drop_duplicates(keep=False).reset_index()
        for table in (matrices.variants, matrices.unscreened)
    )
    both = pd.merge(*(table.astype({"chrom": object, "pos": "int64"}) for table in places), on=["chrom", "pos"])
    return both["index_x"].to_numpy(), both["index_y"].to_numpy()
