"""Whether a file's values are what their names say, judged on a sample of its rows and on its strongest.

Most rows are null, and many a misreading changes them little. The harm is at the hits.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gwaslearner.formats.sumstats.column_plan import WITNESSES, ColumnPlan
from gwaslearner.formats.sumstats.rows import Mask, Rows
from gwaslearner.runtime.messages import counted

SAMPLE = 2000
"""Rows taken evenly from a block, in the first blocks and then in one of every `_SAMPLED_BLOCKS`."""
STRONGEST, STRONG_Z = 20, 5.0

_SAMPLED_BLOCKS = 4
_FEWEST_RATIOS = 5
_SIGNIFICANT = np.log(5e-8)
_NO_STATISTIC = ("missing_se", "se_not_positive", "not_finite")
_MACHINE_FLOORS = np.log([2.2e-16, 1.1e-16, 1.18e-38, 1.4e-45, 1e-300, 1e-308, 2.2e-308, 1e-323, 5e-324])


class ValueChecks:
    """Gathers evidence from each block, at little cost, and words what it shows."""

    def __init__(self, plan: ColumnPlan, names: Sequence[str]) -> None:
        self._plan = plan
        self._column = {field: names[index] for field, index in plan.columns.items()}
        self._blocks = self._positive = self._negative = self._lost = 0
        self._p_checked = self._p_agreeing = 0
        self._sample = np.empty((2, 0))
        """Beta (or z), and whether it is in doubt for want of a witness."""
        self._strongest = np.empty((4, 0))
        """|z|, beta, |z| by a witness, and the stated ln p."""

    @property
    def p_agreement(self) -> float | None:
        return self._p_agreeing / self._p_checked if self._p_checked else None

    def add(
        self, rows: Rows, keep: Mask, dropped: Mapping[str, Mask], recall: Callable[[NDArray[np.intp]], pl.DataFrame]
    ) -> None:
        """Take in a block. `recall` gives some of its rows again, with the columns that are not parsed for all."""
        with np.errstate(all="ignore"):
            z = rows.z if keep.all() else np.where(keep, rows.z, 0)
            self._positive += int(np.count_nonzero(z > 0))
            self._negative += int(np.count_nonzero(z < 0))
            if keep.any() and (self._blocks < _SAMPLED_BLOCKS or not self._blocks % _SAMPLED_BLOCKS):
                kept = np.flatnonzero(keep)
                self._add_sample(rows.like(recall(kept[:: len(kept) // SAMPLE + 1])))
            self._blocks += 1

            bar = self._strongest[0, -1] if self._strongest.shape[1] == STRONGEST else STRONG_Z
            if len(strong := np.flatnonzero(abs(z) > bar)):
                self._add_strong(rows.like(recall(np.sort(strong[np.argsort(-abs(z[strong]))[:STRONGEST]]))))
            if masks := [dropped[reason] for reason in _NO_STATISTIC if reason in dropped]:
                lost = rows.like(recall(np.flatnonzero(np.any(masks, axis=0))[: 10 * SAMPLE]))
                infinite = np.isinf(lost.z) & (rows.plan.effect == "z")
                self._lost += int(np.count_nonzero((lost.stated_ln_p < _SIGNIFICANT) | lost.p_is_bound | infinite))

    def _add_sample(self, rows: Rows) -> None:
        effect = rows.z if rows.plan.effect == "z" else rows.beta
        unvouched = np.ones(len(effect), bool)
        if witness := _independent_witness(rows.plan):
            unvouched = ~(abs(rows.z) < 2 * rows.witnessed_z(witness) + 2)
        elif rows.plan.se_from:
            # An SE that was recovered from an odds ratio fits it, but a hit's beta may well be near 1.
            unvouched = abs(rows.z) < 3
        self._sample = np.hstack([self._sample, [effect, unvouched]])
        if "p" in rows.plan.witnesses and rows.plan.se_from[:1] != ["p"]:
            agrees = rows.p_agrees()
            self._p_checked += len(agrees)
            self._p_agreeing += int(agrees.sum())

    def _add_strong(self, rows: Rows) -> None:
        witness = _independent_witness(rows.plan)
        shown = rows.witnessed_z(witness) if witness else np.full(len(rows.z), np.nan)
        both = np.hstack([self._strongest, [abs(rows.z), rows.beta, shown, rows.stated_ln_p]])
        self._strongest = both[:, np.argsort(-both[0], kind="stable")[:STRONGEST]]

    def doubts(self) -> Iterator[str]:
        """Describe what is wrong with the rows so far. One fault gives one warning, though several checks see it."""
        with np.errstate(all="ignore"):
            first = self._ratios() or self._one_sign() or self._p_disagrees() or self._hits_disagree()
            yield from filter(None, [first, self._capped()])
        if self._lost:
            yield (
                f"its top hits are incomplete: {counted(self._lost, 'row')} with p below 5e-8 had no usable standard "
                "error or statistic, as where p or SE is rounded to 0, and could not be kept. Get a version of the "
                "file with more digits, or with the SE in every row."
            )

    def _ratios(self) -> str | None:
        """Betas are as often near -1 as near 1, and odds ratios are not."""
        beta, unvouched = self._sample
        if not self._plan.has("beta") or len(beta) < 3:
            return None
        name = self._column["beta"]
        if beta.min() > 0 and 0.8 < np.median(beta) < 1.25:
            return (
                f"{name} was read as beta, but is all positive and centred on 1, like an odds ratio. "
                f"If it is one, set columns.odds_ratio to {name}."
            )
        near, mirrored = (int(np.sum((abs(np.log(side * beta)) < 0.22) & (unvouched > 0))) for side in (1, -1))
        if near - mirrored > max(3 * np.sqrt(near + mirrored), 0.02 * len(beta), 2 * mirrored):
            return (
                f"{near / len(beta):.0%} of the sampled values of {name} cluster at 1, like odds ratios among betas, "
                "as when files are joined. Those rows' effects are wrong: put all on the log scale."
            )
        # A few null odds ratios do not show in a sample, but beside a true SE they pass for the strongest hits.
        z, top, shown, _ = self._strongest[:, :_FEWEST_RATIOS]
        null_as_ratios = (z > 10) & (abs(np.log(top)) * z / top < 3) & np.isnan(shown)
        if self._plan.has("se") and null_as_ratios.sum() == _FEWEST_RATIOS:
            return (
                f"its strongest rows all have a {name} within three SEs of 1, like odds ratios among betas. If they "
                "are, put all on the log scale."
            )
        return None

    def _one_sign(self) -> str | None:
        fewer, more = sorted([self._positive, self._negative])
        if len(np.unique(self._sample[0])) < 15 or fewer > 0.02 * more or not more:
            return None
        return (
            f"{more / (more + fewer):.0%} of the effects from {self._column[self._plan.effect]} are "
            f"{'positive' if more == self._positive else 'negative'}. That is right only if each row's effect allele "
            "was chosen to make it so. If the column has lost its signs, or is a chi-squared statistic, set "
            "columns.beta or columns.z to a signed one."
        )

    def _p_disagrees(self) -> str | None:
        # A few rows are enough where most of them disagree.
        share = 0.8 if self._p_checked >= 100 else 0.5 * (len(np.unique(self._sample[0])) >= 10)
        if self._p_agreeing >= share * self._p_checked:
            return None
        return (
            f"p agrees with beta/SE in only {self.p_agreement:.0%} of sampled rows. "
            "Check that the effect and its standard error are the right columns, on one scale."
        )

    def _at_floor(self) -> Mask:
        """Mark the strongest rows whose p has stopped at the least that the program or its author would write."""
        size, ln_p = abs(self._strongest[1]), self._strongest[3]
        if not np.isfinite(ln_p).any():
            return np.zeros(len(ln_p), bool)
        least = ln_p[np.isfinite(ln_p)].min()
        tied = ln_p == least
        mantissa = 10 ** (least / np.log(10) % 1)
        # Variants in full LD have one p too, but they also have one effect.
        unlike = np.ptp(size[tied]) > 0.02 * size[tied].min() and abs(mantissa - round(mantissa)) < 1e-6
        return tied & (unlike or bool((abs(least - _MACHINE_FLOORS) < 0.015).any()))

    def _hits_disagree(self) -> str | None:
        z, _, shown, _ = self._strongest
        witness = _independent_witness(self._plan)
        judged = np.isfinite(shown) & ~(self._at_floor() & (witness == "p"))
        # Saddlepoint, Firth and likelihood-ratio tests depart from the Wald test by up to about a fifth.
        gap = abs(np.log(z / shown))[judged]
        off = int(np.sum(gap > 0.25))
        if not witness or not (2 * off > len(gap) or (gap > np.log(3)).any()):
            return None
        worst = np.flatnonzero(judged)[gap.argmax()]
        return (
            f"at {off} of its {len(gap)} strongest rows z does not agree with the {WITNESSES[witness]}; one has "
            f"|z| = {z[worst]:.3g} where that gives {shown[worst]:.3g}. Check that the effect and its standard error "
            "are on one scale in every row, as the SE of an odds ratio is not that of its logarithm."
        )

    def _capped(self) -> str | None:
        z, _, _, ln_p = self._strongest
        from_p = abs(z**2 / 2 + np.log(z * np.sqrt(np.pi / 2)) + ln_p) < 0.05
        capped = self._at_floor() & from_p
        if "p" not in self._plan.se_from or not capped.any():
            return None
        return (
            f"its top hits are capped: p stops at 1e{ln_p[capped][0] / np.log(10):.0f}, and SE comes from p, so the "
            f"strongest rows all have |z| = {z[capped][0]:.1f}, which is too small. Get a version of the file with "
            "standard errors, or set columns.se, columns.z or columns.ci if it has them."
        )


def _independent_witness(plan: ColumnPlan) -> str | None:
    """Choose what z is checked against: p if SE does not come from it, since p is seldom worked out from the SE."""
    others = [name for name in plan.witnesses if name not in plan.se_from[:1]]
    return others[-1] if others and (plan.effect != "z" or others[-1] == "p") else None
