"""A table's header and first rows, and the columns in them that could hold each field."""

import re
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from gwaslearner.errors import InputError
from gwaslearner.formats import cells
from gwaslearner.formats.dialect import is_number
from gwaslearner.formats.sumstats import layouts
from gwaslearner.formats.sumstats.layouts import GENERIC, Layout, key, matching
from gwaslearner.formats.sumstats.options import ReadOptions
from gwaslearner.formats.tables import Table
from gwaslearner.formats.variant_labels import label_places
from gwaslearner.runtime.messages import choices, listing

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


class Header:
    def __init__(self, table: Table, options: ReadOptions, path: Path) -> None:
        self.table, self.options, self.path = table, options, path
        self._texts: dict[int, pl.Series] = {}
        self.keys = [key(name) for name in table.names]
        self.given = {
            self._field(name): self.column(column, f"columns.{name}") for name, column in options.columns.items()
        }
        self.recognised = [self._named_layout(options.layout)] if options.layout else layouts.recognise(self.keys)
        self.layout = next(iter(self.recognised), layouts.GENERIC_LAYOUT)

    def refuse(self, problem: str) -> InputError:
        return InputError(f"{self.path}: {problem}")

    def lacks(self, what: str, mend: str) -> InputError:
        if any(map(is_number, self.table.names[1:])):
            return self.refuse("the first line holds values, not names. Add a header line above it.")
        return self.refuse(f"no {what} among the columns {listing(self.table.names, 40)}. {mend}")

    def _field(self, name: str) -> str:
        found = _ALIASES.get(name.lower(), name.lower())
        if found not in GENERIC:
            raise self.refuse(f"columns.{name} is not a field. {choices(name, GENERIC)}")
        return found

    def column(self, name: str, setting: str) -> int:
        """Find a column that the user named: exactly, or else as R or a change of case would spell it."""
        exact = [index for index, each in enumerate(self.table.names) if each == name]
        found = exact or [index for index, each in enumerate(self.keys) if each and each == key(name)]
        if not found:
            raise self.refuse(f"{setting}: no column {name!r}. {choices(name, self.table.names)}")
        if not all(self.same(found[0], index) for index in found):
            raise self.refuse(f"{setting}: several columns are named {name!r}. Rename all but one in the file.")
        return found[0]

    def _named_layout(self, name: str) -> Layout:
        known = {key(layout.name): layout for layout in (*layouts.LAYOUTS, layouts.GENERIC_LAYOUT)}
        if key(name) not in known:
            names = (layout.name for layout in known.values())
            raise self.refuse(f"layout: {name!r} is not a layout. {choices(name, names)}")
        return known[key(name)]

    @cached_property
    def study(self) -> str:
        """The population or trait whose columns are read, in a layout that can hold several."""
        option = self.layout.study_option
        wanted: str | None = getattr(self.options, option)
        if "{}" not in self.layout.columns.get("beta", ""):
            return ""
        pattern = self.layout.columns.get("beta", "").replace("{}", r"[\W_]*(.*?)[\W_]*")
        matches = (re.fullmatch(pattern, name, re.IGNORECASE) for name in self.table.names)
        found = {index: match[1] for index, match in enumerate(matches) if match and match.groups()}
        studies = {key(study): study for study in found.values() if not key(study).endswith("se")}
        if not any(studies) or ("" in studies and not wanted):
            return ""
        wanted = wanted or found.get(self.given.get("beta", -1)) or self.layout.default_study
        if wanted and key(wanted) not in studies:
            raise self.refuse(f"{option}: {wanted!r} is not in this file. {choices(wanted, studies.values())}")
        if not wanted and len(studies) > 1:
            raise self.refuse(f"it holds several studies. Set `{option}` to one of {listing(studies.values(), 40)}.")
        return studies[key(wanted)] if wanted else next(iter(studies.values()))

    def text(self, index: int) -> pl.Series:
        if index not in self._texts:
            self._texts[index] = cells.present(self.head(index))
        return self._texts[index]

    def head(self, index: int) -> pl.Series:
        return self.table.head[str(index)].head(5000)

    def numbers(self, index: int) -> np.ndarray:
        return cells.numbers(self.head(index), decimal_comma=self.table.decimal_comma).to_numpy()

    def filled(self, index: int) -> bool:
        return any(map(cells.is_present, self.head(index)))

    def numeric(self, index: int) -> bool:
        return not np.isnan(self.numbers(index)).all()

    def mostly(self, index: int, convert: Callable[[pl.Series], pl.Series]) -> bool:
        text = self.text(index).drop_nulls()
        return 2 * convert(text).count() > len(text)

    def same(self, first: int, second: int) -> bool:
        """Tell whether two columns agree wherever both have a value."""
        if first == second:
            return True
        one, other = (self.text(i).str.to_uppercase().str.strip_prefix("CHR") for i in (first, second))
        return bool(((one == other) | pl.Series(self.numbers(first) == self.numbers(second))).all())

    def own(self, name: str, layout: Layout) -> list[int]:
        return matching(layout.columns.get(name, "").replace("{}", key(self.study)), self.keys)

    def candidates(self, name: str) -> list[int]:
        """List the columns that could hold a field, the likeliest first."""
        if name in self.given:
            return [self.given[name]]
        if any(name in group and not self.given.keys().isdisjoint(group) for group in _ALTERNATIVES):
            return []
        found = self.own(name, self.layout)
        generic = matching(GENERIC[name], self.keys) if self.layout.generic else []
        if name == "n":
            # PLINK's NMISS counts the samples that are not missing, and everyone else's N_MISS those that are.
            generic = [index for index in generic if not re.match(r"(?i)n[\W_]miss", self.table.names[index])]
        if name == "effect_allele" and self.layout.generic:
            # A header that bears two layouts' marks, or has a column added, must not contradict itself.
            found += [index for layout in self.recognised for index in self.own(name, layout)] + generic
        if name == "beta":
            generic += [index for _, index in self.naming_an_allele(layouts.EFFECT_OF)]
            # So must one that has a second effect beside its layout's own.
            found += generic if self.layout.generic else []
        if name == "pos":
            generic = [index for index in generic if not self.mostly(index, _chrom_pos)]
        return [index for index in found or generic if index not in self.given.values()]

    def choose(self, name: str) -> int | None:
        found = self.candidates(name)
        filled = [index for index in found if self.filled(index)]
        if name == "rsid":
            filled.sort(key=lambda index: (cells.rsids(self.head(index)).count() == 0, not self.is_marker(index)))
        if name in ("beta", "odds_ratio", "se", "z"):
            filled = [index for index in filled if self.numeric(index)] or filled
        if name in _MUST_BE_UNIQUE and not all(self.same(filled[0], index) for index in filled):
            names = " and ".join(dict.fromkeys(repr(self.table.names[index]) for index in filled))
            raise self.refuse(
                f"more than one column could be {name} ({names}), and their values differ. "
                f"Set columns.{name} to the right one, renaming it in the file if the names are the same."
            )
        return next(iter(filled or found), None)

    def is_marker(self, index: int) -> bool:
        return _chrom_pos(self.text(index)).count() > 0

    def naming_an_allele(self, template: str) -> list[tuple[int, int]]:
        """Pair each column such as A1FREQ with the column of the allele that it names."""
        return [
            (self.keys.index(allele), index)
            for allele in dict.fromkeys(name for pair in layouts.ALLELE_PAIRS for name in pair)
            if allele in self.keys
            for index in matching(template.format(allele), self.keys)
        ]


def _chrom_pos(text: pl.Series) -> pl.Series:
    return label_places(text)[0]
