"""The matrices as the report shows them."""

import numpy as np
import pandas as pd

from gwaslearner.ingest.matrices import Matrices
from gwaslearner.results import Data


def gather_data(matrices: Matrices) -> Data:
    populations = [matrices.target, *matrices.sources]
    return Data(
        matrices={each.name: each.values for each in populations},
        noise_correlations={
            each.name: each.noise_cov / np.sqrt(np.outer(np.diag(each.noise_cov), np.diag(each.noise_cov)))
            for each in populations
            if each.noise_cov is not None
        },
        noise_origins={each.name: each.noise_cov_origin for each in populations},
        variants=matrices.variants,
        phenotypes=matrices.phenotypes,
        funnel=matrices.funnel,
        file_qc=matrices.file_qc,
        losses=matrices.losses,
        qq=pd.DataFrame() if matrices.qq is None else matrices.qq,
    )
