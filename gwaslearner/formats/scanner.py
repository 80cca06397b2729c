"""A block of delimited lines to typed columns, in compiled code.

One pass finds where every cell ends, 64 bytes at a time. Only the columns that are asked for are then looked at.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from gwaslearner.formats.string_views import INLINE, from_views
from gwaslearner.runtime.compiled import compiled

Bytes = NDArray[np.uint8]
Offsets = NDArray[np.uint32]

_STRIDE = 64
_NEWLINE, _MINUS, _PLUS, _POINT, _ZERO, _E = b"\n-+.0e"
_TENS = np.array([float(10**power) for power in range(23)])
"""The powers of ten that a float holds exactly."""


@dataclass(frozen=True)
class Cells:
    """Some lines of a block, which must be valid UTF-8."""

    data: Bytes
    edges: Offsets
    """Where each of the block's cells starts, line by line, and then the block's length."""
    firsts: Offsets
    """The place in `edges` of each line's first cell."""

    @classmethod
    def find(cls, block: bytes, separator: str, width: int) -> "Cells | None":
        """Return None unless every line has `width` cells."""
        data = np.frombuffer(block, np.uint8)
        lines = count_lines(block)
        if lines * width > len(data):
            return None
        edges = np.empty(lines * width + 1 + _STRIDE, np.uint32)
        if not _find_edges(data, ord(separator), lines, width, edges):
            return None
        return cls(data, edges, np.arange(0, lines * width, width, np.uint32))

    def take(self, rows: NDArray[np.intp]) -> "Cells":
        return Cells(self.data, self.edges, self.firsts[rows])

    def column(self, index: int, dtype: Any) -> pl.Series:
        """Return a column as Float64 or UInt32 if that is asked and every cell fits; else as text, null if empty."""
        if dtype == pl.String:
            return self._text(index)
        values = np.empty(len(self.firsts))
        _parse_numbers(self.data, self.edges, self.firsts, index, dtype == pl.UInt32, values)
        if len(odd := np.flatnonzero(np.isnan(values))):
            rest = self.take(odd)._text(index).cast(dtype, strict=False)
            if rest.has_nulls():
                return self._text(index)
            values[odd] = rest.to_numpy()
        return pl.Series(str(index), values.astype(np.uint32) if dtype == pl.UInt32 else values)

    def _text(self, index: int) -> pl.Series:
        views = np.zeros((len(self.firsts), 4), np.uint32)
        size = _fill_views(self.data, self.edges, self.firsts, index, views, views.view(np.uint8))
        letters = np.empty(size, np.uint8)
        if size:
            _copy_long(self.data, self.edges, self.firsts, index, views, letters)
        return from_views(str(index), views, [letters], views[:, 0] > 0)


def count_lines(block: bytes) -> int:
    """Count several times faster than `bytes.count`, in pieces that stay in the processor's cache."""
    data, step = np.frombuffer(block, np.uint8), 1 << 19
    return sum(int(np.count_nonzero(data[i : i + step] == _NEWLINE)) for i in range(0, len(data), step))


def _instruction(define: Callable[..., Any]) -> Any:
    """Give kernels something that every processor has, and that numba has no name for."""
    return intrinsic(define)


@_instruction
def _places_of(_: Any, data: Any, start: Any, byte: Any) -> Any:
    """Return a bit for each of the 64 bytes from `start`, set where it is `byte`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.IntType(8), _STRIDE)
        first = builder.gep(context.make_array(data)(context, builder, arguments[0]).data, [arguments[1]])
        held = builder.load(builder.bitcast(first, vector.as_pointer()), align=1)
        one = builder.insert_element(vector(None), arguments[2], ir.IntType(32)(0))
        wanted = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), _STRIDE)(None))
        return builder.bitcast(builder.icmp_unsigned("==", held, wanted), ir.IntType(_STRIDE))

    return types.uint64(data, types.int64, types.uint8), generate


@_instruction
def _lowest_bit(_: Any, bits: Any) -> Any:
    return types.int64(types.uint64), lambda _, builder, __, given: builder.cttz(given[0], ir.IntType(1)(0))


@_instruction
def _multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a * b + c, rounded once."""
    return types.float64(*[types.float64] * 3), lambda _, builder, __, given: builder.fma(*given)


@compiled()
def _find_edges(data: Bytes, separator: int, lines: int, width: int, edges: Offsets) -> bool:
    edges[0], found, whole = 0, 1, len(data) - len(data) % _STRIDE
    for start in range(0, whole, _STRIDE):
        if found > lines * width + 1:
            return False
        bits = _places_of(data, start, separator) | _places_of(data, start, _NEWLINE)
        while bits:
            edges[np.uint64(found)] = start + _lowest_bit(bits) + 1
            found += 1
            bits &= bits - np.uint64(1)
    for at in range(whole, len(data)):
        if data[at] == separator or data[at] == _NEWLINE:
            if found > lines * width:
                return False
            edges[found] = at + 1
            found += 1
    if found != lines * width + 1:
        return False
    for line in range(1, lines + 1):  # noqa: SIM110
        if data[edges[line * width] - 1] != _NEWLINE:
            return False
    return True


@compiled(error_model="numpy")
def _parse_numbers(
    data: Bytes, edges: Offsets, firsts: Offsets, index: int, whole: bool, values: NDArray[np.float64]
) -> None:
    """Give the nearest float to each plain number of up to 18 digits, and NaN for any other cell."""
    one = np.uint64(1)
    for row in range(len(firsts)):
        cell = np.uint64(firsts[row] + index)
        start, end = np.uint64(edges[cell]), edges[cell + one] - one
        negative = data[start] == _MINUS
        at = first = start + np.uint64(negative)
        digits, point, values[row] = 0, end, np.nan
        while at < end and digits < 10**17:
            digit = np.int64(data[at]) - _ZERO
            if 0 <= digit <= 9:
                digits = 10 * digits + digit
            elif digit == _POINT - _ZERO and point == end:
                point = at
            else:
                break
            at += one
        power = 0 if point == end else np.int64(point) + 1 - np.int64(at)
        if at == first + np.uint64(point != end) or (whole and (at != end or point != end or negative or digits >> 32)):
            continue
        if at < end:
            sign = data[at + one]
            after = at + one + np.uint64((sign == _MINUS) | (sign == _PLUS))
            if data[at] | 32 != _E or not after < end <= after + np.uint64(3):
                continue
            exponent = 0
            while after < end and _ZERO <= data[after] <= _ZERO + 9:
                exponent = 10 * exponent + np.int64(data[after]) - _ZERO
                after += one
            if after < end:
                continue
            power += -exponent if sign == _MINUS else exponent
        value = float(digits)
        if -len(_TENS) < power <= 0:
            ten = _TENS[-power]
            quotient = value / ten
            if digits >> 53:
                # The float has lost the last digits, so divide what is left over as well.
                quotient += (_multiply_add(-quotient, ten, value) + (digits - np.int64(value))) / ten
            values[row] = quotient * (1 - 2 * negative)
        elif 0 < power < len(_TENS) and not digits >> 53:
            values[row] = value * _TENS[power] * (1 - 2 * negative)


@compiled()
def _fill_views(data: Bytes, edges: Offsets, firsts: Offsets, index: int, views: Offsets, as_bytes: Bytes) -> int:
    """Lay the cells out as Arrow's string views, and return the room that the long ones need."""
    size = 0
    for row in range(len(firsts)):
        cell = np.uint64(firsts[row] + index)
        start = np.int64(edges[cell])
        length = np.int64(edges[cell + np.uint64(1)]) - start - 1
        views[row, 0], at = length, 0
        while at < (length if length <= INLINE else 4):
            as_bytes[row, np.uint64(4 + at)] = data[np.uint64(start + at)]
            at += 1
        if length > INLINE:
            views[row, 3] = size
            size += length
    return size


@compiled()
def _copy_long(data: Bytes, edges: Offsets, firsts: Offsets, index: int, views: Offsets, letters: Bytes) -> None:
    """Copy the long cells out, so that a column does not keep its whole block in memory."""
    for row in range(len(firsts)):
        if views[row, 0] > INLINE:
            start = edges[firsts[row] + index]
            for at in range(views[row, 0]):
                letters[np.uint64(views[row, 3] + at)] = data[np.uint64(start + at)]
