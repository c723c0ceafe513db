"""Results in the format that the flags ask for: a table, CSV, JSON or a picture."""

import csv
import json
import math
import sys
from collections.abc import Sequence
from typing import Any

import pandas as pd

from .._choices import TABLE_ENDINGS, TABLE_FORMATS
from .._cohort.balance import Balance, has_balance
from .._cohort.cohort import Cohort, data_of
from .._errors import DataError, require, warn_discreetly
from .._messages import own
from .._results.canvas import picture
from .._results.disclosure.rule import Rule
from .._results.format import Grid
from .._results.results import Curve, OverTime, Result
from .files import BINARY, PROMISING, Outputs, check_targets, ending_of, print_text
from .flags import CommandLine

#: A curve can have a point per subject. A table is for reading; CSV and JSON have them all.
_TABLE_POINTS = 200
#: Wider than any table, so that Rich never cuts a number to fit the terminal.
_CONSOLE_WIDTH = 10_000
_PICTURE_KINDS = ("png", "svg", "pdf")
#: Each format, by the ending of its files.
_FORMATS = {"csv": "csv", "json": "json", **TABLE_ENDINGS}
#: Makes a file of HTML tables a page that a browser or a word processor reads as UTF-8.
_PAGE_HEAD = '<!DOCTYPE html>\n<meta charset="utf-8">\n<title>Tables</title>\n'
#: What starts a formula in a spreadsheet, also in the full-width forms of East Asian text.
_FORMULA_SIGNS = tuple("=+-@＝＋－＠")
#: Where a spreadsheet splits at these, only quotes keep such text in one cell.
_OTHER_SEPARATORS = frozenset(";\t\r")


def _check_result_ending(ending: str, format: str | None) -> None:
    """With ``--format`` the user has said which text they want, so a clash is only a warning."""
    honoured = ending in _FORMATS and format in (None, _FORMATS[ending])
    if honoured or ending not in PROMISING:
        return
    if format is None or ending in BINARY:
        raise DataError(
            "--output cannot write a .{ending} file. End its name in .csv or .json, or in .txt, "
            ".md, .tex or .html for a table.",
            ending=own(ending),
        )
    warn_discreetly(
        f"--format {format} overrides the ending of --output, so the file will not hold what "
        f".{ending} promises. Change one of them."
    )


def check_output(flags: CommandLine, inputs: Sequence[str | None], writes: str | None) -> None:
    """Refuse before any work what could not be written after it.

    A command that `writes` one thing only, "html" or "saved", does not go by ``--format``.
    """
    format, plot = writes or flags.format, flags.get("plot")
    check_targets([flags.output, plot], inputs)
    ending = ending_of(flags.output or "")
    if format == "html" and ending in PROMISING - {"html", "htm"}:
        raise DataError(
            "A page of HTML cannot be a .{ending} file. End --output in .html.", ending=own(ending)
        )
    if format != "saved":
        _check_result_ending(ending, format)
    elif ending in {*PROMISING, "toml"} - {"fastcost", "arrow", "feather"}:
        raise DataError(
            "A saved Cohort cannot be a .{ending} file. End --output in .fastcost.",
            ending=own(ending),
        )
    if plot:
        if ending_of(plot) not in _PICTURE_KINDS:
            raise DataError("--plot takes a file name that ends in .png, .svg or .pdf.")
        require("matplotlib", "plot")


def _format(flags: CommandLine) -> str:
    return str(flags.format or _FORMATS.get(ending_of(flags.output or ""), "table"))


def is_table(flags: CommandLine) -> bool:
    return _format(flags) not in ("csv", "json")


def balance_of(cohort: Cohort, rule: Rule | None) -> Result | None:
    return cohort.balance._under(rule) if has_balance(data_of(cohort)) else None


def caption(results: Sequence[Result], balance: Result | None) -> str:
    """The titles, counts and balance, for which CSV and JSON have no room."""
    titles = [result._about.title for result in results]
    text = "\n".join([*titles, *(grid.text() for grid in _counts(results[0]))])
    if balance is None:
        return text
    return f"{text}\n\n{_plain_text(_balance_blocks(balance, results[0]))}"


def write_results(results: Sequence[Result], balance: Result | None, flags: CommandLine) -> None:
    """The results and the plot of the first: both, or neither."""
    with Outputs() as outputs:
        if flags.plot:
            drawn = picture(results[0].plot, ending_of(flags.plot))
            with outputs.open(flags.plot) as file:
                file.write(drawn)
        if _format(flags) == "table" and flags.output is None:
            on_terminal = sys.stdout is not None and sys.stdout.isatty()
            print_text((_terminal_text if on_terminal else _plain_text)(_blocks(results, balance)))
        else:
            text = _file_text(results, balance, flags)
            with outputs.open(flags.output) as file:
                file.write(text.encode())


def _file_text(results: Sequence[Result], balance: Result | None, flags: CommandLine) -> str:
    format = _format(flags)
    if format == "table":
        return _plain_text(_blocks(results, balance))
    if format in TABLE_FORMATS:
        parts = [*results, balance] if balance else results
        head = _PAGE_HEAD if format == "html" and flags.output is not None else ""
        return head + "\n".join(part.table(format) for part in parts)
    frames = [result.to_frame() for result in results]
    if len(frames) > 1:  # As objects, whole numbers stay whole where another lacks their column.
        frames = [pd.concat([frame.astype(object) for frame in frames], ignore_index=True)]
    return _as_csv(frames[0]) if format == "csv" else _as_json(frames[0])


def _inert(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    if not isinstance(cell, str):
        return cell
    risky = cell.startswith(("\t", "\r")) or cell.lstrip().startswith(_FORMULA_SIGNS)
    return "'" + cell if risky else cell


def _as_csv(frame: pd.DataFrame) -> str:
    """As no spreadsheet will run it."""
    texts = [name for name in frame if not pd.api.types.is_numeric_dtype(frame[name])]
    inert = {name: pd.Series(list(map(_inert, frame[name])), dtype=object) for name in texts}
    frame = frame.assign(**inert)
    cells = (cell for name in texts for cell in frame[name].unique() if isinstance(cell, str))
    needs_quotes = any(map(_OTHER_SEPARATORS.intersection, cells))
    quoting = csv.QUOTE_NONNUMERIC if needs_quotes else csv.QUOTE_MINIMAL
    return str(frame.to_csv(index=False, lineterminator="\n", quoting=quoting))


def _finite_or_null(value: Any) -> Any:
    infinite = isinstance(value, float) and math.isinf(value)
    return None if pd.isna(value) or infinite else value


def _as_json(frame: pd.DataFrame) -> str:
    """Strict JSON: an array with one row on each line."""
    lines = []
    for row in frame.to_dict("records"):
        strict = {name: _finite_or_null(value) for name, value in row.items()}
        lines.append(json.dumps(strict, allow_nan=False, default=str))
    return "[\n" + ",\n".join(lines) + "\n]\n"


def balance_text(balance: Result) -> str:
    """Without its notes, which have been warnings."""
    return _plain_text([balance._about.title, *balance._grids()])


def _counts(result: Result) -> list[Grid]:
    return [result._count_grid()] if result._about.counts else []


def _balance_blocks(balance: Result, result: Result) -> list[str | Grid]:
    """With its own effective sizes, where the result's are not those of the balanced groups."""
    differences, sizes, *scores = balance._grids()
    is_own = isinstance(balance, Balance) and bool(scores) and not balance._counts_as(result)
    return [balance._about.title, differences, *[sizes] * is_own, *scores]


def _blocks(results: Sequence[Result], balance: Result | None) -> list[str | Grid]:
    blocks: list[str | Grid] = []
    for result in results:
        if isinstance(result, Curve | OverTime):
            blocks += [result._about.title, result._grid(_TABLE_POINTS)]
        else:
            blocks += [result._about.title, result._grid()]
    blocks += _counts(results[0])
    return blocks if balance is None else blocks + _balance_blocks(balance, results[0])


def _plain_text(blocks: Sequence[str | Grid]) -> str:
    texts = [block if isinstance(block, str) else block.text() for block in blocks]
    return "\n\n".join(texts) + "\n"


def _terminal_text(blocks: Sequence[str | Grid]) -> str:
    import rich.box
    import rich.console
    import rich.table

    console = rich.console.Console(markup=False, highlight=False, emoji=False, width=_CONSOLE_WIDTH)
    console.begin_capture()
    for block in blocks:
        if isinstance(block, str):
            console.print(block, style="bold")
            continue
        table = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for j, name in enumerate(block.header):
            table.add_column(name, justify="left" if j < block.labels else "right")
        for row in block.rows:
            table.add_row(*row)
        console.print(table)
    return console.end_capture()
