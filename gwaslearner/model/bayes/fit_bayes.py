"""Empirical Bayes from end to end."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from gwaslearner.errors import InputError
from gwaslearner.model.arrays import Array, Labels, Matrix, check_count
from gwaslearner.model.bayes.assumed_noise import complete_noise
from gwaslearner.model.bayes.bayes_fit import BayesFit
from gwaslearner.model.bayes.bayes_input import Estimates, for_each, phenotype_labels, read_populations
from gwaslearner.model.bayes.factor_analysis import MOST_FACTORS
from gwaslearner.model.bayes.learn_prior import learn_prior
from gwaslearner.model.rank import largest_bound, scree
from gwaslearner.model.svd import Spectrum
from gwaslearner.model.transfer import MatrixOrList, Rank, SourceRank
from gwaslearner.model.whitening import Noise


def empirical_bayes(
    *,
    target: Matrix,
    source: MatrixOrList | None,
    rank: Rank = None,
    noise_cov: Matrix | None = None,
    source_rank: SourceRank = None,
    max_rank: int | None = None,
    whiten: bool = False,
    source_noise_cov: MatrixOrList | None = None,
    target_se: Matrix | None = None,
    source_se: MatrixOrList | None = None,
) -> BayesFit:
    """Estimate each of the target's effects, borrowing from the sources and from the other phenotypes.

    An effect is the sum of one that is shared between phenotypes and one that is specific to its own. Each may be
    zero, large, or private to either population, and how often is learnt from the data. This estimator is
    gwaslearner's addition, and not the paper's. It needs no tuning and draws no random numbers.

    Parameters
    ----------
    target, source
        Variants x phenotypes, with NaN for missing: z-scores, or betas with their SEs. `source` may be a list of
        matrices, or None. DataFrames are aligned by label. Every row of the target is kept, whether or not a source has
        it, and a source may have other phenotypes than the target's. A pandas Series is one phenotype.
    target_se, source_se
        Each cell's standard error. The prior is then on the betas, and the estimate is in their units.
    noise_cov, source_noise_cov
        The phenotypes x phenotypes covariance of one row's noise; with SEs, that of beta / se. A source without one
        takes the target's, scaled down if it has no SEs and plainly less noise.
    rank, max_rank, whiten
        These decide how many `factors` the fit reports, as for `learner`, and do not change the estimate. Where
        ScreeNOT finds none, cells are missing, or `rank` is "tuned", it is the number in the prior.
    source_rank
        The most factors that the prior may find in the sources. By default, up to 30.

    Returns
    -------
    BayesFit
        `estimate`, `posterior_sd` and `lfsr`, each of shape (n_variants, n_phenotypes) with the labels of `target`,
        and `predict` for other rows. The lfsr is the chance that a cell's sign is wrong or its effect zero.

    Raises
    ------
    InputError
        If arrays differ in shape, DataFrames share no row, an SE is not positive, or a covariance is not
        positive definite.

    Warns
    -----
    AnalysisWarning
        With neither `noise_cov` nor `target_se`: the noise is then taken to be white, and its size is estimated.
        Also if the rows of DataFrames only partly overlap.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> truth = 4 * rng.normal(size=(2000, 5)) * (rng.random((2000, 5)) < 0.05)
    >>> z0, z1 = (size * truth + rng.normal(size=truth.shape) for size in (1, 2))
    >>> fit = empirical_bayes(target=z0, source=z1, noise_cov=np.eye(5))
    >>> bool(np.mean((fit.estimate - truth) ** 2) < 0.05)
    True
    >>> bool(np.mean((fit.estimate * truth <= 0)[fit.lfsr <= 0.05]) < 0.05)
    True
    """
    populations, labels = read_populations(target, source, target_se, source_se)
    columns, shape = phenotype_labels(populations), populations[0].beta.shape
    beta, se = [each.beta for each in populations], [each.se for each in populations]
    if np.isnan(beta[0] if se[0] is None else beta[0] + se[0]).all():
        raise InputError("target has no observed cell: every one is NaN.")
    if whiten and noise_cov is None and target_se is None:
        raise InputError("whiten needs the target's noise covariance. Give noise_cov, or leave whiten off.")
    if rank not in (None, "auto", "target", "tuned"):
        rank = check_count(rank, "rank", 1, min(shape))
    most = MOST_FACTORS if source_rank in (None, "auto") else check_count(source_rank, "source_rank", 1, min(shape))

    covariances = [noise_cov, *for_each(source_noise_cov, "source_noise_cov", len(beta) - 1)]
    given = [
        None if cov is None else _read_noise(cov, own, values.shape[1], "source_noise_cov" if n else "noise_cov")
        for n, (cov, own, values) in enumerate(zip(covariances, columns, beta, strict=True))
    ]
    names: list[Sequence[Hashable]] = [
        range(shape[1]) if own is None or own.has_duplicates else list(own) for own in columns
    ]
    noise = complete_noise(beta, se, given, names)
    prior = learn_prior(beta, se, noise, names, source_factors=most)
    if not isinstance(rank, int):
        judged = [] if rank == "tuned" else range(1) if rank == "target" else range(1, len(beta))
        found = [_screenot_rank(populations[n], noise[n] if whiten else None, max_rank) for n in judged]
        rank = min(max(found, default=0) or max(len(prior.models[0].root), 1), *shape)
    return BayesFit.of(prior, prior.predict_in_threads(beta, se), beta[0], labels, columns, rank)


def _read_noise(noise_cov: Matrix, phenotypes: pd.Index | None, width: int, name: str) -> Array:
    cov = Noise.read(noise_cov, Labels(None, phenotypes), width, name).cov
    # Taking a root and squaring it turns zeros, which save work, into rounding errors.
    return np.where(np.abs(cov) < 1e-13 * np.sqrt(np.outer(np.diag(cov), np.diag(cov))), 0.0, cov)


def _screenot_rank(population: Estimates, whitening: Array | None, max_rank: int | None) -> int:
    z = population.beta if population.se is None else population.beta / population.se
    if largest_bound(z.shape) < 1 or np.isnan(z).any():
        return 0
    if whitening is not None:
        z = Noise.read(whitening, Labels(), z.shape[1]).whiten(z)
    return scree(Spectrum(z), max_rank).rank
