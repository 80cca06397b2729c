"""A saved fit as the class of its method."""

from os import PathLike
from typing import Any

import numpy as np
from scipy.special import ndtr

from gwaslearner.model.bayes.bayes_fit import BayesFit
from gwaslearner.model.bayes.prior import Prior
from gwaslearner.model.fit import Fit, LearnerFit
from gwaslearner.model.fit_file import read_fit_file


def load_fit(path: str | PathLike[str]) -> Fit:
    """Return a fit that `save` wrote, or one from a run folder's fits/.

    Parameters
    ----------
    path
        A .npz file, of this release or an earlier one.

    Returns
    -------
    Fit
        Of the class that its method returns, with `estimate` of shape (n_variants, n_phenotypes) and its labels.

    Raises
    ------
    InputError
        If the file is no saved fit, or was written in a newer format.

    Examples
    --------
    >>> from gwaslearner import truncated_svd
    >>> truncated_svd([[1, 2], [2, 4], [3, 6]], rank=1).save("fit.npz")
    >>> fit = load_fit("fit.npz")
    >>> fit.method, fit.estimate.shape
    ('truncated_svd', (3, 2))
    """
    return read_fit_file(path, _kind_of)


def _kind_of(stored: dict[str, Any]) -> type[Fit]:
    if stored["method"] != "empirical_bayes":
        return LearnerFit if stored["method"] == "learner" else Fit
    prior = {name.removeprefix("prior."): array for name, array in stored.items() if name.startswith("prior.")}
    stored["prior"] = Prior.from_arrays(prior) if prior else None
    if stored["format_version"] == 1:
        stored |= {"lfsr": ndtr(-np.abs(stored["mean"]) / np.maximum(stored["sd"], 1e-150)), "z_scale": False}
    return BayesFit
