"""What every transfer estimator starts from: the aligned target, the ranks and the sources' latent spaces."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias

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

        matrices = _as_list(source)
        covariances = [None] * len(matrices) if source_noise_cov is None else _as_list(source_noise_cov)
        if len(covariances) != len(matrices):
            raise InputError(f"source_noise_cov needs one matrix for each of the {len(matrices)} sources.")

        def choose(spectrum: Spectrum, name: str, y1: Array, *, tune: bool = False) -> tuple[int, bool]:
            """Return a rank, and whether it was tuned."""
            if not tune and (found := screenot_rank(spectrum, max_rank, name)):
                return found, False
            if whitening:
                return tune_rank(whitening.whiten(values), whitening.whiten(y1), Noise.white(shape[1])), True
            return tune_rank(values, y1, noise), True

        sources, chosen = [], []
        for number, (matrix, cov) in enumerate(zip(matrices, covariances, strict=True), start=1):
            name = "source" if len(matrices) == 1 else f"source {number}"
            y1 = read_like(matrix, name, labels, shape)
            own = whitening if cov is None else Noise.read(cov, labels, shape[1], "source_noise_cov")
            spectrum = Spectrum(own.whiten(y1) if own else y1)
            if fixed is None or rank in (None, "auto", "tuned"):
                chosen.append(choose(spectrum, name, y1, tune=rank == "tuned"))
            if rank == "tuned" and source_rank == "auto":
                sources.append(SourceSpaces(y1, spectrum, choose(spectrum, name, y1)[0], own))
            else:
                sources.append(SourceSpaces(y1, spectrum, fixed or chosen[-1][0], own))
        if rank == "target":
            chosen = [choose(Spectrum(whitening.whiten(values) if whitening else values), "target", sources[0].y)]
        found, tuned = (rank, False) if isinstance(rank, int) else max(chosen)
        transfer = cls(values, labels, noise, whitening, found, sources, source_weights, tuned)
        # A spectrum that falls evenly has no gap for ScreeNOT to find, and its first value may just pass by chance.
        lone = rank in (None, "auto") and found == 1 and not tuned and fixed is None
        if lone and (captured := transfer.signal_captured) is not None and captured < 0.5:
            warn(
                f"ScreeNOT finds next to nothing: one factor, which holds only {captured:.0%} of the signal that "
                "target and source share. So the rank is tuned by validation."
            )
            return cls.prepare(
                target, source, "tuned", None, max_rank, source_weights, noise_cov, source_noise_cov, whiten
            )
        return transfer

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
        """The share of the signal common to target and source that lies inside the source's rank.

        The two populations' noise is independent, so the inner product of their matrices holds signal alone.
        It is None where no common signal stands out.
        """
        y0, y1, fit = self.target, self.main_source.y, self.main_source.fit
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


def _as_list(matrices: Any) -> list[Any]:
    """Tell several matrices from one matrix written as a list of rows."""
    several = isinstance(matrices, list | tuple) and any(np.ndim(item) == 2 for item in matrices[:1])
    return list(matrices) if several else [matrices]


def _t_statistic(terms: Array) -> float:
    return float(terms.sum() / (terms.std() * np.sqrt(len(terms)) + 1e-300))
