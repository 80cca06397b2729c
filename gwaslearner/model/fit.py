"""What the estimators return."""

from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from gwaslearner.model.arrays import Array, Labelled, Labels
from gwaslearner.model.factors import Factors
from gwaslearner.model.fit_file import write_fit_file
from gwaslearner.model.svd import LowRank


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """An estimate of a variants x phenotypes matrix, held as its factors.

    Attributes
    ----------
    method
        learner, dlearner, empirical_bayes or truncated_svd; in a run, the last is target_svd or source_svd.
    rank
        The number of factors.
    source_weights
        Each source's share in the mean projectors; empty for a method that has none.
    """

    method: str
    rank: int
    source_weights: Array = field(default_factory=lambda: np.empty(0))
    _svd: LowRank = field(repr=False)
    _labels: Labels = field(repr=False)
    _energy: float = field(repr=False)

    @property
    def estimate(self) -> Labelled:
        """The whole matrix, formed anew at each request."""
        return self._labels.on_cells(self._svd.dense())

    @cached_property
    def factors(self) -> Factors:
        """The estimate's leading singular vectors, with their contribution scores."""
        return Factors.of(self._svd.leading(self.rank), self._labels, self._energy, rotate=False)

    @cached_property
    def rotated_factors(self) -> Factors:
        """The same after varimax rotation of the phenotype loadings."""
        return Factors.of(self._svd.leading(self.rank), self._labels, self._energy, rotate=True)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit to one versioned .npz file, without pickles, for `load_fit`.

        Parameters
        ----------
        path
            The file, which is replaced whole or not at all.

        Raises
        ------
        OSError
            If the file cannot be written.

        Examples
        --------
        >>> from gwaslearner import load_fit, truncated_svd
        >>> truncated_svd([[1, 2], [2, 4]], rank=1).save("fit.npz")
        >>> load_fit("fit.npz").rank
        1
        """
        write_fit_file(self, Path(path))


@dataclass(frozen=True, kw_only=True, eq=False)
class LearnerFit(Fit):
    """A LEARNER fit.

    Attributes
    ----------
    lambda1, lambda1_phenotypes, lambda2
        The penalties used: on the variants' factors, on the phenotypes', and on their balance.
    objective, trace
        The objective at the solution, and at the start and after each iteration.
    tuned_by, tuning
        entries, thinning or external, and each candidate's penalties, mse, converged and best. Both are None where
        the penalties were fixed.
    """

    lambda1: float
    lambda1_phenotypes: float
    lambda2: float
    objective: float
    converged: bool
    trace: Array = field(repr=False)
    tuned_by: str | None
    tuning: pd.DataFrame | None = field(repr=False)
