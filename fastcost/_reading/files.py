"""The files that a path, a glob or a folder stands for, and their bytes, ready for a parser."""

import contextlib
import filecmp
import glob
import io
import lzma
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any
from urllib.parse import unquote

import pyarrow as pa

from .._errors import DataError, warn
from .._messages import Message, listing, own
from .ids import WHOLE_NUMBER

PARQUET_SIGNATURE = b"PAR1"
#: What Spark and Arrow leave beside the parts of a table. A glob does not mean these.
_BOOKKEEPING = re.compile(r"_(temporary|SUCCESS|(common_)?metadata|(started|committed)_\d+)")
#: A file up to this size may be a header alone, and those are alike without being copies.
_EMPTY_BYTES = 1 << 14
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
#: A file's further columns, with one value each, from folders named like year=2010.
Keys = dict[str, pa.Scalar]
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
_UNREADABLE = (
    *(OSError, EOFError, UnicodeError, pa.ArrowException),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile),
)


@contextlib.contextmanager
def refusing_unreadable(place: Message) -> Iterator[None]:
    try:
        yield
    except _UNREADABLE as error:
        # Our own readers give their reason as a Message. A library's may quote the data.
        ours = error.args and isinstance(error.args[0], Message)
        raise DataError(
            "{place} cannot be read: {reason}. Check that the file is whole, and its format and "
            "encoding.",
            place=place,
            reason=error.args[0] if ours else str(error).strip().rstrip("."),
        ) from error


def _is_parquet(path: Path) -> bool:
    return _start(path).startswith(PARQUET_SIGNATURE) or path.suffix == ".parquet"


def _refuse_logged_tables(parts: Iterable[Path]) -> None:
    """Their folders keep old versions of the rows, and only a log says which parts count."""
    for folder in {folder for part in parts for folder in part.absolute().parents}:
        kinds = {
            "Delta": (folder / "_delta_log").is_dir(),
            "Hudi": (folder / ".hoodie").is_dir(),
            "Iceberg": folder.name == "data"
            and any(folder.parent.glob("metadata/*.metadata.json")),
        }
        for kind, found in kinds.items():
            if found:
                raise DataError(
                    "{folder} belongs to a table of {kind}, whose files include rows that were "
                    "since changed or deleted. Give a DuckDB or Polars query that reads it as one.",
                    folder=folder,
                    kind=own(kind),
                )


def _once_each(paths: Iterable[Path]) -> list[Path]:
    """Of the paths that lead to one file, that with the fewest links, which has its true keys."""

    def links(path: Path) -> int:
        return sum(step.is_symlink() for step in (path, *path.parents))

    most_direct = {path.resolve(): path for path in sorted(paths, key=links, reverse=True)}
    return sorted(most_direct.values())


def _passed_over(folder: Path) -> Iterator[Path]:
    """What Arrow skips without a word: broken links, and parts whose names start with "_"."""
    for top, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(("_", "."))]
        for path in (Path(top, name) for name in names if not name.startswith(".")):
            hidden = path.name.startswith("_") and not _BOOKKEEPING.fullmatch(path.name)
            if not path.exists() or (hidden and _is_parquet(path)):
                yield path


def _parts_in(folder: Path) -> tuple[list[Path], list[Path]]:
    """The Parquet files that Arrow would read, and what else might hold data."""
    from pyarrow import dataset

    # With a schema given, no file is opened.
    listed = dataset.dataset(folder.absolute(), format="parquet", schema=pa.schema([])).files
    files = _once_each(folder / os.path.relpath(file, folder) for file in listed)
    parts = [file for file in files if _is_parquet(file)]
    _refuse_logged_tables([folder / "any part", *parts])
    return parts, sorted({*files, *_passed_over(folder)} - set(parts))


def _hive_keys(path: Path, top: Path) -> dict[str, str | None]:
    pairs = [folder.partition("=") for folder in path.relative_to(top).parts[:-1]]
    keys = {unquote(name): unquote(value) for name, equals, value in pairs if name and equals}
    return {name: None if value == _HIVE_NULL else value for name, value in keys.items()}


def _with_keys(paths: list[Path], top: Path) -> dict[Path, Keys]:
    """Arrow would read the key 00123 as 123, which is another id."""
    texts = [_hive_keys(path, top) for path in paths]
    given = [(name, text) for keys in texts for name, text in keys.items() if text is not None]
    not_numbers = {name for name, text in given if not re.fullmatch(WHOLE_NUMBER, text)}

    def typed(name: str, text: str | None) -> pa.Scalar:
        value = pa.scalar(text, pa.string())
        return value if name in not_numbers else value.cast(pa.int64())

    return {
        path: {name: typed(name, text) for name, text in keys.items()}
        for path, keys in zip(paths, texts, strict=True)
    }


def _matches(pattern: Path) -> tuple[list[Path], Path]:
    """What a glob matches, and the folder above its first wildcard."""
    top = next(folder for folder in pattern.parents if glob.escape(str(folder)) == str(folder))
    found = sorted(map(Path, glob.glob(str(pattern), recursive=True)))
    kept = [p for p in found if not any(map(_BOOKKEEPING.fullmatch, p.relative_to(top).parts))]
    _refuse_logged_tables(path for path in kept if path.suffix == ".parquet")
    return kept, top


def find_files(pattern: str | os.PathLike[str], *, quiet: bool = False) -> dict[Path, Keys]:
    path = Path(pattern).expanduser()
    name = Message("{pattern!r}", pattern=str(pattern))
    files: list[Path] = []
    others: list[Path] = []
    with refusing_unreadable(name):
        matches, top = [path], path
        if not path.exists():
            matches, top = _matches(path)
        for match in matches:
            if match.is_dir():
                parts, rest = _parts_in(match)
                files += parts
                others += rest
            elif match.is_file():
                files.append(match)
            else:
                raise DataError(
                    "{name} is not a regular file. Save the data to a file first.", name=name
                )
    if not files and matches:
        raise DataError(
            "There is no Parquet file in {name}. For other files, give a glob such as *.csv.",
            name=name,
        )
    if not files:
        raise DataError("There is no file {name}. Check the name and the folder.", name=name)
    unread = sorted(set(others) - set(files))
    if unread and not quiet:
        warn(
            "Only the Parquet files in {name} are read, not {unread}. If those hold data too, name "
            "them as well; if not, move them.",
            name=name,
            unread=listing(path.name for path in unread),
        )
    if not quiet:
        _warn_of_copies([match for match in matches if match.is_file()])
    return _with_keys(files, top)


def _warn_of_copies(paths: list[Path]) -> None:
    """As when a glob also matches "claims - Copy.csv"."""
    seen: dict[tuple[Path, int], Path] = {}
    for path in paths:
        size = path.stat().st_size
        other = seen.setdefault((path.parent, size), path)
        if other != path and size > _EMPTY_BYTES and filecmp.cmp(other, path, shallow=False):
            warn(
                "{one} and {other} have the same content, and both are read. If one is a copy, "
                "move it.",
                one=other,
                other=path,
            )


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
