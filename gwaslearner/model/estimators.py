"""The public estimators. Each takes arrays or DataFrames, with NaN for missing; labels in give labels out."""

from typing import Literal

from gwaslearner.model.arrays import Matrix, check_count, read_target
from gwaslearner.model.dlearner import fit_dlearner
from gwaslearner.model.fit import Fit, LearnerFit
from gwaslearner.model.frames import keep_shared
from gwaslearner.model.learner.fit_learner import LearnerOptions, Tuning, fit_learner
from gwaslearner.model.learner.solvers import SolverName
from gwaslearner.model.learner.tuning import Grid
from gwaslearner.model.rank import Scree, scree
from gwaslearner.model.svd import Spectrum, completed_energy
from gwaslearner.model.transfer import MatrixOrList, Rank, SourceRank, Transfer, Weights
from gwaslearner.model.whitening import Noise


def screenot(y: Matrix, *, max_rank: int | None = None, noise_cov: Matrix | None = None) -> Scree:
    """Count the factors that stand out from the noise, by ScreeNOT (Donoho, Gavish and Romanov 2023).

    Parameters
    ----------
    y
        Shape (n_variants, n_phenotypes), with NaN for missing.
    max_rank
        A loose upper bound k, with 2k + 1 below the shorter side. By default a third of that side, rounded down.
    noise_cov
        The covariance of one row's noise, shape (n_phenotypes, n_phenotypes). Where it is given, `y` is first
        transformed to have uncorrelated noise, so that shared participants make no factor.

    Returns
    -------
    Scree
        `rank`, which may be 0, is how many of the `singular_values`, shape (min(n_variants, n_phenotypes),), exceed
        `threshold`. `max_rank` is the bound that was used.

    Raises
    ------
    InputError
        If `y` is not a numeric matrix, it is too small for `max_rank`, or `noise_cov` is not positive definite.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> truth = rng.normal(size=(500, 2)) @ rng.normal(size=(2, 20))
    >>> screenot(truth + rng.normal(size=truth.shape)).rank
    2
    """
    values, labels = read_target(y, "y")
    if noise_cov is not None:
        values = Noise.read(noise_cov, labels, values.shape[1]).whiten(values)
    return scree(Spectrum(values), max_rank)


def truncated_svd(y: Matrix, *, rank: int, noise_cov: Matrix | None = None) -> Fit:
    """Return the best low-rank approximation of one matrix, with no source.

    Missing cells are filled by hard-impute, which alternates between the SVD and filling them with its values.

    Parameters
    ----------
    y
        Shape (n_variants, n_phenotypes), with NaN for missing.
    rank
        The number of factors.
    noise_cov
        The covariance of one row's noise, shape (n_phenotypes, n_phenotypes). Where it is given, the approximation
        is made after a transformation that leaves the noise uncorrelated, and is mapped back.

    Returns
    -------
    Fit
        `estimate` has the shape and labels of `y`. `factors` has loadings of shape (n_variants, rank) and
        (n_phenotypes, rank).

    Raises
    ------
    InputError
        If `y` is not a numeric matrix, `rank` exceeds its shorter side, or `noise_cov` is not positive definite.

    Examples
    --------
    >>> truncated_svd([[1, 2], [2, 4], [3, 6]], rank=1).estimate.round(6).tolist()
    [[1.0, 2.0], [2.0, 4.0], [3.0, 6.0]]
    """
    values, labels = read_target(y, "y")
    rank = check_count(rank, "rank", 1, min(values.shape))
    if noise_cov is None:
        svd = Spectrum(values).truncate(rank)
    else:
        noise = Noise.read(noise_cov, labels, values.shape[1])
        svd = noise.restore(Spectrum(noise.whiten(values)).truncate(rank))
    return Fit(method="truncated_svd", rank=rank, _svd=svd, _labels=labels, _energy=completed_energy(values, svd))


def learner(
    *,
    target: Matrix,
    source: MatrixOrList,
    rank: Rank = None,
    lambda1: Grid = None,
    lambda2: Grid = None,
    tuning: Tuning | None = None,
    folds: int = 4,
    noise_cov: Matrix | None = None,
    external: Matrix | None = None,
    solver: SolverName = "auto",
    step_size: float | None = None,
    max_iter: int | None = None,
    seed: int = 0,
    lambda1_phenotypes: Grid | Literal["auto", "same"] = None,
    source_rank: SourceRank = None,
    max_rank: int | None = None,
    source_weights: Weights = "equal",
    whiten: bool = False,
    source_noise_cov: MatrixOrList | None = None,
) -> LearnerFit:
    """Estimate the target as UV' while borrowing the source's latent spaces (McGrath et al.).

    U and V minimise ``|UV' - Y0|^2 / (observed share) + lambda1 (|(I - P_U) U|^2 + |(I - P_V) V|^2) +
    lambda2 |U'U - V'V|^2``, where P_U and P_V project onto the source's leading singular vectors.

    Parameters
    ----------
    target, source
        Shape (n_variants, n_phenotypes), with NaN for missing; `Y_target` and `Y_source` in R. `source` may be a list
        of matrices. Arrays are matched by position. DataFrames are aligned by label, and the fit has the target's
        rows and columns that every source has too.
    rank
        `r` in R. By default ScreeNOT's on the source, the largest if there are several; "target" applies ScreeNOT
        to the target. "tuned" takes the rank that best predicts unseen data, and stands in where ScreeNOT finds no
        factor.
    lambda1, lambda2
        A number fixes a penalty and a list is its grid. The default grid follows the data's scale, and widens and
        refines itself.
    tuning
        How the penalties are chosen. "entries" is the paper's cross-validation, which hides cells. "thinning" is data
        thinning, not SNP thinning: it splits every cell into two copies with independent noise, fits one and scores
        on the other, and needs `noise_cov`. "external" scores on `external`. By default the last that is possible.
    folds
        The folds of cells for "entries".
    noise_cov
        The phenotypes x phenotypes covariance of one row of the target's noise. For z-scores of phenotypes that
        share no participants it is the identity.
    external
        An independent estimate of the target. As a DataFrame it may lack rows and columns.
    solver, step_size, max_iter
        "auto" converges with no step size to pick. "alternating" is the paper's Algorithm 1, and "simultaneous"
        is the authors' packages; these take `step_size` (0.04) and `max_iter` (100), the paper's values.
    seed
        Seeds the random draws of tuning.
    lambda1_phenotypes
        The penalty on V, which leaves `lambda1` to U: a number, a list, "auto" for the default grid, or "same" for
        one penalty on both. By default "auto" where thinning or an external sample chooses `lambda1` from the
        default grid for the solver "auto", and otherwise "same".
    source_rank
        The dimension of each source's latent spaces: a number, or "auto" for ScreeNOT. By default `rank` where
        that is a number, and otherwise "auto".
    max_rank
        ScreeNOT's upper bound.
    source_weights
        Each source's share in the mean projectors: numbers, "equal", or "similarity" for the inverse of its squared
        projector distance from the target.
    whiten, source_noise_cov
        Whether to select the rank and fit after a transformation that leaves the noise uncorrelated. Each source is
        whitened by its own covariance if one is given, and otherwise by `noise_cov`.

    Returns
    -------
    LearnerFit
        `estimate` has shape (n_variants, n_phenotypes), with the target's labels. `factors` and `rotated_factors` have
        loadings of shape (n_variants, rank) and (n_phenotypes, rank). The penalties and their `tuning` table are there
        too.

    Raises
    ------
    InputError
        If a matrix is not numeric, arrays differ in shape, DataFrames share no label or repeat one, a covariance is
        not positive definite, or an option is out of range.

    Warns
    -----
    ConvergenceWarning
        If the solver stops before it converges.
    AnalysisWarning
        If labels only partly overlap, the best penalty lies on its grid's edge, ScreeNOT's rank is in doubt, or the
        data are far from low rank.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> truth = rng.normal(size=(500, 2)) @ rng.normal(size=(2, 20))
    >>> y0, y1 = (truth + sd * rng.normal(size=truth.shape) for sd in (1.0, 0.2))
    >>> fit = learner(target=y0, source=y1, noise_cov=np.eye(20))
    >>> fit.rank, fit.tuned_by, fit.converged
    (2, 'thinning', True)
    """
    target, source, noise_cov, source_noise_cov, external = keep_shared(
        target, source, noise_cov, source_noise_cov, external
    )
    transfer = Transfer.prepare(
        target, source, rank, source_rank, max_rank, source_weights, noise_cov, source_noise_cov, whiten
    )
    transfer.check_low_rank()
    options = LearnerOptions(
        lambda1, lambda1_phenotypes, lambda2, tuning, folds, external, solver, step_size, max_iter, seed
    )
    return fit_learner(transfer, options)


def dlearner(
    *,
    target: Matrix,
    source: MatrixOrList,
    rank: Rank = None,
    source_rank: SourceRank = None,
    max_rank: int | None = None,
    source_weights: Weights = "equal",
    noise_cov: Matrix | None = None,
    whiten: bool = False,
    source_noise_cov: MatrixOrList | None = None,
) -> Fit:
    """Project the target onto the source's latent spaces: ``P_U @ Y0 @ P_V`` (McGrath et al.).

    It has nothing to tune, but cannot find a factor that the source lacks. Missing cells of the target are first
    filled from its own low-rank fit.

    Parameters
    ----------
    target, source
        Shape (n_variants, n_phenotypes), with NaN for missing, aligned as for `learner`. `source` may be a list.
    rank
        The number of factors: by default ScreeNOT's on the source, or else "target" or "tuned" as for `learner`.
        Where it is below the source's, the projection is truncated to it.
    source_rank, max_rank, source_weights, noise_cov, whiten, source_noise_cov
        As for `learner`.

    Returns
    -------
    Fit
        `estimate` has shape (n_variants, n_phenotypes), with the target's labels. `factors` and `rotated_factors` have
        loadings of shape (n_variants, rank) and (n_phenotypes, rank).

    Raises
    ------
    InputError
        If a matrix is not numeric, arrays differ in shape, DataFrames share no label or repeat one, a covariance is
        not positive definite, or an option is out of range.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> truth = rng.normal(size=(500, 2)) @ rng.normal(size=(2, 20))
    >>> y0, y1 = (truth + sd * rng.normal(size=truth.shape) for sd in (1.0, 0.2))
    >>> fit = dlearner(target=y0, source=y1)
    >>> fit.rank, bool(np.mean((fit.estimate - truth) ** 2) < 0.02)
    (2, True)
    """
    target, source, noise_cov, source_noise_cov, _ = keep_shared(target, source, noise_cov, source_noise_cov)
    transfer = Transfer.prepare(
        target, source, rank, source_rank, max_rank, source_weights, noise_cov, source_noise_cov, whiten
    )
    transfer.check_low_rank()
    return fit_dlearner(transfer)
