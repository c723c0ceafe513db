"""Where the fields of a fixed-width file lie: from a list, or from a SAS input program.

The program is read as text, and never run. What is not understood becomes the `problem` of the
fields that it bears on, and so is an error only if one of those is needed.
"""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any, Literal, NamedTuple

from .._errors import DataError
from .._messages import LISTED_COLUMNS, Message, listing, own
from .files import decode_leniently, find_files, open_bytes, refusing_unreadable

#: SAS's own longest field and, by default, its longest line. A list of fields has the same limit.
LONGEST = 32_767
#: No program is as long as this. A data file that was given in its place is.
_MOST_PROGRAM_BYTES = 20_000_000
#: A double holds this many digits. A wider whole number is an id, and stays text.
_EXACT_DIGITS = 15
_TOKEN = re.compile(
    r"""(?P<skipped>\s+|/\*.*?(?:\*/|\Z))
      | '(?:[^']|'')*'|"(?:[^"]|"")*"
      | \$?[A-Za-z_]\w*\.\d*(?![A-Za-z_])|\$?\d+\.\d*   # an informat
      | \w+(?:\.\w+)?|\.\w*|.""",
    re.VERBOSE | re.DOTALL | re.ASCII,
)
_NAME = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_INFORMAT = re.compile(r"(\$?(?:\w*[A-Z_])?)(\d{0,5})\.(\d{0,2})", re.ASCII)
#: For each informat of dates, its width by default, and the order of its parts.
_DATES = {"YYMMDD": (6, "Ymd"), "MMDDYY": (6, "mdY"), "DDMMYY": (6, "dmY"), "DATE": (7, "dbY")}


@dataclass(frozen=True)
class Field:
    name: str = ""
    start: int = 0  # the bytes before it
    width: int = 0
    kind: Literal["text", "number", "date"] = "text"
    decimals: int = 0  # that are implied, unless the cell has a point
    order: str = ""  # of a date's parts, as letters of strptime
    missing: tuple[str, ...] = ()  # cells that stand for no value
    problem: Message | None = None


class Layout(NamedTuple):
    fields: list[Field]
    place: Message
    longest: int | None = None  # line, if it is stated
    padded: bool = True  # whether a line may end early
    headings: int = 0  # lines before the first record
    typed: bool = True


class _Token(NamedTuple):
    text: str
    line: int

    @property
    def word(self) -> str:
        return self.text.upper()

    @property
    def whole(self) -> int | None:
        is_whole = re.fullmatch(r"\d{1,9}", self.text, re.ASCII)
        return int(self.text) if is_whole else None


_Statement = list[_Token]


def _statements(text: str) -> Iterator[_Statement]:
    """Without comments. One that starts with * runs to the next semicolon, whatever its quotes."""
    statement: _Statement = []
    at, line = 0, 1
    while found := _TOKEN.match(text, at):
        end = found.end()
        among_fields = statement and statement[0].word == "INPUT" and statement[-1].line < line
        if text.startswith(("*", "%*"), at) and (not statement or among_fields):
            end = text.find(";", at) + 1 or len(text)
        elif found[0] == ";":
            yield from [statement] if statement else []
            statement = []
        elif not found["skipped"]:
            statement.append(_Token(found[0], line))
        at, line = end, line + text.count("\n", at, end)
    if statement:  # The program is cut, and this statement with it.
        yield [*statement, _Token("#", line)]


def _unclear(token: _Token) -> Message:
    return Message(
        "line {line} has {text!r}, which is not understood", line=token.line, text=token.text
    )


def _informat(token: _Token, own_informats: Mapping[str, Field]) -> Field:
    if not (found := _INFORMAT.fullmatch(token.word)):
        return Field(problem=_unclear(token))
    name, width, decimals = found[1], int(found[2] or 0), int(found[3] or 0)
    if name in own_informats:
        return replace(own_informats[name], width=width or own_informats[name].width)
    if name in _DATES:
        return Field(width=width or _DATES[name][0], kind="date", order=_DATES[name][1])
    if name in ("$", "$CHAR", "$F") and width:
        return Field(width=width)
    if name in ("", "F", "BEST") and width:
        return Field(width=width, kind="number", decimals=decimals)
    return Field(width=width, problem=_unclear(token))


def _invalue(body: _Statement, earlier: Mapping[str, Field]) -> Field:
    """One of the form ``'-9' = . '-8' = .A OTHER = (|2.|)``."""
    field, missing, rest = Field(kind="number"), [], body[::-1]
    while rest:
        token = rest.pop()
        following = [one.word for one in rest[-6:][::-1]]
        if token.text[0] in "'\"":
            missing.append(token.text[1:-1].strip())
        elif token.word == "OTHER" and following[:3] + following[4:] == list("=(||)"):
            field, rest = _informat(rest[-4], earlier), rest[:-6]
        elif token.word == "OTHER" and following[:2] + following[3:4] == list("=[]"):
            field, rest = _informat(rest[-3], earlier), rest[:-4]
        elif token.text == "=" and following and re.fullmatch(r"\.[A-Z_]?", following[0]):
            rest.pop()
        elif token.text != ",":
            return Field(problem=_unclear(token))
    width = max([field.width, *map(len, missing)])
    return replace(field, width=width, missing=(*field.missing, *missing))


class _Input:
    """Goes through one INPUT statement."""

    def __init__(self, statement: _Statement, informats: Mapping[str, Field]) -> None:
        self._rest, self._informats = statement[:0:-1], informats
        #: The bytes before the next field, or why those are unknown.
        self._at: int | Message = 0

    def _taken(self, pattern: str) -> _Token | None:
        fits = self._rest and re.fullmatch(pattern, self._rest[-1].word, re.ASCII)
        return self._rest.pop() if fits else None

    def _column(self) -> int | None:
        token = self._taken(r"\d{1,9}")
        return token.whole if token else None

    def _placed(self, name: _Token, field: Field) -> Field:
        start, field = self._at, replace(field, name=name.text)
        if isinstance(start, Message):
            return replace(field, width=0, problem=start)
        if field.width < 1 or not 0 <= start <= LONGEST - field.width:
            self._at = field.problem or Message(
                "line {line} does not say in which columns {text} lies",
                line=name.line,
                text=name.text,
            )
            return replace(field, width=0, problem=self._at)
        self._at = start + field.width
        if field.kind == "number" and not field.decimals and field.width > _EXACT_DIGITS:
            field = replace(field, kind="text")
        return replace(field, start=start)

    def _field(self, name: _Token) -> Field:
        while self._taken(r"\?"):  # It only silences SAS's log.
            pass
        is_text = self._taken(r"\$")
        if informat := self._taken(r"\$?\w+\.\d*"):
            informat = informat._replace(text="$" * bool(is_text) + informat.text)
            return self._placed(name, _informat(informat, self._informats))
        if (first := self._column()) is None:
            return self._placed(name, Field())
        last = self._column() if self._taken("-") else first
        decimals = self._taken(r"\.\d{1,2}")
        self._at, width = first - 1, (last or 0) - first + 1
        field = Field(width=width, decimals=int(decimals.text[1:]) if decimals else 0)
        return self._placed(name, field if is_text else replace(field, kind="number"))

    def fields(self) -> Iterator[Field]:
        while self._rest:
            token = self._rest.pop()
            if _NAME.fullmatch(token.text):
                yield self._field(token)
            elif token.text == "@" and (column := self._column()) is not None:
                self._at = column - 1
            elif token.text == "+" and isinstance(self._at, int) and (skipped := self._column()):
                self._at += skipped
            else:
                self._at = _unclear(token)
                if token.text in "@+":
                    self._taken(r"[A-Z_]\w*")  # A variable that holds a column, and is no field.


def _option(infile: _Statement, name: str) -> int | None:
    words = [token.word for token in infile[:-2]]
    return infile[words.index(name) + 2].whole if name in words else None


def _obstacle(step: Sequence[_Statement]) -> Message | None:
    """What makes a step more than one record to a line, with its fields in fixed columns."""
    telling = {"INPUT": ("#", "/"), "INFILE": ("DSD", "DLM", "DELIMITER", "DLMSTR")}
    inputs = 0
    for statement in step:
        for token in statement:
            inputs += token.word == "INPUT" and statement[0].word in ("INPUT", "IF", "ELSE", "WHEN")
            if inputs > 1:
                return Message("line {line} has a second INPUT statement", line=token.line)
            if token.word in telling.get(statement[0].word, ()):
                return _unclear(token)
    return None


def _changes(step: Sequence[_Statement]) -> Iterator[tuple[str, Message]]:
    for statement in step:
        words = ["THEN", *(token.word for token in statement), ""]
        for k, token in enumerate(statement):
            if words[k] in ("THEN", "ELSE") and words[k + 2] == "=":
                yield token.word, Message("line {line} changes its values", line=token.line)


def _layout_of(
    step: Sequence[_Statement], informats: Mapping[str, Field], place: Message
) -> Layout:
    first = {statement[0].word: statement for statement in reversed(step)}
    infile, obstacle, changes = first.get("INFILE", []), _obstacle(step), dict(_changes(step))
    fields = [
        replace(field, problem=obstacle or field.problem or changes.get(field.name.upper()))
        for field in _Input(first["INPUT"], informats).fields()
    ]
    padded = any(token.word in ("MISSOVER", "TRUNCOVER", "PAD") for token in infile)
    headings = max((_option(infile, "FIRSTOBS") or 1) - 1, 0)
    return Layout(fields, place, _option(infile, "LRECL"), padded, headings)


def _steps(text: str, path: Path) -> list[tuple[str, Layout]]:
    """The DATA steps that have an INPUT statement, by their names without a library."""
    informats: dict[str, Field] = {}
    steps: list[tuple[str, list[_Statement], dict[str, Field]]] = [("", [], informats)]
    for statement in _statements(text):
        keyword, name = statement[0].word, statement[:2][-1].text
        if keyword == "INVALUE":
            informats[name.upper()] = _invalue(statement[2:], informats)
        elif keyword in ("DATA", "PROC", "RUN") and name != "=":
            own_name = name.rpartition(".")[2] if keyword == "DATA" else ""
            steps.append((own_name, [], dict(informats)))
        else:
            steps[-1][1].append(statement)
    return [
        (name, _layout_of(step, known, Message("{path}, step {name!r}", path=path, name=name)))
        for name, step, known in steps
        if any(statement[0].word == "INPUT" for statement in step)
    ]


def _program(given: str | os.PathLike[str]) -> tuple[str, Path]:
    path, *others = find_files(given)
    if others:
        raise DataError("layout={given!r} stands for several files. Name one.", given=str(given))
    with refusing_unreadable(Message("{path}", path=path)), open_bytes(path) as file:
        content = file.read(_MOST_PROGRAM_BYTES)
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        content = content.decode("utf-16", errors="replace").encode()
    if len(content) == _MOST_PROGRAM_BYTES:
        content = b""
    return re.sub(r"\r\n?", "\n", decode_leniently(content).lstrip("\ufeff")), path


def _of_program(given: str | os.PathLike[str], step: str | None) -> Layout:
    text, path = _program(given)
    steps = [(name, layout) for name, layout in _steps(text, path) if layout.fields]
    if not steps:
        raise DataError(
            "{path} has no INPUT statement with fields. As layout=, give the SAS program that came "
            "with the data, and check that its quotes and comments are closed.",
            path=path,
        )
    wanted = step and step.rpartition(".")[2].upper()
    chosen = [layout for name, layout in steps if wanted in (None, name.upper())]
    if len({(*layout.fields, layout.longest) for layout in chosen}) != 1:
        problem = Message("no DATA step {step!r}", step=step) if not chosen else None
        raise DataError(
            "{path} has {problem}. Name one with step= (--step), and give each a name of its own. "
            "Its steps are {steps}.",
            path=path,
            problem=problem or own("several DATA steps that differ"),
            steps=own(str(listing([name for name, _ in steps], most=4 * LISTED_COLUMNS))),
        )
    return chosen[0]


def _listed(item: Any) -> Field:
    match item:
        case [str(name), Integral() as first, Integral() as width]:
            if 0 < int(first) <= LONGEST and 0 < int(width) <= LONGEST:
                return Field(name, int(first) - 1, int(width))
    raise DataError(
        "layout= cannot have {item!r}. Give (name, first column, width) for each field, with "
        "columns counted from 1; or the path of a SAS input program.",
        item=item,
    )


def layout_of(given: Any, step: str | None) -> Layout:
    if isinstance(given, str | os.PathLike):
        return _of_program(given, step)
    return Layout([*map(_listed, given or [given])], own("the layout"), typed=False)
