"""Both populations' factors, from their second moments. The target's borrow from the source's."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, solve_triangular
from scipy.sparse import diags_array

from gwaslearner.model.arrays import Array
from gwaslearner.model.bayes.moments import Moments
from gwaslearner.model.bayes.shrinkage import noise_edge, shrink, spike

MOST_FACTORS = 30
_ASSUMED_LD = 3
"""With under six phenotypes, LD cannot be seen in the covariances, so this many rows count as one."""
_ROWS_PER_PHENOTYPE = 15
"""However strong LD seems, the independent rows are not put below this."""


class CommonFactors(NamedTuple):
    """Effects with covariance ``loadings @ loadings.T + diag(specific)``.

    `eigenvalues` are those of the data, once noise and specific effects are whitened. `rows` is the number of
    independent rows that the data behave like.
    """

    loadings: Array
    specific: Array
    eigenvalues: Array
    rows: float

    def scoring(self, noise: Array) -> Array:
        """Return the weights that give each factor's score, with unit variance, from a row."""
        weights = np.linalg.solve(noise + np.diag(self.specific), self.loadings)
        return weights / np.sqrt(self.eigenvalues * (self.eigenvalues - 1))


class JointFactors(NamedTuple):
    """The two populations' factors, and the target's loadings on the source's.

    `error_share` is the error variance of the target's loadings, relative to their sampling error without borrowing.
    """

    target: CommonFactors
    source: CommonFactors
    readout: Array
    error_share: float


def factor_analysis(signal: Array, noise: Array, rows: float, most: int = MOST_FACTORS) -> CommonFactors:
    """Alternate between the eigenvectors that stand out from noise, and the variances that they leave.

    LD, and chance meetings of large effects, leave fewer independent rows than rows. Their number is read from the
    median square of the covariances that neither the factors nor the next candidate explain.
    """
    q, variances = len(signal), np.diag(signal)
    specific, independent = np.maximum(variances, 0), max(rows / _ASSUMED_LD, min(rows, 500)) if q < 6 else rows
    found = CommonFactors(np.zeros((q, 0)), specific, np.zeros(0), rows)
    most = min(most, (q + 1) // 2, q - 1)
    diagonal = np.count_nonzero(noise) == q
    rounds = (14 if q < 200 else 4 if q < 1000 else 2) if most else 0
    for turn in range(rounds):
        if diagonal:
            whitener = diags_array((np.diag(noise) + specific) ** -0.5)
        else:
            values, vectors = eigh(noise + np.diag(specific))
            whitener = vectors / np.sqrt(values) @ vectors.T
        white = whitener @ (signal + noise) @ whitener
        eigenvalues, directions = eigh(white, subset_by_index=(q - most, q - 1))
        if q >= 6 and turn >= 1:
            tried = slice(-len(found.eigenvalues) - 1, None)
            explained = directions[:, tried] * np.sqrt(np.maximum(eigenvalues[tried] - 1, 0))
            typical = np.median(np.square(white - explained @ explained.T)[np.triu_indices(q, 1)])
            independent = 0.455 * (1 - explained.shape[1] / q) ** 2 / max(typical, 1e-300)
            independent = float(np.clip(independent, min(rows, _ROWS_PER_PHENOTYPE * q), rows))
        # A factor's variance starts among the specific ones, which hides it. So the first rounds are lenient.
        lenient = turn < 2 and q < 200
        strong = eigenvalues > (noise_edge(q, rows, 0) if lenient else _edge(q, independent, rows))
        loadings = (noise + np.diag(specific)) @ (whitener @ directions[:, strong]) * np.sqrt(eigenvalues[strong] - 1)
        found = CommonFactors(loadings, specific, eigenvalues[strong], independent)
        specific = _left_over(variances, loadings, rows)
        if turn >= 1 and not lenient and np.allclose(specific, found.specific, rtol=0.01, atol=1e-3):
            break
    return found


def joint_factors(
    target: Moments, cross: Moments, source: Moments, noise: tuple[Array, Array], slopes: Array, most: int
) -> JointFactors:
    """Regress the target on the source's factors, shrink the coefficients, and add the factors of what is left.

    The coefficients are shrunk apart inside and outside the span of the source's loadings, as weak signal is easier
    to see in few directions. Where `slopes` times the source's loadings explain most of them, only the departure from
    that is shrunk.
    """
    q, theirs = len(slopes), factor_analysis(source.signal, noise[1], source.rows, most)
    ours = factor_analysis(target.signal, noise[0], target.rows)
    scoring, k = theirs.scoring(noise[1]), len(theirs.eigenvalues)
    reliability = 1 - 1 / theirs.eigenvalues
    centre, expected, signal, own_noise = np.zeros(q), theirs.loadings[:q], target.signal, noise[0]

    if k:
        root = np.linalg.cholesky(noise[0] + np.diag(ours.specific))
        plain, sloped, found = (
            solve_triangular(root, x, lower=True)
            for x in (expected, slopes[:, None] * expected, _regress(cross.signal, ours.specific, theirs, scoring))
        )
        outside = [np.square(found - _project(found, span)).sum() for span in (plain, sloped)]
        close = np.square(found - sloped * np.sqrt(reliability)).sum() < 0.5 * np.square(found).sum()
        if outside[1] < outside[0] * (1.1 if close else 1):
            expected = slopes[:, None] * expected
            if close:
                centre, both = slopes, slopes[:, None] * cross.signal[:, :q].T
                signal = signal - both - both.T + np.outer(centre, centre) * source.signal[:q, :q]
                own_noise = noise[0] + np.outer(centre, centre) * noise[1][:q, :q]
                sd = np.sqrt(np.diag(own_noise))
                ours = factor_analysis(signal / np.outer(sd, sd), own_noise / np.outer(sd, sd), target.rows)
                ours = ours._replace(specific=ours.specific * sd**2)

    readout, left, error_share = np.zeros((q, k)), signal + own_noise, 1.0
    if k:
        rows = cross.rows * np.sqrt(ours.rows / target.rows * theirs.rows / source.rows)
        root = np.linalg.cholesky(noise[0] + np.diag(ours.specific))
        raw = _regress(cross.signal - centre[:, None] * source.signal[:q], ours.specific, theirs, scoring)
        white = solve_triangular(root, raw, lower=True) * np.sqrt(rows)
        span = _basis(solve_triangular(root, expected, lower=True))
        inside = span @ (span.T @ white)
        kept = shrink((white - inside).T, q - span.shape[1], doubt=1).T
        departure = root @ (shrink(inside.T, span.shape[1]).T + kept) / np.sqrt(rows * reliability)
        left = left - raw @ raw.T - (departure / theirs.eigenvalues) @ departure.T
        readout = departure + centre[:, None] * theirs.loadings[:q]
        size = np.square(solve_triangular(root, readout, lower=True)).sum() / (theirs.eigenvalues - 1).sum()
        error_share = float(np.linalg.norm(kept) / (np.linalg.norm(white - inside) + 1e-100)) + k / q
        error_share = min(error_share + size * rows / theirs.rows, 1.0)

    root = np.linalg.cholesky(own_noise + np.diag(ours.specific))
    white = solve_triangular(root, readout, lower=True)
    left = solve_triangular(root, solve_triangular(root, left, lower=True).T, lower=True)
    # The regression shows where to look only if it explains a fair part of what the target shows by itself.
    guides = np.square(white).sum() > 0.25 * (ours.eigenvalues - 1).sum()
    remaining, unborrowed = _remaining_factors(left, _basis(white * guides), ours, target.rows)
    vectors, values, _ = np.linalg.svd(np.hstack([white, remaining]), full_matrices=False)
    # Where the target has factors of its own, a direction that holds no more than their sampling error is none.
    loadings = root @ (vectors * values)[:, values**2 > (2 * q / ours.rows if unborrowed else 1e-12)]
    specific = _left_over(np.diag(target.signal), loadings, ours.rows)
    ours = ours._replace(loadings=loadings, specific=specific)
    # Where LD shows, a few large clumps carry the loadings, which are then less sure than `ours.rows` says.
    clumping = min(max(target.rows / ours.rows, source.rows / theirs.rows), 3)
    return JointFactors(ours, theirs, readout, float(clumping * (1 if unborrowed else error_share)))


def typical_slopes(target: Moments, cross: Moments, source: Moments) -> tuple[Array, Array]:
    """Regress each phenotype's effects in the target on those in the source, with a normal prior on the slopes.

    The second array is kept away from zero, so that a phenotype with no effects in the target is described by effects
    that are private to the source, and not by shared ones of a sure sign and no size.
    """
    q = len(target.signal)
    rows = np.maximum(np.diag(cross.counts), 2)
    own, both, other = np.diag(target.signal).clip(0), np.diag(cross.signal), np.diag(source.signal)[:q].clip(0)
    error = np.sqrt(2 / rows)
    detected = np.maximum(other, 3 * error)
    raw = both / detected
    variances = ((1 + np.maximum(own - raw * both, 0) + raw**2) * (1 + other) + raw**2) / rows / detected**2
    variances += np.square(0.2 * raw)
    weights = 1 / (variances + np.median(variances))
    mean = np.average(raw, weights=weights)
    between = max(np.average((raw - mean) ** 2 - variances, weights=weights**2), 0)
    slopes = (mean + (raw - mean) * between / (between + variances)) * (np.diag(cross.counts) > 0)
    least = 0.375 * np.sqrt((own.mean() + np.median(error)) / (other.mean() + np.median(error)))
    return slopes, np.where(slopes < 0, -1, 1) * np.maximum(np.abs(slopes), least)


def _regress(cross: Array, specific: Array, source: CommonFactors, scoring: Array) -> Array:
    """Return the target's coefficients on the source's scores, less what a phenotype's own specific effects add."""
    q, root = len(cross), np.sqrt(1 - 1 / source.eigenvalues)
    own, weights = (source.loadings / root)[:q], scoring[:q]
    unexplained = np.diag(cross) - ((cross @ scoring) * own).sum(axis=1)
    limit = np.sqrt(specific * source.specific[:q])
    shared = (unexplained / np.maximum(1 - (weights * own).sum(axis=1), 0.1)).clip(-limit, limit)
    return cross @ scoring - shared[:, None] * weights


def _remaining_factors(left: Array, span: Array, found: CommonFactors, all_rows: float) -> tuple[Array, bool]:
    """Return the loadings that a whitened covariance holds, and whether any had to be sought outside `span`."""
    q, rows, dimensions = len(left), found.rows, len(left) - span.shape[1]
    outside = np.zeros((q, 0))
    if most := min(len(found.eigenvalues), dimensions):
        rest = left - span @ (span.T @ left)
        values, vectors = eigh(rest - (rest @ span) @ span.T, subset_by_index=(q - most, q - 1))
        outside = vectors[:, values > _edge(dimensions, rows, all_rows)]
    span = np.hstack([span, outside])
    values, vectors = np.linalg.eigh(span.T @ left @ span)
    if not outside.size:
        strong = values > 1 + np.sqrt(2 / rows)
        return span @ vectors[:, strong] * np.sqrt(values[strong] - 1), False
    strong, aspect = values > _edge(dimensions, rows, all_rows), dimensions / rows
    signal = spike(values[strong], aspect)
    return span @ vectors[:, strong] * np.sqrt(np.maximum(signal - aspect / signal, 0) / (1 + aspect / signal)), True


def _edge(columns: int, independent: float, rows: float) -> float:
    """Return the eigenvalue that a factor must pass. Where LD shows, the independent rows are cut by up to half."""
    cautious = independent * max(independent / rows, 0.5)
    return noise_edge(columns, max(cautious, min(independent, _ROWS_PER_PHENOTYPE * columns)))


def _left_over(variances: Array, loadings: Array, rows: float) -> Array:
    """Return the variances that the factors leave, or 0 where chance would leave as much."""
    left = variances - np.square(loadings).sum(axis=1)
    return np.where(left > 2 * np.sqrt(2 / rows), left, 0.0)


def _basis(x: Array) -> Array:
    vectors, values, _ = np.linalg.svd(x, full_matrices=False)
    return vectors[:, values > 1e-6]


def _project(x: Array, span: Array) -> Array:
    basis = _basis(span)
    return basis @ (basis.T @ x)
