"""A block of delimited lines to typed columns, in compiled code.

One pass finds where every cell ends, 64 bytes at a time. Only the columns that are asked for are then looked at.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gwaslearner.formats.string_views import INLINE, from_views
from gwaslearner.runtime.compiled import compiled
from gwaslearner.runtime.instructions import VECTOR_BYTES, lowest_bit, multiply_add, places_of, word_at

Bytes = NDArray[np.uint8]
Offsets = NDArray[np.uint32]
Words = NDArray[np.uint64]
Floats = NDArray[np.float64]

_NEWLINE, _MINUS, _PLUS, _POINT, _ZERO, _E = b"\n-+.0e"
_TENS = np.array([float(10**power) for power in range(23)])
"""The powers of ten that a float holds exactly."""
_FIRST_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)
_EACH_BYTE = 0x0101010101010101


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
        edges = np.empty(lines * width + 1 + VECTOR_BYTES, np.uint32)
        if not _find_edges(data, ord(separator), lines, width, edges):
            return None
        return cls(data, edges, np.arange(0, lines * width, width, np.uint32))

    def take(self, rows: NDArray[np.intp]) -> "Cells":
        return Cells(self.data, self.edges, self.firsts[rows])

    def frame(self, types: Mapping[int, Any]) -> pl.DataFrame:
        """Return columns as Float64 or UInt32 where that is asked and every cell fits, and else as text."""
        numeric = [index for index, dtype in types.items() if dtype != pl.String]
        whole, values = (
            np.array([types[i] == pl.UInt32 for i in numeric], bool),
            np.empty((len(numeric), len(self.firsts))),
        )
        _parse_numbers(self.data, self.edges, self.firsts, np.array(numeric, np.uint32), whole, values)
        columns = {}
        for index, parsed in zip(numeric, values, strict=True):
            if len(odd := np.flatnonzero(np.isnan(parsed))):
                rest = self.take(odd)._texts([index])[index].cast(types[index], strict=False)
                if rest.has_nulls():
                    continue
                parsed[odd] = rest.to_numpy()
            columns[index] = pl.Series(str(index), parsed.astype(np.uint32) if types[index] == pl.UInt32 else parsed)
        columns |= self._texts([index for index in types if index not in columns])
        return pl.DataFrame([columns[index] for index in types])

    def _texts(self, indices: list[int]) -> dict[int, pl.Series]:
        """Return columns of text, with null for an empty cell."""
        views, sizes = np.empty((len(indices), len(self.firsts), 2), np.uint64), np.zeros(len(indices), np.uint64)
        _fill_views(self.data, self.edges, self.firsts, np.array(indices, np.uint32), views, sizes)
        columns = {}
        for index, words, size in zip(indices, views.view(np.uint32), sizes, strict=True):
            letters = np.empty(size, np.uint8)
            if size:
                _copy_long(self.data, self.edges, self.firsts, index, words, letters)
            columns[index] = from_views(str(index), words, [letters], words[:, 0] > 0)
        return columns


def count_lines(block: bytes) -> int:
    """Count several times faster than `bytes.count`, in pieces that stay in the processor's cache."""
    data, step = np.frombuffer(block, np.uint8), 1 << 19
    return sum(int(np.count_nonzero(data[i : i + step] == _NEWLINE)) for i in range(0, len(data), step))


@compiled()
def _find_edges(data: Bytes, separator: int, lines: int, width: int, edges: Offsets) -> bool:
    edges[0], found, whole = 0, 1, len(data) - len(data) % VECTOR_BYTES
    for start in range(0, whole, VECTOR_BYTES):
        if found > lines * width + 1:
            return False
        bits = places_of(data, start, separator) | places_of(data, start, _NEWLINE)
        while bits:
            edges[np.uint64(found)] = start + lowest_bit(bits) + 1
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
    data: Bytes, edges: Offsets, firsts: Offsets, indices: Offsets, whole: NDArray[np.bool_], values: Floats
) -> None:
    """Give the nearest float to each plain number of up to 18 digits, and NaN for any other cell."""
    for row in range(len(firsts)):
        for column in range(len(indices)):
            cell = np.uint64(firsts[row] + indices[column])
            start, end = np.int64(edges[cell]), np.int64(edges[cell + np.uint64(1)]) - 1
            negative = data[np.uint64(start)] == _MINUS
            at = first = start + negative
            digits, point, values[column, row] = 0, -1, np.nan
            while at < end and digits < 10**17:
                digit = np.int64(data[np.uint64(at)]) - _ZERO
                at += 1
                if 0 <= digit <= 9:
                    digits = 10 * digits + digit
                elif digit != _POINT - _ZERO or point >= 0:
                    at -= 1
                    break
                else:
                    point = at
                    while at + 8 <= end and digits < 10**10:
                        eight = _eight_digits(word_at(data, at))
                        if eight < 0:
                            break
                        digits, at = 10**8 * digits + eight, at + 8
            power = 0 if point < 0 else point - at
            if at == first + (point >= 0) or (whole[column] and (at < end or point >= 0 or negative or digits >> 32)):
                continue
            if at < end:
                sign, exponent = data[at + 1], 0
                after = at + 1 + ((sign == _MINUS) | (sign == _PLUS))
                if data[at] | 32 != _E or not after < end <= after + 3:
                    continue
                while after < end and _ZERO <= data[after] <= _ZERO + 9:
                    exponent, after = 10 * exponent + np.int64(data[after]) - _ZERO, after + 1
                if after < end:
                    continue
                power += -exponent if sign == _MINUS else exponent
            value = float(digits)
            if -len(_TENS) < power <= 0:
                ten = _TENS[np.uint64(-power)]
                quotient = value / ten
                if digits >> 53:
                    # The float has lost the last digits, so divide what is left over as well.
                    quotient += (multiply_add(-quotient, ten, value) + (digits - np.int64(value))) / ten
                values[column, row] = quotient * (1 - 2 * negative)
            elif 0 < power < len(_TENS) and not digits >> 53:
                values[column, row] = value * _TENS[power] * (1 - 2 * negative)


@compiled()
def _eight_digits(word: int) -> int:
    """Return the number that eight bytes spell, by joining neighbours three times over; -1 unless all are digits."""
    digits = np.int64(word) ^ _ZERO * _EACH_BYTE
    if (digits | digits + 6 * _EACH_BYTE) & ~(0x0F * _EACH_BYTE):
        return -1
    digits = 10 * digits + (digits >> 8) & 0x00FF00FF00FF00FF
    digits = 100 * digits + (digits >> 16) & 0x0000FFFF0000FFFF
    return int(10_000 * digits + (digits >> 32) & 0xFFFFFFFF)


@compiled()
def _fill_views(data: Bytes, edges: Offsets, firsts: Offsets, indices: Offsets, views: Words, sizes: Words) -> None:
    """Lay the cells out as Arrow's string views, and add up the room that each column's long cells need."""
    for row in range(len(firsts)):
        for column in range(len(indices)):
            cell = np.uint64(firsts[row] + indices[column])
            start = np.int64(edges[cell])
            length = np.int64(edges[cell + np.uint64(1)]) - start - 1
            if start + INLINE <= len(data):
                head, tail = word_at(data, start), word_at(data, start + 4)
            else:
                head = tail = np.uint64(0)
                for at in range(length - 1, -1, -1):
                    head, tail = head << 8 | data[start + at], tail << 8 | head >> 24 & np.uint64(0xFF)
            views[column, row, 0] = np.uint64(length) | (head & _FIRST_BYTES[length if length < 4 else 4]) << 32
            if length <= INLINE:
                views[column, row, 1] = tail & _FIRST_BYTES[length - 4 if length > 4 else 0]
            else:
                views[column, row, 1] = sizes[column] << 32
                sizes[column] += np.uint64(length)


@compiled()
def _copy_long(data: Bytes, edges: Offsets, firsts: Offsets, index: int, views: Offsets, letters: Bytes) -> None:
    """Copy the long cells out, so that a column does not keep its whole block in memory."""
    for row in range(len(firsts)):
        if views[row, 0] > INLINE:
            start = edges[firsts[row] + index]
            for at in range(views[row, 0]):
                letters[np.uint64(views[row, 3] + at)] = data[np.uint64(start + at)]
