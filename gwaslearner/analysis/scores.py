"""Squared errors on data that the fits have not seen, summed by block of the genome and by phenotype."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gwaslearner.analysis.refits import Refit
from gwaslearner.model.arrays import Array
from gwaslearner.results import TRANSFER_METHODS

_LARGEST_SHARE = 0.1


@dataclass(frozen=True)
class Scores:
    """Each array is as `GenomeBlocks.sums` gives it."""

    cells: Array
    """The number of cells scored, or their weight."""
    errors: dict[str, Array]
    """By method, and for `zero` and `unshrunk` where they can be scored."""
    controls: dict[str, Array]
    """By transfer method: the errors of each of its estimates without the source, stacked."""
    unsure: Array | float = 0.0
    """The part of each error that is none if the target's noise is larger than is sure."""

    @classmethod
    def total(cls, parts: Sequence["Scores"]) -> "Scores":
        def added(tables: list[dict[str, Array]]) -> dict[str, Array]:
            return {name: np.sum([table[name] for table in tables], axis=0) for name in tables[0]}

        cells = np.sum([part.cells for part in parts], axis=0)
        errors, controls = added([part.errors for part in parts]), added([part.controls for part in parts])
        return cls(cells, errors, controls, sum(part.unsure for part in parts))

    def capped(self) -> "Scores":
        """Weigh down a block that has over a tenth of the cells: its variants repeat one locus's few signals."""
        cells = self.cells[:, :1]
        weights = np.minimum(1, _LARGEST_SHARE * cells.sum() / np.maximum(cells, 1e-300))
        errors, controls = (
            {name: weights * sums for name, sums in each.items()} for each in (self.errors, self.controls)
        )
        return Scores(weights * self.cells, errors, controls, weights * self.unsure)


def score_controls(refit: Refit, error: Callable[[Array], Array]) -> dict[str, Array]:
    """Score the run's transfer methods without the source. LEARNER and D-LEARNER are then one and the same."""
    controls: dict[str, Array] = {}
    for method in (method for method in refit.setup.methods if method in TRANSFER_METHODS):
        if method == "dlearner" and "learner" in controls:
            controls[method] = controls["learner"]
        else:
            controls[method] = np.array([error(estimate) for estimate in refit.without_source(method)])
    return controls
