"""Decide which column holds each field, from the header, the first rows and the user's options.

Where two readings are possible the file is refused: a guess could flip every sign, and nothing would fail.
"""

from pathlib import Path

import numpy as np
import polars as pl

from gwaslearner.errors import InputError
from gwaslearner.formats.sumstats import layouts
from gwaslearner.formats.sumstats.allele_columns import plan_alleles
from gwaslearner.formats.sumstats.column_plan import ADDITIVE, WITNESSES, ColumnPlan
from gwaslearner.formats.sumstats.header import Header
from gwaslearner.formats.sumstats.layouts import GENERIC, matching
from gwaslearner.formats.sumstats.options import ReadOptions
from gwaslearner.formats.sumstats.rows import interval_ends
from gwaslearner.formats.tables import Table

MAX_COLUMNS = 5000


def make_plan(table: Table, options: ReadOptions, path: Path) -> ColumnPlan:
    if len(table.names) > MAX_COLUMNS:
        raise InputError(
            f"{path}: summary statistics may have {MAX_COLUMNS:,} columns, and this has "
            f"{len(table.names):,}. Check that this is the right file."
        )
    header = Header(table, options, path)
    plan = ColumnPlan(header.layout, given=frozenset(header.given))
    for name in GENERIC:
        if (index := header.choose(name)) is not None:
            plan.columns[name] = index
    if header.study:
        plan.notes.append(f"The {header.layout.study_option} read is {header.study}.")
    elif options.population:
        plan.notes.append("`population` has no effect, as the file holds one study.")
    for decide in (_effect, plan_alleles, _positions, _frequency, _p_scale, _standard_error, _filters):
        decide(header, plan)
    return plan


def _drop_if_empty(header: Header, plan: ColumnPlan, *names: str) -> None:
    for name in names:
        if plan.has(name) and not header.filled(plan.columns[name]):
            del plan.columns[name]


def _effect(header: Header, plan: ColumnPlan) -> None:
    """Keep one of beta and the odds ratio; z serves where there is neither."""
    present = [name for name in ("beta", "odds_ratio", "z") if plan.has(name)]
    if not present:
        raise header.lacks("effect", "Set columns.beta, columns.odds_ratio or columns.z.")
    # A column of text, such as GWAMA's directions under the name `effects`, is the last resort.
    best = max(present, key=lambda name: (header.numeric(plan.columns[name]), header.filled(plan.columns[name])))
    if best == "beta" and plan.has("odds_ratio"):
        if (header.numbers(plan.columns["beta"]) == header.numbers(plan.columns["odds_ratio"])).all():
            best = "odds_ratio"
        else:
            _refuse_opposed_ratio(header, plan)
    for name in {"beta", "odds_ratio"} - {best}:
        plan.columns.pop(name, None)
    named = bool(matching(layouts.LOG_ODDS, [header.keys[plan.columns[best]]]))
    binary = best == "odds_ratio" or named or matching(header.layout.binary, header.keys)
    linear = matching(header.layout.linear, header.keys)
    plan.kind = "log_odds" if binary else "linear" if linear else header.layout.kind
    # A column is known to be empty only where there are effects: Pan-UKB can begin with thousands of NA.
    if header.filled(plan.columns[best]):
        _drop_if_empty(header, plan, "se", "z", "ci_lower", "ci_upper", "ci", "p", "neg_log10_p", "eaf", "maf")
        _drop_if_empty(header, plan, "other_allele")


def _refuse_opposed_ratio(header: Header, plan: ColumnPlan) -> None:
    beta, ratio = (plan.columns[name] for name in ("beta", "odds_ratio"))
    with np.errstate(invalid="ignore"):
        agreement = header.numbers(beta) * (header.numbers(ratio) - 1)
    if np.sum(agreement < 0) > 0.1 * np.sum(agreement > 0):
        names = header.table.names
        raise header.refuse(
            f"{names[beta]} and {names[ratio]} disagree on the direction of the effect. Set columns.beta or "
            "columns.odds_ratio to the one that belongs to the effect allele."
        )


def _positions(header: Header, plan: ColumnPlan) -> None:
    placed = plan.has("chrom") and plan.has("pos")
    label = plan.columns.get("variant")
    chosen = "variant" in {**header.layout.columns, **header.given} and not {"chrom", "pos"} <= header.given.keys()
    if label is not None and chosen and (header.is_marker(label) or not header.filled(label)):
        plan.marker = label
    if plan.marker is not None or (placed and header.filled(plan.columns["pos"])):
        return
    labels = header.candidates("rsid") + matching("v chrpos.* chrbp.* locus", header.keys)
    plan.marker = next(filter(header.is_marker, labels), None)
    if plan.marker is None and placed:
        return
    if plan.marker is None and label is not None and not plan.has("rsid"):
        plan.marker = label
    if plan.marker is None and not plan.has("rsid"):
        raise header.lacks("chromosome and position", "Set columns.chrom and columns.pos, or columns.rsid.")
    if plan.marker is None and plan.has("chrom", "pos"):
        absent = "pos" if plan.has("chrom") else "chrom"
        plan.notes.append(f"No column was recognised as {absent}; if there is one, set columns.{absent}.")
    for name in ("chrom", "pos"):
        plan.columns.pop(name, None)


def _frequency(header: Header, plan: ColumnPlan) -> None:
    own = header.own("eaf", header.layout)
    if header.layout.frequency_of and header.layout.frequency_of not in header.keys and "eaf" not in header.given:
        plan.columns.pop("eaf", None)
    if plan.columns.get("eaf") in own and "eaf" not in header.given:
        plan.frequencies = own
        describes = matching(header.layout.frequency_of, header.keys) or header.own("effect_allele", header.layout)
        plan.frequency_of = next(iter(describes), None)
    elif plan.has("eaf"):
        plan.frequencies = [plan.columns["eaf"]]
    elif plan.has("effect_allele") and (named := header.naming_an_allele(layouts.FREQUENCY_OF)):
        plan.frequency_of, plan.columns["eaf"] = named[0]
        plan.frequencies = [plan.columns["eaf"]]
    if plan.frequency_of == plan.columns.get("effect_allele"):
        plan.frequency_of = None


def _p_scale(header: Header, plan: ColumnPlan) -> None:
    if plan.has("neg_log10_p"):
        plan.columns.pop("p", None)
    if plan.has("p"):
        p = header.numbers(plan.columns["p"])
        plan.ln_p = bool(np.sum(p < 0) > np.sum(p > 0))
        if plan.ln_p:
            plan.notes.append(f"{header.table.names[plan.columns['p']]} is negative, and was read as ln p.")


def _standard_error(header: Header, plan: ColumnPlan) -> None:
    if plan.has("ci_lower") != plan.has("ci_upper"):
        plan.columns.pop("ci_lower" if plan.has("ci_lower") else "ci_upper")
    plan.witnesses = [name for name in WITNESSES if plan.fields_of(name) and name != plan.effect]
    if "interval" in plan.witnesses:
        plan.log_interval = plan.has("odds_ratio") or (plan.has("beta") and _interval_is_of_ratios(header, plan))
    if plan.has("se") or not plan.has("beta", "odds_ratio"):
        return
    plan.se_from = list(plan.witnesses)
    if not plan.se_from:
        raise header.lacks(
            "standard error, or z, interval or p to recover it from,",
            "Set columns.se, columns.z or columns.p.",
        )
    if plan.se_from[0] == "p" and plan.has("p"):
        above = header.numbers(plan.columns["p"]) > 1
        if above.sum() > 0.02 * len(above) + 1:
            raise header.refuse(
                f"SE must be recovered from {header.table.names[plan.columns['p']]}, but many of its "
                "values are above 1. If it holds -log10 p, set columns.neg_log10_p to it."
            )


def _interval_is_of_ratios(header: Header, plan: ColumnPlan) -> bool:
    """Tell whether an interval beside beta surrounds exp(beta), as in some GWAS Catalog files."""
    columns = [header.head(plan.columns[name]) for name in plan.fields_of("interval")]
    beta, (lower, upper) = header.numbers(plan.columns["beta"]), interval_ends(columns, header.table.decimal_comma)
    with np.errstate(all="ignore"):
        as_ratio, as_is = abs(np.log(lower * upper) / 2 - beta), abs((lower + upper) / 2 - beta)
    return bool(2 * np.sum((as_ratio < as_is) & (lower > 0)) > np.isfinite(as_is).sum())


def _filters(header: Header, plan: ColumnPlan) -> None:
    tests = header.text(plan.columns["test"]).str.to_uppercase() if plan.has("test") else pl.Series([""])
    if "test" not in {**header.layout.columns, **header.given} and not tests.is_in(ADDITIVE).any():
        plan.columns.pop("test", None)
    for name, values in header.options.exclude.items():
        listed = values if isinstance(values, list | tuple | set) else [values]
        plan.exclude[header.column(name, "exclude")] = [str(value) for value in listed]
    for name, value in header.layout.failed.items():
        plan.failed |= {index: [value] for index in matching(name, header.keys)}
