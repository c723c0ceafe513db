"""The files that a path, a glob or a folder of Parquet parts stands for."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import pyarrow as pa

from .._errors import DataError, warn
from .._messages import Message, listing, own
from .table import refusing_unreadable

PARQUET_SIGNATURE = b"PAR1"
#: What Spark and Arrow leave beside the parts of a table. A glob does not mean these.
_BOOKKEEPING = re.compile(r"_(temporary|SUCCESS|(common_)?metadata|(started|committed)_\d+)")
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
#: No leading zero, and few enough digits for int64.
_WHOLE_NUMBER = re.compile(r"0|-?[1-9]\d{0,17}")


class File(NamedTuple):
    path: Path
    keys: dict[str, pa.Scalar]  # from folders named like year=2010


def _is_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        return path.suffix == ".parquet" or file.read(len(PARQUET_SIGNATURE)) == PARQUET_SIGNATURE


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


def _with_keys(paths: list[Path], top: Path) -> list[File]:
    """Arrow would read the key 00123 as 123, which is another id."""
    texts = [_hive_keys(path, top) for path in paths]
    given = [(name, text) for keys in texts for name, text in keys.items() if text is not None]
    not_numbers = {name for name, text in given if not _WHOLE_NUMBER.fullmatch(text)}

    def typed(name: str, text: str | None) -> pa.Scalar:
        value = pa.scalar(text, pa.string())
        return value if name in not_numbers else value.cast(pa.int64())

    return [
        File(path, {name: typed(name, text) for name, text in keys.items()})
        for path, keys in zip(paths, texts, strict=True)
    ]


def _matches(pattern: Path) -> tuple[list[Path], Path]:
    """What a glob matches, and the folder above its first wildcard."""
    top = next(folder for folder in pattern.parents if glob.escape(str(folder)) == str(folder))
    found = sorted(map(Path, glob.glob(str(pattern), recursive=True)))
    kept = [p for p in found if not any(map(_BOOKKEEPING.fullmatch, p.relative_to(top).parts))]
    _refuse_logged_tables(path for path in kept if path.suffix == ".parquet")
    return kept, top


def find_files(pattern: str | os.PathLike[str], *, quiet: bool = False) -> list[File]:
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
    return _with_keys(list(dict.fromkeys(files)), top)


def expand(pattern: str | os.PathLike[str]) -> list[Path]:
    return [file.path for file in find_files(pattern, quiet=True)]
