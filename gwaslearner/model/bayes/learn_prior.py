"""Learning the prior: units, the pooling of the sources, factors, and the two mixtures, in that order."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from gwaslearner.model.arrays import Array
from gwaslearner.model.bayes.cell_states import busy_rows, cell_states, count_hits, gather_evidence
from gwaslearner.model.bayes.components import fit_shared, fit_specific
from gwaslearner.model.bayes.factor_analysis import MOST_FACTORS, joint_factors, typical_slopes
from gwaslearner.model.bayes.leave_one_out import UNKNOWN, CellEvidence
from gwaslearner.model.bayes.mixture_weights import systematic_sample
from gwaslearner.model.bayes.moments import locus_weights, second_moments
from gwaslearner.model.bayes.patterns import find_patterns
from gwaslearner.model.bayes.prior import Prior
from gwaslearner.model.bayes.standard_scores import Standardiser, StandardScores, pool, pooled_noise

_SAMPLE_CELLS = 40_000
"""The mixtures are fitted to so many cells, or with many phenotypes to 1,000 of each, up to six times as many."""
_CANDIDATE_CELLS = 3_000_000
"""They are picked from a sample of rows, which memory limits to about this many cells."""


def learn_prior(
    beta: Sequence[Array],
    se: Sequence[Array | None],
    noise_cov: Sequence[Array],
    phenotypes: Sequence[Sequence[Hashable]] | None = None,
    *,
    row_weights: Array | None = None,
    source_factors: int = MOST_FACTORS,
    effort: float = 1.0,
) -> Prior:
    """Learn the prior from some variants, which should be unscreened. No random numbers are drawn.

    Parameters
    ----------
    beta, se, noise_cov
        For the target and then each source, if any: variants x phenotypes with NaN for missing, the SEs or None, and
        the covariance of one row of beta / se.
    phenotypes
        Each population's column labels. By default the columns match by position.
    row_weights
        How many variants each row stands for, where strong ones were likelier to be sampled than others.
    source_factors
        The most factors that the pooled source may have.
    effort
        The size of the sample of cells, relative to the usual one. Below 1, the moments are rough too.
    """
    labels = phenotypes or [range(values.shape[1]) for values in beta]
    places, weights = _places(labels), np.ones(len(beta[0])) if row_weights is None else row_weights
    populations = [
        _standardiser(values, errors, cov, np.array([places[name] for name in names]))
        for values, errors, cov, names in zip(beta, se, noise_cov, labels, strict=True)
    ]
    correlations = [cov / np.sqrt(np.outer(np.diag(cov), np.diag(cov))) for cov in noise_cov]
    scores = [each.scores(values, errors) for each, values, errors in zip(populations, beta, se, strict=True)]
    if len(populations) > 2:
        populations[1:] = _weigh_sources(populations, scores, correlations, weights)
    target, (n, q), width = scores[0], beta[0].shape, len(places)
    source = pool(scores[1:], populations[1:], (n, width))
    noise = correlations[0], pooled_noise(correlations[1:], populations[1:], width)

    loci = locus_weights([target, source], weights)
    moments = second_moments([target, source], block_diag(*noise), weights * loci, rough=effort < 1)
    first, rest = slice(q), slice(q, None)
    blocks = moments.block(first, first), moments.block(first, rest), moments.block(rest, rest)
    regression, slopes = typical_slopes(*blocks)
    factors = joint_factors(*blocks, noise, regression, source_factors)

    size = max(int(effort * max(_SAMPLE_CELLS / q, min(1000, 6 * _SAMPLE_CELLS / q))), 100)
    candidates = 12 * size if row_weights is None else max(min(30 * size, _CANDIDATE_CELLS // q), 12 * size)
    rows, row_weights = _sample_rows(target, source, weights, candidates)
    sample = target.at(rows), source.at(rows)
    patterns = find_patterns(factors, noise, sample, row_weights * loci[rows])
    evidence = gather_evidence(patterns.models, slopes, *sample)
    hits = count_hits(*evidence)
    usual_hits = float(np.average(hits.sum(axis=0), weights=row_weights))
    picks, cells = _sample_cells(*evidence, row_weights, size)
    own, other = (CellEvidence(*(np.take_along_axis(x, picks, axis=1) for x in each)) for each in evidence)
    busy = np.take_along_axis(busy_rows(evidence, hits, usual_hits), picks, axis=1)
    off, on = fit_shared(own, other, cells, patterns.total, patterns.predictable)
    states = cell_states(own, other, busy, (off, on), slopes, patterns.no_part)
    ours, theirs = (x.specific[:q] * (x.specific[:q] > 4 * np.sqrt(2 / x.rows)) for x in factors[:2])
    covariance = np.column_stack([np.maximum(ours, 1.001 * regression**2 * theirs), regression * theirs, theirs])
    specific = fit_specific(states, cells, off[:, 0, 4].mean() > 0.5, slopes, np.diag(blocks[1].counts) > 0, covariance)
    return Prior(tuple(populations), patterns.models, slopes, (off, on), specific, patterns.no_part, usual_hits)


def _places(labels: Sequence[Sequence[Hashable]]) -> dict[Hashable, int]:
    return {name: place for place, name in enumerate(dict.fromkeys(name for names in labels for name in names))}


def _standardiser(beta: Array, se: Array | None, noise_cov: Array, columns: np.ndarray) -> Standardiser:
    ones = np.ones(len(columns))
    typical = ones.copy()
    for j in range(0 if se is None else len(columns)):
        if se is not None and len(known := se[~np.isnan(beta[:, j] + se[:, j]), j]):
            typical[j] = np.median(known)
    return Standardiser(columns, typical, np.sqrt(np.diag(noise_cov)), ones, 0 * ones)


def _weigh_sources(
    populations: list[Standardiser], scores: list[StandardScores], correlations: list[Array], weights: Array
) -> list[Standardiser]:
    """Weight each source by how much of its covariance it shares with the target's (Escoufier's RV coefficient).

    A source with under a quarter of the best one's is kept only for the phenotypes that no better one has.
    """
    q, found = scores[0].z.shape[1], []
    for source, own, correlation in zip(populations[1:], scores[1:], correlations[1:], strict=True):
        moments = second_moments([scores[0], own], block_diag(correlations[0], correlation), weights)
        variances = np.diag(moments.signal).clip(0)
        chance = np.outer(1 + variances, 1 + variances) / np.maximum(moments.counts, 1) * (moments.counts > 0)
        squares = np.square(moments.signal) - chance
        sizes = [max(squares[part, part].sum(), chance[part, part].sum(), 1e-150) for part in np.s_[:q, q:]]
        overlap = np.clip(squares[:q, q:].sum() / np.sqrt(sizes[0] * sizes[1]), 0.01, 1)
        paired = np.flatnonzero(source.columns < q)
        sign = -1 if moments.signal[source.columns[paired], q + paired].sum() < 0 else 1
        error = np.sqrt(2 / np.maximum(np.diag(moments.counts)[q:], 2))
        variance = (variances[q:] + 0.1 * variances[q:].mean() + error) * (np.diag(moments.counts)[q:] > 0)
        found.append((source, overlap, sign, variance))

    best = np.zeros(max(each.columns.max() for each in populations) + 1)
    for source, overlap, _, variance in found:
        best[source.columns] = np.maximum(best[source.columns], overlap * (variance > 0))
    weighed = []
    for source, overlap, sign, variance in found:
        relative = overlap / np.maximum(best[source.columns], overlap)
        signal = sign * np.sqrt(variance) * (relative > 0.25)
        weighed.append(replace(source, signal=signal, private=(1 + (1 - overlap) * variance) / relative - 1))
    return weighed


def _sample_rows(target: StandardScores, source: StandardScores, weights: Array, size: int) -> tuple[np.ndarray, Array]:
    """Pick rows, the likelier the larger their largest z-score, and weight them to stand for all."""
    largest = np.fmax(*(np.fmax.reduce(np.abs(z), axis=1) for z, _ in (target, source)))
    usual = 2 * np.log(target.z.shape[1] + source.z.shape[1])
    chi = np.nan_to_num(largest.astype(float) ** 2) * 4 / (usual + 1)
    (rows,), (counts,) = systematic_sample(_importance(chi, weights * ~np.isnan(largest))[None], size)
    return rows, counts * weights[rows]


def _sample_cells(own: CellEvidence, other: CellEvidence, row_weights: Array, size: int) -> tuple[np.ndarray, Array]:
    """Pick each phenotype's observed cells, the likelier the more evidence they hold, with their weights."""
    chi = sum(each.shared**2 / each.shared_variance + each.raw**2 / each.raw_variance for each in (own, other))
    observed = own.raw_variance < UNKNOWN / 2
    each = [
        systematic_sample(_importance(x.astype(float), seen * row_weights)[None], size)
        for x, seen in zip(np.asarray(chi), observed, strict=True)
    ]
    picks, counts = (np.vstack(part) for part in zip(*each, strict=True))
    return picks, counts * row_weights[picks]


def _importance(chi: Array, weights: Array) -> Array:
    """Spend a third of a sample on all entries alike, a third on the suggestive, and a third on the strong.

    Under the null, `chi` is about a chi-square with four degrees of freedom.
    """
    square = np.square(np.minimum(chi / 25, 1))
    tiers = weights * (1 + 1e-3 * np.log1p(chi)), weights * square, weights * square * square * square * square
    return np.sum([tier / (tier.sum(axis=-1, keepdims=True) + 1e-300) for tier in tiers], axis=0)
