"""A study file's bytes to TOML's tables, however an editor has saved them."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path

from .._errors import DataError, warn_discreetly
from .._messages import shown

CURLY_QUOTES = re.compile("[‘’‚‛“”„‟«»]")
STRAIGHT_QUOTES = "It has curly quotes, as a word processor writes them. Use straight ones."
FORWARD_SLASHES = (
    "Between double quotes a backslash starts an escape, such as \\t for a tab. Write paths with "
    "forward slashes."
)
#: How Rich Text, Word and other zipped documents, and PDF begin.
_DOCUMENTS = (b"{\\rtf", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"%PDF")
#: What a line that is not TOML may hold, and the remedy. The first that fits is given.
_SLIPS = (
    (CURLY_QUOTES, STRAIGHT_QUOTES),
    (re.compile(r"\\"), FORWARD_SLASHES),
    (re.compile(r"[^\S \t]|[\u200b\ufeff]"), "It has an invisible character. Type it anew."),
    (re.compile(r"""^[^"'=]+=\s*[^\s"'\[{][^"']*$"""), 'Text needs quotes, as in horizon = "2y".'),
)


def _bytes_of(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        remedy = "Check the name and the folder."
        if Path(f"{path}.txt").is_file():
            remedy = f"There is {shown(path.name + '.txt')}, whose ending may be hidden. Name that."
        raise DataError(f"There is no study file {path}. {remedy}") from None
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}. Name a study file.") from None


def _decoded(content: bytes, path: Path) -> str:
    try:
        # It knows each Unicode encoding by its mark or, for text that starts in ASCII, its zeros.
        text = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        text = None
    if content.startswith(_DOCUMENTS) or "\0" in (text or content.decode("latin-1")):
        raise DataError(f"{path} is not plain text. Save the study file as text, in UTF-8.")
    if text is None:
        warn_discreetly(f"{path} is not UTF-8, so it is read as Windows-1252. Save it as UTF-8.")
        text = content.decode("cp1252", errors="replace")
    return re.sub(r"\r*\n|\r", "\n", text)


def _syntax_message(error: tomllib.TOMLDecodeError, text: str) -> str:
    sentences = [f"{error}."]
    remedy = "Correct it."
    if place := re.search(r"at line (\d+)", str(error)):
        line = text.split("\n")[int(place[1]) - 1]
    else:
        line = text.rstrip().rpartition("\n")[2]
    sentences.append(f"The line is {shown(line)}.")
    if str(error).startswith("Cannot"):  # It cannot overwrite a value, or declare a table twice.
        remedy = "Give each key and each table once."
    else:
        remedy = next((advice for slip, advice in _SLIPS if slip.search(line)), remedy)
    return " ".join([*sentences, remedy])


def read_toml(path: Path) -> Mapping[str, object]:
    text = _decoded(_bytes_of(path), path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise DataError(f"{path} is not valid TOML: {_syntax_message(error, text)}") from None
