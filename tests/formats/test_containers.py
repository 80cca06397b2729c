import bz2
import gzip
import io
import lzma
import shutil
import subprocess
import tarfile
import zipfile

import pyarrow as pa
import pytest

from gwaslearner import AnalysisWarning, InputError
from gwaslearner.formats import containers
from gwaslearner.formats.containers import open_blocks, read_text

TEXT = "".join(f"rs{i * i}\t喘息 é\n" for i in range(2000))
DATA = TEXT.encode()


@pytest.fixture
def write(tmp_path, monkeypatch):
    # An odd size cuts characters and CRLF in two.
    monkeypatch.setattr(containers, "FIRST_BLOCK", 1001)
    monkeypatch.setattr(containers, "BLOCK", 1001)

    def write(data):
        (tmp_path / "file.gz").write_bytes(data)
        return tmp_path / "file.gz"

    return write


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def tarred():
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("table.tsv"))
    return buffer.getvalue()


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


PACKED = {
    "gzip": gzip.compress(DATA),
    "gzip members": gzip.compress(DATA[:999]) + gzip.compress(DATA[999:]),
    "gzip twice": gzip.compress(gzip.compress(DATA)),
    "zstd frames": zstd(DATA[:999]) + zstd(DATA[999:]),
    "bzip2": bz2.compress(DATA),
    "xz": lzma.compress(DATA),
    "gzip in zip": zipped(README="Read me", table=gzip.compress(DATA)),
    "zstd in zip": zipped(table=zstd(DATA)),
}


@pytest.mark.parametrize("form", PACKED)
def test_compression_is_told_by_content_and_a_cut_is_noticed(write, form):
    assert read_text(write(PACKED[form])) == TEXT
    for end in (len(PACKED[form]) // 2, -3):
        with pytest.raises(InputError, match=r"file\.gz: truncated or corrupt"):
            read_text(write(PACKED[form][:end]))


def test_a_failed_checksum_is_noticed(write):
    with pytest.raises(InputError, match="corrupt"):
        read_text(write(gzip.compress(DATA, compresslevel=0).replace(b"rs4\t", b"rs5\t")))


def test_bgzip_cut_between_blocks_is_noticed(write, require):
    require(shutil.which("bgzip"), "bgzip is not installed")
    data = subprocess.run(["bgzip"], input=DATA * 5, capture_output=True, check=True).stdout
    assert read_text(write(data)) == TEXT * 5
    first_block = int.from_bytes(data[16:18], "little") + 1
    with pytest.raises(InputError, match="end-of-file marker is missing"):
        read_text(write(data[:first_block]))


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends_give_the_same_whole_lines(write, encoding, line_end):
    blocks = list(open_blocks(write(TEXT.replace("\n", line_end).encode(encoding))))
    assert b"".join(blocks) == DATA
    assert all(block.endswith(b"\n") for block in blocks)


def test_only_a_western_code_page_is_assumed(write):
    with pytest.warns(AnalysisWarning, match="Windows-1252. Check that 'Ménière"):
        assert read_text(write("Ménière\u2019s disease\n".encode("cp1252"))) == "Ménière\u2019s disease\n"
    for data in ("喘息".encode("cp932"), "астма".encode("cp1251"), "Sjögren".encode() + b" caf\xe9"):
        with pytest.raises(InputError, match="Save it as UTF-8"):
            read_text(write(data))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (gzip.compress(b""), "is empty"),
        (b"\n<!DOCTYPE html>\n<html>404</html>", "an HTML page"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
        (zipped(**{"[Content_Types].xml": ""}), "Excel workbook"),
        (gzip.compress(b"X\n\0\0\0\3"), "R data file"),
        (tarred(), "tar archive"),
        (b"\x6c\x1b\x01\0\xff", "binary file"),
        (zipped(one=DATA, two=DATA), "should hold one table.*one, two"),
        (gzip.compress(gzip.compress(PACKED["gzip twice"])), "compressed more than 3 times"),
        (TEXT.encode("utf-16")[:-1], "text is damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_text_is_named(write, data, message):
    with pytest.raises(InputError, match=rf"file\.gz: .*{message}"):
        read_text(write(data))


def test_missing_files_and_folders(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="cannot be read"):
        read_text(tmp_path)


@pytest.mark.parametrize(("unit", "message"), [(b"A", "longer than the limit of 16 MiB"), (b"1\t2\n", "archive bomb")])
def test_giant_lines_and_bombs_stop_early(tmp_path, unit, message):
    path = tmp_path / "bomb.zst"
    path.write_bytes(zstd(unit * (1 << 24)) * 1000)
    with pytest.raises(InputError, match=message):
        for _ in zip(open_blocks(path), range(30), strict=False):
            pass
