"""The low-rank methods by their names, fitted to one prepared transfer."""

from collections.abc import Callable

from gwaslearner.model.dlearner import fit_dlearner
from gwaslearner.model.fit import Fit
from gwaslearner.model.learner.fit_learner import LearnerOptions, fit_learner
from gwaslearner.model.svd import completed_energy
from gwaslearner.model.transfer import Transfer


def fit_method(method: str, transfer: Transfer, options: LearnerOptions) -> Fit:
    return fit_learner(transfer, options) if method == "learner" else _UNTUNED[method](transfer)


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
}
