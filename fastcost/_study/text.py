"""A study file's text, however an editor has saved it, with its paths and its DuckDB queries."""

import contextlib
import glob
import json
import os
import re
import tempfile
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._errors import DataError, require, system_words, warn_discreetly
from .._messages import Message, own
from ..kernels.jit import thread_count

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
_TOKEN = re.compile(
    r"""(?P<comment>--[^\n]*|/\*.*?\*/)
      | (?P<quoted>'(?:[^']|'')*'|"(?:[^"]|"")*")
      | \$(?P<tag>\w*)\$.*?\$(?P=tag)\$
      | (?P<bare>[^\W\d]\w*(?:\.\w+)*)
      | \S""",
    re.VERBOSE | re.DOTALL,
)
#: A table follows each of these words.
_BEFORE_TABLE = {"from", "join", "pivot", "unpivot", "attach"}
#: After one of these, a comma no longer separates tables.
_AFTER_TABLES = {"select", "where", "group", "having", "qualify", "window", "order", "into", ";"}
#: Functions whose first argument is a path, or a list of paths.
_READER = re.compile(r"read_\w+|\w+_scan|parquet_\w+|sniff_csv|glob|st_read")
#: Functions in which "from" comes before a value.
_WITH_FROM = {"extract", "trim", "substring", "overlay"}
#: Without quotes, DuckDB takes a table's name for a file's if it ends so.
_BARE_FILE = re.compile(r".+\.(csv|tsv|parquet|json|jsonl)(\.gz|\.zst)?", re.IGNORECASE)
_URL = re.compile(r"[A-Za-z][\w+]+:")
#: Among tokens joined by spaces: the column filename against text that a whole path cannot match.
_FILENAME_COMPARED = re.compile(
    r"\bfilename (?:(?:[=!<>] )+|(?:not )?(?:in \( |i?like ))'[^%]|' (?:[=!<>] )+filename\b"
    r"|\b(?:case|starts_with \(|left \(|substr(?:ing)? \() filename\b"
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


def read_toml(path: Path) -> Mapping[str, Any]:
    text = _decoded(_bytes_of(path), path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        if place := re.search(r"at line (\d+)", str(error)):
            line = text.split("\n")[int(place[1]) - 1]
        else:
            line = text.rstrip().rpartition("\n")[2]
        remedy = next((advice for slip, advice in _SLIPS if slip.search(line)), "Correct it.")
        if str(error).startswith("Cannot"):  # Overwrite a value, or declare a table twice.
            remedy = "Give each key and each table once."
        raise DataError(
            "{path} is not valid TOML: {error}. The line is {line!r}. {remedy}",
            path=path,
            error=error,
            line=line,
            remedy=own(remedy),
        ) from None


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


@dataclass
class _Bracket:
    """What is known inside one pair of brackets."""

    opener: str = ""  # the word before it
    lists_tables: bool = False
    lists_paths: bool = False


def _table_tokens(sql: str) -> Iterator[re.Match[str]]:
    """The tokens that stand where a table or a path does."""
    brackets = [_Bracket()]
    expected, previous = False, ""
    for token in _TOKEN.finditer(sql):
        if token["comment"]:
            continue
        word, inside = token[0].lower(), brackets[-1]
        if expected and word in ("database", "if", "not", "exists"):  # They may follow "attach".
            continue
        if expected:
            yield token
        if word == "(":
            brackets.append(_Bracket(previous))
            expected = expected or bool(_READER.fullmatch(previous))
        elif word in ("[", "{"):
            brackets.append(_Bracket(lists_paths=expected))
        elif word == ",":
            expected = inside.lists_tables or inside.lists_paths
        elif word in _BEFORE_TABLE:
            expected = inside.opener not in _WITH_FROM and previous != "distinct"
            inside.lists_tables = inside.lists_tables or expected
        else:
            expected = False
            if word in _AFTER_TABLES:
                inside.lists_tables = False
            if word in (")", "]", "}") and len(brackets) > 1:
                brackets.pop()
        previous = word


def _path_in(token: re.Match[str]) -> str | None:
    if token["quoted"]:
        quote = token[0][0]
        text = token[0][1:-1].replace(quote * 2, quote)
        is_name = quote == '"' and not re.search(r"[./\\]", text)
        return None if is_name or _URL.match(text) else text
    return token[0] if _BARE_FILE.fullmatch(token[0]) else None


def _words(sql: str) -> list[re.Match[str]]:
    return [token for token in _TOKEN.finditer(sql) if not token["comment"]]


def _check_whole_paths(sql: str, folder: Path) -> None:
    """Where a query could tell that its paths now start with the study's folder."""
    words = [token[0].lower() for token in _words(sql)]
    keyed = [part for part in folder.parts if "=" in part]
    if keyed and "hive_partitioning" not in words:
        raise DataError(
            "The study lies under a folder named {name!r}, from which DuckDB would make a column, "
            "in place of any that the files have. Rename the folder, or read the files with "
            "hive_partitioning = false.",
            name=keyed[0],
        )
    if _FILENAME_COMPARED.search(" ".join(words)):
        warn_discreetly(
            "In a study's query, filename is the whole path and not the name as written. To "
            "compare it with a name, write parse_filename(filename)."
        )


def on_one_line(message: str) -> str:
    """DuckDB's reason without the caret under its quoted line, which needs that line above it."""
    return re.sub(r"\s*\n\s*", " ", re.sub(r"\n *\^+", "", message))


def _set_zone(connection: Any, zone: str) -> None:
    known = connection.execute(
        "select name from pg_timezone_names() where lower(name) = lower(?)", [zone]
    ).fetchone()
    if known is None:
        raise DataError(
            "time_zone={zone!r} is unknown. Give a name such as 'America/New_York' or 'UTC'.",
            zone=zone,
        )
    connection.execute("set TimeZone = ?", [known[0]])


@dataclass(frozen=True)
class SqlQuery:
    """DuckDB's own search path comes after the working directory, where a file of the same name
    would be read in silence. So the paths are written out in the query."""

    sql: str
    folder: Path
    #: The files that it names.
    paths: list[str]

    @classmethod
    def of(cls, sql: str, folder: Path) -> "SqlQuery":
        folder = folder.absolute()
        pieces, paths, done = [], [], 0
        for token in _table_tokens(sql):
            if written := _path_in(token):
                path = located(written, folder)
                matches = glob.glob(path, recursive=True)
                if os.path.isfile(path):
                    paths.append(path)
                    if matches:  # DuckDB tries a name with brackets as a glob first.
                        path = glob.escape(path)
                else:
                    paths += matches
                pieces += [sql[done : token.start()], "'", path.replace("'", "''"), "'"]
                done = token.end()
        files = [path for path in paths if os.path.isfile(path)]
        if files:
            _check_whole_paths(sql, folder)
        return cls("".join([*pieces, sql[done:]]), folder, files)

    def mentions(self, name: str) -> bool:
        return any(token[0].strip('"').lower() == name.lower() for token in _words(self.sql))

    @contextlib.contextmanager
    def relation(self, time_zone: str | None, tables: Mapping[str, Any]) -> Iterator[Any]:
        """Its result, not yet computed, in a database of its own that lasts while it is read."""
        duckdb = require("duckdb", "sql")
        with tempfile.TemporaryDirectory(prefix="fastcost-") as spill:
            settings = {
                "threads": thread_count(),
                "autoinstall_known_extensions": False,
                "python_enable_replacements": False,  # Or a table's name could mean our variable.
                "temp_directory": spill,  # By default, in the working directory.
            }
            with duckdb.connect(config=settings) as connection:
                try:
                    connection.execute("set enable_progress_bar = false")  # It prints on stdout.
                    _set_zone(connection, time_zone or "UTC")  # Never the machine's own.
                    connection.execute("set file_search_path = ?", [str(self.folder)])
                    for name, table in tables.items():
                        connection.register(name, table)
                    earlier = connection.extract_statements(self.sql)[:-1]
                    if any(one.type == duckdb.StatementType.SELECT for one in earlier):
                        raise DataError(
                            "The query has several selects, and only the last would count. Join "
                            "them with 'union all'."
                        )
                    # DuckDB cannot build on a query that ends in a semicolon and a comment.
                    ends = [token.end() for token in _words(self.sql) if token[0] != ";"]
                    relation = connection.sql(self.sql[: max(ends, default=0)])
                except duckdb.Error as error:
                    curly = CURLY_QUOTES.search(str(error))
                    raise DataError(
                        "The query failed: {reason}. {remedy}",
                        reason=on_one_line(str(error)).strip().rstrip("."),
                        remedy=STRAIGHT_QUOTES if curly else own("Correct it."),
                    ) from None
                if relation is None:
                    raise DataError("The query gives no table. End it with a select.")
                yield relation
