"""The fitted prior, and the posterior that it gives for any rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from gwaslearner.model.arrays import Array
from gwaslearner.model.bayes.cell_states import busy_rows, cell_states, count_hits, gather_evidence
from gwaslearner.model.bayes.leave_one_out import FactorModel, Single
from gwaslearner.model.bayes.mixture_kernels import CHUNK, cell_posterior
from gwaslearner.model.bayes.standard_scores import Standardiser, pool
from gwaslearner.runtime.blas import map_threads

_BLOCK_CELLS = 1 << 14
_LEAST_EXACT_LFSR = 1e-20
"""Single precision flattens out somewhat below this, so a normal tail takes over."""


class Posterior(NamedTuple):
    """Variants x phenotypes: the posterior mean, its SD, and the chance that the sign is wrong or the effect zero."""

    estimate: Any
    posterior_sd: Any
    lfsr: Any


@dataclass(frozen=True, eq=False)
class Prior:
    """All that empirical Bayes has learnt. It holds arrays alone, and none that grows with the variants.

    Attributes
    ----------
    populations
        The target, then the sources.
    models
        The factor models of the target and of the pooled source.
    slopes
        Each phenotype's typical effect in the target, per unit of that in the pooled source.
    shared, specific
        The mixtures' components, as `cell_states` and `cell_posterior` take them.
    no_part
        The chance that a phenotype has no part in a shared effect.
    usual_hits
        The mean number of large z-scores in a row.
    """

    populations: tuple[Standardiser, ...]
    models: tuple[FactorModel, FactorModel]
    slopes: Array
    shared: tuple[Single, Single]
    specific: Single
    no_part: Array
    usual_hits: float

    def predict(self, beta: Sequence[Array], se: Sequence[Array | None]) -> Posterior:
        """Return the target's posterior, in the units of its beta. Each row's depends on that row alone.

        Both lists hold the target and then each source, as variants x that population's phenotypes, with NaN for
        missing. An SE of None is the typical one.
        """
        n, q = beta[0].shape
        target, *sources = self.populations
        result = np.empty((3, n, q))
        size = max(_BLOCK_CELLS // q // CHUNK, 1) * CHUNK
        for first in range(0, n, size):
            rows = slice(first, first + size)
            own, *others = (
                each.scores(values[rows], None if errors is None else errors[rows])
                for each, values, errors in zip(self.populations, beta, se, strict=True)
            )
            pooled = pool(others, sources, (len(own.z), len(self.models[1].specific)))
            evidence = gather_evidence(self.models, self.slopes, own, pooled)
            mean, sd, lfsr = block = result[:, rows]
            states = cell_states(
                *evidence,
                busy_rows(evidence, count_hits(*evidence), self.usual_hits),
                self.shared,
                self.slopes,
                self.no_part,
            )
            block[:] = cell_posterior(states, self.specific).transpose(0, 2, 1)
            far = np.nonzero(lfsr < _LEAST_EXACT_LFSR)
            lfsr[far] = np.minimum(ndtr(-np.abs(mean[far]) / sd[far]), _LEAST_EXACT_LFSR)
            block[:2] *= target.typical_se * target.noise_sd
        return Posterior(*result)

    def predict_in_threads(self, beta: Sequence[Array], se: Sequence[Array | None]) -> Posterior:
        """Like `predict`, on as many cores as BLAS may use."""
        n, q = beta[0].shape
        result, size = np.empty((3, n, q)), max(8 * _BLOCK_CELLS // q // CHUNK, 1) * CHUNK

        def fill(first: int) -> None:
            rows = slice(first, first + size)
            result[:, rows] = self.predict([x[rows] for x in beta], [None if x is None else x[rows] for x in se])

        map_threads(fill, range(0, n, size), shape=(n, q))
        return Posterior(*result)

    def arrays(self) -> dict[str, Any]:
        """Return the prior as named arrays, for a file."""
        parts = {f"population{n}": each for n, each in enumerate(self.populations)}
        named = {
            f"{name}.{field.name}": getattr(part, field.name)
            for name, part in (parts | {"target": self.models[0], "source": self.models[1]}).items()
            for field in fields(part)
        }
        rest = ("slopes", "specific", "no_part", "usual_hits")
        return named | {"off": self.shared[0], "on": self.shared[1]} | {name: getattr(self, name) for name in rest}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "Prior":
        def part(kind: Any, name: str) -> Any:
            return kind(*(arrays[f"{name}.{field.name}"] for field in fields(kind)))

        count = sum(name.endswith(".columns") for name in arrays)
        return cls(
            tuple(part(Standardiser, f"population{n}") for n in range(count)),
            (part(FactorModel, "target"), part(FactorModel, "source")),
            arrays["slopes"],
            (arrays["off"], arrays["on"]),
            arrays["specific"],
            arrays["no_part"],
            float(arrays["usual_hits"]),
        )
