"""One block of a table as fields: each row's place, alleles, effect, SE, p-value and frequency."""

import re
from collections.abc import Sequence
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gwaslearner.formats import cells
from gwaslearner.formats.sumstats.column_plan import ColumnPlan
from gwaslearner.formats.variant_labels import label_alleles, label_places

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

SCHEMA: dict[str, Any] = {
    "chrom": cells.CHROM,
    "pos": pl.UInt32,
    "effect_allele": pl.String,
    "other_allele": pl.String,
    **dict.fromkeys(("beta", "se", "z", "p", "neg_log10_p", "eaf", "maf", "n"), pl.Float64),
    "rsid": pl.String,
}

_LN10 = np.log(10)
_Z95 = NormalDist().inv_cdf(0.975)
_NUMBER = r"(-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_INTERVAL = rf"^[\[( ]*{_NUMBER} *(?:to|[^\w.]) *{_NUMBER}[\]) ]*$"


def interval_ends(columns: Sequence[pl.Series], decimal_comma: bool) -> list[Floats]:
    """Return the ends of intervals that are in two columns, or in one as "0.9,1.2" or "(0.9-1.2)"."""
    if len(columns) == 1:
        text = cells.apply(cells.tidy, columns[0]).str.replace_all("\u2212", "-", literal=True)
        return [cells.numbers(end).to_numpy() for end in text.str.extract_groups(_INTERVAL).struct.unnest()]
    return [cells.numbers(end, decimal_comma=decimal_comma).to_numpy() for end in columns[:2]]


class Rows:
    """A block's fields, each worked out when first asked for. NaN or null marks a value that a row lacks."""

    def __init__(self, frame: pl.DataFrame, plan: ColumnPlan, *, decimal_comma: bool, first_base: int) -> None:
        self.frame, self.plan, self.decimal_comma, self.first_base = frame, plan, decimal_comma, first_base

    def subset(self, indices: NDArray[np.intp]) -> "Rows":
        return self.like(self.frame[indices])

    def like(self, frame: pl.DataFrame) -> "Rows":
        """Read other rows of the same table."""
        return Rows(frame, self.plan, decimal_comma=self.decimal_comma, first_base=self.first_base)

    def p_agrees(self) -> Mask:
        """Compare the file's p-values with z's, allowing for rounding and for saddlepoint or Firth tests."""
        with np.errstate(all="ignore"):
            stated, wald = self.stated_ln_p, self.wald_ln_p
            return (abs(stated - wald) < 0.1 + 0.2 * abs(wald))[np.isfinite(stated)]

    def select(self, fields: Sequence[str], keep: Mask, *, as_ref_alt: bool = False) -> pl.DataFrame:
        """Return the kept rows' fields. With `as_ref_alt`, a row that tested REF is turned to give ALT's effect."""
        with np.errstate(all="ignore"):
            columns = [pl.Series(name, getattr(self, name), SCHEMA.get(name), nan_to_null=True) for name in fields]
        frame = pl.DataFrame(columns)
        if as_ref_alt and self.plan.reference and (turn := self._effect_is_ref(*self.plan.reference)).any():
            turned = {"effect_allele": pl.lit(self.other_allele), "other_allele": pl.lit(self.effect_allele)}
            turned |= {"beta": -pl.col("beta"), "z": -pl.col("z"), "eaf": 1 - pl.col("eaf")}
            frame = frame.with_columns(
                pl.when(turn).then(turned[name]).otherwise(name).alias(name) for name in fields if name in turned
            )
        return frame if keep.all() else frame.filter(keep)

    def _effect_is_ref(self, index: int, holds: str) -> pl.Series:
        column = self.frame[str(index)]
        if holds == "role":
            return pl.Series(self.holds({index: ["EA"]}))
        if holds == "allele":
            return (cells.alleles(column) == self.effect_allele).fill_null(False)
        # GWAS-SSF's labels are chrom_pos_ref_alt. Comparing their ends is much quicker than splitting them.
        column = column.cast(pl.String)
        ending = pl.lit("_" + self.other_allele + "_" + self.effect_allele)
        regular = cells.apply(lambda text: text.str.ends_with(ending), column).fill_null(False)
        rest = (~regular).arg_true()
        found = cells.alleles(label_alleles(column.gather(rest))[0]) == self.effect_allele.gather(rest)
        return (~regular).scatter(rest, found.fill_null(False))

    def column(self, name: str) -> pl.Series:
        if self.plan.has(name):
            return self.frame[str(self.plan.columns[name])]
        return pl.Series(name, dtype=pl.String).extend_constant(None, self.frame.height)

    def number(self, name: str) -> Floats:
        return self._floats(self.column(name)) if self.plan.has(name) else np.full(self.frame.height, np.nan)

    def _floats(self, column: pl.Series) -> Floats:
        return cells.numbers(column, decimal_comma=self.decimal_comma).to_numpy()

    def holds(self, values: dict[int, Any]) -> Mask:
        """Find the rows where any of these columns holds one of its values, however it is spelled."""
        found = np.zeros(self.frame.height, bool)
        for index, wanted in values.items():
            column = self.frame[str(index)].cast(pl.String).fill_null("")
            spellings, plain = column.unique(), {*map(_plain, wanted)}
            found |= column.is_in([text for text in spellings if _plain(text) in plain]).to_numpy()
        return found

    @cached_property
    def place(self) -> tuple[pl.Series, pl.Series]:
        """The cells that give the chromosome and the position."""
        if self.plan.marker is None:
            return self.column("chrom"), self.column("pos")
        return label_places(self.frame[str(self.plan.marker)])

    @cached_property
    def _locus(self) -> tuple[pl.Series, pl.Series]:
        chrom, pos = cells.chromosomes(self.place[0]), cells.positions(self.place[1])
        pos = pos + 1 if self.first_base == 0 else pos
        values = pos.fill_null(0).to_numpy()
        bad = (values < 1) | (values > cells.MAX_POSITION) | ~cells.has_value(chrom)
        if not bad.any():
            return chrom, pos
        return chrom.clone().scatter(np.flatnonzero(bad), None), pos.clone().scatter(np.flatnonzero(bad), None)

    @property
    def chrom(self) -> pl.Series:
        return self._locus[0]

    @property
    def pos(self) -> pl.Series:
        return self._locus[1]

    @cached_property
    def label(self) -> pl.Series:
        return cells.present(self.column("rsid"))

    @cached_property
    def rsid(self) -> pl.Series:
        """The rsID; or in a row with no position, whatever names the variant."""
        rsids = cells.rsids(self.column("rsid"))
        if self.plan.has("pos", "variant"):
            return rsids
        return rsids.zip_with(rsids.is_not_null() | self.pos.is_not_null(), self.label)

    @property
    def rs_number(self) -> NDArray[np.uint32]:
        return cells.rs_numbers(self.column("rsid"))

    @cached_property
    def _pair_cells(self) -> list[pl.Series]:
        if self.plan.has("variant"):
            return list(label_alleles(self.column("variant")))
        return [self.frame[str(index)] for index in self.plan.pair]

    @cached_property
    def _pair(self) -> list[pl.Series]:
        return [cells.alleles(column) for column in self._pair_cells]

    @property
    def allele_cells(self) -> list[pl.Series]:
        named = [self.column(name) for name in ("effect_allele", "other_allele") if self.plan.has(name)]
        return named + self._pair_cells

    @cached_property
    def effect_allele(self) -> pl.Series:
        if self.plan.has("variant") and not self.plan.has("effect_allele"):
            return self._pair[1]
        return cells.alleles(self.column("effect_allele"))

    @cached_property
    def other_allele(self) -> pl.Series:
        if self.plan.has("other_allele") or not self._pair:
            return cells.alleles(self.column("other_allele"))
        (first, second), effect = self._pair, self.effect_allele
        return pl.select(pl.when(effect == first).then(second).when(effect == second).then(first)).to_series()

    @cached_property
    def beta(self) -> Floats:
        if self.plan.has("odds_ratio"):
            return np.log(self.number("odds_ratio"))
        if not self.plan.has("beta"):
            return self.number("z") * self.se
        if self.plan.ratios_by:
            return np.where(self.holds_ratio(self.plan.ratios_by), np.log(self.number("beta")), self.number("beta"))
        return self.number("beta")

    def holds_ratio(self, witness: str) -> Mask:
        """Mark the rows whose beta fits its SE and a witness far better if it is taken for an odds ratio."""
        value, se = self.number("beta"), self.number("se")
        shown = self._stated_z(witness)
        return 3 * abs(abs(np.log(value)) / se - shown) < abs(value / se - shown)

    @cached_property
    def se(self) -> Floats:
        if not self.plan.se_from:
            return self.number("se") / np.exp(self.beta) if self.plan.se_of_ratio else self.number("se")
        se = np.full(self.frame.height, np.nan)
        for source in self.plan.se_from:
            recovered = self.recovered_se(source)
            se = np.where(np.isnan(se) & np.isfinite(recovered) & (recovered != 0), recovered, se)
        return se

    def recovered_se(self, witness: str) -> Floats:
        if witness == "interval":
            lower, upper = self.interval
            return abs(upper - lower) / (2 * _Z95)
        return abs(self.beta) / self._stated_z(witness)

    def witnessed_z(self, witness: str) -> Floats:
        """Return |z| as a witness shows it, without the SE column."""
        return abs(self.beta) / self.recovered_se(witness) if witness == "interval" else self._stated_z(witness)

    def _stated_z(self, witness: str) -> Floats:
        from scipy.special import ndtri_exp

        return abs(self.statistic if witness == "z" else ndtri_exp(self.stated_ln_p - np.log(2)))

    @property
    def statistic(self) -> Floats:
        """The file's own z."""
        return self.number("z")

    @cached_property
    def interval(self) -> list[Floats]:
        """The interval's ends, on the scale of beta."""
        ends = interval_ends([*map(self.column, self.plan.fields_of("interval"))], self.decimal_comma)
        return [np.log(end) for end in ends] if self.plan.log_interval else ends

    @cached_property
    def z(self) -> Floats:
        return self.beta / self.se if self.plan.has("beta", "odds_ratio") else self.number("z")

    @cached_property
    def stated_ln_p(self) -> Floats:
        """The file's own p-value, as a logarithm so that 3e-2134 survives."""
        if self.plan.has("neg_log10_p"):
            # METAL, among others, writes log10 p under such a name.
            return -abs(self.number("neg_log10_p")) * _LN10
        p = self.number("p")
        ln_p = p.copy() if self.plan.ln_p else np.log(p)
        if not self.plan.ln_p and (tiny := (p >= 0) & (p < 1e-300)).any():
            text = cells.apply(cells.tidy, self.column("p").filter(tiny)).str.to_lowercase()
            mantissa, exponent = map(self._floats, text.str.split_exact("e", 1).struct.unnest())
            ln_p[tiny] = np.log(mantissa) + np.nan_to_num(exponent) * _LN10
        return np.where(ln_p <= 0, ln_p, np.nan)

    @property
    def p_is_bound(self) -> Mask:
        """Mark the rows whose p is written as a small bound, such as R's "< 2.2e-16"."""
        return cells.any_match(r"^< *[\d.]+[eE]-(0?[89]|[1-9]\d)", self.column("p"))

    @cached_property
    def wald_ln_p(self) -> Floats:
        from scipy.special import log_ndtr

        return np.log(2) + log_ndtr(-abs(self.z))

    @property
    def neg_log10_p(self) -> Floats:
        """From the file's p-value, or where that is written as 0, from z."""
        stated = self.stated_ln_p
        return abs(np.where(np.isneginf(stated), self.wald_ln_p, stated)) / _LN10

    @property
    def p(self) -> Floats:
        if self.plan.has("p") and not self.plan.ln_p:
            return np.where(np.isnan(self.stated_ln_p), np.nan, self.number("p"))
        return np.exp(self.stated_ln_p)

    @cached_property
    def eaf(self) -> Floats:
        first, *others = [self._floats(self.frame[str(i)]) for i in self.plan.frequencies] or [self.number("eaf")]
        for other in others:
            first = np.where(np.isnan(first), other, first)
        frequency = _proportion(first)
        if self.plan.frequency_of is None:
            return frequency
        allele = cells.alleles(self.frame[str(self.plan.frequency_of)])
        same, opposite = (allele.eq_missing(each).to_numpy() for each in (self.effect_allele, self.other_allele))
        return np.select([same, opposite], [frequency, 1 - frequency], np.nan)

    @property
    def maf(self) -> Floats:
        frequency = self.eaf if self.plan.frequencies else _proportion(self.number("maf"))
        return np.minimum(frequency, 1 - frequency)

    @property
    def n(self) -> Floats:
        return self.number("n")


def _proportion(values: Floats) -> Floats:
    outside = (values < 0) | (values > 1)
    return np.where(outside, np.nan, values) if outside.any() else values


def _plain(text: str) -> str | float:
    text = re.sub(f"[ ;{cells.HIDDEN_SEPARATOR}]", ",", text.strip(' "').lower())
    if text in cells.MISSING:
        return ""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return {"t": "true", "f": "false"}.get(text, text)
