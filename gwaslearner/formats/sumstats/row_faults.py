"""Which rows of a block are usable, with a reason for each row that is dropped."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gwaslearner.formats import cells
from gwaslearner.formats.sumstats.column_plan import ADDITIVE
from gwaslearner.formats.sumstats.rows import Mask, Rows

FAULTS = {
    "bad_chromosome": "chrom",
    "bad_position": "pos",
    "alleles_not_bases": "effect_allele",
    "same_alleles": "other_allele",
    "text_for_number": "beta",
    "not_finite": "beta",
    "se_not_positive": "se",
}
"""The reasons that suggest a damaged or misread file, each with the field to look at."""

MAX_ALLELE = 1000
"""In bases. Longer ones are structural variants, which no two studies spell alike."""

_OTHER_CHROMOSOME = r"(?i)^(chr)?((0|2[4-6])([.,]0+)?|Y|MT?|Un.*|(GL|KI|JH|HS|HG|N[CTW]_).*|\w+_\w+)$"
_SYMBOLIC = r"(?i)^([DI]\d*|\*|<.*>)$"
_SEVERAL = rf"(?i)^([ACGT]+|\*|<.*>)[,;{cells.HIDDEN_SEPARATOR}].*[ACGT*>]"


def usable_rows(rows: Rows, *, chromosome_x: bool) -> tuple[Mask, dict[str, Mask]]:
    """Return the usable rows, and the others under the first reason that applies to each."""
    plan = rows.plan
    with np.errstate(all="ignore"):
        checks = {"excluded": rows.holds(plan.exclude), "test_failed": rows.holds(plan.failed)}
        if plan.has("test"):
            checks["not_additive_test"] = ~rows.holds({plan.columns["test"]: ADDITIVE})
        if not chromosome_x:
            checks["chromosome_x"] = cells.marked(rows.chrom == "X")
        if not (sound := _Soundness(rows).sound).all():
            checks |= _diagnose(rows, np.flatnonzero(~sound))
    keep, dropped = np.ones(rows.frame.height, bool), {}
    for reason, mask in checks.items():
        if (mask := mask & keep).any():
            dropped[reason], keep = mask, keep & ~mask
    return keep, dropped


def _diagnose(block: Rows, left: NDArray[np.intp]) -> dict[str, Mask]:
    """Say what is wrong with the unsound rows, `left`. Each check sees only those still unexplained."""
    rows, found = _Soundness(block.subset(left)), {}
    for reason, check in _CHECKS.items():
        if (mask := check(rows)).any():
            found[reason] = np.zeros(block.frame.height, bool)
            found[reason][left[mask]] = True
            left, rows = left[~mask], _Soundness(rows.rows.subset(np.flatnonzero(~mask)))
        if not len(left):
            break
    return found


class _Soundness:
    """What each row has of all that a usable one needs."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows

    @cached_property
    def sound(self) -> Mask:
        return self.located & self.has_alleles & ~self.same_alleles & ~self.too_long & self.has_effect

    @cached_property
    def located(self) -> Mask:
        if self.rows.plan.marker is not None or not self.rows.plan.has("pos"):
            named = self.rows.label.is_not_null().to_numpy() & self.rows.place[0].is_null().to_numpy()
            return self.rows.pos.is_not_null().to_numpy() | named
        located = cells.has_value(self.rows.pos)
        if located.all() or not self.rows.plan.has("rsid"):
            return located
        unplaced = _missing(*self.rows.place)
        return located | (unplaced & cells.rsids(self.rows.column("rsid")).is_not_null().to_numpy())

    @cached_property
    def has_alleles(self) -> Mask:
        present = np.ones(self.rows.frame.height, bool)
        if self.rows.plan.has("effect_allele", "variant"):
            present &= cells.has_value(self.rows.effect_allele)
        if self.rows.plan.has("other_allele", "variant") or self.rows.plan.pair:
            present &= cells.has_value(self.rows.other_allele)
        return present

    @cached_property
    def same_alleles(self) -> Mask:
        return cells.marked(self.rows.effect_allele == self.rows.other_allele)

    @cached_property
    def too_long(self) -> Mask:
        lengths = (alleles.str.len_bytes() for alleles in (self.rows.effect_allele, self.rows.other_allele))
        return np.logical_or(*(cells.marked(length > MAX_ALLELE) for length in lengths))

    @cached_property
    def has_effect(self) -> Mask:
        if not self.rows.plan.has("beta", "odds_ratio", "se"):
            return np.isfinite(self.rows.z)
        return np.isfinite(self.rows.z) & (self.rows.se > 0) & (self.rows.se < np.inf)

    def unreadable(self, name: str) -> Mask:
        column = self.rows.column(name)
        return cells.unreadable(column, cells.numbers(column, decimal_comma=self.rows.decimal_comma)).to_numpy()


def _missing(*columns: pl.Series) -> Mask:
    return np.any([cells.apply(cells.is_missing, column).to_numpy() for column in columns], axis=0)


_CHECKS: dict[str, Callable[[_Soundness], Mask]] = {
    "missing_effect": lambda r: _missing(r.rows.column(r.rows.plan.effect)),
    "multi_allelic": lambda r: ~r.has_alleles & cells.any_match(_SEVERAL, *r.rows.allele_cells),
    "text_for_number": lambda r: r.unreadable(r.rows.plan.effect) | r.unreadable("se"),
    "other_chromosome": lambda r: ~r.located & cells.any_match(_OTHER_CHROMOSOME, r.rows.place[0]),
    "not_estimable": lambda r: np.isin(r.rows.number("odds_ratio"), (0, np.inf)),
    "missing_position": lambda r: ~r.located & _missing(*r.rows.place),
    "bad_chromosome": lambda r: ~r.located & cells.chromosomes(r.rows.place[0]).is_null().to_numpy(),
    "bad_position": lambda r: ~r.located,
    "missing_allele": lambda r: ~r.has_alleles & _missing(*r.rows.allele_cells),
    "allele_too_long": lambda r: r.too_long,
    "symbolic_allele": lambda r: ~r.has_alleles & cells.any_match(_SYMBOLIC, *r.rows.allele_cells),
    "alleles_not_bases": lambda r: ~r.has_alleles,
    "same_alleles": lambda r: r.same_alleles,
    "missing_se": lambda r: np.isnan(r.rows.se) & (np.isfinite(r.rows.beta) | r.rows.plan.has("se")),
    "se_not_positive": lambda r: r.rows.se <= 0,
    "not_finite": lambda r: ~r.has_effect,
}
