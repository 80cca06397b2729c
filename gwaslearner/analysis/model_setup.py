"""What a config asks of the model layer."""

from dataclasses import dataclass, fields
from typing import Any, get_args

import numpy as np
import pandas as pd

from gwaslearner.config import Config, Method
from gwaslearner.errors import InputError, warn
from gwaslearner.ingest.matrices import Matrices, PopulationMatrix
from gwaslearner.model.arrays import Array, Mask
from gwaslearner.model.learner.fit_learner import LearnerOptions
from gwaslearner.model.rank import largest_bound
from gwaslearner.model.transfer import Transfer

METHODS: tuple[Method, ...] = get_args(Method)
SMALLEST_SIDE = 4
"""Fewer phenotypes or variants than this leave no latent structure to find."""


@dataclass(frozen=True)
class ModelSetup:
    matrices: Matrices
    config: Config

    def __post_init__(self) -> None:
        model, target = self.config.model, self.matrices.target
        p, q = target.values.shape
        for key in ("rank", "source_rank"):
            if isinstance(rank := getattr(model, key), int) and rank > min(p, q) and self.low_rank:
                raise InputError(f"model.{key} is {rank}, but the matrices are only {p} x {q}. Lower it.")
        if target.noise_cov is None and (asked := model.needing_noise_cov()):
            raise InputError(
                f"{asked[0]} needs the noise covariance of {target.name}, which is {target.noise_cov_origin}. "
                "Set target.noise_cov, or remove that setting."
            )
        if self.max_rank and self.max_rank != model.max_rank:
            warn(f"model.max_rank is {model.max_rank}, but {p:,} x {q} matrices allow {self.max_rank}, which is used.")
        for source in self.matrices.sources:
            if model.whiten and source.noise_cov is None:
                warn(f"The noise covariance of {source.name} is unknown, so it is whitened by that of {target.name}.")

    @property
    def low_rank(self) -> bool:
        """Whether there are variants enough for the low-rank methods."""
        return len(self.matrices.variants) >= SMALLEST_SIDE

    @property
    def max_rank(self) -> int | None:
        """The config's bound for ScreeNOT, or the largest that the matrices allow."""
        asked, limit = self.config.model.max_rank, largest_bound(self.matrices.target.values.shape)
        return min(asked, limit) if asked and limit > 0 else None

    @property
    def methods(self) -> list[str]:
        known = self.matrices.target.noise_cov is not None
        asked = self.config.model.methods or [name for name in METHODS if known or name != "empirical_bayes"]
        possible = METHODS if self.low_rank else ("empirical_bayes",) if len(self.matrices.variants) else ()
        return [name for name in possible if name in asked]

    @property
    def options(self) -> LearnerOptions:
        model = self.config.model
        settings: dict[str, Any] = {field.name: getattr(model, field.name, None) for field in fields(LearnerOptions)}
        settings["external"] = self.matrices.external if model.tuning in (None, "external") else None
        settings |= {"seed": self.config.seed, "rough": False}
        return LearnerOptions(**settings)

    def values(self, population: PopulationMatrix) -> pd.DataFrame:
        return population.values.fillna(0.0) if self.config.missing == "zero" else population.values

    def target_cells(self) -> tuple[Array, Mask]:
        """Return the target's values and which were observed, laid out by rows as the estimates are."""
        own = self.matrices.target
        return np.ascontiguousarray(self.values(own)), np.ascontiguousarray(own.values.notna())

    def prepare(self, target: Array | None = None) -> Transfer:
        """Set up the transfer, optionally with other values in place of the target's."""
        model, own, sources = self.config.model, self.matrices.target, self.matrices.sources
        covariances = [own.noise_cov if source.noise_cov is None else source.noise_cov for source in sources]
        # ScreeNOT cannot run on so small a matrix. The report says that, so no warning need.
        tuned = min(own.values.shape) < SMALLEST_SIDE and not isinstance(model.rank, int)
        return Transfer.prepare(
            self.values(own) if target is None else pd.DataFrame(target, *own.values.axes, copy=False),
            [self.values(source) for source in sources],
            rank="tuned" if tuned else model.rank,
            source_rank=model.source_rank,
            max_rank=self.max_rank,
            source_weights=model.source_weights,
            noise_cov=own.noise_cov,
            source_noise_cov=covariances if model.whiten else None,
            whiten=model.whiten,
        )
