"""The associations that transfer supports."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from gwaslearner.ingest.matrices import PopulationMatrix
from gwaslearner.model.bayes.bayes_fit import BayesFit


def association_table(
    fit: BayesFit, target: PopulationMatrix, source: PopulationMatrix, false_sign_rate: float
) -> pd.DataFrame:
    """Return the cells whose sign the target's own value leaves in doubt, and the posterior does not.

    The target's own false sign rate is its one-sided p-value: the posterior's under a flat prior.
    """
    effects, observed = target.effects, target.values.to_numpy()
    z = effects.beta if effects.se is None else effects.beta / effects.se
    if effects.noise_cov is not None:
        z = z / np.sqrt(np.diag(effects.noise_cov))
    size = np.fmax(np.abs(z.to_numpy()[:, : observed.shape[1]]), 0)
    estimate, lfsr = fit.estimate.to_numpy(), fit.lfsr.to_numpy()
    rows, columns = np.nonzero((lfsr <= false_sign_rate) & (size < -ndtri(false_sign_rate)))
    order = np.argsort(lfsr[rows, columns], kind="stable")
    cells = rows[order], columns[order]
    return pd.DataFrame(
        {
            "variant": target.values.index[cells[0]],
            "phenotype": target.values.columns[cells[1]],
            "target": observed[cells],
            "target_lfsr": ndtr(-size[cells]),
            "source": source.values.to_numpy()[cells],
            "estimate": estimate[cells],
            "posterior_sd": fit.posterior_sd.to_numpy()[cells],
            "lfsr": lfsr[cells],
        }
    )
