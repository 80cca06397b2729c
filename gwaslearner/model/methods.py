"""Every method by its name, fitted to one prepared transfer."""

from collections.abc import Callable

import numpy as np

from gwaslearner.errors import InputError, warn
from gwaslearner.model.arrays import Array, observed_totals
from gwaslearner.model.bayes.posterior import Posterior
from gwaslearner.model.bayes.shrinkage import noise_sd
from gwaslearner.model.fit import BayesFit, Fit
from gwaslearner.model.learner.fit_learner import LearnerOptions, fit_learner
from gwaslearner.model.svd import LowRank, Spectrum
from gwaslearner.model.transfer import Transfer
from gwaslearner.model.whitening import Noise


def fit_method(method: str, transfer: Transfer, options: LearnerOptions) -> Fit:
    return fit_learner(transfer, options) if method == "learner" else _UNTUNED[method](transfer)


def estimate_by(method: str, transfer: Transfer, options: LearnerOptions) -> Array:
    """Return a method's estimate alone, which for empirical Bayes is half the work of its fit."""
    if method == "empirical_bayes" and transfer.noise:
        return Posterior(transfer, transfer.noise).mean()
    return np.asarray(fit_method(method, transfer, options).estimate)


def fit_dlearner(transfer: Transfer) -> Fit:
    variants, phenotypes = transfer.variants, transfer.phenotypes
    image = transfer.y @ phenotypes.basis
    if np.isnan(image).any():
        image = transfer.spectrum.imputed(transfer.rank) @ phenotypes.basis
    svd = LowRank.from_factors(variants.apply(image), phenotypes.basis * phenotypes.weights)
    if transfer.rank < max(source.rank for source in transfer.sources):
        svd = svd.leading(transfer.rank)
    return Fit(
        method="dlearner",
        rank=min(transfer.rank, len(svd.s)),
        source_weights=transfer.weights,
        _svd=transfer.to_original(svd),
        _labels=transfer.labels,
        _energy=transfer.totals.energy,
    )


def fit_target_svd(transfer: Transfer) -> Fit:
    svd = transfer.to_original(transfer.spectrum.truncate(transfer.rank))
    return Fit(
        method="target_svd", rank=transfer.rank, _svd=svd, _labels=transfer.labels, _energy=transfer.totals.energy
    )


def fit_source_svd(transfer: Transfer) -> Fit:
    """Return the SVD of the source with the largest weight, the first on a tie."""
    source = transfer.main_source
    energy = observed_totals(source.y).energy
    return Fit(method="source_svd", rank=source.rank, _svd=source.fit, _labels=transfer.labels, _energy=energy)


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


_UNTUNED: dict[str, Callable[[Transfer], Fit]] = {
    "dlearner": fit_dlearner,
    "target_svd": fit_target_svd,
    "source_svd": fit_source_svd,
    "empirical_bayes": fit_bayes,
}
