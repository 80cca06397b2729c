"""Every method by its name, fitted to one prepared transfer."""

from collections.abc import Callable

import numpy as np

from gwaslearner.model.arrays import Array
from gwaslearner.model.bayes.fit_bayes import fit_bayes
from gwaslearner.model.bayes.posterior import Posterior
from gwaslearner.model.dlearner import fit_dlearner
from gwaslearner.model.fit import Fit
from gwaslearner.model.learner.fit_learner import LearnerOptions, fit_learner
from gwaslearner.model.svd import completed_energy
from gwaslearner.model.transfer import Transfer


def fit_method(method: str, transfer: Transfer, options: LearnerOptions) -> Fit:
    return fit_learner(transfer, options) if method == "learner" else _UNTUNED[method](transfer)


def estimate_by(method: str, transfer: Transfer, options: LearnerOptions) -> Array:
    """Return a method's estimate alone, which for empirical Bayes is half the work of its fit."""
    if method == "empirical_bayes" and transfer.noise:
        return Posterior(transfer, transfer.noise).mean()
    return np.asarray(fit_method(method, transfer, options).estimate)


def fit_target_svd(transfer: Transfer) -> Fit:
    svd = transfer.to_original(transfer.spectrum.truncate(transfer.rank))
    energy = completed_energy(transfer.target, svd)
    return Fit(method="target_svd", rank=transfer.rank, _svd=svd, _labels=transfer.labels, _energy=energy)


def fit_source_svd(transfer: Transfer) -> Fit:
    """Return the SVD of the source with the largest weight, the first on a tie."""
    source = transfer.main_source
    energy = completed_energy(source.y, source.fit)
    return Fit(method="source_svd", rank=source.rank, _svd=source.fit, _labels=transfer.labels, _energy=energy)


_UNTUNED: dict[str, Callable[[Transfer], Fit]] = {
    "dlearner": fit_dlearner,
    "target_svd": fit_target_svd,
    "source_svd": fit_source_svd,
    "empirical_bayes": fit_bayes,
}
