"""The noise covariances that empirical Bayes assumes where it is given none."""

from collections.abc import Hashable, Sequence

import numpy as np

from gwaslearner.errors import InputError, warn
from gwaslearner.model.arrays import Array
from gwaslearner.model.bayes.shrinkage import noise_sd
from gwaslearner.model.rank import largest_bound, scree
from gwaslearner.model.svd import Spectrum

_CLEARLY_LESS = 0.9
"""A source's noise SD is taken to differ from the target's only if its estimate is below this share of it."""


def complete_noise(
    beta: Sequence[Array],
    se: Sequence[Array | None],
    given: Sequence[Array | None],
    phenotypes: Sequence[Sequence[Hashable]],
) -> list[Array]:
    """Return a covariance for the target and for each source.

    The target's is the identity where it has SEs, and otherwise white noise of an estimated size. A source takes the
    target's. Without SEs it is scaled down if the source's singular values show that it has less noise.
    """
    own = given[0]
    if own is None:
        own = np.eye(beta[0].shape[1]) * (1.0 if se[0] is not None else _estimate_white_noise(beta[0]) ** 2)
    places, covariances = {name: place for place, name in enumerate(phenotypes[0])}, [own]
    for values, errors, cov, names in zip(beta[1:], se[1:], given[1:], phenotypes[1:], strict=True):
        if cov is None:
            paired = [column for column, name in enumerate(names) if name in places]
            cov = np.eye(len(names)) * np.diag(own).mean()
            cov[np.ix_(paired, paired)] = own[np.ix_(*[[places[names[column]] for column in paired]] * 2)]
            sd = np.sqrt(np.diag(cov))
            if errors is None:
                cov *= _relative_noise(values / sd, cov / np.outer(sd, sd)) ** 2
            elif se[0] is None:
                cov /= np.outer(sd, sd)
        covariances.append(cov)
    return covariances


def _estimate_white_noise(y: Array) -> float:
    y = _observed_part(y)
    sd = _white_sd(_completed(y), np.isnan(y).mean())
    if sd <= 1e-10 * np.sqrt(np.nansum(y * y)):
        raise InputError("The target shows no noise from which to estimate its size. Give noise_cov.")
    warn(
        f"Without noise_cov, empirical_bayes takes the noise to be white with an SD of {sd:.3g}, estimated from the "
        "median singular value. That is too high where signal fills most directions. For z-scores of separate "
        "samples, give the identity matrix."
    )
    return sd


def _relative_noise(z: Array, correlation: Array) -> float:
    columns = ~np.isnan(z).all(axis=0)
    if not columns.any():
        return 1.0
    z, whitener = _observed_part(z), np.linalg.inv(np.linalg.cholesky(correlation[np.ix_(columns, columns)])).T
    missing = np.isnan(z).mean()
    sd = _white_sd(np.nan_to_num(z) @ whitener, missing)
    if missing and sd < _CLEARLY_LESS:
        sd = _white_sd(_completed(z) @ whitener, missing)
    return max(sd, 1e-3 * np.sqrt(np.nanmean(z * z))) if 0 < sd < _CLEARLY_LESS else 1.0


def _observed_part(y: Array) -> Array:
    missing = np.isnan(y)
    return y[np.ix_(~missing.all(axis=1), ~missing.all(axis=0))] if missing.any() else y


def _completed(y: Array) -> Array:
    if not np.isnan(y).any() or largest_bound(y.shape) < 1:
        return np.nan_to_num(y)
    spectrum = Spectrum(y, regularised=True)
    return spectrum.imputed(max(scree(spectrum).rank, 1))


def _white_sd(filled: Array, missing: float) -> float:
    return noise_sd(Spectrum(filled).values, filled.shape) / float(np.sqrt(1 - missing))
