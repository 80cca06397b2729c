"""Variants as 64-bit integers, which sort by place and are the same however a file spells the alleles.

From the top, a key holds the chromosome (5 bits), the position (28) and a code for the pair of alleles (30).
A SNV's code is that of A/G, A/C, A/T or C/G, whichever it is on one strand or the other. Longer alleles get a
hash of the pair in alphabetical order. An indel's last bit also says which allele came first, because TG>T
and T>TG are different variants.

Effects are stored for the pair's second allele. A row's flags say how its file differed from that spelling.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gwaslearner.formats.cells import CHROM, CHROMOSOMES, chromosome
from gwaslearner.formats.cells import alleles as bases
from gwaslearner.formats.string_views import only_byte, spread
from gwaslearner.formats.variant_labels import label_alleles, label_places
from gwaslearner.runtime.compiled import compiled

Keys = NDArray[np.int64]
Mask = NDArray[np.bool_]

ALLELE_BITS = 30
POSITION_BITS = 28
CHROMOSOME_SHIFT = ALLELE_BITS + POSITION_BITS
MAX_POSITION = (1 << POSITION_BITS) - 1
NO_KEYS: Keys = np.empty(0, np.int64)

MIN_OVERLAP = 0.1
"""The share of the smaller of two sets of variants that must be in the other."""

LABEL = pl.concat_str("chrom", "pos", "other_allele", "effect_allele", separator=":")

SWAPPED = 1
COMPLEMENTED = 2

_PAIRS = ("AG", "AC", "AT", "CG")
_PALINDROME = 2
_SEQUENCE = 1 << 29
_INDEL = 1 << 28
_BARE_LABEL = r"^[^\W_]+[:_-][0-9]+$"


def _snv_tables() -> tuple[NDArray[np.int32], NDArray[np.uint8]]:
    """Tabulate codes and flags by the two alleles' bytes."""
    codes, flags = np.full(1 << 16, _SEQUENCE, np.int32), np.zeros(1 << 16, np.uint8)
    for code, pair in enumerate(_PAIRS):
        opposite = pair.translate(str.maketrans("ACGT", "TGCA"))
        # The palindromes' own spellings come last, and so win.
        spellings = (opposite, COMPLEMENTED), (opposite[::-1], COMPLEMENTED | SWAPPED)
        for alleles, flag in (*spellings, (pair, 0), (pair[::-1], SWAPPED)):
            cell = int.from_bytes(alleles.encode())
            codes[cell], flags[cell] = code, flag
    return codes, flags


_SNV_CODES, _SNV_FLAGS = _snv_tables()


def chromosomes(numbers: NDArray[np.integer]) -> pl.Series:
    """Name chromosomes from their numbers, which start at 0."""
    return pl.Series(CHROMOSOMES, dtype=CHROM).gather(numbers)


def complement(alleles: pl.Expr) -> pl.Expr:
    """Read alleles on the other strand."""
    return alleles.str.replace_many(list("ACGT"), list("TGCA")).str.reverse()


def site_keys(rows: pl.DataFrame) -> Keys:
    """Return the smallest key at each row's `chrom` and `pos`."""
    chrom = rows["chrom"].to_physical().to_numpy().astype(np.int64)
    return (chrom << POSITION_BITS | rows["pos"].to_numpy()) << ALLELE_BITS


def encode(rows: pl.DataFrame) -> pl.DataFrame:
    """Turn chrom, pos, other_allele and effect_allele into key, flags and alleles (null for a SNV)."""
    other, effect = rows["other_allele"].rechunk(), rows["effect_allele"].rechunk()
    cells = only_byte(other).astype(np.intp) << 8 | only_byte(effect)
    codes, flags = _SNV_CODES.take(cells), _SNV_FLAGS.take(cells)
    long = np.flatnonzero(codes == _SEQUENCE)
    other, effect = other[long], effect[long]
    swapped = effect < other
    pairs = effect.zip_with(swapped, other) + ":" + other.zip_with(swapped, effect)
    indel = (other.str.len_bytes() != effect.str.len_bytes()).to_numpy()
    flags[long] = swapped.to_numpy()
    codes[long] |= _hash(pairs) << 1 | indel * (_INDEL | flags[long].astype(np.int32))
    alleles = spread(pairs, long, len(rows))
    return pl.DataFrame({"key": site_keys(rows) | codes, "flags": flags, "alleles": alleles})


def _hash(texts: pl.Series) -> NDArray[np.int32]:
    """Hash to 27 bits. The cache outlives upgrades of polars, whose own hash does not."""
    lengths = texts.str.len_bytes().to_numpy().astype(np.int64)
    starts = np.cumsum(lengths) - lengths
    letters = np.frombuffer(texts.str.join().item().encode(), np.uint8)
    terms = scramble((np.arange(len(letters)) - np.repeat(starts, lengths)) << 8 | letters)
    return (np.add.reduceat(terms, starts) >> 37).astype(np.int32)


def scramble(numbers: NDArray[np.int64]) -> NDArray[np.uint64]:
    """Spread integers evenly over 64 bits."""
    mixed = numbers.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed ^= mixed >> 32
    mixed *= np.uint64(0xD6E8FEB86659FD93)
    return mixed


def places(keys: Keys) -> dict[str, pl.Series]:
    """Return the keys' chrom and pos."""
    return {
        "chrom": chromosomes(keys >> CHROMOSOME_SHIFT),
        "pos": pl.Series(keys >> ALLELE_BITS & MAX_POSITION),
    }


def decode(variants: pl.DataFrame) -> pl.DataFrame:
    """Spell out key, complemented and alleles as `variant`, its two alleles, and the `sign` of its effect."""
    keys, complemented = variants["key"].to_numpy(), variants["complemented"].to_numpy()
    snvs = pl.Series(["A:G", "C:T", "A:C", "G:T", "A:T", "A:T", "C:G", "C:G"]).gather((keys & 3) * 2 + complemented)
    first, second = variants["alleles"].fill_null(snvs).str.split_exact(":", 1).struct.unnest()
    turned = pl.Series(is_indel(keys) & (keys & 1 == 1))
    alleles = {
        "other_allele": second.zip_with(turned, first),
        "effect_allele": first.zip_with(turned, second),
    }
    parts = pl.DataFrame(places(keys) | alleles)
    return parts.select(*alleles, variant=LABEL, sign=signs(encode(parts)["flags"].to_numpy()))


def parse_labels(labels: Iterable[str]) -> pl.DataFrame:
    """Split labels such as 1:1000:C:T or chr1:1000 into their parts, null where they have none."""
    text = pl.Series(list(labels), dtype=pl.String)
    (chrom, pos), (other, effect) = label_places(text), map(bases, label_alleles(text))
    table = pl.DataFrame(
        {"chrom": pl.select(chromosome(pl.lit(chrom))).to_series(), "pos": pos.cast(pl.Int64, strict=False)}
        | {"other_allele": other, "effect_allele": effect}
    )
    whole = (other.is_not_null() & effect.is_not_null()) | text.str.contains(_BARE_LABEL)
    placed = pl.col("chrom").is_not_null() & pl.col("pos").is_between(1, MAX_POSITION) & whole
    return table.select(pl.when(placed).then(pl.col(name)).alias(name) for name in table.columns)


def signs(flags: NDArray[np.uint8]) -> NDArray[np.int8]:
    """Return what turns a row's effect into the stored one, and back."""
    return 1 - 2 * (flags & SWAPPED).astype(np.int8)


def is_snv(keys: Keys) -> Mask:
    return keys & _SEQUENCE == 0


def is_indel(keys: Keys) -> Mask:
    return keys & _INDEL != 0


def is_palindromic(keys: Keys) -> Mask:
    return keys & (_SEQUENCE | _PALINDROME) == _PALINDROME


def shows_strand(keys: Keys) -> Mask:
    """Mark the SNVs other than A/T and C/G."""
    return keys & (_SEQUENCE | _PALINDROME) == 0


def reverse_indels(keys: Keys) -> Keys:
    return keys ^ is_indel(keys)


def count_by_chromosome(keys: Keys) -> NDArray[np.int64]:
    """Count sorted keys on each chromosome."""
    return np.diff(np.searchsorted(keys, np.arange(len(CHROMOSOMES) + 1) << CHROMOSOME_SHIFT))


def locate(keys: Keys, wanted: Keys) -> tuple[NDArray[np.intp], Mask]:
    """Return the places in the sorted `keys` of those of `wanted` that it holds, and which those are."""
    places, found = np.empty(len(wanted), np.intp), np.empty(len(wanted), bool)
    return places[: _search(_read_only(keys), _read_only(wanted), places, found)], found


def _read_only(keys: Keys) -> Keys:
    """Give every array one type, so that a kernel is compiled once."""
    keys = np.ascontiguousarray(keys, np.int64).view()
    keys.flags.writeable = False
    return keys


@compiled()
def _search(keys: Keys, wanted: Keys, places: NDArray[np.intp], found: Mask) -> int:
    """Seek each key from where the last one was, in steps that double, which is quick if `wanted` is sorted too."""
    count = low = 0
    for number in range(len(wanted)):
        key, step = wanted[number], 1
        if low and keys[low - 1] >= key:
            low = 0
        high = low
        while high < len(keys) and keys[high] < key:
            low, high, step = high + 1, high + step, 2 * step
        high = high if high < len(keys) else len(keys)
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
        found[number] = low < len(keys) and keys[low] == key
        if found[number]:
            places[count] = low
            count, low = count + 1, low + 1
    return count


def among(keys: Keys, wanted: Keys) -> Mask:
    """Mark those of `wanted` that the sorted `keys` holds."""
    return locate(keys, wanted)[1]


def union(arrays: Sequence[Keys]) -> Keys:
    """Merge sorted arrays of distinct keys."""
    merged = NO_KEYS
    for keys in arrays:
        if not len(merged):
            merged = keys
        elif len(keys) and not np.array_equal(merged, keys):
            both = np.empty(len(merged) + len(keys), np.int64)
            size = _merge(_read_only(merged), _read_only(keys), both)
            merged = merged if size == len(merged) else both[:size].copy()
    return merged


@compiled()
def _merge(first: Keys, second: Keys, merged: Keys) -> int:
    size = j = 0
    for key in first:
        while j < len(second) and second[j] < key:
            merged[size], size, j = second[j], size + 1, j + 1
        if j < len(second) and second[j] == key:
            j += 1
        merged[size], size = key, size + 1
    for rest in range(j, len(second)):
        merged[size], size = second[rest], size + 1
    return size
