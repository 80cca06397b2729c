"""A file of chunks of bytes, each with a checksum, that ends with a JSON footer which says where they are."""

import json
import os
import struct
from typing import Any, BinaryIO

import pyarrow as pa
from isal.isal_zlib import crc32

DAMAGE = (OSError, ValueError, LookupError, TypeError, struct.error, pa.ArrowException)
"""What reading a file that is absent, cut short or scribbled on can raise."""

Chunk = list[int]
"""Its offset, size and checksum."""

_END = struct.Struct("<QQI")


def write_chunk(file: BinaryIO, data: bytes) -> Chunk:
    return [file.tell(), file.write(data), crc32(data)]


def read_chunk(file: BinaryIO, chunk: Chunk) -> bytes:
    offset, size, checksum = chunk
    file.seek(offset)
    data = file.read(size)
    if len(data) != size or crc32(data) != checksum:
        raise ValueError("it fails its checksum")
    return data


def write_footer(file: BinaryIO, footer: dict[str, Any]) -> None:
    file.write(_END.pack(*write_chunk(file, json.dumps(footer, separators=(",", ":")).encode())))


def read_footer(file: BinaryIO) -> dict[str, Any]:
    end = file.seek(-_END.size, os.SEEK_END)
    offset, size, checksum = _END.unpack(file.read())
    if offset + size != end:
        raise ValueError("it is cut short")
    footer: dict[str, Any] = json.loads(read_chunk(file, [offset, size, checksum]))
    return footer
