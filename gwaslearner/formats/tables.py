"""Text and Parquet tables as streams of frames, in which every row has the header's number of cells."""

import re
from collections.abc import Generator, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gwaslearner.errors import InputError
from gwaslearner.formats import containers
from gwaslearner.formats.cells import HIDDEN_SEPARATOR
from gwaslearner.formats.dialect import PADDED, find_dialect, split
from gwaslearner.formats.scanner import Cells
from gwaslearner.runtime.tasks import checkpoint

MAX_COMMENTS = 10_000
HEAD_ROWS = 2000

Types = Mapping[int, Any]
"""The type hoped for in each column, by index. A column with a cell that does not fit comes as text."""


class Table(Protocol):
    """A table whose frames name their columns by index: "0", "1", and so on."""

    names: tuple[str, ...]
    preamble: str
    """The lines above the header."""
    decimal_comma: bool
    head: pl.DataFrame
    """The first rows, in every column."""
    complete: bool
    """Whether `head` is the whole table."""

    def frames(self, types: Types, spare: Sequence[int] = ()) -> Generator[pl.DataFrame, None, None]: ...

    def recall(self, rows: NDArray[np.intp]) -> pl.DataFrame:
        """Return some rows, in rising order, of the last of `frames`, with the `spare` columns as well."""


def open_table(path: Path, member: str | None = None) -> "TextTable | ParquetTable":
    with containers.reading(path), path.open("rb") as file:
        start = file.read(5)
    return ParquetTable(path) if re.match(rb"PAR1[^\t -~]", start) else TextTable(path, member)


class TextTable:
    """Delimited text. Blocks are scanned as they are, and only irregular lines are looked at one by one."""

    def __init__(self, path: Path, member: str | None = None) -> None:
        self.path, self.member = path, member
        with closing(containers.open_blocks(path, member)) as blocks:
            start = b""
            for block in blocks:
                start += block
                rows = start.count(b"\n") - start.count(b"\n#")
                if len(start) > (containers.FIRST_BLOCK // 2 if rows > 20 else containers.BLOCK):
                    self.complete = False
                    break
            else:
                self.complete = True
        lines = start.split(b"\n", 100_000)[:-1]
        self.dialect = find_dialect([line.decode(errors="replace") for line in lines], path)
        self.names, self.decimal_comma = self.dialect.names, self.dialect.decimal_comma
        self.separator = self.dialect.separator[0]
        self.header = lines[self.dialect.header_line]
        self.preamble = b"\n".join(lines[: self.dialect.header_line]).decode(errors="replace")
        self._skip = sum(len(line) + 1 for line in lines[: self.dialect.header_line + 1])
        everything = dict.fromkeys(range(len(self.names)), pl.String)
        self.head = self._scan(start[self._skip :], self.dialect.header_line + 1)[0].frame(everything)
        self.row_bytes = (len(start) - self._skip) / max(self.head.height, 1)

    def frames(self, types: Types, spare: Sequence[int] = ()) -> Generator[pl.DataFrame, None, None]:
        self._recalled = dict.fromkeys([*types, *spare], pl.String)
        types = {index: pl.String if self.decimal_comma else kind for index, kind in types.items()}
        skip, line = self._skip, self.dialect.header_line + 1
        with _prefetched(containers.open_blocks(self.path, self.member, whole=True)) as blocks:
            for block in blocks:
                checkpoint()
                if skip:
                    block, skip = block[skip:], max(skip - len(block), 0)
                self._cells_found, lines = self._scan(block, line)
                frame = self._cells_found.frame(types)
                types = {index: frame[str(index)].dtype for index in types}
                line += lines
                yield frame

    def recall(self, rows: NDArray[np.intp]) -> pl.DataFrame:
        return self._cells_found.take(rows).frame(self._recalled)

    def _scan(self, block: bytes, first_line: int) -> tuple[Cells, int]:
        """Find a block's cells, and count its lines."""
        if self.dialect.separator == PADDED:
            block = _collapse_blanks(block)
        elif self.separator == " ":
            block = block.replace(b"\t", b" ")
        if found := Cells.find(block, self.separator, len(self.names)):
            return found, len(found.firsts)
        # Text in a code page is harmless outside the labels, which their readers check.
        block = block if block.isascii() else block.decode(errors="replace").encode()
        if found := Cells.find(self._mend(block, first_line), self.separator, len(self.names)):
            return found, block.count(b"\n")
        raise InputError(f"{self.path}: not a readable table. Write it again.")

    def _mend(self, block: bytes, first_line: int) -> bytes:
        """Rewrite or remove the lines with the wrong number of separators, or refuse them."""
        data = np.frombuffer(block, np.uint8)
        ends = np.flatnonzero(data == ord("\n"))
        starts = np.concatenate([[0], ends + 1])[:-1]
        counts = np.add.reduceat(data == ord(self.separator), starts, dtype=np.int32)
        irregular = counts != len(self.names) - 1
        if not irregular.any():
            return block
        pieces, done, comments = [], 0, 0
        for index in np.flatnonzero(irregular & (ends > starts)).tolist():
            line = block[starts[index] : ends[index]].decode()
            cells = self._cells(line, first_line + index + 1)
            if (comments := comments + (not cells)) > MAX_COMMENTS:
                raise InputError(
                    f"{self.path}: over {MAX_COMMENTS:,} comment or blank lines are among its rows. Remove them."
                )
            row = self.separator.join(cell.replace(self.separator, HIDDEN_SEPARATOR) for cell in cells)
            pieces += [block[done : starts[index]], row.encode()]
            done = ends[index]
        return re.sub(rb"\n\n+", b"\n", b"".join([*pieces, block[done:]])).lstrip(b"\n")

    def _cells(self, line: str, number: int) -> list[str]:
        cells = split(line, self.dialect.separator)
        if not any(cells) or re.match(r'\s*"?#(?!N/?A\b)', line):
            return []
        if self.separator == " " or (self.separator == "\t" and "\t" not in line):
            cells = cells if len(cells) == len(self.names) else split(line, PADDED)
        if len(cells) == len(self.names):
            return cells
        if [cell for cell in cells if cell] == [name for name in self.names if name]:
            return list(self.names)
        raise InputError(
            f"{self.path}: line {number:,} has {len(cells)} columns where the header has {len(self.names)}, "
            f"so its values cannot be matched to them: {line[:80]!r}. If the file is truncated, download it "
            "again; otherwise mend or remove the line, with NA in each empty cell."
        )


class ParquetTable:
    preamble = ""
    decimal_comma = False

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._open() as file:
            self.names = tuple(file.schema_arrow.names)
            self.rows = file.metadata.num_rows
            index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
            self.index = [self.names.index(name) for name in index if name in self.names]
            """The columns in which pandas stored a frame's index."""
            first = next(file.iter_batches(HEAD_ROWS), file.schema_arrow.empty_table())
            self.head = self._frame(first, range(len(self.names)))
        self.complete = self.head.height == self.rows

    def frames(self, types: Types, spare: Sequence[int] = ()) -> Generator[pl.DataFrame, None, None]:
        indices = sorted({*types, *spare})
        with self._open() as file:
            rows = max(containers.BLOCK // (16 * len(indices)), 1)
            for batch in file.iter_batches(rows, columns=[self.names[index] for index in indices]):
                checkpoint()
                self._last = self._frame(batch, indices)
                yield self._last

    def recall(self, rows: NDArray[np.intp]) -> pl.DataFrame:
        return self._last[rows]

    @contextmanager
    def _open(self) -> Iterator[Any]:
        import pyarrow as pa
        import pyarrow.parquet as pq

        with containers.reading(self.path):
            try:
                with pq.ParquetFile(self.path, buffer_size=containers.MIB, pre_buffer=False) as file:
                    yield file
            except (pa.ArrowException, pl.exceptions.PolarsError, ValueError, KeyError) as error:
                raise OSError(error) from None

    @staticmethod
    def _frame(batch: Any, indices: Sequence[int]) -> pl.DataFrame:
        frame = pl.DataFrame(batch.rename_columns(list(map(str, indices))))
        # Hail keeps a variant's alleles in a list.
        frame = frame.with_columns(pl.col(pl.List(pl.String)).list.join(",").str.replace("(.+)", "[$1]"))
        nested = [name for name, kind in frame.schema.items() if kind.is_nested()]
        return frame.with_columns(pl.lit("(a nested value)").alias(name) for name in nested)


@contextmanager
def _prefetched(blocks: Generator[bytes, None, None]) -> Iterator[Iterator[bytes]]:
    """Inflate each block in another thread while the one before it is parsed."""

    def ahead() -> Iterator[bytes]:
        coming = thread.submit(next, blocks, None)
        while (block := coming.result()) is not None:
            coming = thread.submit(next, blocks, None)
            yield block

    with closing(blocks), ThreadPoolExecutor(1) as thread:
        yield ahead()


def _collapse_blanks(block: bytes) -> bytes:
    """Leave one space between cells, and none at either end of a line."""
    data = np.frombuffer(block.replace(b"\t", b" "), np.uint8)
    spare = (data == ord(" ")) & (np.roll(data, -1) <= ord(" "))
    return data[~spare].tobytes().replace(b"\n ", b"\n").removeprefix(b" ")
