"""How LEARNER's factors vary when the variants are resampled."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from gwaslearner.errors import AnalysisWarning
from gwaslearner.model.arrays import Array, Labels, random_stream
from gwaslearner.model.factors import match_factors, varimax_rotation
from gwaslearner.model.fit import LearnerFit
from gwaslearner.model.learner.fit_learner import LearnerOptions, fit_learner
from gwaslearner.model.svd import Spectrum
from gwaslearner.model.transfer import Transfer
from gwaslearner.runtime.blas import map_threads


@dataclass(frozen=True)
class Stability:
    congruence: Array
    """Resamples x factors: the absolute cosine between each factor's phenotype loadings and its match's."""
    frequency: Array
    """Phenotypes x factors: the share of resamples in which a phenotype is among the match's top ones."""


def bootstrap(
    transfer: Transfer, fit: LearnerFit, options: LearnerOptions, *, resamples: int, top: int
) -> tuple[Stability, Stability]:
    """Refit to bootstrap samples of the variants; return the stability of the unrotated and the varimax factors.

    The sources' spaces are estimated anew each time. Ranks, weights and penalties stay as in `fit`, and missing
    cells are filled once, from it.
    """
    fixed = replace(options, lambda1=fit.lambda1, lambda1_phenotypes=fit.lambda1_phenotypes, lambda2=fit.lambda2)
    target = _fill(transfer.target, np.asarray(fit.estimate))
    sources = [replace(source, y=_fill(source.y, source.fit.dense())) for source in transfer.sources]

    def refit(rng: np.random.Generator) -> tuple[Array, Array]:
        # A row drawn n times counts as that row once, times the root of n.
        rows, counts = np.unique(rng.integers(len(target), size=len(target)), return_counts=True)
        if len(rows) < min(target.shape):
            rows, counts = np.repeat(rows, counts), np.ones(len(target), dtype=int)
        scale = np.sqrt(counts)[:, None]
        drawn = []
        for source in sources:
            y1 = source.y[rows] * scale
            drawn.append(replace(source, y=y1, spectrum=Spectrum(source.noise.whiten(y1) if source.noise else y1)))
        resampled = replace(
            transfer, target=target[rows] * scale, labels=Labels(), sources=drawn, weighting=list(transfer.weights)
        )
        v = fit_learner(resampled, fixed).factors.phenotype_loadings
        return v, v @ varimax_rotation(v, tolerance=1e-4)

    with warnings.catch_warnings(action="ignore", category=AnalysisWarning):
        refits = map_threads(refit, random_stream(options.seed, "bootstrap").spawn(resamples), shape=target.shape)
    plain, rotated = zip(*refits, strict=True)
    return (
        _compare(np.asarray(fit.factors.phenotype_loadings), plain, top),
        _compare(np.asarray(fit.rotated_factors.phenotype_loadings), rotated, top),
    )


def _fill(y: Array, estimate: Array) -> Array:
    return np.where(np.isnan(y), estimate, y)


def _compare(reference: Array, resamples: tuple[Array, ...], top: int) -> Stability:
    congruences, counts = [], np.zeros_like(reference)
    for loadings in resamples:
        factors, matches, congruence = match_factors(reference, loadings)
        congruences.append(congruence)
        counts[np.argsort(-np.abs(loadings[:, matches]), axis=0)[:top], factors] += 1
    return Stability(np.array(congruences), counts / len(resamples))
