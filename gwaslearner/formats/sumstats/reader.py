"""A file of summary statistics as a stream of clean rows, with a record of what was dropped and why."""

import logging
import os
from collections import Counter
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gwaslearner.errors import InputError, warn
from gwaslearner.formats import cells
from gwaslearner.formats.containers import ends_abruptly, members
from gwaslearner.formats.sumstats.column_plan import ColumnPlan, column_types
from gwaslearner.formats.sumstats.columns import make_plan
from gwaslearner.formats.sumstats.effect_scale import EffectScale
from gwaslearner.formats.sumstats.layouts import key
from gwaslearner.formats.sumstats.metadata import VcfTable, declared, vcf_traits
from gwaslearner.formats.sumstats.options import ReadOptions
from gwaslearner.formats.sumstats.parts import X_NUMBER, chromosome_files
from gwaslearner.formats.sumstats.reconcile import reconcile
from gwaslearner.formats.sumstats.row_faults import FAULTS, MAX_ALLELE, usable_rows
from gwaslearner.formats.sumstats.rows import SCHEMA, Mask, Rows
from gwaslearner.formats.sumstats.value_checks import ValueChecks
from gwaslearner.formats.tables import Table, open_table
from gwaslearner.formats.variant_labels import label_build
from gwaslearner.runtime.machine import check_fits

REFUSED_SHARE, REFUSED_ROWS = 0.25, 5
"""A file is refused when its faulty rows pass this share plus this number."""
WARNED_SHARE, WARNED_ROWS = 0.05, 20

_GAPS = ("missing_se", "missing_position", "missing_allele")
"""Rows that have an effect and are lost all the same. Rows without one are usual, as in Pan-UKB."""
_ESSENTIAL = ("chrom", "pos", "variant", "effect_allele", "other_allele", "beta", "odds_ratio", "se", "z")

logger = logging.getLogger(__name__)


class NoEffectsError(InputError):
    """A sound file in which no row has an effect, as for a trait that was not analysed in a population."""


@dataclass
class _Tally:
    read: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)


class _Part:
    """One of a study's tables, and how to read it."""

    def __init__(self, path: Path, member: str | None, options: ReadOptions) -> None:
        table: Table = open_table(path, member)
        if vcf_traits(table):
            table = VcfTable(table, options.trait, path)
        self.path, self.table, self.plan = path, table, make_plan(table, options, path)
        self.declared = declared(path, table.preamble)
        if not self.declared.assembly and self.plan.marker is not None:
            self.declared = replace(self.declared, assembly=label_build(table.head[str(self.plan.marker)]))
        reconcile(self.rows(table.head), table.names, path)

    def rows(self, frame: pl.DataFrame) -> Rows:
        return Rows(frame, self.plan, decimal_comma=self.table.decimal_comma, first_base=self.declared.first_base)

    def keys_for(self, field: str) -> str:
        """Name the keys that would choose another column, where a field's values are faulty."""
        plan = self.plan
        if field == "beta" and plan.has("se") and self._holds_text("se") and not self._holds_text(plan.effect):
            return "columns.se"
        if field == "beta":
            return "columns.beta, columns.odds_ratio or columns.z, whichever the effect is"
        if field in ("chrom", "pos") and plan.marker is not None:
            return "columns.chrom and columns.pos"
        if field == "effect_allele":
            return "columns.effect_allele and columns.other_allele" + ", or columns.variant" * plan.has("variant")
        return f"columns.{field}"

    def _holds_text(self, field: str) -> bool:
        column = self.table.head[str(self.plan.columns[field])]
        return bool(cells.unreadable(column, cells.numbers(column, decimal_comma=self.table.decimal_comma)).any())

    def doubts(self) -> Generator[str, None, None]:
        """Say what looks wrong, though the table can be read."""
        yield from self.plan.warnings
        last = len(self.table.names) - 1
        if any(self.plan.columns.get(name) == last for name in _ESSENTIAL) and ends_abruptly(self.path):
            yield (
                f"its last line has no line end. If the file was cut short there, the last "
                f"{self.table.names[last]} is wrong and rows are missing: download or copy it again."
            )
        if self.declared.assembly and not self.declared.build:
            yield f"it declares the build {self.declared.assembly}, which is neither GRCh37 nor GRCh38."


class Sumstats:
    """An opened file, or one for each chromosome. Its counts and warnings are final once `chunks` has ended."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self._options = path, options
        files = chromosome_files(path)
        first, *self._later = [file for file in files if options.chromosome_x or files[file] != X_NUMBER] or files
        main, self._x_member = members(first)
        self._first = part = _Part(first, main, options)
        table, plan = part.table, part.plan

        self.layout, self.usual_build = plan.layout.name, plan.layout.usual_build
        self.build = part.declared.build
        self.effect_allele = _name_effect_allele(table, plan)
        self.names_reference = plan.names_reference
        self.fields = _fields(plan)
        self.notes = list(plan.notes)
        if isinstance(table, VcfTable):
            self.notes.append(f"The trait read is {table.trait}.")
        if part.declared.first_base == 0:
            self.notes.append("The side file declares 0-based positions, so 1 was added to each.")

        self._tally, self._values = _Tally(), ValueChecks(plan, table.names)
        tally = _Tally()
        self._head = self._clean(table.head, part, [*SCHEMA], tally, lambda rows: table.head[rows])
        if table.complete or (self._head.is_empty() and _faults(tally)):
            more = self._later or (self._x_member and options.chromosome_x)
            self._judge(tally, whole=table.complete and not more)
        if "eaf" in self.fields and 2 * self._head["eaf"].null_count() > self._head.height:
            self.notes.append("Most of the first frequencies are missing or outside 0 to 1.")
        self.effect_kind = table.kind if isinstance(table, VcfTable) else plan.kind
        self.scale = EffectScale.of(self._head, self.effect_kind)
        self._doubts = dict.fromkeys(part.doubts(), first)

    @property
    def rows_read(self) -> int:
        return self._tally.read

    @property
    def dropped(self) -> dict[str, int]:
        return dict(self._tally.dropped)

    @property
    def p_agreement(self) -> float | None:
        """The share of sampled rows whose p-value agrees with beta/SE."""
        return self._values.p_agreement

    @property
    def warnings(self) -> list[str]:
        found, tally = [f"{path}: {doubt}" for doubt, path in self._doubts.items()], self._tally
        faults, gaps = _faults(tally), sum(tally.dropped[reason] for reason in _GAPS)
        if faults > min(WARNED_SHARE * tally.read + WARNED_ROWS, REFUSED_SHARE * tally.read):
            found.append(f"{self.path}: {faults:,} faulty rows were dropped. {_describe(tally)}")
        elif gaps > REFUSED_SHARE * tally.read + REFUSED_ROWS:
            found.append(f"{self.path}: {gaps:,} incomplete rows were dropped. {_describe(tally)}")
        return found + [f"{self.path}: {doubt}" for doubt in self._values.doubts()]

    def head(self) -> pl.DataFrame:
        """Return the usable rows among the file's first."""
        return self._head

    def chunks(self, fields: Sequence[str], *, as_ref_alt: bool = False) -> Generator[pl.DataFrame, None, None]:
        """Yield the usable rows in file order, parsing only the columns that `fields` need.

        With `as_ref_alt`, a row that gives the effect of the reference allele is turned to give the other's.
        """
        self._tally, self._values = _Tally(), ValueChecks(self._first.plan, self._first.table.names)
        both = self._x_member is not None and self._options.chromosome_x
        variant = ["chrom", "pos", "effect_allele", "other_allele"]
        wanted = [*dict.fromkeys([*fields, *variant])] if both else fields
        seen = [pl.DataFrame(schema=SCHEMA).select(variant)]
        for chunk in self._stream(self._first, wanted, as_ref_alt):
            if both:
                seen.append(chunk.filter(chrom="X").select(variant))
            yield chunk.select(fields) if both else chunk
        if both:
            # hum0197's autosome member can hold the X rows too.
            for chunk in self._stream(_Part(self._first.path, self._x_member, self._options), wanted, as_ref_alt):
                new = chunk.join(pl.concat(seen), on=variant, how="anti", maintain_order="left")
                self._tally.dropped += Counter(in_both_members=chunk.height - new.height)
                yield new.select(fields)
        for path in self._later:
            yield from self._stream(self._open_later(path), fields, as_ref_alt)
        self._judge(self._tally, whole=True)

    def _open_later(self, path: Path) -> _Part:
        """Open another chromosome's file, which must hold the same kind of results as the first."""
        part = _Part(path, None, self._options)
        if part.table.complete and part.table.head.is_empty():
            raise InputError(f"{path}: it has a header but no rows. Download or write it again, or remove it.")
        if unlike := (_fields(part.plan) ^ self.fields) & {"pos", "effect_allele", "other_allele", "beta"}:
            raise InputError(
                f"{path}: it and {self._first.path.name} are one study, but only one of them gives "
                f"{', '.join(sorted(unlike))}. Write every chromosome's file in the same way."
            )
        self._doubts = dict.fromkeys(part.doubts(), path) | self._doubts
        return part

    def _stream(self, part: _Part, fields: Sequence[str], as_ref_alt: bool) -> Generator[pl.DataFrame, None, None]:
        table, plan = part.table, part.plan
        spare = [plan.columns[name] for name in plan.fields_of(*plan.witnesses)]
        with closing(table.frames(column_types(plan, fields, as_ref_alt=as_ref_alt), spare)) as frames:
            for frame in frames:
                yield self._clean(frame, part, fields, self._tally, table.recall, as_ref_alt)

    def _clean(
        self,
        frame: pl.DataFrame,
        part: _Part,
        fields: Sequence[str],
        tally: _Tally,
        recall: Callable[[NDArray[np.intp]], pl.DataFrame],
        as_ref_alt: bool = False,
    ) -> pl.DataFrame:
        rows, table, plan = part.rows(frame), part.table, part.plan
        keep, dropped = usable_rows(rows, chromosome_x=self._options.chromosome_x)
        tally.read += frame.height
        suspect = [dropped[reason] for reason in ("text_for_number", "not_additive_test") if reason in dropped]
        if suspect:
            headers = self._repeated_headers(frame, table, np.any(suspect, axis=0))
            dropped = {reason: mask & ~headers for reason, mask in dropped.items()}
            dropped["repeated_header"] = headers
        for reason, mask in dropped.items():
            if mask.any():
                tally.dropped[reason] += int(mask.sum())
                if reason not in tally.examples:
                    tally.examples[reason] = _show_row(frame, int(mask.argmax()), table, plan)
        self._values.add(rows, keep, dropped, recall)
        return rows.select(fields, keep, as_ref_alt=as_ref_alt)

    def _repeated_headers(self, frame: pl.DataFrame, table: Table, suspect: Mask) -> Mask:
        """Find the header lines of files joined by `cat`, and refuse one in another order."""
        named = frame.select(pl.col(pl.String)).filter(suspect)
        names = [name for name in table.names if len(name) > 1 or name not in "ACGT"]
        found = np.zeros(frame.height, bool)
        hits = named.select(pl.sum_horizontal(pl.lit(0), cells.tidy(pl.all()).is_in(names)) >= 3).to_series()
        for index in np.flatnonzero(suspect)[hits.arg_true().to_numpy()].tolist():
            row = {table.names[int(i)]: str(cell) for i, cell in frame.row(index, named=True).items()}
            if any(key(name) != key(cell) for name, cell in row.items()):
                raise InputError(
                    f"{self.path}: a second header, part of the way down, has its columns in another order, "
                    "so the rows below it would be misread. Join the files again by column name."
                )
            found[index] = True
        return found

    def _judge(self, tally: _Tally, *, whole: bool) -> None:
        if whole and not tally.read:
            raise InputError(f"{self.path}: it has a header but no rows. Download or write it again.")
        faults, usable = _faults(tally), tally.read - tally.dropped.total()
        if faults > REFUSED_SHARE * (faults + usable) + REFUSED_ROWS or (whole and not usable):
            worst = max(tally.dropped, key=lambda reason: (reason in FAULTS, tally.dropped[reason]))
            mend = _MENDS.get(worst, "Check the file, and the `exclude` and `columns` keys.")
            if worst in FAULTS:
                mend += f" If the wrong column was read, set {self._first.keys_for(FAULTS[worst])}."
            elif worst == "missing_effect" and not tally.dropped["missing_se"]:
                name = self._first.table.names[self._first.plan.columns[self._first.plan.effect]]
                raise NoEffectsError(
                    f"{self.path}: none of its {tally.read:,} rows has a value in {name}. If another column holds "
                    "the effect, set columns.beta, columns.odds_ratio or columns.z to it."
                )
            raise InputError(
                f"{self.path}: only {usable:,} of {'its' if whole else 'the first'} {tally.read:,} rows are "
                f"usable. {_describe(tally)} {mend}"
            )


_MENDS = {
    "bad_chromosome": "Chromosomes must be 1 to 22 or X. Check that the header has a name for every column.",
    "bad_position": "Positions must be whole numbers with all their digits; Excel and awk can round them.",
    "alleles_not_bases": "Alleles must be written in A, C, G and T, not as codes such as 1 and 2.",
    "symbolic_allele": "Alleles must be spelled out in A, C, G and T; D and I cannot be matched.",
    "multi_allelic": "Split each multi-allelic variant into two-allele ones before the association test.",
    "allele_too_long": f"An allele may have {MAX_ALLELE:,} bases.",
    "same_alleles": "The two alleles of a row must differ.",
    "text_for_number": "Effects and standard errors must be plain numbers, all with one decimal mark.",
    "not_finite": "Effects must be finite, and odds ratios above 0.",
    "se_not_positive": "Standard errors must be above 0.",
    "missing_se": "If a column holds the standard error, set columns.se to it.",
    "missing_position": "If columns hold the position, set columns.chrom and columns.pos to them.",
    "missing_allele": "If columns hold the alleles, set columns.effect_allele and columns.other_allele to them.",
    "chromosome_x": "Set variants.chromosome_x to read chromosome X.",
    "not_additive_test": "Only rows whose TEST is ADD are read.",
}


def open_sumstats(path: Path, options: ReadOptions | None = None) -> Sumstats:
    """Recognise a file from its header and first rows, reading no further."""
    return Sumstats(path, options or ReadOptions())


def read_sumstats(
    path: str | os.PathLike[str],
    *,
    layout: str | None = None,
    columns: Mapping[str, str] | None = None,
    exclude: Mapping[str, str | Sequence[str]] | None = None,
    population: str | None = None,
    trait: str | None = None,
) -> pl.DataFrame:
    """Read GWAS summary statistics: the usable rows in file order, oriented as the file orients them.

    Parameters
    ----------
    path
        A table as plain or compressed text, in a zip archive or as Parquet; or a GWAS-VCF. With ``{chrom}`` in
        it, one for each chromosome.
    layout
        The name of a layout, in place of recognising one from the header.
    columns
        The file's column for any field that the header does not make plain, such as
        ``{"effect_allele": "Allele1"}``.
    exclude
        Drops the rows in which a column holds this value, or one of these.
    population
        The study to read from a Pan-UKB or FinnGen meta-analysis file.
    trait
        The trait to read from a GWAS-VCF (by default its first) or a REGENIE file that holds several.

    Returns
    -------
    polars.DataFrame
        A row for each usable row of the file, with the columns chrom ("1" to "22", "X"), pos, effect_allele,
        other_allele, beta, se, z, p, neg_log10_p, eaf, maf, n and rsid, which are null where the file has none. An
        odds ratio is given as its logarithm.

    Raises
    ------
    InputError
        If the file is damaged, much of it is unusable, or its effect allele cannot be known.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("gwas.txt").write_text("CHR POS Allele1 Allele2 BETA SE\\n1 1000 a g 0.5 0.25\\n")
    >>> rows = read_sumstats("gwas.txt", columns={"effect_allele": "Allele2"})
    >>> rows.select("chrom", "pos", "effect_allele", "z").rows()
    [('1', 1000, 'G', 2.0)]
    """
    path = Path(path).expanduser()
    options = ReadOptions(layout, columns or {}, exclude or {}, population, trait, chromosome_x=True)
    if trait is None and (traits := vcf_traits(open_table(next(iter(chromosome_files(path)))))):
        options = replace(options, trait=traits[0])
    file = open_sumstats(path, options)
    chunks, size = [], 0
    with closing(file.chunks([*SCHEMA])) as stream:
        for chunk in stream:
            chunks.append(chunk.with_columns(pl.col("chrom").cast(pl.String), pl.col("pos").cast(pl.Int64)))
            size += int(chunk.estimated_size())
            check_fits(size, path, "Run `gwaslearner ingest` on it, which streams.")
    dropped = "".join(f", {rows:,} dropped ({reason})" for reason, rows in file.dropped.items())
    logger.info(
        "%s: layout %s, effect allele %s; %s rows read%s. %s",
        *(path, file.layout, file.effect_allele, f"{file.rows_read:,}", dropped, " ".join(file.notes)),
    )
    for message in file.warnings:
        warn(message)
    return pl.concat(chunks)


def _fields(plan: ColumnPlan) -> frozenset[str]:
    present = {
        "chrom pos": plan.has("pos") or plan.marker is not None,
        "effect_allele": plan.has("effect_allele", "variant"),
        "other_allele": plan.has("other_allele", "variant") or bool(plan.pair),
        "beta se": plan.has("beta", "odds_ratio", "se"),
        "z": True,
        "p neg_log10_p": plan.has("p", "neg_log10_p"),
        "eaf": plan.has("eaf"),
        "maf": plan.has("eaf", "maf"),
        "n": plan.has("n"),
        "rsid": plan.has("rsid"),
    }
    return frozenset(name for names, has in present.items() if has for name in names.split())


def _name_effect_allele(table: Table, plan: ColumnPlan) -> str:
    if plan.has("effect_allele"):
        return table.names[plan.columns["effect_allele"]]
    return f"the last part of {table.names[plan.columns['variant']]}" if plan.has("variant") else "none"


def _faults(tally: _Tally) -> int:
    return sum(tally.dropped[reason] for reason in FAULTS)


def _describe(tally: _Tally) -> str:
    reasons = sorted(tally.dropped, key=lambda reason: (reason not in FAULTS, -tally.dropped[reason]))
    counts = ", ".join(f"{reason.replace('_', ' ')} ({tally.dropped[reason]:,})" for reason in reasons)
    return f"The reasons are {counts}. For example: {tally.examples.get(reasons[0])}."


def _show_row(frame: pl.DataFrame, row: int, table: Table, plan: ColumnPlan) -> str:
    indices = [plan.columns[name] for name in _ESSENTIAL if str(plan.columns.get(name)) in frame.columns]
    return ", ".join(f"{table.names[index]} = {str(frame[str(index)][row])[:30]}" for index in indices)
