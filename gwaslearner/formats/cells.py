"""Columns of cells to typed values.

Each conversion tries a quick cast of the whole column, and spends time only on the cells where that fails.
"""

from collections.abc import Callable

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gwaslearner.formats.string_views import INLINE, only_byte, run_starts, views_of
from gwaslearner.runtime.compiled import compiled

CHROMOSOMES = (*map(str, range(1, 23)), "X")
CHROM = pl.Enum(CHROMOSOMES)
MAX_POSITION = 2**31 - 1
MISSING = ("", ".", "-", "na", "nan", "-nan", "n/a", "null", "none", "<na>", "#na", "#n/a", "\\n")
"""In lower case."""
HIDDEN_SEPARATOR = "\x1f"
"""Stands for a separator inside quotes while a block is parsed."""

_IS_BASE = np.isin(np.arange(256), list(b"ACGT"))
_RS, _ZERO = int.from_bytes(b"rs", "little"), ord("0")
_PADDING = ' \t"\xa0\u3000\u200b\ufeff'


def tidy(text: pl.Expr) -> pl.Expr:
    """Strip the blanks and quotes around each cell."""
    return text.cast(pl.String).str.strip_chars(_PADDING)


def is_missing(text: pl.Expr) -> pl.Expr:
    return tidy(text).str.to_lowercase().is_in(MISSING).fill_null(True)


def is_present(cell: object) -> bool:
    """The opposite of `is_missing`, for one cell."""
    return cell is not None and str(cell).strip(_PADDING).lower() not in MISSING


def unreadable(cells: pl.Series, values: pl.Series) -> pl.Series:
    """Mark the cells that gave no value although they are not missing."""
    failed = values.is_null() & cells.is_not_null()
    return failed.scatter(failed.arg_true(), ~apply(is_missing, cells.filter(failed)))


def has_value(values: pl.Series) -> NDArray[np.bool_]:
    return values.is_not_null().to_numpy() if values.has_nulls() else np.ones(len(values), bool)


def marked(mask: pl.Series) -> NDArray[np.bool_]:
    """Convert a mask that is seldom true, taking null as false."""
    return mask.fill_null(False).to_numpy() if mask.any() else np.zeros(len(mask), bool)


def present(cells: pl.Series) -> pl.Series:
    """Return tidy text, with null for every spelling of a missing value."""
    return apply(lambda text: pl.when(~is_missing(text)).then(tidy(text)), cells)


def any_match(pattern: str, *columns: pl.Series) -> NDArray[np.bool_]:
    return np.any([present(column).str.contains(pattern).fill_null(False) for column in columns], axis=0)


def chromosome(text: pl.Expr) -> pl.Expr:
    """Give 1 to 22 and X one spelling, as a `CHROM`; anything else becomes null."""
    name = tidy(text).str.to_uppercase().str.extract(r"^(?:CHR(?:OM(?:OSOME)?)?[_ ]?)?0*(\w+)(?:[.,]0+)?$")
    return name.str.replace(r"^(23|XY|PAR[12]?)$", "X").cast(CHROM, strict=False)


def apply(function: Callable[[pl.Expr], pl.Expr], cells: pl.Series) -> pl.Series:
    return cells.to_frame("cell").select(function(pl.col("cell"))).to_series()


def chromosomes(cells: pl.Series) -> pl.Series:
    def by_spelling(odd: pl.Series) -> pl.Series:
        spellings = odd.unique()
        return odd.replace_strict(spellings, apply(chromosome, spellings), return_dtype=CHROM)

    cells = cells.cast(pl.String)
    starts = run_starts(cells)
    firsts = cells.gather(starts)
    runs = np.repeat(np.arange(len(starts), dtype=np.uint32), np.diff(starts, append=len(cells)))
    return _retry(firsts, firsts.cast(CHROM, strict=False), by_spelling).gather(runs)


def numbers(cells: pl.Series, *, decimal_comma: bool = False) -> pl.Series:
    """Return floats, with null for a cell that is missing or is text."""

    def lenient(text: pl.Expr) -> pl.Expr:
        text = tidy(text).str.replace_all("\u2212", "-", literal=True)
        if decimal_comma:
            # Beside decimal commas, the point in 1.234 may group thousands or may not.
            text = pl.when(~text.str.contains(r"^-?[1-9]\d{0,2}\.\d{3}$")).then(text)
            text = text.str.replace_many([",", HIDDEN_SEPARATOR], ["."])
        return text.cast(pl.Float64, strict=False)

    if cells.dtype.is_numeric():
        return cells.cast(pl.Float64)
    cells = cells.cast(pl.String)
    if decimal_comma:
        return apply(lenient, cells)
    return _retry(cells, cells.cast(pl.Float64, strict=False), lambda odd: apply(lenient, odd))


def positions(cells: pl.Series) -> pl.Series:
    """Return whole numbers from 0 up, written as 100000, 1e+05, 100000.0 or 100,000; null for the rest."""

    def lenient(text: pl.Expr) -> pl.Expr:
        text = tidy(text).str.replace_all(HIDDEN_SEPARATOR, ",", literal=True)
        grouped = text.str.contains(r"^\d{1,3}(([, '’\xa0\u202f]\d{3})+|(\.\d{3}){2,})$")  # noqa: RUF001
        text = pl.when(grouped).then(text.str.replace_all(r"\D", "")).otherwise(text.str.replace(",", "."))
        value = text.cast(pl.Float64, strict=False)
        # R writes 1.2e+07 only when it is exact. Excel's 1.23E+08 and awk's 1.23457e+08 have lost digits.
        rounded = text.str.contains(r"^\d\.(\d+[1-9]E|\d{2,}[1-9]e)") & (value % 10 == 0)
        ambiguous = text.str.contains(r"^\d{1,3}\.\d{3}$")
        return pl.when((value % 1 == 0) & ~rounded & ~ambiguous).then(value).cast(pl.UInt32, strict=False)

    if cells.dtype.is_integer():
        return cells.cast(pl.UInt32, strict=False)
    if cells.dtype == pl.Float32:
        cells = apply(lambda value: pl.when(value < 2**24).then(value), cells)
    cells = cells.cast(pl.String)
    return _retry(cells, cells.cast(pl.UInt32, strict=False), lambda odd: apply(lenient, odd))


def alleles(cells: pl.Series) -> pl.Series:
    """Return upper-case bases, with null for anything else."""

    def lenient(text: pl.Expr) -> pl.Expr:
        # R reads a column that holds only T as logical.
        text = tidy(text).str.to_uppercase().str.replace("^TRUE$", "T")
        return pl.when(text.str.contains("^[ACGT]+$")).then(text)

    cells = cells.cast(pl.String)
    others = cells.gather(np.flatnonzero(~_IS_BASE.take(only_byte(cells))))
    # One pass over the joined bytes takes a quarter of the time of a pattern for each cell.
    if others.str.join("").item().encode().translate(None, b"ACGT") or (others == "").any():
        return apply(lenient, cells)
    return cells


def rsids(cells: pl.Series) -> pl.Series:
    """Return the first rsID in each cell."""
    cells = cells.cast(pl.String)
    plain = apply(lambda text: pl.when(text.str.contains("^rs[0-9]+$")).then(text), cells)
    return _retry(cells, plain, lambda odd: "rs" + odd.str.extract(r"(?:^|[^a-zA-Z0-9])(?:rs|RS|Rs)([0-9]+)"))


def rs_numbers(cells: pl.Series) -> NDArray[np.uint32]:
    """Return the number of the first rsID in each cell, or 0."""
    cells = cells.cast(pl.String)
    numbers, views = np.empty(len(cells), np.uint32), views_of(cells)[0]
    _plain_rs_numbers(views, views.view(np.uint8), numbers)
    others = np.flatnonzero(numbers == 0)
    texts = cells.gather(others)
    if (likely := texts.str.contains("[rR][sS]").fill_null(False)).any():
        found = rsids(texts.filter(likely)).str.slice(2).cast(pl.UInt32, strict=False).fill_null(0)
        numbers[others[likely.to_numpy()]] = found.to_numpy()
    return numbers


@compiled()
def _plain_rs_numbers(views: NDArray[np.uint32], as_bytes: NDArray[np.uint8], numbers: NDArray[np.uint32]) -> None:
    for row in range(len(views)):
        number, plain = np.int64(0), views[row, 0] <= INLINE and views[row, 1] & 0xFFFF == _RS
        for at in range(6, 4 + views[row, 0] * plain):
            digit = np.int64(as_bytes[row, at]) - _ZERO
            number, plain = 10 * number + digit, plain & (digit >= 0) & (digit <= 9)
        numbers[row] = number if plain and not number >> 32 else 0


def _retry(cells: pl.Series, values: pl.Series, lenient: Callable[[pl.Series], pl.Series]) -> pl.Series:
    if values.null_count() == cells.null_count():
        return values
    failed = values.is_null() & cells.is_not_null() & (cells != "NA")
    return values.scatter(failed.arg_true(), lenient(cells.filter(failed)))
