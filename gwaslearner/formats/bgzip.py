"""Writing BGZF, the gzip in blocks that tabix indexes (section 4.1 of the SAM specification)."""

import struct
from typing import BinaryIO

from isal import isal_zlib

_BLOCK_BYTES = 60_000
"""A block may take 65,536 bytes once compressed, and text that does not compress grows a little."""
_HEADER = bytes.fromhex("1f8b0804 00000000 00ff 0600 4243 0200")
END_OF_FILE = _HEADER + bytes.fromhex("1b00 0300 00000000 00000000")


def write_bgzip(file: BinaryIO, content: bytes) -> None:
    """Append `content` as whole blocks. The file must end with `END_OF_FILE`."""
    for start in range(0, len(content), _BLOCK_BYTES):
        block = content[start : start + _BLOCK_BYTES]
        deflated = isal_zlib.compress(block, 2, wbits=-15)
        size = struct.pack("<H", len(_HEADER) + 2 + len(deflated) + 8 - 1)
        file.write(_HEADER + size + deflated + struct.pack("<II", isal_zlib.crc32(block), len(block)))
