"""The paper's simulated scenarios, and the settings with which it ran LEARNER on them."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from gwaslearner.model.arrays import Array, random_stream
from gwaslearner.model.estimators import truncated_svd
from gwaslearner.model.projectors import projector_distance

# The half-width of the uniform perturbation of the source's singular vectors, times the root of their length.
# The paper's text has 1/8 for moderate similarity; its code has 1/4, which gives the distances that it states.
PERTURBATION = {"high": 0.0, "moderate": 0.25, "low": 0.5}
TARGET_VARIANCE = 0.1


@dataclass(frozen=True)
class Draw:
    truth: Array
    target: Array
    source: Array
    external: Array
    noise_cov: Array
    d_u: float
    d_v: float


@dataclass(frozen=True)
class Scenario:
    """One way of simulating a target and a source.

    Attributes
    ----------
    noise_ratio
        The target's noise variance over the source's.
    correlation
        The noise's correlation between any two variants.
    overlap
        The noise's correlation within blocks of five phenotypes, which the paper does not have.
    external
        Whether LEARNER is tuned on an independent copy of the target.
    """

    variants: int = 5000
    phenotypes: int = 50
    rank: int = 4
    similarity: str = "moderate"
    noise_ratio: float = 10.0
    correlation: float = 0.0
    overlap: float = 0.0
    external: bool = False

    def draw(self, seed: int, repetition: int = 0) -> Draw:
        """Simulate the matrices. Scenarios of one shape and rank share their truth; repetitions redraw the noise."""
        p, q, rank = self.variants, self.phenotypes, self.rank
        rng = random_stream(seed, f"truth {p} {q} {rank}")
        fit = truncated_svd(rng.standard_normal((p, q)), rank=rank)
        u, s, v = fit.factors.variant_loadings, fit.factors.singular_values, fit.factors.phenotype_loadings
        u1, v1 = u, v
        # QR may flip a factor's sign, as in the authors' study. That moves the published solvers' start, so high
        # similarity, where their steps are too small to undo it, must do without.
        if width := PERTURBATION[self.similarity]:
            u1, v1 = (np.linalg.qr(x + rng.uniform(-width, width, x.shape) / np.sqrt(len(x))).Q for x in (u, v))

        blocks = np.arange(q) // 5
        cov = TARGET_VARIANCE * (self.overlap * (blocks[:, None] == blocks) + (1 - self.overlap) * np.eye(q))
        root = np.linalg.cholesky(cov).T
        rng = random_stream(seed, f"noise {p} {q} {rank} {repetition}")

        def noise() -> Array:
            own, shared = rng.standard_normal((p, q)), rng.standard_normal(q)
            return (np.sqrt(1 - self.correlation) * own + np.sqrt(self.correlation) * shared) @ root

        return Draw(
            truth=fit.estimate,
            target=fit.estimate + noise(),
            source=(u1 * s[::-1]) @ v1.T + noise() / np.sqrt(self.noise_ratio),
            external=fit.estimate + noise(),
            noise_cov=cov,
            d_u=projector_distance(u, u1),
            d_v=projector_distance(v, v1),
        )

    def published_settings(self) -> dict[str, Any]:
        """Return the arguments of `learner` that the paper's supplement gives for this kind of scenario."""
        if self.external:
            step, iterations, lambda1, lambda2 = {
                "high": (0.0075, 200, (0, 4), (-4, 4)),
                "moderate": (0.05, 75, (0, 4), (-2, 2)),
                "low": (0.07, 75, (0, 4), (-2, 2)),
            }[self.similarity]
        elif self.correlation:
            step, iterations, lambda1, lambda2 = 0.035, 75, (-4, 4), (-4, 4)
        else:
            square = self.variants == self.phenotypes
            step, iterations, lambda1, lambda2 = {
                "high": (0.0035, 75, (-4, 4), (-4, 4)),
                "moderate": (0.035, 75, (1, 3), (-6, 0)) if square else (0.035, 75, (0, 4), (-2, 1)),
                "low": (0.07, 75, (0, 4), (-2, 1)),
            }[self.similarity]
        return {
            "solver": "simultaneous",
            "step_size": step,
            "max_iter": iterations,
            "lambda1": np.logspace(*lambda1, 5),
            "lambda2": np.logspace(*lambda2, 5),
            "max_rank": min(16, min(self.variants, self.phenotypes) // 3),
        }


SCENARIO_KEYS = [field.name for field in fields(Scenario)]
