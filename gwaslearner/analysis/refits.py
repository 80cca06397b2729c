"""The methods fitted anew to an altered target, with and without the sources."""

from dataclasses import dataclass, replace
from functools import cached_property

from gwaslearner.analysis.model_setup import ModelSetup
from gwaslearner.model.arrays import Array
from gwaslearner.model.methods import estimate_by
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

    def estimate(self, method: str) -> Array:
        options = replace(self.setup.options, rough=True)
        if options.external is not None:
            options = replace(options, external=self.share * self.setup.matrices.external)
        estimate = estimate_by(method, self._transfer, options)
        return self.share * estimate if method == "source_svd" else estimate

    def without_source(self, method: str) -> list[Array]:
        """Return what a transfer method makes of the target alone. Of several estimates, the best is the control."""
        transfer = self._transfer
        if method == "empirical_bayes":
            return [shrunken_svd(transfer.target, min(self.target.shape), transfer.noise)]
        if transfer.noise:
            return [shrunken_svd(transfer.target, transfer.rank, transfer.noise)]
        return shrunken_completions(transfer.target, transfer.rank)
