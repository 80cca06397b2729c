"""Decide which columns hold the effect allele, the other allele and the reference genome's allele."""

from collections.abc import Collection, Sequence

import polars as pl

from gwaslearner.formats import cells
from gwaslearner.formats.sumstats import layouts
from gwaslearner.formats.sumstats.column_plan import ColumnPlan
from gwaslearner.formats.sumstats.header import Header
from gwaslearner.formats.sumstats.layouts import GENERIC, matching
from gwaslearner.formats.variant_labels import label_alleles
from gwaslearner.runtime.messages import listing

_REF, _ALT = "ref(erence)?(allele)?", "alt(ernat(iv)?e)?(allele)?"
_NEVER_THE_EFFECT = f"{_REF} {_ALT} {GENERIC['other_allele']} (minor|major|anc|derived).* aa a[02x] allele[02] omitted"
"""Columns of alleles that make no claim to the effect."""


def plan_alleles(header: Header, plan: ColumnPlan) -> None:
    columns = plan.columns
    if plan.has("effect_allele") and header.mostly(columns["effect_allele"], _hail_lists):
        columns["variant"] = columns.pop("effect_allele")
    elif not plan.has("variant"):
        _separate_columns(header, plan)
    elif "effect_allele" not in header.given:
        columns.pop("effect_allele", None)
        columns.pop("other_allele", None)
    if plan.has("effect_allele", "variant"):
        _refuse_rivals(header, plan)
        _reference(header, plan)


def _hail_lists(text: pl.Series) -> pl.Series:
    return text.str.extract(r"^(\[.*\])$")


def _effect_alleles(header: Header, plan: ColumnPlan) -> pl.Series:
    if plan.has("effect_allele"):
        return cells.alleles(header.head(plan.columns["effect_allele"]))
    return _packed(header, plan.columns["variant"])[1]


def _packed(header: Header, index: int) -> list[pl.Series]:
    return [cells.alleles(part) for part in label_alleles(header.head(index))]


def _labels(header: Header) -> list[int]:
    """Find the columns whose labels pack two alleles."""
    named = matching(f"{GENERIC['rsid']} v alleles", header.keys)
    return [index for index in named if header.mostly(index, lambda text: cells.alleles(label_alleles(text)[1]))]


def _share_among(effect: pl.Series, first: pl.Series, second: pl.Series) -> float:
    """Return the share of the effect alleles that are one of a pair."""
    return float((effect.eq_missing(first) | effect.eq_missing(second)).filter(effect.is_not_null()).sum()) / max(
        effect.count(), 1
    )


def _refuse_rivals(header: Header, plan: ColumnPlan) -> None:
    """Where only a program's habit gives the effect allele, no other column of alleles may say otherwise."""
    named = [header.keys[plan.columns["effect_allele"]]] if plan.has("effect_allele") else []
    if header.options.layout or {"effect_allele", "other_allele", "variant"} & header.given.keys():
        return
    if not header.layout.generic or matching(GENERIC["effect_allele"], named):
        return
    known = {*plan.pair, *matching(_NEVER_THE_EFFECT, header.keys)}
    known |= {plan.columns.get(name, -1) for name in ("effect_allele", "other_allele")}
    effect = _effect_alleles(header, plan)
    rivals = [i for i in _allele_columns(header, known) if (cells.alleles(header.head(i)) != effect).any()]
    # A gene may be called CAT, but most alleles are one base.
    if rivals := [i for i in rivals if header.mostly(i, lambda text: text.str.extract("^(.)$"))]:
        own = "effect_allele" if plan.has("effect_allele") else "variant"
        raise header.refuse(
            f"more than one column could be effect_allele: the {header.layout.name} layout takes it from "
            f"{header.table.names[plan.columns[own]]}, and {listing(header.table.names[i] for i in rivals)} holds "
            f"other alleles. Set columns.effect_allele to the right one, or `layout: {header.layout.name}` to keep "
            "the layout's."
        )


def _reference(header: Header, plan: ColumnPlan) -> None:
    """Find what says which allele is REF. That tells an insertion from a deletion, whichever was tested."""
    if not plan.has("other_allele", "variant") and not plan.pair:
        return
    refs, alts = (matching(names, header.keys) for names in (_REF, _ALT))
    effect = _effect_alleles(header, plan)
    if "variant" in header.layout.columns:
        plan.names_reference = True
        plan.reference = (plan.columns["variant"], "label") if plan.has("effect_allele") else None
    elif refs and alts and _share_among(effect, *(cells.alleles(header.head(i[0])) for i in (refs, alts))) > 0.5:
        plan.names_reference = True
        plan.reference = None if plan.columns.get("other_allele") == refs[0] else (refs[0], "allele")
    elif refs and header.mostly(refs[0], lambda text: text.str.extract("(?i)^([EO]A)$")):
        plan.names_reference, plan.reference = True, (refs[0], "role")
    elif header.layout.name == "gwas_ssf":
        for index in matching("variantid", header.keys)[:1]:
            if _share_among(effect, *_packed(header, index)) > 0.5:
                plan.names_reference, plan.reference = True, (index, "label")


def _separate_columns(header: Header, plan: ColumnPlan) -> None:
    columns = plan.columns
    for allele, index in header.naming_an_allele(layouts.EFFECT_OF):
        if index == columns.get("beta"):
            columns.setdefault("effect_allele", allele)
    own = (*header.own("effect_allele", header.layout)[:1], *header.own("other_allele", header.layout)[:1])
    named = [tuple(map(header.keys.index, pair)) for pair in layouts.ALLELE_PAIRS if {*pair} <= {*header.keys}]
    pairs = [own] if len(own) == 2 else named
    if len(own) == 2 and columns.get("effect_allele") not in own and "other_allele" not in header.given:
        # The effect allele was named as a third column, so either of the layout's two may be the other.
        columns.pop("other_allele", None)
    if not plan.has("effect_allele") and plan.has("other_allele") and "other_allele" in header.given:
        for pair in pairs[:1]:
            if columns["other_allele"] in pair:
                columns["effect_allele"] = sum(pair) - columns["other_allele"]
    if not plan.has("effect_allele"):
        _refuse_unnamed_alleles(header, pairs)
        columns.pop("other_allele", None)
    elif columns.get("other_allele") == columns["effect_allele"]:
        raise header.refuse("columns.effect_allele and columns.other_allele name one column. Mend one.")
    elif not plan.has("other_allele"):
        pairs.sort(key=lambda pair: columns["effect_allele"] not in pair)
        plan.pair = next((pair for pair in pairs if all(map(header.filled, pair))), ())
        if not plan.pair and header.layout is layouts.GENERIC_LAYOUT:
            effect = cells.alleles(header.head(columns["effect_allele"]))
            rest = [i for i in _allele_columns(header) if not (cells.alleles(header.head(i)) == effect).any()]
            if len(rest) == 1:
                columns["other_allele"] = rest[0]
            elif whole := [i for i in _labels(header) if _share_among(effect, *_packed(header, i)) == 1]:
                columns["variant"] = whole[0]


def _allele_columns(header: Header, skipped: Collection[int] = ()) -> list[int]:
    """Find the columns that hold bases, whatever their names."""
    named = matching(".*allele.* .*all a[012] ref(erence)? alt(ernat(iv)?e)? n?ea oa", header.keys)
    return [
        index
        for index in range(len(header.keys))
        if index not in skipped
        and any(str(cell).strip(' "')[:1].isalpha() for cell in header.head(index).drop_nulls().head(20))
        and header.mostly(index, cells.alleles)
        and (index in named or not header.text(index).str.contains("(?i)^(true|false|[tf])$").all())
    ]


def _refuse_unnamed_alleles(header: Header, pairs: Sequence[tuple[int, ...]]) -> None:
    if suspects := sorted({*_allele_columns(header)}.union(*pairs[:1])):
        names = " or ".join(header.table.names[index] for index in suspects)
        cause = f"the {header.layout.name} layout's effect allele column is absent"
        if header.layout is layouts.GENERIC_LAYOUT:
            cause = "the header matches no known layout"
            for layout in layouts.recognise(header.keys, strictly=False)[:1]:
                added = listing(header.table.names[index] for index in layout.strangers(header.keys))
                cause = f"the header is like the {layout.name} layout's but for {added}, which that never has"
        raise header.refuse(
            f"{cause}, so it is not known which allele the effect belongs to; programs differ. "
            f"Look it up in the file's documentation, and set columns.effect_allele to {names}."
        )
    if header.layout is layouts.GENERIC_LAYOUT and (labels := _labels(header)):
        name = header.table.names[labels[0]]
        raise header.refuse(
            f"only the labels in {name} hold alleles, and it is not known which the effect belongs to. If the "
            f"file's documentation says the last, as is usual, set columns.variant to {name}."
        )
