"""What `empirical_bayes` returns."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr

from gwaslearner.model.arrays import Array, Labelled
from gwaslearner.model.fit import Fit


@dataclass(frozen=True, kw_only=True, eq=False)
class BayesFit(Fit):
    """An empirical Bayes fit. Its estimate is not low-rank; its factors are that estimate's leading ones."""

    _mean: Array = field(repr=False)
    _sd: Array = field(repr=False)

    @property
    def estimate(self) -> Labelled:
        """The posterior mean of each cell."""
        return self._labels.on_cells(self._mean.copy())

    @property
    def posterior_sd(self) -> Labelled:
        return self._labels.on_cells(self._sd.copy())

    @property
    def lfsr(self) -> Labelled:
        """The local false sign rate: the posterior probability that each cell's sign is wrong."""
        return self._labels.on_cells(ndtr(-np.abs(self._mean) / np.maximum(self._sd, 1e-150)))
