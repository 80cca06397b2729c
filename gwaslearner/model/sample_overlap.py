"""Whether a factor is any stronger than sample overlap alone would make it."""

import numpy as np

from gwaslearner.model.arrays import Array, Mask

# Screening keeps variants with large noise too, which lifts a factor of pure overlap a little past its expected size.
_MARGIN = 1.15
# How much larger the noise along a factor must be than it would be without correlation, for overlap to be the cause.
_INFLATION = 1.25


def overlap_check(singular_values: Array, loadings: Array, noise_cov: Array, variants: int) -> tuple[Array, Mask]:
    """Return the singular value that noise alone gives along each factor's phenotype loadings, and the suspects."""
    along = np.einsum("jk,jk->k", loadings, noise_cov @ loadings)
    uncorrelated = np.diag(noise_cov) @ np.square(loadings)
    # The largest singular value of a spiked sample covariance (Baik and Silverstein 2006), or the edge of its bulk.
    aspect, bulk = len(noise_cov) / variants, np.median(np.linalg.eigvalsh(noise_cov))
    spike = np.maximum(along / bulk, 1 + np.sqrt(aspect))
    expected = np.sqrt(variants * along * (1 + aspect / (spike - 1)))
    return expected, (singular_values <= _MARGIN * expected) & (along >= _INFLATION * uncorrelated)
