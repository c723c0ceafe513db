"""Standard output, which takes every byte or gives an error."""

import codecs
import contextlib
import io
import os
import select
import sys
from collections.abc import Iterator
from typing import IO, Any, TextIO

from .._errors import DataError
from .._messages import shown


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
def standard_output() -> Iterator[io.BufferedIOBase]:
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
            f"Standard output cannot be written: {error.strerror}. What it holds is incomplete. "
            "Send it elsewhere, or name a file with --output."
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
            f"Standard output is in {stream.encoding}, which has no "
            f"{shown(error.object[error.start])}. Name a file with --output, or set "
            "PYTHONIOENCODING=utf-8."
        ) from None
    with standard_output() as file:
        file.write(content)


def abandon_broken_streams() -> None:
    """Python flushes both streams at exit, and a failure there would replace our exit code."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
