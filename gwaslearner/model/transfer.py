"""What every transfer estimator starts from: the aligned target, the ranks and the sources' latent spaces."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from gwaslearner.errors import InputError, warn
from gwaslearner.model.arrays import (
    Array,
    Labels,
    Matrix,
    Totals,
    check_count,
    incomplete_rows,
    observed_totals,
    read_like,
    read_target,
)
from gwaslearner.model.frames import one_each
from gwaslearner.model.projectors import Projector, projector_distance
from gwaslearner.model.rank import screenot_rank
from gwaslearner.model.svd import LowRank, Spectrum
from gwaslearner.model.tuned_rank import tune_rank
from gwaslearner.model.whitening import Noise

MatrixOrList: TypeAlias = Matrix | Sequence[Matrix]
Rank: TypeAlias = int | Literal["auto", "target", "tuned"] | None
SourceRank: TypeAlias = int | Literal["auto"] | None
Weights: TypeAlias = Literal["equal", "similarity"] | Sequence[float]


@dataclass(frozen=True)
class SourceSpaces:
    """One source population, whose SVDs are taken in its own white coordinates where it has a `noise`."""

    y: Array
    spectrum: Spectrum
    rank: int
    noise: Noise | None

    def truncate(self, rank: int) -> LowRank:
        """Return the rank-`rank` fit in the original coordinates."""
        fit = self.spectrum.truncate(rank)
        return self.noise.restore(fit) if self.noise else fit

    @cached_property
    def fit(self) -> LowRank:
        return self.truncate(self.rank)

    def signal_captured(self, y0: Array) -> float | None:
        """Return the share of the signal common to a target and this source that lies inside its rank.

        The two populations' noise is independent, so the inner product of their matrices holds signal alone.
        It is None where no common signal stands out.
        """
        y1, fit = self.y, self.fit
        total = np.einsum("ij,ij->i", y0, y1)
        inside = np.einsum("ik,ik->i", y0 @ (fit.v * fit.s), fit.u)
        gappy = incomplete_rows(total[:, None])
        both = y0[gappy] + 0 * y1[gappy]
        total[gappy] = np.nansum(both * y1[gappy], axis=1)
        inside[gappy] = np.einsum("ik,ik->i", np.nan_to_num(both) @ (fit.v * fit.s), fit.u[gappy])
        outside = total - inside
        if max(_t_statistic(total), _t_statistic(outside)) < 3:
            return None
        if _t_statistic(outside) < 3 and outside.sum() > inside.sum():
            return None
        return float(1 - max(outside.sum(), 0) / (max(inside.sum(), 0) + max(outside.sum(), 0)))


@dataclass(frozen=True)
class Transfer:
    """A target and its sources. Estimators work on `y`, which is white where `whitening` is set."""

    target: Array
    labels: Labels
    noise: Noise | None
    whitening: Noise | None
    rank: int
    sources: list[SourceSpaces]
    weighting: Weights
    rank_tuned: bool = False
    """Whether validation chose `rank`, as asked or because ScreeNOT found nothing."""
    regularised: bool = False
    """Whether the target's missing cells are filled by regularised hard-impute from the start."""

    @classmethod
    def prepare(
        cls,
        target: Matrix,
        source: MatrixOrList,
        rank: Rank = None,
        source_rank: SourceRank = None,
        max_rank: int | None = None,
        source_weights: Weights = "equal",
        noise_cov: Matrix | None = None,
        source_noise_cov: MatrixOrList | None = None,
        whiten: bool = False,
    ) -> "Transfer":
        values, labels = read_target(target)
        shape = values.shape
        noise = None if noise_cov is None else Noise.read(noise_cov, labels, shape[1])
        if whiten and noise is None:
            raise InputError("whiten needs the target's noise covariance. Give noise_cov, or leave whiten off.")
        if source_noise_cov is not None and not whiten:
            raise InputError("source_noise_cov is used only for whitening. Set whiten=True, or leave it out.")
        whitening = noise if whiten else None

        if rank not in (None, "auto", "target", "tuned"):
            rank = check_count(rank, "rank", 1, min(shape))
        if source_rank is None and isinstance(rank, int):
            source_rank = rank
        fixed = None if source_rank in (None, "auto") else check_count(source_rank, "source_rank", 1, min(shape))

        matrices = one_each(source)
        covariances = [None] * len(matrices) if source_noise_cov is None else one_each(source_noise_cov)
        if len(covariances) != len(matrices):
            raise InputError(f"source_noise_cov needs one matrix for each of the {len(matrices)} sources.")

        def tuned(y1: Array) -> tuple[int, bool]:
            if whitening:
                return tune_rank(whitening.whiten(values), whitening.whiten(y1), Noise.white(shape[1])), True
            return tune_rank(values, y1, noise), True

        # Each choice is a rank, and whether it was tuned.
        sources, chosen = [], []
        for number, (matrix, cov) in enumerate(zip(matrices, covariances, strict=True), start=1):
            name = "source" if len(matrices) == 1 else f"source {number}"
            y1 = read_like(matrix, name, labels, shape)
            own = whitening if cov is None else Noise.read(cov, labels, shape[1], "source_noise_cov")
            spaces = SourceSpaces(y1, Spectrum(own.whiten(y1) if own else y1), 1, own)
            screened = None
            if rank in (None, "auto") or source_rank == "auto" or (rank == "target" and fixed is None):
                found = _source_rank(spaces, values, max_rank, name)
                screened = (found, False) if found else tuned(y1)
            chosen.append(tuned(y1) if rank == "tuned" else screened or (fixed or 1, False))
            sources.append(replace(spaces, rank=fixed or (screened or chosen[-1])[0]))
        if rank == "target":
            found = screenot_rank(Spectrum(whitening.whiten(values) if whitening else values), max_rank, "target")
            chosen = [(found, False) if found else tuned(sources[0].y)]
        rank, rank_tuned = (rank, False) if isinstance(rank, int) else max(chosen)
        return cls(values, labels, noise, whitening, rank, sources, source_weights, rank_tuned)

    @cached_property
    def y(self) -> Array:
        return self.whitening.whiten(self.target) if self.whitening else self.target

    @cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum(self.y, regularised=self.regularised)

    @cached_property
    def totals(self) -> Totals:
        return observed_totals(self.target)

    def to_working(self, fit: LowRank) -> LowRank:
        """Return a fit in the coordinates of `y`."""
        return LowRank.from_factors(fit.u * fit.s, self.whitening.whitener.T @ fit.v) if self.whitening else fit

    def to_original(self, fit: LowRank) -> LowRank:
        return self.whitening.restore(fit) if self.whitening else fit

    @cached_property
    def source_fits(self) -> list[LowRank]:
        return [self.to_working(source.fit) for source in self.sources]

    @cached_property
    def weights(self) -> Array:
        """Each source's share in the mean projectors."""
        count = len(self.sources)
        if isinstance(self.weighting, str) and self.weighting in ("equal", "similarity"):
            weights = np.ones(count)
            if self.weighting == "similarity" and count > 1:
                own = self.spectrum.truncate(self.rank)
                distances = [(projector_distance(own.u, f.u), projector_distance(own.v, f.v)) for f in self.source_fits]
                weights = 1 / (np.square(distances).sum(axis=1) + 1e-24)
        else:
            weights = np.array([]) if isinstance(self.weighting, str) else np.asarray(self.weighting, dtype=float)
            if weights.shape != (count,) or not np.isfinite(weights).all() or weights.min() < 0 or not weights.any():
                raise InputError(
                    f"source_weights must be 'equal', 'similarity' or {count} numbers, one per source, none "
                    f"negative and not all 0; got {self.weighting!r}."
                )
        return weights / weights.sum()

    @cached_property
    def variants(self) -> Projector:
        return Projector.mean([fit.u for fit in self.source_fits], self.weights)

    @cached_property
    def phenotypes(self) -> Projector:
        return Projector.mean([fit.v for fit in self.source_fits], self.weights)

    @property
    def main_source(self) -> SourceSpaces:
        return self.sources[int(self.weights.argmax())]

    @cached_property
    def signal_captured(self) -> float | None:
        return self.main_source.signal_captured(self.target)

    def check_low_rank(self) -> None:
        """Warn where a fit inside the source's rank would throw away more than a quarter of the signal."""
        captured = self.signal_captured
        if captured is not None and captured < 0.75 and self.rank <= self.main_source.rank:
            mends = ["Set the rank to 'tuned'."] * (not self.rank_tuned)
            mends += ["Empirical Bayes keeps that signal."] * (self.noise is not None)
            finding = (
                f"The matrices are not close to low rank: {1 - captured:.0%} of the signal that target and source "
                f"share lies beyond rank {self.main_source.rank}, and a low-rank fit discards it."
            )
            warn(" ".join([finding, *mends]))


def _source_rank(lone: SourceSpaces, target: Array, max_rank: int | None, name: str) -> int:
    """Return ScreeNOT's rank for a source, given at rank 1, or 0 where it finds nothing or next to nothing."""
    found = screenot_rank(lone.spectrum, max_rank, name)
    # A spectrum that falls evenly has no gap for ScreeNOT to find, and its first value may just pass by chance.
    if found == 1 and (captured := lone.signal_captured(target)) is not None and captured < 0.5:
        warn(
            f"ScreeNOT finds next to nothing in the {name}: one factor, which holds only {captured:.0%} of the signal "
            "shared with the target. So the rank is tuned by validation."
        )
        return 0
    return found


def _t_statistic(terms: Array) -> float:
    return float(terms.sum() / (terms.std() * np.sqrt(len(terms)) + 1e-300))
