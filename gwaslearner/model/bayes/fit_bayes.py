"""Empirical Bayes from end to end."""

import numpy as np

from gwaslearner.errors import InputError, warn
from gwaslearner.model.arrays import Matrix
from gwaslearner.model.bayes.bayes_fit import BayesFit
from gwaslearner.model.bayes.posterior import Posterior
from gwaslearner.model.bayes.shrinkage import noise_sd
from gwaslearner.model.svd import Spectrum
from gwaslearner.model.transfer import MatrixOrList, Rank, SourceRank, Transfer
from gwaslearner.model.whitening import Noise


def fit_bayes(transfer: Transfer) -> BayesFit:
    posterior = Posterior(transfer, transfer.noise or _assume_white_noise(transfer))
    mean = posterior.mean()
    return BayesFit(
        method="empirical_bayes",
        rank=transfer.rank,
        _svd=Spectrum(mean).truncate(transfer.rank),
        _labels=transfer.labels,
        _energy=transfer.totals.energy,
        _mean=mean,
        _sd=posterior.sd(),
    )


def _assume_white_noise(transfer: Transfer) -> Noise:
    y = transfer.target
    values = Spectrum(transfer.spectrum.imputed(transfer.rank)).values
    sd = noise_sd(values, y.shape) * np.sqrt(y.size / transfer.totals.cells)
    if sd <= 1e-10 * values[0]:
        raise InputError("The target shows no noise from which to estimate its size. Give noise_cov.")
    warn(
        f"Without noise_cov, empirical_bayes takes the noise to be white with an SD of {sd:.3g}, estimated from the "
        "median singular value. That is too high where signal fills most directions. For z-scores of separate "
        "samples, give the identity matrix."
    )
    return Noise.white(y.shape[1], sd)


def empirical_bayes(
    *,
    target: Matrix,
    source: MatrixOrList,
    rank: Rank = None,
    noise_cov: Matrix | None = None,
    source_rank: SourceRank = None,
    max_rank: int | None = None,
    whiten: bool = False,
    source_noise_cov: MatrixOrList | None = None,
) -> BayesFit:
    """Predict the target from the source and shrink what is left, with no tuning and no limit on the rank.

    This estimator is gwaslearner's addition, and not the paper's. It takes the noise to be independent between
    variants. The fit also has each cell's `posterior_sd` and `lfsr`. The arguments are those of `learner`; the
    target is always whitened, so `whiten` concerns the source's rank and directions alone.

    Warns
    -----
    AnalysisWarning
        Without `noise_cov`: the noise is then taken to be white, and its size is estimated.
    """
    transfer = Transfer.prepare(
        target, source, rank, source_rank, max_rank, "equal", noise_cov, source_noise_cov, whiten
    )
    return fit_bayes(transfer)
