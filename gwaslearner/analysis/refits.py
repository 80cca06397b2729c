"""The methods fitted anew to an altered target, with and without the sources."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gwaslearner.analysis.model_setup import ModelSetup
from gwaslearner.analysis.run_bayes import bayes_estimate
from gwaslearner.model.arrays import Array
from gwaslearner.model.methods import fit_method
from gwaslearner.model.target_only import shrunken_completions, shrunken_svd
from gwaslearner.model.transfer import Transfer


@dataclass(frozen=True)
class Refit:
    """A run with other values in place of its target's. Ranks, weights, penalties and priors are all learnt anew."""

    setup: ModelSetup
    target: Array
    share: float = 1.0
    """The true effects behind `target` over the run's."""

    @cached_property
    def _transfer(self) -> Transfer:
        return replace(self.setup.prepare(self.target), regularised=True)

    def _bayes(self, *, with_sources: bool) -> Array:
        matrices, config = self.setup.matrices, self.setup.config
        return bayes_estimate(matrices, config.scale, self.target, self.share, config.seed, with_sources=with_sources)

    def estimate(self, method: str) -> Array:
        if method == "empirical_bayes":
            return self._bayes(with_sources=True)
        options = replace(self.setup.options, rough=True)
        if options.external is not None:
            options = replace(options, external=self.share * pd.DataFrame(options.external))
        estimate = np.asarray(fit_method(method, self._transfer, options).estimate)
        return self.share * estimate if method == "source_svd" else estimate

    def without_source(self, method: str) -> list[Array]:
        """Return what a transfer method makes of the target alone. Of several estimates, the best is the control."""
        if method == "empirical_bayes":
            return [self._bayes(with_sources=False)]
        transfer = self._transfer
        if transfer.noise:
            return [shrunken_svd(transfer.target, transfer.rank, transfer.noise)]
        return shrunken_completions(transfer.target, transfer.rank)
