"""A block of delimited lines to typed columns, in compiled code.

One pass finds where every cell ends, 64 bytes at a time. Only the columns that are asked for are then looked at.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gwaslearner.formats.string_views import INLINE, from_views
from gwaslearner.runtime.compiled import compiled
from gwaslearner.runtime.instructions import (
    VECTOR_BYTES,
    count_bits,
    lowest_bit,
    multiply_add,
    places_of,
    prefetch,
    word_at,
)

Bytes = NDArray[np.uint8]
Offsets = NDArray[np.uint32]
Words = NDArray[np.uint64]
Floats = NDArray[np.float64]

_NEWLINE, _MINUS, _PLUS, _POINT, _ZERO, _E = b"\n-+.0e"
_TENS = np.array([float(10**power) for power in range(23)])
"""The powers of ten that a float holds exactly."""
_FIRST_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)
_WHOLE_TENS = 10 ** np.arange(19, dtype=np.int64)
_EACH_BYTE = 0x0101010101010101
_AHEAD = 12
"""A block is too large for the processor's cache, so text is fetched this many lines before it is needed."""
_LONGEST = 24
"""The bytes of a number that are looked at together."""


@dataclass(frozen=True)
class Cells:
    """Some lines of a block."""

    data: Bytes
    edges: Offsets
    """Where each of the block's cells starts, line by line, and then the block's length."""
    firsts: Offsets
    """The place in `edges` of each line's first cell."""

    width: int

    @classmethod
    def find(cls, block: bytes, separator: str, width: int) -> "Cells | None":
        """Return None unless every line has `width` cells. Bytes that are not UTF-8 become the replacement mark."""
        data = np.frombuffer(block, np.uint8)
        # Memory for cells of a usual length can be used again for each block, where room for the worst case cannot.
        for room in (len(block) // 3, len(block)):
            edges = np.empty(room + 2 * VECTOR_BYTES, np.uint32)
            lines, is_ascii = _find_edges(data, ord(separator), width, edges)
            if lines >= 0:
                break
        if not is_ascii and (mended := block.decode(errors="replace").encode()) != block:
            return cls.find(mended, separator, width)
        return None if lines < 0 else cls(data, edges, np.arange(0, lines * width, width, dtype=np.uint32), width)

    def take(self, rows: NDArray[np.intp]) -> "Cells":
        return replace(self, firsts=self.firsts[rows])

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
            columns[index] = pl.Series(str(index), parsed.astype(np.uint32 if types[index] == pl.UInt32 else float))
        columns |= self._texts([index for index in types if index not in columns])
        return pl.DataFrame([columns[index] for index in types])

    def _texts(self, indices: list[int]) -> dict[int, pl.Series]:
        """Return columns of text, with null for an empty cell."""
        views = np.empty((len(indices), len(self.firsts), 2), np.uint64)
        room = np.empty((self.edges.take(self.firsts + self.width) - self.edges.take(self.firsts)).sum(), np.uint8)
        # Long cells are copied out, so that a column does not keep its whole block in memory.
        letters = room[
            : _fill_views(self.data, self.edges, self.firsts, np.array(indices, np.uint32), views, room)
        ].copy()
        pairs = zip(indices, views.view(np.uint32), strict=True)
        return {index: from_views(str(index), words, [letters], words[:, 0] > 0) for index, words in pairs}


@compiled()
def _find_edges(data: Bytes, separator: int, width: int, edges: Offsets) -> tuple[int, bool]:
    """Return the number of lines, or -1 if one is irregular or `edges` is too short; and whether all is ASCII."""
    edges[0], found, lines, seen, whole = 0, 1, 0, np.int64(0), len(data) - len(data) % VECTOR_BYTES
    regular, next_line = True, width
    for start in range(0, len(data), VECTOR_BYTES):
        if found + VECTOR_BYTES > len(edges):
            return -1, True
        if start < whole:
            ends = places_of(data, start, _NEWLINE)
            bits = places_of(data, start, separator) | ends
            for at in range(0, VECTOR_BYTES, 8):
                seen |= np.int64(word_at(data, start + at))
        else:
            ends = bits = np.uint64(0)
            for at in range(len(data) - start):
                ends |= np.uint64(data[start + at] == _NEWLINE) << np.uint64(at)
                bits |= np.uint64(data[start + at] == separator) << np.uint64(at) | ends
                seen |= np.int64(data[start + at])
        lines += count_bits(ends)
        while bits:
            edges[np.uint64(found)] = start + lowest_bit(bits) + 1
            found += 1
            bits &= bits - np.uint64(1)
        while next_line < found:
            regular &= data[edges[np.uint64(next_line)] - 1] == _NEWLINE
            next_line += width
    return lines if regular and found == lines * width + 1 else -1, not seen & ~(0x7F * _EACH_BYTE)


@compiled(error_model="numpy")
def _parse_numbers(
    data: Bytes, edges: Offsets, firsts: Offsets, indices: Offsets, whole: NDArray[np.bool_], values: Floats
) -> None:
    """Give the nearest float to each number such as -0.0123 or 1.2e-05, of up to 18 digits; NaN to any other cell."""
    for row in range(len(firsts)):
        for column in range(len(indices)):
            cell = np.uint64(firsts[row] + indices[column])
            start, end = np.int64(edges[cell]), np.int64(edges[cell + np.uint64(1)]) - 1
            negative, exponent, values[column, row] = data[np.uint64(start)] == _MINUS, 0, np.nan
            if end - start > 4 and data[np.uint64(end - 4)] | 32 == _E and not whole[column]:
                sign, tens, units = data[end - 3], np.int64(data[end - 2]) - _ZERO, np.int64(data[end - 1]) - _ZERO
                if ((sign == _MINUS) | (sign == _PLUS)) & (0 <= tens <= 9) & (0 <= units <= 9):
                    exponent, end = (10 * tens + units) * (1 - 2 * (sign == _MINUS)), end - 4
            if end < _LONGEST or end - start > _LONGEST:
                continue
            words = word_at(data, end - 24), word_at(data, end - 16), word_at(data, end - 8)
            digits, decimals = _last_digits(words, end - start - negative)
            if digits < 0 or (whole[column] and (decimals >= 0 or negative or digits >> 32)):
                continue
            value, power = float(digits), exponent - decimals * (decimals > 0)
            if -len(_TENS) < power <= 0:
                ten = _TENS[np.uint64(-power)]
                quotient = value / ten
                if digits >> 53:
                    # The float has lost the last digits, so divide what is left over as well.
                    quotient += (multiply_add(-quotient, ten, value) + (digits - np.int64(value))) / ten
                values[column, row] = quotient * (1 - 2 * negative)
            elif 0 < power < len(_TENS) and not digits >> 53:
                values[column, row] = value * _TENS[power] * (1 - 2 * negative)


@compiled(error_model="numpy")
def _last_digits(words: tuple[int, int, int], length: int) -> tuple[int, int]:
    """Return the digits in the words' last `length` bytes as one number, and how many follow the point.

    They are -1 for any other text, and for no point. Eight bytes are taken at a time, with no branch on each
    one, because the processor could not foresee it.
    """
    number: Any = 0
    faults: Any = 0
    points = point = 0
    for place in range(3):
        after = 16 - 8 * place
        if length <= after:
            continue
        word = (np.int64(words[place]) ^ _ZERO * _EACH_BYTE) & -1 << 8 * max(after + 8 - length, 0)
        # Of the bytes that belong here, only a point has this bit. It is made a 0.
        marks = word >> 4 & _EACH_BYTE
        word ^= marks * (_POINT ^ _ZERO)
        faults |= (word | word + 6 * _EACH_BYTE) & ~(0x0F * _EACH_BYTE) | word & marks * 0xFF
        points += count_bits(np.uint64(marks))
        point += (marks != 0) * (after + 8 - (lowest_bit(np.uint64(marks)) >> 3))
        # Join neighbours into pairs of digits, then fours, then all eight.
        word = 10 * word + (word >> 8) & 0x00FF00FF00FF00FF
        word = 100 * word + (word >> 16) & 0x0000FFFF0000FFFF
        faults |= number >= 9 * 10**10
        number = 10**8 * number + (10_000 * word + (word >> 32) & 0xFFFFFFFF)
    if faults or points > 1 or length <= points:
        return -1, -1
    if 0 < point < len(_WHOLE_TENS):
        # Close the gap that the point's 0 has left.
        ten = _WHOLE_TENS[np.uint64(point - 1)]
        number -= np.int64(np.uint64(number) // np.uint64(10 * ten)) * 9 * ten
    elif point and number >= _WHOLE_TENS[-1]:
        return -1, -1
    return int(number), point - 1


@compiled()
def _fill_views(data: Bytes, edges: Offsets, firsts: Offsets, indices: Offsets, views: Words, letters: Bytes) -> int:
    """Lay the cells out as Arrow's string views, with the long ones in `letters`, and return the room those take."""
    size: Any = 0
    for row in range(len(firsts)):
        coming = firsts[row + _AHEAD if row + _AHEAD < len(firsts) else row]
        for column in range(len(indices)):
            prefetch(data, np.int64(edges[np.uint64(coming + indices[column])]))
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
                views[column, row, 1] = size << 32
                for at in range(length):
                    letters[np.uint64(size + at)] = data[np.uint64(start + at)]
                size += length
    return int(size)
