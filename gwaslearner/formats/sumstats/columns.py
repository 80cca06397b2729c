"""Decide which column holds each field, from the header, the first rows and the user's options.

Where two readings are possible the file is refused: a guess could flip every sign, and nothing would fail.
"""

import re
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from gwaslearner.errors import InputError
from gwaslearner.formats import cells
from gwaslearner.formats.dialect import is_number
from gwaslearner.formats.sumstats import layouts
from gwaslearner.formats.sumstats.column_plan import ADDITIVE, CHROM_POS, ColumnPlan
from gwaslearner.formats.sumstats.layouts import GENERIC, Layout, key, matching
from gwaslearner.formats.sumstats.options import ReadOptions
from gwaslearner.formats.tables import Table
from gwaslearner.runtime.messages import choices, listing

MAX_COLUMNS = 5000

_ALIASES = {
    "chr": "chrom",
    "chromosome": "chrom",
    "position": "pos",
    "id": "rsid",
    "snp": "rsid",
    "or": "odds_ratio",
    "standard_error": "se",
    "p_value": "p",
    "log10p": "neg_log10_p",
}
_ALTERNATIVES = (("beta", "odds_ratio"), ("p", "neg_log10_p"))
_MUST_BE_UNIQUE = ("chrom", "pos", "effect_allele", "other_allele", "beta", "odds_ratio", "se", "z")


def make_plan(table: Table, options: ReadOptions, path: Path) -> ColumnPlan:
    if len(table.names) > MAX_COLUMNS:
        raise InputError(
            f"{path}: summary statistics may have {MAX_COLUMNS:,} columns, and this has "
            f"{len(table.names):,}. Check that this is the right file."
        )
    return _Planner(table, options, path).plan()


class _Planner:
    def __init__(self, table: Table, options: ReadOptions, path: Path) -> None:
        self.table, self.options, self.path = table, options, path
        self._texts: dict[int, pl.Series] = {}
        self.keys = [key(name) for name in table.names]
        self.given = {
            self._field(name): self._column(column, f"columns.{name}") for name, column in options.columns.items()
        }
        self.recognised = [self._named_layout(options.layout)] if options.layout else layouts.recognise(self.keys)
        self.layout = next(iter(self.recognised), layouts.GENERIC_LAYOUT)

    def plan(self) -> ColumnPlan:
        plan = ColumnPlan(self.layout)
        for name in GENERIC:
            if (index := self._choose(name)) is not None:
                plan.columns[name] = index
        if self.study:
            plan.notes.append(f"The {self.layout.study_option} read is {self.study}.")
        elif self.options.population:
            plan.notes.append("`population` has no effect, as the file holds one study.")
        self._effect(plan)
        self._alleles(plan)
        self._positions(plan)
        self._frequency(plan)
        self._p_scale(plan)
        self._standard_error(plan)
        self._filters(plan)
        return plan

    def _refuse(self, problem: str) -> InputError:
        return InputError(f"{self.path}: {problem}")

    def _lacks(self, what: str, mend: str) -> InputError:
        if any(map(is_number, self.table.names[1:])):
            return self._refuse("the first line holds values, not names. Add a header line above it.")
        return self._refuse(f"no {what} among the columns {listing(self.table.names, 40)}. {mend}")

    def _field(self, name: str) -> str:
        found = _ALIASES.get(name.lower(), name.lower())
        if found not in GENERIC:
            raise self._refuse(f"columns.{name} is not a field. {choices(name, GENERIC)}")
        return found

    def _column(self, name: str, setting: str) -> int:
        """Find a column that the user named: exactly, or else as R or a change of case would spell it."""
        exact = [index for index, each in enumerate(self.table.names) if each == name]
        found = exact or [index for index, each in enumerate(self.keys) if each and each == key(name)]
        if not found:
            raise self._refuse(f"{setting}: no column {name!r}. {choices(name, self.table.names)}")
        if not all(self._same(found[0], index) for index in found):
            raise self._refuse(f"{setting}: several columns are named {name!r}. Rename all but one in the file.")
        return found[0]

    def _named_layout(self, name: str) -> Layout:
        known = {key(layout.name): layout for layout in (*layouts.LAYOUTS, layouts.GENERIC_LAYOUT)}
        if key(name) not in known:
            names = (layout.name for layout in known.values())
            raise self._refuse(f"layout: {name!r} is not a layout. {choices(name, names)}")
        return known[key(name)]

    @cached_property
    def study(self) -> str:
        """The population or trait whose columns are read, in a layout that can hold several."""
        option = self.layout.study_option
        wanted: str | None = getattr(self.options, option)
        pattern = self.layout.columns.get("beta", "").replace("{}", r"[\W_]*(.*?)[\W_]*")
        matches = (re.fullmatch(pattern, name, re.IGNORECASE) for name in self.table.names)
        found = {index: match[1] for index, match in enumerate(matches) if match and match.groups()}
        studies = {key(study): study for study in found.values() if not key(study).endswith("se")}
        if not any(studies) or ("" in studies and not wanted):
            return ""
        wanted = wanted or found.get(self.given.get("beta", -1)) or self.layout.default_study
        if wanted and key(wanted) not in studies:
            raise self._refuse(f"{option}: {wanted!r} is not in this file. {choices(wanted, studies.values())}")
        if not wanted and len(studies) > 1:
            raise self._refuse(f"it holds several studies. Set `{option}` to one of {listing(studies.values(), 40)}.")
        return studies[key(wanted)] if wanted else next(iter(studies.values()))

    def _text(self, index: int) -> pl.Series:
        if index not in self._texts:
            self._texts[index] = cells.present(self._head(index))
        return self._texts[index]

    def _head(self, index: int) -> pl.Series:
        return self.table.head[str(index)].head(5000)

    def _numbers(self, index: int) -> np.ndarray:
        return cells.numbers(self._head(index), decimal_comma=self.table.decimal_comma).to_numpy()

    def _filled(self, index: int) -> bool:
        return self._text(index).count() > 0

    def _mostly(self, index: int, convert: Callable[[pl.Series], pl.Series]) -> bool:
        text = self._text(index).drop_nulls()
        return 2 * convert(text).count() > len(text)

    def _same(self, first: int, second: int) -> bool:
        """Tell whether two columns agree wherever both have a value."""
        if first == second:
            return True
        one, other = (self._text(i).str.to_uppercase().str.strip_prefix("CHR") for i in (first, second))
        return bool(((one == other) | pl.Series(self._numbers(first) == self._numbers(second))).all())

    def _own(self, name: str, layout: Layout) -> list[int]:
        return matching(layout.columns.get(name, "").replace("{}", key(self.study)), self.keys)

    def _candidates(self, name: str) -> list[int]:
        """List the columns that could hold a field, the likeliest first."""
        if name in self.given:
            return [self.given[name]]
        if any(name in group and not self.given.keys().isdisjoint(group) for group in _ALTERNATIVES):
            return []
        found = self._own(name, self.layout)
        generic = matching(GENERIC[name], self.keys) if self.layout.generic else []
        if name == "effect_allele" and self.layout.generic:
            # A header that bears two layouts' marks, or has a column added, must not contradict itself.
            found += [index for layout in self.recognised for index in self._own(name, layout)] + generic
        if name == "beta":
            generic += [index for _, index in self._naming_an_allele(layouts.EFFECT_OF)]
        if name == "pos":
            generic = [index for index in generic if not self._mostly(index, _chrom_pos)]
        return [index for index in found or generic if index not in self.given.values()]

    def _choose(self, name: str) -> int | None:
        found = self._candidates(name)
        filled = [index for index in found if self._filled(index)]
        if name == "rsid":
            filled.sort(key=lambda index: (cells.rsids(self._head(index)).count() == 0, not self._is_marker(index)))
        if name in ("beta", "odds_ratio", "se", "z"):
            filled = [index for index in filled if not np.isnan(self._numbers(index)).all()] or filled
        if name in _MUST_BE_UNIQUE and not all(self._same(filled[0], index) for index in filled):
            names = " and ".join(dict.fromkeys(repr(self.table.names[index]) for index in filled))
            raise self._refuse(
                f"more than one column could be {name} ({names}), and their values differ. "
                f"Set columns.{name} to the right one, renaming it in the file if the names are the same."
            )
        return next(iter(filled or found), None)

    def _is_marker(self, index: int) -> bool:
        return _chrom_pos(self._text(index)).count() > 0

    def _naming_an_allele(self, template: str) -> list[tuple[int, int]]:
        """Pair each column such as A1FREQ with the column of the allele that it names."""
        return [
            (self.keys.index(allele), index)
            for allele in dict.fromkeys(name for pair in layouts.ALLELE_PAIRS for name in pair)
            if allele in self.keys
            for index in matching(template.format(allele), self.keys)
        ]

    def _drop_if_empty(self, plan: ColumnPlan, *names: str) -> None:
        for name in names:
            if plan.has(name) and not self._filled(plan.columns[name]):
                del plan.columns[name]

    def _effect(self, plan: ColumnPlan) -> None:
        """Keep one of beta and the odds ratio; z serves where there is neither."""
        present = [name for name in ("beta", "odds_ratio", "z") if plan.has(name)]
        if not present:
            raise self._lacks("effect", "Set columns.beta, columns.odds_ratio or columns.z.")
        best = next((name for name in present if self._filled(plan.columns[name])), present[0])
        for name in {"beta", "odds_ratio"} - {best}:
            plan.columns.pop(name, None)
        named = bool(matching(layouts.LOG_ODDS, [self.keys[plan.columns[best]]]))
        binary = best == "odds_ratio" or named or matching(self.layout.binary, self.keys)
        plan.kind = "log_odds" if binary else self.layout.kind
        # A column is known to be empty only where there are effects: Pan-UKB can begin with thousands of NA.
        if self._filled(plan.columns[best]):
            self._drop_if_empty(plan, "se", "z", "ci_lower", "ci_upper", "p", "neg_log10_p", "eaf", "maf")
            self._drop_if_empty(plan, "other_allele")

    def _alleles(self, plan: ColumnPlan) -> None:
        columns = plan.columns
        if plan.has("variant"):
            if "effect_allele" not in self.given:
                columns.pop("effect_allele", None)
                columns.pop("other_allele", None)
            return
        for allele, index in self._naming_an_allele(layouts.EFFECT_OF):
            if index == columns.get("beta"):
                columns.setdefault("effect_allele", allele)
        own = (*self._own("effect_allele", self.layout)[:1], *self._own("other_allele", self.layout)[:1])
        named = [tuple(map(self.keys.index, pair)) for pair in layouts.ALLELE_PAIRS if {*pair} <= {*self.keys}]
        pairs = [own] if len(own) == 2 else named
        if len(own) == 2 and columns.get("effect_allele") not in own and "other_allele" not in self.given:
            # The effect allele was named as a third column, so either of the layout's two may be the other.
            columns.pop("other_allele", None)
        if not plan.has("effect_allele") and plan.has("other_allele") and "other_allele" in self.given:
            for pair in pairs[:1]:
                if columns["other_allele"] in pair:
                    columns["effect_allele"] = sum(pair) - columns["other_allele"]
        if not plan.has("effect_allele"):
            self._refuse_unnamed_alleles(pairs)
            columns.pop("other_allele", None)
        elif columns.get("other_allele") == columns["effect_allele"]:
            raise self._refuse("columns.effect_allele and columns.other_allele name one column. Mend one.")
        elif not plan.has("other_allele"):
            pairs.sort(key=lambda pair: columns["effect_allele"] not in pair)
            plan.pair = next((pair for pair in pairs if all(map(self._filled, pair))), ())
            if not plan.pair and self.layout is layouts.GENERIC_LAYOUT:
                effect = cells.alleles(self._head(columns["effect_allele"]))
                rest = [i for i in self._allele_columns() if not (cells.alleles(self._head(i)) == effect).any()]
                if len(rest) == 1:
                    columns["other_allele"] = rest[0]

    def _allele_columns(self) -> list[int]:
        """Find the columns that hold bases, whatever their names."""
        named = matching(".*allele.* .*all a[012] ref(erence)? alt(ernat(iv)?e)? n?ea oa", self.keys)
        return [
            index
            for index in range(len(self.keys))
            if self._mostly(index, cells.alleles)
            and (index in named or not self._text(index).str.contains("(?i)^(true|false|[tf])$").all())
        ]

    def _refuse_unnamed_alleles(self, pairs: Sequence[tuple[int, ...]]) -> None:
        if suspects := sorted({*self._allele_columns()}.union(*pairs[:1])):
            names = " or ".join(self.table.names[index] for index in suspects)
            cause = f"the {self.layout.name} layout's effect allele column is absent"
            if self.layout is layouts.GENERIC_LAYOUT:
                cause = "the header matches no known layout"
            raise self._refuse(
                f"{cause}, so it is not known which allele the effect belongs to; programs differ. "
                f"Look it up in the file's documentation, and set columns.effect_allele to {names}."
            )

    def _positions(self, plan: ColumnPlan) -> None:
        placed = plan.has("chrom") and plan.has("pos")
        if plan.has("variant") or (placed and self._filled(plan.columns["pos"])):
            plan.marker = plan.columns.get("variant")
            return
        labels = self._candidates("rsid") + matching("v chrpos.* chrbp.* locus", self.keys)
        plan.marker = next(filter(self._is_marker, labels), None)
        if plan.marker is None and placed:
            return
        if plan.marker is None and not plan.has("rsid"):
            raise self._lacks("chromosome and position", "Set columns.chrom and columns.pos, or columns.rsid.")
        if plan.marker is None and plan.has("chrom", "pos"):
            absent = "pos" if plan.has("chrom") else "chrom"
            plan.notes.append(f"No column was recognised as {absent}; if there is one, set columns.{absent}.")
        for name in ("chrom", "pos"):
            plan.columns.pop(name, None)

    def _frequency(self, plan: ColumnPlan) -> None:
        own = self._own("eaf", self.layout)
        if self.layout.frequency_of and self.layout.frequency_of not in self.keys and "eaf" not in self.given:
            plan.columns.pop("eaf", None)
        if plan.columns.get("eaf") in own and "eaf" not in self.given:
            plan.frequencies = own
            describes = matching(self.layout.frequency_of, self.keys) or self._own("effect_allele", self.layout)
            plan.frequency_of = next(iter(describes), None)
        elif plan.has("eaf"):
            plan.frequencies = [plan.columns["eaf"]]
        elif plan.has("effect_allele") and (named := self._naming_an_allele(layouts.FREQUENCY_OF)):
            plan.frequency_of, plan.columns["eaf"] = named[0]
            plan.frequencies = [plan.columns["eaf"]]
        if plan.frequency_of == plan.columns.get("effect_allele"):
            plan.frequency_of = None

    def _p_scale(self, plan: ColumnPlan) -> None:
        if plan.has("neg_log10_p"):
            plan.columns.pop("p", None)
        if plan.has("p"):
            p = self._numbers(plan.columns["p"])
            plan.ln_p = bool(np.sum(p < 0) > np.sum(p > 0))
            if plan.ln_p:
                plan.notes.append(f"{self.table.names[plan.columns['p']]} is negative, and was read as ln p.")

    def _standard_error(self, plan: ColumnPlan) -> None:
        if plan.has("se") or not plan.has("beta", "odds_ratio"):
            return
        available = {
            "z": plan.has("z"),
            "interval": plan.has("ci_lower") and plan.has("ci_upper"),
            "p": plan.has("p", "neg_log10_p"),
        }
        plan.se_from = [source for source, present in available.items() if present]
        if not plan.se_from:
            raise self._lacks(
                "standard error, or z, interval or p to recover it from,",
                "Set columns.se, columns.z or columns.p.",
            )
        if plan.se_from[0] == "p" and plan.has("p"):
            above = self._numbers(plan.columns["p"]) > 1
            if above.sum() > 0.02 * len(above) + 1:
                raise self._refuse(
                    f"SE must be recovered from {self.table.names[plan.columns['p']]}, but many of its "
                    "values are above 1. If it holds -log10 p, set columns.neg_log10_p to it."
                )
        if available["interval"]:
            plan.log_interval = plan.has("odds_ratio") or self._interval_is_of_ratios(plan)
        source = {"z": "test statistic", "interval": "95% interval", "p": "p-value"}[plan.se_from[0]]
        plan.notes.append(f"There are no standard errors: SE was recovered from the effect and its {source}.")

    def _interval_is_of_ratios(self, plan: ColumnPlan) -> bool:
        """Tell whether an interval beside beta surrounds exp(beta), as in some GWAS Catalog files."""
        beta, lower, upper = (self._numbers(plan.columns[name]) for name in ("beta", "ci_lower", "ci_upper"))
        with np.errstate(all="ignore"):
            as_ratio, as_is = abs(np.log(lower * upper) / 2 - beta), abs((lower + upper) / 2 - beta)
        return bool(2 * np.sum((as_ratio < as_is) & (lower > 0)) > np.isfinite(as_is).sum())

    def _filters(self, plan: ColumnPlan) -> None:
        tests = self._text(plan.columns["test"]).str.to_uppercase() if plan.has("test") else pl.Series([""])
        if "test" not in {**self.layout.columns, **self.given} and not tests.is_in(ADDITIVE).any():
            plan.columns.pop("test", None)
        for name, values in self.options.exclude.items():
            listed = values if isinstance(values, list | tuple | set) else [values]
            plan.exclude[self._column(name, "exclude")] = [str(value) for value in listed]
        for name, value in self.layout.failed.items():
            plan.failed |= {index: [value] for index in matching(name, self.keys)}


def _chrom_pos(text: pl.Series) -> pl.Series:
    return text.str.extract(CHROM_POS)
