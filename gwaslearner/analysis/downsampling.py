"""Down-sampling: each method's error against the unknown truth, in a cohort a given share of the size."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwaslearner.analysis.cell_noise import CellNoise, ScreenWeights
from gwaslearner.analysis.genome_blocks import GenomeBlocks
from gwaslearner.analysis.model_setup import ModelSetup
from gwaslearner.analysis.refits import Refit
from gwaslearner.analysis.scores import Scores, score_controls
from gwaslearner.model.arrays import Array, random_stream
from gwaslearner.runtime.blas import map_threads


@dataclass(frozen=True)
class Downsampler:
    """With Z drawn like the noise and a^2 = 1 - c^2, A = c Y + a Z mimics a cohort c^2 the size.

    B = c (Y - c Z / a) has the same truth, and noise that is independent of A's. So the squared distance from a fit
    of A to B, less the variance of B's noise, is an unbiased estimate of the fit's squared error.
    """

    setup: ModelSetup
    blocks: GenomeBlocks

    @cached_property
    def screen(self) -> ScreenWeights:
        return ScreenWeights.of(self.setup.matrices, self.setup.config)

    def scores(self, c: float, *, controls: bool = False) -> Scores:
        """Score every method. With `controls`, also without the source, and on both Z and -Z.

        The pair cancels most of the error that comes from drawing Z, which grows as c nears 1.
        """
        matrices, config, screen = self.setup.matrices, self.setup.config, self.screen
        noise, observed = CellNoise.of(matrices, 0, config.scale), matrices.target.values.notna().to_numpy()
        centre, a = c * self.setup.values(matrices.target).to_numpy(), np.sqrt(1 - c * c)
        z = observed * noise.draw(random_stream(config.seed, "downsampling"))
        weight = screen.weight * observed
        # (fit - B)^2 is expanded about c Y, with Z^2 replaced by its mean and the screen's terms added.
        constant = c * c * observed * (screen.noise_square[0] - screen.weight * noise.variance)

        def score(sign: int) -> Scores:
            refit = Refit(self.setup, centre + sign * a * z, c)
            slope = 2 * c * (sign * c / a * weight * z + observed * screen.noise_mean[0])

            def error(estimate: Array | float) -> Array:
                departure = estimate - centre
                return self.blocks.sums(departure * (weight * departure + slope) + constant)

            errors = {method: error(refit.estimate(method)) for method in self.setup.methods}
            errors |= {"unshrunk": error(refit.target), "zero": error(0.0)}
            return Scores(self.blocks.sums(weight), errors, score_controls(refit, error) if controls else {})

        return Scores.total(map_threads(score, (1, -1) if controls else (1,), shape=centre.shape))
