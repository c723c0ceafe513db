"""Where output goes: files, checked before any work and written whole or not at all, and standard
output, which takes every byte or gives an error."""

import codecs
import contextlib
import io
import os
import secrets
import select
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any, TextIO

from .._errors import DataError, system_words
from .._messages import own

#: Programs that open these cannot read text, whatever its format.
BINARY = frozenset(
    {"xlsx", "xlsm", "xlsb", "xls", "ods", "docx", "doc", "odt", "pptx", "pdf"}
    | {"parquet", "feather", "arrow", "fastcost", "h5", "pkl", "pickle", "sqlite", "duckdb"}
    | {"dta", "sav", "sas7bdat", "xpt", "rds", "rda", "rdata"}
    | {"gz", "bz2", "xz", "zst", "zip", "png", "svg", "jpg", "jpeg"}
)
#: Those, and text with a syntax of its own. Endings such as .txt, .dat and .log promise nothing.
PROMISING = BINARY | frozenset(
    {"csv", "json", "jsonl", "ndjson", "tsv", "html", "htm", "xml", "yaml", "yml", "tex", "rtf"}
)


def ending_of(target: str | Path) -> str:
    return Path(target).suffix.lower().removeprefix(".")


class _Insistent(io.BufferedIOBase):
    """Goes on after a short write. It has no buffer, so nothing is left to fail again at exit."""

    def __init__(self, raw: IO[bytes]) -> None:
        self._raw = raw

    def writable(self) -> bool:
        return True

    def write(self, content: Any) -> int:
        rest = memoryview(content)
        while rest:
            written: int | None = self._raw.write(rest)
            if written is None:  # A full pipe that does not block.
                select.select([], [self._raw], [])
            else:
                rest = rest[written:]
        return len(content)


def _stream() -> TextIO:
    if sys.stdout is None:
        raise DataError("Standard output is closed. Name a file with --output.")
    return sys.stdout


@contextlib.contextmanager
def _standard_output() -> Iterator[io.BufferedIOBase]:
    stream = _stream()
    try:
        stream.flush()
        yield _Insistent(getattr(stream.buffer, "raw", stream.buffer))
        stream.flush()
    except BrokenPipeError:
        raise DataError(
            "The program that reads standard output stopped before the end. To keep all of it, "
            "name a file with --output."
        ) from None
    except OSError as error:
        raise DataError(
            "Standard output cannot be written: {reason}. What it holds is incomplete. "
            "Send it elsewhere, or name a file with --output.",
            reason=system_words(error),
        ) from None


def print_text(text: str) -> None:
    """Text for people, in the encoding that their terminal or pipe is set to."""
    stream = _stream()
    if not hasattr(stream, "buffer"):  # A notebook's takes only text.
        stream.write(text)
        return
    encoding = codecs.lookup(stream.encoding).name
    if encoding == "ascii":  # As click has it, this is a locale that was never set.
        encoding = "utf-8"
    try:
        content = text.replace("\n", os.linesep).encode(encoding, stream.errors or "strict")
    except UnicodeEncodeError as error:
        raise DataError(
            "Standard output is in {encoding}, which has no {character!r}. Name a file with "
            "--output, or set PYTHONIOENCODING=utf-8.",
            encoding=own(stream.encoding),
            character=error.object[error.start],
        ) from None
    with _standard_output() as file:
        file.write(content)


@contextlib.contextmanager
def _refusing_unwritable(target: str | Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DataError(
            "{path} cannot be written: {reason}. Choose another place.",
            path=target,
            reason=system_words(error),
        ) from error


def _is_replaced(path: Path) -> bool:
    """A device or a pipe is written to directly. A file is replaced by its draft."""
    return path.is_file() or not path.exists()


def _check_target(path: Path, read: Sequence[Path]) -> None:
    if path.exists() and any(path.samefile(source) for source in read):
        raise DataError(
            "{path} is one of the inputs, and will not be overwritten. Choose another name.",
            path=path,
        )
    folder = path.resolve().parent
    if path.is_dir() or not folder.is_dir():
        raise DataError("{path} cannot be written. Name a file in a folder that exists.", path=path)
    if _is_replaced(path) and not os.access(folder, os.W_OK):
        raise DataError(
            "{path} cannot be written: there is no permission to write in its folder. Choose "
            "another place.",
            path=path,
        )


def check_targets(targets: Sequence[str | None], inputs: Sequence[str | None]) -> None:
    """Before any work: each file can be written, and is neither an input nor another output."""
    from .._reading.files import find_files

    read = [path for pattern in inputs if pattern for path in find_files(pattern, quiet=True)]
    paths = [Path(target).expanduser() for target in targets if target]
    for path in paths:
        with _refusing_unwritable(path):
            _check_target(path, read)
    if len({path.resolve() for path in paths}) < len(paths):
        raise DataError("Two outputs would go to the same file. Give each a name of its own.")


class Outputs:
    """All that a command writes. Its files take their places together, or none does.

    What goes to standard output or a device cannot be taken back, so write that last.
    """

    def __init__(self) -> None:
        self._drafts: dict[Path, Path] = {}  # each with its target
        self._new_folders: list[Path] = []  # the innermost first

    def __enter__(self) -> "Outputs":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            if failure is None:
                self._put_in_place()
                self._new_folders.clear()
        finally:
            for draft in self._drafts:
                with contextlib.suppress(OSError):
                    draft.unlink()
            for folder in self._new_folders:
                with contextlib.suppress(OSError):
                    folder.rmdir()

    def _put_in_place(self) -> None:
        """Until the last is there, each earlier file is kept aside, to be put back."""
        last = next(reversed(self._drafts), None)
        kept_aside = []
        with contextlib.ExitStack() as undo:
            for draft, target in self._drafts.items():
                with _refusing_unwritable(target):
                    if not target.exists():
                        undo.callback(target.unlink, missing_ok=True)
                    elif draft != last:
                        os.replace(target, aside := draft.with_name(f"{draft.name}-earlier"))
                        undo.callback(os.replace, aside, target)
                        kept_aside.append(aside)
                    os.replace(draft, target)
            undo.pop_all()
        for aside in kept_aside:
            with contextlib.suppress(OSError):
                aside.unlink()

    def make_folder(self, folder: Path) -> None:
        with _refusing_unwritable(folder):
            self._new_folders += [path for path in (folder, *folder.parents) if not path.exists()]
            folder.mkdir(parents=True, exist_ok=True)

    @contextlib.contextmanager
    def open(self, target: str | Path | None) -> Iterator[io.BufferedIOBase]:
        """A draft beside the target or, without a target, standard output."""
        if target is None:
            with _standard_output() as stream:
                yield stream
            return
        path = Path(target).expanduser()
        with _refusing_unwritable(target):
            if not _is_replaced(path):
                with path.open("wb") as file:
                    yield file
                return
            path = path.resolve()
            draft = path.with_name(f".fastcost-{secrets.token_hex(6)}")
            self._drafts[draft] = path
            with draft.open("xb") as file:
                if path.exists():
                    draft.chmod(path.stat().st_mode)
                yield file


def write_text(text: str, target: str | None) -> None:
    """A command's only output, in UTF-8, to a file or, without one, to standard output."""
    with Outputs() as outputs, outputs.open(target) as file:
        file.write(text.encode())
