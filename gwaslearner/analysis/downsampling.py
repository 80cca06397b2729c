"""Down-sampling: each method's error against the unknown truth, in a cohort a given share of the size."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from gwaslearner.analysis.cell_noise import CellNoise, ScreenWeights
from gwaslearner.analysis.genome_blocks import GenomeBlocks
from gwaslearner.analysis.model_setup import ModelSetup
from gwaslearner.analysis.refits import Refit
from gwaslearner.analysis.scores import Scores, score_controls
from gwaslearner.model.arrays import Array, random_stream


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

    def tasks(self, c: float, *, controls: bool = False) -> list[Callable[[], Scores]]:
        """Return the work of scoring every method, for `Scores.total`.

        With `controls`, they are also scored without the source, and on both Z and -Z. The pair cancels most of the
        error that comes from drawing Z, which grows as c nears 1.
        """
        matrices, config, screen = self.setup.matrices, self.setup.config, self.screen
        noise, (values, observed) = CellNoise.of(matrices, 0, config.scale), self.setup.target_cells()
        centre, a = c * values, np.sqrt(1 - c * c)
        z = observed * noise.draw(random_stream(config.seed, "downsampling"))
        weight = screen.weight * observed
        # (fit - B)^2 is expanded about c Y, with Z^2 replaced by its mean and the screen's terms added.
        constant = self.blocks.sums(c * c * observed * (screen.noise_square[0] - screen.weight * noise.variance))
        cells, unsure = self.blocks.sums(weight), self.blocks.sums(c * c * weight * noise.unsure)
        known = np.where(observed, centre, 0.0)

        def score(sign: int) -> Scores:
            refit = Refit(self.setup, centre + sign * a * z, c)
            slope = 2 * c * (sign * c / a * weight * z + observed * screen.noise_mean[0])

            def error(estimate: Array | float) -> Array:
                departure = estimate - known
                departure *= weight * departure + slope
                return self.blocks.sums(departure) + constant

            errors = {method: error(refit.estimate(method)) for method in self.setup.methods}
            errors |= {"unshrunk": error(refit.target), "zero": error(0.0)}
            return Scores(cells, errors, score_controls(refit, error) if controls else {}, unsure)

        return [partial(score, sign) for sign in ((1, -1) if controls else (1,))]
