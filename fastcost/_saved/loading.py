"""From a file to a Cohort, or to the reason why it holds none."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from .._data.data import CohortData
from .._errors import DataError, system_words
from .._messages import Message
from .container import Container, Refused
from .description import cohort_in, column_names_in
from .entries import Impossible

#: How Arrow, pandas and Python refuse values that are not what their types say.
_MALFORMED = (
    *(pa.ArrowException, OSError, StopIteration),
    *(ValueError, TypeError, LookupError, ArithmeticError, RecursionError),
)


@contextlib.contextmanager
def _opened(path: str | os.PathLike[str]) -> Iterator[Container]:
    given = Path(path).expanduser()
    try:
        if given.exists() and not given.is_file():
            why = Message("is a folder, a device or a pipe. Name a saved Cohort's file")
            raise Refused(Message("{path} {why}.", path=given, why=why))
        with given.open("rb") as file:
            yield Container(file, given)
    except Refused as refusal:
        raise DataError("{why}", why=refusal.args[0]) from None
    except MemoryError:  # Arrow's is among its other errors too.
        raise
    except (Impossible, *_MALFORMED) as error:
        if isinstance(error, OSError) and error.strerror:  # Arrow's own have none.
            raise DataError(
                "{path} cannot be read: {why}. Check its name.", path=given, why=system_words(error)
            ) from error
        malformed = Message("a value is malformed ({error})", error=error)
        raise DataError(
            "{path} matches its checksums, but no Cohort could have been saved so: {why}. Build it "
            "again from the data.",
            path=given,
            why=error.args[0] if isinstance(error, Impossible) else malformed,
        ) from error


def load(path: str | os.PathLike[str]) -> CohortData:
    with _opened(path) as container:
        return cohort_in(container)


def column_names(path: str | os.PathLike[str]) -> list[str]:
    """Of the subjects' own columns, from the footer alone."""
    with _opened(path) as container:
        return column_names_in(container.cohort)
