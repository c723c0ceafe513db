"""A study file's text, however an editor has saved it, and its paths, wherever they were typed."""

import glob
import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._errors import DataError, system_words, warn_discreetly
from .._messages import Message, own

CURLY_QUOTES = re.compile("[‘’‚‛“”„‟«»]")
STRAIGHT_QUOTES = own("It has curly quotes, as a word processor writes them. Use straight ones.")
_FORWARD_SLASHES = own(
    "Between double quotes a backslash starts an escape, such as \\t for a tab. Write paths with "
    "forward slashes."
)
#: What \b, \t, \n, \f and \r have become between double quotes.
_ESCAPED = re.compile(r"[\x00-\x1f]")
_DRIVE = re.compile(r"[A-Za-z]:/")
#: How Rich Text, Word and other zipped documents, and PDF begin.
_DOCUMENTS = (b"{\\rtf", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"%PDF")
#: What a line that is not TOML may hold, and the remedy. The first that fits is given.
_SLIPS = (
    (CURLY_QUOTES, STRAIGHT_QUOTES),
    (re.compile(r"\\"), _FORWARD_SLASHES),
    (re.compile(r"[^\S \t]|[\u200b\ufeff]"), "It has an invisible character. Type it anew."),
    (re.compile(r"""^[^"'=]+=\s*[^\s"'\[{][^"']*$"""), 'Text needs quotes, as in horizon = "2y".'),
)


def _bytes_of(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        remedy = Message("Check the name and the folder.")
        if Path(f"{path}.txt").is_file():
            remedy = Message(
                "There is {name!r}, whose ending may be hidden. Name that.", name=f"{path.name}.txt"
            )
        raise DataError(
            "There is no study file {path}. {remedy}", path=path, remedy=remedy
        ) from None
    except OSError as error:
        raise DataError(
            "{path} cannot be read: {reason}. Name a study file.",
            path=path,
            reason=system_words(error),
        ) from None


def _decoded(content: bytes, path: Path) -> str:
    try:
        # It knows each Unicode encoding by its mark or, for text that starts in ASCII, its zeros.
        text = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        text = None
    if content.startswith(_DOCUMENTS) or "\0" in (text or content.decode("latin-1")):
        raise DataError(
            "{path} is not plain text. Save the study file as text, in UTF-8.", path=path
        )
    if text is None:
        warn_discreetly(f"{path} is not UTF-8, so it is read as Windows-1252. Save it as UTF-8.")
        text = content.decode("cp1252", errors="replace")
    return re.sub(r"\r*\n|\r", "\n", text)


def _syntax_error(error: tomllib.TOMLDecodeError, text: str, path: Path) -> DataError:
    if place := re.search(r"at line (\d+)", str(error)):
        line = text.split("\n")[int(place[1]) - 1]
    else:
        line = text.rstrip().rpartition("\n")[2]
    if str(error).startswith("Cannot"):  # It cannot overwrite a value, or declare a table twice.
        remedy = "Give each key and each table once."
    else:
        remedy = next((advice for slip, advice in _SLIPS if slip.search(line)), "Correct it.")
    return DataError(
        "{path} is not valid TOML: {error}. The line is {line!r}. {remedy}",
        path=path,
        error=error,
        line=line,
        remedy=own(remedy),
    )


def read_toml(path: Path) -> Mapping[str, Any]:
    text = _decoded(_bytes_of(path), path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(error, text, path) from None


def located(written: str, folder: Path) -> str:
    """A path or glob that starts from the study's folder, as seen from the working directory."""
    if _ESCAPED.search(written):
        raise DataError(
            "The path {path!r} has a control character. {remedy}",
            path=written,
            remedy=_FORWARD_SLASHES,
        )
    if not written.strip():
        raise DataError("The path is empty. Name a file.")
    path = os.path.expanduser(written.replace("\\", "/"))
    if _DRIVE.match(path) and not os.path.isabs(path):
        raise DataError(
            "The path {path!r} is on a Windows drive, which this machine does not have. Write it "
            "as seen from the study file's folder.",
            path=written,
        )
    if os.path.exists(folder / path) or not glob.has_magic(path):
        return str(folder / path)
    return str(Path(glob.escape(str(folder)), path))
