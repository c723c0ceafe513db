"""A file's bytes on their way to a parser: decompressed and transcoded."""

import contextlib
import io
import lzma
import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow as pa

from .._errors import DataError
from .._messages import listing

_ARROW_CODECS = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": "bz2",
    rb"\x28\xb5\x2f\xfd": "zstd",
    rb"\x04\x22\x4d\x18": "lz4",
}
_XZ_SIGNATURE = b"\xfd7zXZ\x00"
ZIP_SIGNATURE = b"PK\x03\x04"
_SIGNATURE_BYTES = 10
#: Workbooks are zip archives too, with one of these in them.
_PARTS_OF_WORKBOOKS = frozenset({"[Content_Types].xml", "mimetype"})
_COMPRESSION_SUFFIX = re.compile(r"\.(gz|bz2|zstd?|lz4|xz)$")
#: Python escapes a byte that is not UTF-8 as the character U+DC00 plus that byte.
_ESCAPED_AS_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)
}
#: Text is transcoded in pieces of about this size, so that a file is never whole in memory.
_PIECE_CHARACTERS = 1 << 20


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_SIGNATURE_BYTES)


def _zipped_file(path: Path) -> str | None:
    """The name of the one file in a zip archive; None for a workbook, or for any other file."""
    if not _start(path).startswith(ZIP_SIGNATURE):
        return None
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if not _PARTS_OF_WORKBOOKS.isdisjoint(names):
        return None
    # A Mac adds hidden files of its own.
    files = [n for n in names if not n.endswith("/") and not PurePosixPath(n).name.startswith(".")]
    if len(files) != 1:
        raise DataError(
            "{path} is a zip archive of {count:,} files: {files}. Unpack it, and name those that "
            "you need.",
            path=path,
            count=len(files),
            files=listing(files),
        )
    return files[0]


def _decompressed(path: Path) -> Any:
    """The opened content, or None if the file is not compressed."""
    start = _start(path)
    for signature, codec in _ARROW_CODECS.items():
        if re.match(signature, start):
            return pa.input_stream(str(path), compression=codec)
    if start.startswith(_XZ_SIGNATURE):
        return lzma.open(path)
    if (name := _zipped_file(path)) is None:
        return None
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.open(name)
    except RuntimeError as error:  # A password, or a method that Python lacks.
        raise DataError(
            "{path} cannot be unzipped here: {error}. Unpack it first.", path=path, error=error
        ) from error


def open_bytes(path: Path) -> IO[bytes]:
    """A file's content, decompressed if need be."""
    content: IO[bytes] | None = _decompressed(path)
    return path.open("rb") if content is None else content


def content_suffix(path: Path) -> str:
    """As .dta, for a.dta.gz or a zip archive of a.DTA."""
    name = _zipped_file(path) or path.name
    return PurePosixPath(_COMPRESSION_SUFFIX.sub("", name.lower())).suffix


@contextlib.contextmanager
def uncompressed(path: Path) -> Iterator[Path]:
    """For readers that must seek: the file itself, or a temporary copy of its content."""
    content = _decompressed(path)
    if content is None:
        yield path
        return
    with content, tempfile.TemporaryDirectory() as folder:
        with (Path(folder) / "data").open("wb") as copy:
            shutil.copyfileobj(content, copy)
        yield Path(folder) / "data"


def decode_leniently(data: bytes) -> str:
    """As UTF-8, in which each byte that does not fit is taken as Windows-1252."""
    return data.decode(errors="surrogateescape").translate(_ESCAPED_AS_WINDOWS_1252)


def spaces_to_tabs(text: str) -> str:
    text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text)
    if '"' not in text:
        return re.sub(r"[ \t]+", "\t", text)
    return re.sub(r'("[^"\n]*")|[ \t]+', lambda found: found[1] or "\t", text)


class Transcoded(io.RawIOBase):
    """Text as the UTF-8 bytes that Arrow reads, with a separator that it can split at."""

    def __init__(self, raw: IO[bytes], encoding: str | None, rewrite: Callable[[str], str]) -> None:
        # Without an encoding, bytes that are not UTF-8 pass through, to be decoded cell by cell.
        errors = "strict" if encoding else "surrogateescape"
        self._decoder = io.TextIOWrapper(raw, encoding or "utf-8-sig", errors=errors)
        self._rewrite = rewrite
        self._ready = io.BytesIO()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if count := self._ready.readinto(buffer):
            return count
        text = self._decoder.read(_PIECE_CHARACTERS) + self._decoder.readline()
        self._ready = io.BytesIO(self._rewrite(text).encode(errors="surrogateescape"))
        return self._ready.readinto(buffer)
