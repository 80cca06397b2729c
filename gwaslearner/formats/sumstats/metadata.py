"""What a file declares beyond its columns: GWAS-VCF's packed traits, and the genome build."""

import re
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gwaslearner.errors import InputError
from gwaslearner.formats import cells
from gwaslearner.formats.containers import read_text
from gwaslearner.formats.sumstats.layouts import Build, EffectKind, key
from gwaslearner.formats.tables import Table, Types
from gwaslearner.runtime.messages import choices, listing

_VCF_COLUMNS = ["chrom", "pos", "id", "ref", "alt", "qual", "filter", "info", "format"]
_ID, _INFO, _FORMAT = 2, 7, 8
_KEYS = ("ES", "SE", "LP", "AF", "EZ", "SS", "NS", "NC", "SI")
_BUILDS: dict[str, Build] = {"grch37|hg19|b37|249250621": "GRCh37", "grch38|hg38|b38|248956422": "GRCh38"}


@dataclass(frozen=True)
class Declared:
    assembly: str = ""
    """The build in the file's own words."""
    first_base: int = 1

    @property
    def build(self) -> Build | None:
        return next((build for names, build in _BUILDS.items() if re.search(names, self.assembly.lower())), None)


def side_files(path: Path) -> list[Path]:
    """Return the GWAS-SSF metadata file beside `path`, if there is one, even after `gunzip`."""
    plain = path.name.removesuffix(".gz")
    names = dict.fromkeys(f"{name}-meta.yaml" for name in (path.name, plain, f"{plain}.gz"))
    return [path.parent / name for name in names if len(name.encode()) < 256 and (path.parent / name).is_file()][:1]


def declared(path: Path, preamble: str) -> Declared:
    side = "".join(map(read_text, side_files(path)))
    # Only contig lines count in a VCF: the commands in its history can name another build.
    assembly = (
        re.search(r"(?mi)^genome_?assembly: *[\"']?(\w+)", side)
        or re.search(r"(?m)^\"?##contig=<ID=(?:chr)?1,.*length=(249250621|248956422)", preamble)
        or re.search(r"(?m)^\"?##(?:contig=.*assembly|genomeReference)=\"*([\w/]+)", preamble)
    )
    zero_based = re.search(r"(?m)^coordinate_system: *[\"']?0-based", side)
    return Declared(assembly[1] if assembly else "", 0 if zero_based else 1)


def vcf_traits(table: Table) -> tuple[str, ...]:
    """Return the names of a VCF's sample columns; nothing for any other table."""
    fixed = len(_VCF_COLUMNS)
    return table.names[fixed:] if [*map(key, table.names[:fixed])] == _VCF_COLUMNS else ()


class VcfTable:
    """A GWAS-VCF as an ordinary table: its fixed columns, then one for each FORMAT key of one trait."""

    decimal_comma = False

    def __init__(self, table: Table, trait: str | None, path: Path) -> None:
        traits = vcf_traits(table)
        if trait is None and len(traits) > 1:
            raise InputError(f"{path}: it holds several traits. Set `trait` to one of {listing(traits, 40)}.")
        if trait is not None and trait not in traits:
            raise InputError(f"{path}: trait: {trait!r} is not in this file. {choices(trait, traits)}")
        self.trait = trait or traits[0]
        self._table, self._values = table, len(_VCF_COLUMNS) + traits.index(self.trait)
        self.names = (*table.names[:_FORMAT], *_KEYS)
        self.preamble, self.complete = table.preamble, table.complete
        formats = cells.apply(cells.tidy, table.head[str(_FORMAT)])
        if table.head.height and not formats.str.contains(r"\bE[SZ]\b").any():
            raise InputError(f"{path}: a VCF with no ES or EZ in FORMAT holds no summary statistics. Give a GWAS-VCF.")
        self.head = self._unpack(table.head, range(len(self.names)))

    @property
    def kind(self) -> EffectKind:
        described = re.search(rf'(?m)^##(SAMPLE|trait)=<ID="?{re.escape(self.trait)}[",].*', self.preamble)
        test = re.search(r'Test="*(\w+)', described[0]) if described else None
        kinds: dict[str, EffectKind] = {"logistic": "log_odds", "linear": "linear"}
        return kinds.get(test[1].lower(), "unknown") if test else "unknown"

    def frames(self, types: Types, spare: Sequence[int] = ()) -> Generator[pl.DataFrame, None, None]:
        self._recalled = [*dict.fromkeys([*types, *spare])]
        needed = {index for index in self._recalled if index < _FORMAT} | {_INFO, _FORMAT, self._values}
        with closing(self._table.frames(dict.fromkeys(needed, pl.String))) as frames:
            for frame in frames:
                yield self._unpack(frame, list(types))

    def recall(self, rows: NDArray[np.intp]) -> pl.DataFrame:
        return self._unpack(self._table.recall(rows), self._recalled)

    def _unpack(self, frame: pl.DataFrame, indices: Sequence[int]) -> pl.DataFrame:
        """Give each key its column. FORMAT changes from row to row, so a key's place does too."""
        formats = frame[str(_FORMAT)].cast(pl.String)
        orders = {text: text.strip(' "').split(":") for text in formats.drop_nulls().unique()}
        values = cells.apply(cells.tidy, frame[str(self._values)]).str.split(":")

        def column(index: int) -> pl.Series:
            if index == _ID:
                # Version 1.2 moves the rsID to INFO.
                moved = frame[str(_INFO)].cast(pl.String).str.extract(r"RSID=(rs[0-9]+)")
                return moved.zip_with(moved.is_not_null(), frame[str(_ID)].cast(pl.String))
            if index < _FORMAT:
                return frame[str(index)]
            name = self.names[index]
            places = {text: order.index(name) for text, order in orders.items() if name in order}
            place = formats.replace_strict(places, default=len(formats) + 1000, return_dtype=pl.Int64)
            return values.list.get(place, null_on_oob=True)

        return pl.DataFrame({str(index): column(index) for index in indices})
