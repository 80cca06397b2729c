"""D-LEARNER: the target projected onto the source's latent spaces."""

import numpy as np

from gwaslearner.model.fit import Fit
from gwaslearner.model.svd import LowRank, completed_energy
from gwaslearner.model.transfer import Transfer


def fit_dlearner(transfer: Transfer) -> Fit:
    variants, phenotypes = transfer.variants, transfer.phenotypes
    image = transfer.y @ phenotypes.basis
    if np.isnan(image).any():
        image = transfer.spectrum.imputed(transfer.rank) @ phenotypes.basis
    svd = LowRank.from_factors(variants.apply(image), phenotypes.basis * phenotypes.weights)
    if transfer.rank < max(source.rank for source in transfer.sources):
        svd = svd.leading(transfer.rank)
    svd = transfer.to_original(svd)
    return Fit(
        method="dlearner",
        rank=min(transfer.rank, len(svd.s)),
        source_weights=transfer.weights,
        _svd=svd,
        _labels=transfer.labels,
        _energy=completed_energy(transfer.target, svd),
    )
