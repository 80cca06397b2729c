"""A column as few bytes, and back.

Each column becomes arrays of small whole numbers. The first bytes of all the numbers are compressed together, then
the second bytes, and so on, because the high bytes repeat and the low ones do not.
"""

import struct
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from gwaslearner.formats.string_views import spread
from gwaslearner.formats.variant_keys import ALLELE_BITS
from gwaslearner.runtime.compiled import compiled

Numbers = NDArray[Any]
Picked = slice | NDArray[np.intp]
"""Which of a column's rows are wanted."""
ALL = slice(None)

_ARRAY = struct.Struct("<IBB")
"""An array's length, the bytes of its type, and how many of those are used."""
_PLANE = struct.Struct("<I")
_WORTHWHILE = 0.95
"""Bytes that shrink by less are kept as they are, which is quicker to read."""
_BILLION = 10**9

_LEAST_DIGITS = 1_670_000
"""A number's digits are from this to ten times this, which three bytes hold: an error of at most 3 in 10 million."""
_UNITS = 448
"""Stands for the power 0. Powers far below any float's stand for NaN and infinity."""
_NAN, _INFINITY = 0, 1


def _powers() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Tabulate each power of ten as a ratio, since dividing by 1e4 gives what "0.0123" parses to and 1e-4 does not."""
    powers = range(-_UNITS, 309)
    divisors = np.array([float(f"1e{min(max(-power, 0), 300)}") for power in powers])
    factors = np.array([float(f"1e{max(power, min(power + 300, 0))}") for power in powers])
    factors[[_NAN, _INFINITY]] = np.nan, np.inf
    divisors[[_NAN, _INFINITY]] = 1
    return factors, divisors


_FACTORS, _DIVISORS = _powers()
_SIGNED_FACTORS, _SIGNED_DIVISORS = np.outer(_FACTORS, [1, -1]).ravel(), _DIVISORS.repeat(2)
with np.errstate(over="ignore"):
    _LEAST = _FACTORS * _LEAST_DIGITS / _DIVISORS
    """The least number that takes each power of ten."""
_BY_BINARY_POWER = np.searchsorted(_LEAST[2:], np.ldexp(1.0, np.arange(-1023, 1024)), "right") + 1
"""The power of ten of the least number with each of a float's exponents."""


def pack(column: pl.Series) -> bytes:
    """Floats and `frequency` keep seven significant digits, and a null float becomes NaN. The rest is exact."""
    if column.name == "key":
        keys = column.to_numpy()
        sites = keys >> ALLELE_BITS
        return pack_numbers(sites[:1], np.diff(sites), (keys & (1 << ALLELE_BITS) - 1).astype(np.uint32))
    if column.name == "frequency":
        # The digits kept are those of the minor allele, so that turning a row round changes nothing.
        frequency = column.to_numpy()
        minor = np.copysign(np.minimum(frequency, _BILLION - frequency), _BILLION // 2 - frequency)
        minor[frequency < 0] = np.nan
        return pack_numbers(*_to_decimal(minor))
    if column.dtype == pl.Float64:
        return pack_numbers(*_to_decimal(column.to_numpy()))
    present = np.packbits(column.is_not_null().to_numpy()) if column.has_nulls() else np.empty(0, np.uint8)
    values = column.drop_nulls()
    if column.dtype == pl.String:
        letters = np.frombuffer(values.str.join().item().encode(), np.uint8)
        return pack_numbers(present, values.str.len_bytes().to_numpy(), letters)
    return pack_numbers(present, values.to_numpy())


def unpack(data: bytes, name: str, dtype: Any, length: int, rows: Picked = ALL) -> pl.Series:
    """Return some `rows` of a packed column of that `length`."""
    if name == "key":
        first, steps, alleles = unpack_numbers(data)
        sites = np.concatenate([first, steps]).view(np.int64).cumsum()
        return pl.Series(name, sites[rows] << ALLELE_BITS | alleles[rows])
    if name == "frequency":
        minor = _from_decimal(*unpack_numbers(data, rows))
        return pl.Series(name, np.fmax(minor + np.signbit(minor) * _BILLION, -1).astype(np.int32))
    if dtype == pl.Float64:
        return pl.Series(name, _from_decimal(*unpack_numbers(data, rows)))
    present, values, *letters = unpack_numbers(data)
    if dtype == pl.String:
        ends = np.zeros(len(values) + 1, np.int64)
        np.cumsum(values, out=ends[1:])
        column = pl.Series(name, pa.LargeStringArray.from_buffers(len(values), *map(pa.py_buffer, (ends, *letters))))
    else:
        column = pl.Series(name, values.view(pl.Series(dtype=dtype).to_numpy().dtype))
    if not len(present):
        return column[rows]
    held = np.unpackbits(present, count=length).view(bool)
    if dtype == pl.String:
        return spread(column, np.flatnonzero(held), length)[rows]
    return column.gather(pl.Series(pa.array(np.cumsum(held, dtype=np.uint32) - 1, mask=~held)))[rows]


def pack_numbers(*arrays: Numbers) -> bytes:
    pieces: list[Any] = []
    codec = pa.Codec("zstd", 1)
    for array in arrays:
        numbers = array.view(f"u{array.itemsize}")
        planes = (int(numbers.max(initial=0)).bit_length() + 7) // 8
        pieces.append(_ARRAY.pack(len(numbers), numbers.itemsize, planes))
        for place in range(planes):
            plane = (numbers >> 8 * place if place else numbers).astype(np.uint8)
            packed = plane[:1] if plane.min() == plane.max() else codec.compress(plane)
            packed = packed if len(packed) < _WORTHWHILE * len(plane) else plane
            pieces += [_PLANE.pack(len(packed)), packed]
    return b"".join(pieces)


def unpack_numbers(data: bytes, rows: Picked = ALL) -> Iterator[Numbers]:
    """Yield the arrays as unsigned numbers."""
    at, codec, view = 0, pa.Codec("zstd"), memoryview(data)
    while at < len(data):
        length, itemsize, planes = _ARRAY.unpack_from(data, at)
        at += _ARRAY.size
        numbers = np.zeros(len(range(length)[rows] if isinstance(rows, slice) else rows), f"u{itemsize}")
        for place in range(planes):
            (size,) = _PLANE.unpack_from(data, at)
            packed = view[at + _PLANE.size : at + _PLANE.size + size]
            at += _PLANE.size + size
            plane = np.frombuffer(packed if size in (1, length) else codec.decompress(packed, length), np.uint8)
            numbers |= np.left_shift(plane if size == 1 else plane[rows], 8 * place, dtype=numbers.dtype)
        yield numbers


def _to_decimal(values: NDArray[np.float64]) -> Sequence[Numbers]:
    """Split floats into their digits, less the zeros at the end, and a code for the power of ten and the sign."""
    values = values.view()
    values.flags.writeable = False  # so that the kernel is compiled for one type
    bits = values.view(np.uint64)
    if len(values) > 1 and bits[0] == bits[-1] and bits.min() == bits.max():
        return [part.repeat(len(values)) for part in _to_decimal(values[:1])]
    digits, codes = np.empty(len(values), np.uint32), np.empty(len(values), np.uint16)
    _split_digits(values, bits, digits, codes)
    for zeros in (4, 2, 1):
        shorter = digits // 10**zeros
        whole = (shorter * 10**zeros == digits) & (digits > 0)
        digits -= (digits - shorter) * whole
        codes += np.uint16(2 * zeros) * whole
    return digits, codes


@compiled(error_model="numpy")
def _split_digits(values: NDArray[np.float64], bits: NDArray[np.uint64], digits: Numbers, codes: Numbers) -> None:
    for row in range(len(values)):
        size = abs(values[row])
        if 0 < size < np.inf:
            power = _BY_BINARY_POWER[bits[row] >> np.uint64(52) & np.uint64(0x7FF)]
            power += size >= _LEAST[np.uint64(power + 1)]
            while size < _LEAST[np.uint64(power)]:  # only a denormal number
                power -= 1
            digits[row] = np.int64(size * _DIVISORS[np.uint64(power)] / _FACTORS[np.uint64(power)] + 0.5)
        else:
            digits[row], power = size != 0, _UNITS if size == 0 else _INFINITY if size == np.inf else _NAN
        codes[row] = 2 * power + np.int64(bits[row] >> np.uint64(63))


def _from_decimal(digits: Numbers, codes: Numbers) -> NDArray[np.float64]:
    values = np.empty(len(digits))
    _join_digits(digits, codes, values)
    return values


@compiled(error_model="numpy")
def _join_digits(digits: Numbers, codes: Numbers, values: NDArray[np.float64]) -> None:
    for row in range(len(values)):
        values[row] = _SIGNED_FACTORS[codes[row]] * digits[row] / _SIGNED_DIVISORS[codes[row]]
