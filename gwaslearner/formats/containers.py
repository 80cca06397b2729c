"""Bytes on disk to blocks of whole UTF-8 lines, whatever the compression, encoding and line ends.

A file's content decides how it is read, never its name.
"""

import bz2
import codecs
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import IO, Any

from isal import igzip, isal_zlib

from gwaslearner.errors import InputError, warn
from gwaslearner.runtime.fingerprints import changed_meanwhile
from gwaslearner.runtime.tasks import checkpoint

MIB = 1 << 20
FIRST_BLOCK = MIB // 4
BLOCK = 16 * MIB
MAX_LINE = 16 * MIB
MAX_TEXT = 256 * MIB
MAX_EXPANSION = 100
"""Summary statistics expand up to about 15 times; the limit applies past `FREE_EXPANSION` bytes."""
FREE_EXPANSION = 32 * MIB
MAX_LAYERS = 3

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_DAMAGE: tuple[Any, ...] = (
    OSError,
    EOFError,
    zipfile.BadZipFile,
    zlib.error,
    isal_zlib.error,
    lzma.LZMAError,
)
_SAVE_AS_TEXT = "Save it as tab-separated text or CSV."
_DOWNLOAD = "Download the data itself again."
_NOT_TEXT = {
    rb"(?i)\s*<(!doctype|html|head|body|\?xml)": f"this is an HTML page, probably an error. {_DOWNLOAD}",
    rb"version https://git-lfs": f"this is a Git LFS pointer. {_DOWNLOAD}",
    rb"\xd0\xcf\x11\xe0": f"this is an Excel workbook. {_SAVE_AS_TEXT}",
    rb"(RDX\d\n)?X\n\0": f"this is an R data file. {_SAVE_AS_TEXT}",
    rb"PAR1.*\0": "this is a Parquet file, where text was expected. If it is compressed, unpack it.",
    rb"(?s).{257}ustar.*\0": "this is a tar archive. Unpack it, and give the file inside.",
    rb"(?s).*\0": f"this is a binary file, not text. {_SAVE_AS_TEXT}",
}
_ENCODINGS = {
    rb"\xff\xfe\0\0|\0\0\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"([\t-~]\0){4}": "utf-16-le",
    rb"(\0[\t-~]){4}": "utf-16-be",
}
_NOT_DATA = re.compile(r"(?i)^\.|readme|licen[cs]e|-meta\.yaml$|\.(md5|md|tbi|csi|pdf|png|log|docx?|html)$")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a failure to open or unpack `path` into an InputError."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except (IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    except UnicodeError as error:
        raise InputError(f"{path}: its text is damaged ({error}). Save it again as UTF-8.") from None
    except _DAMAGE as error:
        raise InputError(f"{path}: truncated or corrupt ({error}). Download or copy it again.") from None


def members(path: Path) -> tuple[str | None, str | None]:
    """Return the name of a zip's one table, and that of a chromosome X table beside it; None where absent."""
    with reading(path), path.open("rb") as file:
        if file.read(4) not in _ZIP:
            return None, None
        with _archive(file, path) as archive:
            names = archive.namelist()
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise InputError(f"{path}: this is an Excel workbook or another office document. {_SAVE_AS_TEXT}")
    names = [name for name in names if name[-1:] != "/" and not _NOT_DATA.search(PurePosixPath(name).name)]
    x = [name for name in names if re.search(r"(?i)chr_?(x|23)(\b|_)", PurePosixPath(name).name)]
    if len(names) == 1:
        return names[0], None
    if len(names) == 2 and len(x) == 1:
        return next(name for name in names if name not in x), x[0]
    raise InputError(
        f"{path}: the archive should hold one table, or one and its chrX table, but holds "
        f"{', '.join(names[:8]) or 'none'}. Unpack it, and give the file to read."
    )


def open_blocks(path: Path, member: str | None = None, *, whole: bool = False) -> Generator[bytes, None, None]:
    """Yield a file's text as blocks of 16 MiB that end in a newline. The first are small, unless the `whole` is wanted.

    Lines end in "\\n" alone. UTF-16 and UTF-32 become UTF-8; other bytes pass unchecked, for `decode`.
    """
    member = member or members(path)[0]
    with reading(path), ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        stack.enter_context(_unchanged(path))
        rest, produced, empty = b"", 0, True
        for data in _as_utf8(_reads(_unpacked(file, path, member, stack), BLOCK if whole else FIRST_BLOCK), path):
            checkpoint()
            produced += len(data)
            if produced > FREE_EXPANSION + MAX_EXPANSION * file.tell():
                raise InputError(
                    f"{path}: it expands more than {MAX_EXPANSION} times, as an archive bomb does and real "
                    "data does not. If you trust it, unpack it first."
                )
            # A final "\r" waits, as the next read may begin with its "\n".
            end = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1
            if len(rest) + (data.find(b"\n") if end else len(data)) > MAX_LINE:
                raise InputError(
                    f"{path}: a line is longer than the limit of {MAX_LINE // MIB} MiB. "
                    "Check that this is the right file, with one row on each line."
                )
            if end:
                yield _newlines(b"".join((rest, memoryview(data)[:end])))
                rest, empty = b"", False
            rest += data[end:]
        if rest := rest.rstrip(b"\x1a"):
            yield _newlines(rest + b"\n")
        elif empty:
            raise InputError(f"{path}: the file is empty. Download or write it again.")


def ends_abruptly(path: Path) -> bool:
    """Tell whether a plain text file stops with no line end. A compressed one has a checksum instead."""
    with reading(path), path.open("rb") as file:
        start = file.read(4096)
        file.seek(-1, io.SEEK_END)
        return not re.search(rb"[\0-\x08]", start) and file.read() not in b"\r\n\x1a"


def decode(block: bytes, path: Path) -> str:
    """Decode UTF-8, or with a warning the Western code page in which Excel for Windows saves."""
    try:
        return block.decode()
    except UnicodeDecodeError:
        text = block.decode("cp1252", errors="replace")
    words = [word for word in re.split(r"(?a)[\s,;\"']+", text) if not word.isascii()]
    letters = "".join(word for word in words if len(word) > 1)
    # Accents are a minority of a Western word. In Shift JIS, GBK, Cyrillic or damaged UTF-8 they are not.
    western = 2 * sum(not letter.isascii() for letter in letters) < max(len(letters), 1)
    if not western or re.search("\ufffd|[ÂÃ][\x80-¿]", text):
        raise InputError(
            f"{path}: the text is not UTF-8, and its encoding cannot be told (near {words[0][:40]!r}). "
            'Save it as UTF-8: in Excel, "CSV UTF-8".'
        )
    warn(f"{path}: the text is not UTF-8 and was read as Windows-1252. Check that {words[0][:40]!r} is right.")
    return text


def read_text(path: Path) -> str:
    """Return the whole of a small file's text."""
    text = bytearray()
    for block in open_blocks(path):
        text += block
        if len(text) > MAX_TEXT:
            raise InputError(
                f"{path}: larger than the limit of {MAX_TEXT // MIB} MiB for a list or config. "
                "Check that this is the right file."
            )
    return decode(bytes(text), path)


@contextmanager
def _unchanged(path: Path) -> Iterator[None]:
    """Refuse a file that is written to while it is read, rather than return a mixture or call it corrupt."""

    def version() -> tuple[int, int]:
        status = path.stat()
        return status.st_size, status.st_mtime_ns

    before = version()
    try:
        yield
    except Exception:
        if version() == before:
            raise
    if version() != before:
        raise changed_meanwhile(path)


def _archive(file: IO[bytes], path: Path) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(file)
    except (NotImplementedError, ValueError) as error:
        raise zipfile.BadZipFile(error) from None


def _unpacked(file: IO[bytes], path: Path, member: str | None, stack: ExitStack) -> IO[bytes]:
    """Strip each layer of compression, such as hum0197's gzip inside zip."""
    stream: Any = file
    if member:
        try:
            stream = stack.enter_context(stack.enter_context(_archive(file, path)).open(member))
        except (RuntimeError, ValueError) as error:
            raise InputError(f"{path}: cannot be read in place ({error}). Unpack it first.") from None
    elif stream.peek(16)[:16] == _BGZF_END[:16]:
        # bgzip is many gzip members, so a cut between two of them shows only in the missing last one.
        file.seek(-len(_BGZF_END), io.SEEK_END)
        if file.read() != _BGZF_END:
            raise EOFError("bgzip's end-of-file marker is missing")
        file.seek(0)
    for _ in range(MAX_LAYERS + 1):
        magic = stream.peek(10)[:10]
        if magic.startswith(b"\x1f\x8b"):
            stream = igzip.IGzipFile(fileobj=stream, mode="rb")
        elif re.match(rb"\x28\xb5\x2f\xfd|[P-_]\x2a\x4d\x18", magic):
            import pyarrow as pa

            # Closing Arrow's stream closes the one under it, which is harmless once reading has ended.
            stream = io.BufferedReader(pa.CompressedInputStream(stream, "zstd"))
        elif re.match(rb"BZh\d1AY&SY", magic):
            stream = bz2.BZ2File(stream)
        elif magic.startswith(b"\xfd7zXZ\0"):
            stream = lzma.LZMAFile(stream)  # noqa: SIM115
        else:
            return stream
        stack.enter_context(stream)
    raise InputError(f"{path}: compressed more than {MAX_LAYERS} times over. Unpack it first.")


def _reads(stream: IO[bytes], size: int) -> Iterator[bytes]:
    while data := stream.read(size):
        yield data
        size = min(8 * size, BLOCK)


def _as_utf8(pieces: Iterator[bytes], path: Path) -> Iterator[bytes]:
    start = next(pieces, b"")
    encoding = next((name for mark, name in _ENCODINGS.items() if re.match(mark, start)), None)
    if encoding:
        pieces = map(str.encode, codecs.iterdecode(chain([start], pieces), encoding))
        start = next(pieces, b"")
    start = start.removeprefix(codecs.BOM_UTF8)
    for mark, cause in _NOT_TEXT.items():
        if re.match(mark, start[:4096]):
            raise InputError(f"{path}: {cause}")
    return chain([start], pieces)


def _newlines(block: bytes) -> bytes:
    if b"\r" not in block:
        return block
    # awk leaves a Windows file's "\r" before any column that it appends.
    return re.sub(rb"\r(?=[\t ][^\r\n]*\n)", b"", block.replace(b"\r\n", b"\n")).replace(b"\r", b"\n")
