"""The decisions on how one table is read, made from its first rows and applied to all."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, Literal

import polars as pl

from gwaslearner.formats.sumstats.layouts import EffectKind, Layout

ADDITIVE = ("ADD", "ADD-CONDTL")
WITNESSES = {"z": "test statistic", "interval": "95% interval", "p": "p-value"}
"""What can show a row's |z| apart from its SE, in order of preference."""


@dataclass
class ColumnPlan:
    """How to turn a table's columns, given by index, into fields."""

    layout: Layout
    columns: dict[str, int] = field(default_factory=dict)
    given: frozenset[str] = frozenset()
    """The fields whose columns the user named."""
    pair: tuple[int, ...] = ()
    """Two columns of alleles, of which the one that is not the effect allele is the other allele."""
    marker: int | None = None
    """A column of chrom:pos labels, in a file with no positions of its own."""
    names_reference: bool = False
    """Whether the file says which allele is the reference genome's."""
    reference: tuple[int, Literal["allele", "role", "label"]] | None = None
    """The column that says so, unless it is always the other allele. It holds REF, or EA and OA, or labels."""
    frequencies: list[int] = field(default_factory=list)
    """Frequencies of one allele, of which the first that a row has is taken."""
    frequency_of: int | None = None
    """The column of that allele, unless it is the effect allele."""
    witnesses: list[str] = field(default_factory=list)
    """Those of WITNESSES that the file has."""
    se_from: list[str] = field(default_factory=list)
    """The witnesses that SE is recovered from, where the file has no SE that can be used."""
    se_of_ratio: bool = False
    """Whether the SE column is that of the odds ratio itself."""
    ratios_by: str | None = None
    """The witness that tells which rows of the beta column hold odds ratios, where some do."""
    ln_p: bool = False
    log_interval: bool = False
    exclude: dict[int, list[str]] = field(default_factory=dict)
    failed: dict[int, list[str]] = field(default_factory=dict)
    kind: EffectKind = "unknown"
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def has(self, *fields: str) -> bool:
        """Tell whether the file has any of these fields."""
        return any(name in self.columns for name in fields)

    @property
    def effect(self) -> str:
        """The field that gives the effect."""
        return next(name for name in ("beta", "odds_ratio", "z") if self.has(name))

    def fields_of(self, *witnesses: str | None) -> list[str]:
        """List the file's fields that hold these witnesses."""
        fields = {"z": ["z"], "interval": ["ci_lower", "ci_upper", "ci"], "p": ["p", "neg_log10_p"], None: []}
        return [name for witness in witnesses for name in fields[witness] if self.has(name)]


def column_types(plan: ColumnPlan, fields: Collection[str], *, as_ref_alt: bool = False) -> dict[int, Any]:
    """Return the columns that decide whether a row is usable and give `fields`, with their likely types."""
    numeric = ["beta", "odds_ratio", "se", *(name for name in ("maf", "n") if name in fields)]
    needed = plan.fields_of(*plan.se_from, plan.ratios_by, "p" if {"p", "neg_log10_p"} & {*fields} else None)
    numeric += [name for name in (*needed, plan.effect) if name in ("z", "ci_lower", "ci_upper")]
    textual = ["chrom", "effect_allele", "other_allele", "variant", "test", "rsid"]
    textual += [name for name in needed if name not in numeric]
    frequency = bool({"eaf", "maf"} & {*fields})

    def indices(*names: str) -> list[int]:
        return [plan.columns[name] for name in names if plan.has(name)]

    others = [*plan.pair, *plan.exclude, *plan.failed, plan.marker, plan.frequency_of if frequency else None]
    others += [plan.reference[0]] if as_ref_alt and plan.reference else []
    return (
        dict.fromkeys(indices(*numeric) + (plan.frequencies if frequency else []), pl.Float64)
        | dict.fromkeys(indices("pos"), pl.UInt32)
        | dict.fromkeys(indices(*textual) + [index for index in others if index is not None], pl.String)
    )
