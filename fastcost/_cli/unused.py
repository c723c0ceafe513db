"""What a layout or its files leave unused, of the flags for the data."""

import contextlib
from collections.abc import Sequence

from .._errors import DataError, warn_discreetly
from .._intake.stops import stop_like
from .._messages import Message, listing
from .._reading.columnar import FeatherFile, ParquetFile
from .._reading.delimited import DelimitedFile
from .._reading.excel import ExcelFile
from .flags import CommandLine
from .layouts import Layout, first_table, tables_at


def warn_of_unused_flags(flags: CommandLine, layout: Layout) -> None:
    _check_ids(flags.id, layout)
    if layout == "claims":
        flags.needless(
            "time",
            "event",
            "event_value",
            because="claims take follow-up from --entry, --death and --end",
        )
        flags.needless("inclusive", because="both end days of a dated claim always count")
        _check_deaths(flags)
    else:
        flags.needless("dates", because=f"{layout} have times, not calendar dates")
    if {"sheet", "delimiter", "encoding"}.intersection(flags.typed):
        _check_spelling(flags)


def warn_of_no_deaths(remedy: str) -> None:
    """Forgetting them is easy, and the dead would then be followed at no cost."""
    warn_discreetly(
        "No dates of death are given, so nobody dies, and a subject's last date counts as "
        f"censoring. If any died, name the column {remedy}."
    )


def _check_deaths(flags: CommandLine) -> None:
    if not (flags.entry and flags.subjects):
        return  # That is an error, which comes next.
    if not flags.death:
        warn_of_no_deaths("with --death")
        flags.needless("death_grace", "after_death", because="nobody dies", remedy="add --death")
    elif "death_grace" in flags.typed and not flags.coverage:
        subjects = first_table(flags, flags.subjects)
        if flags.end and not any(map(subjects.has, flags.end)):
            flags.needless(
                "death_grace", because="it follows the end of a column or of --coverage, not a date"
            )


def _check_ids(ids: Sequence[str], layout: Layout) -> None:
    if layout in ("records", "claims"):
        used, rule = (
            {*ids[:1], *ids[-1:]},
            "the first names the records' id, the last the subjects'",
        )
    else:
        used, rule = {*ids[:1]}, f"{layout} have one id, which is the first"
    if unused := [id for id in ids if id not in used]:
        warn_discreetly(
            f"--id {listing(unused)} has no effect: {rule}. Leave it out. An id in several columns "
            "must first be joined into one."
        )


def _check_spelling(flags: CommandLine) -> None:
    paths = [*flags.files, flags.subjects, flags.get("censoring_periods"), flags.coverage]
    # A file that cannot be opened is reported where it is read, with its own columns.
    with contextlib.suppress(DataError):
        readers = {type(t._reader) for path in paths if path for t in tables_at(flags, path)}
        if ExcelFile not in readers:
            flags.needless("sheet", because="none of the data is in an Excel file")
        if DelimitedFile not in readers:
            flags.needless("delimiter", because="none of the data is in a text file")
        if readers <= {ExcelFile, FeatherFile, ParquetFile}:
            flags.needless("encoding", because="Parquet and Excel files fix their own")


def remark_on_stops(flags: CommandLine, layout: Layout) -> Message | None:
    """A line for records without a stop. Where a column looks like one, the Cohort has warned."""
    if layout not in ("records", "claims") or flags.stop not in (None, "", "stop"):
        return None
    tables = [first_table(flags, path) for path in flags.files]
    lacking = [table for table in tables if not table.has("stop")]
    if not lacking:
        return None
    if layout == "records" and len(lacking) == len(tables):
        flags.needless("stop", "inclusive", because="the records have no stop column")
    if layout == "claims" and len(lacking) == len(tables):
        flags.needless(
            "missing_stop", because="the claims have no stop column", remedy="add --stop"
        )
    used = [flags.time, flags.event]
    if any(stop_like(table.named_columns(), flags.start_name, used) for table in lacking):
        return None
    places = listing(table.place for table in lacking)
    if layout == "claims" and flags.dates == "month":
        return Message(
            "There is no stop column in {places}, so a claim lasts its month, or its one day.",
            places=places,
        )
    return Message(
        "There is no stop column in {places}, so each amount falls at its start.", places=places
    )
