"""The files of Stata, SAS and SPSS. Labelled values keep their codes."""

import mmap
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from .._errors import require
from .._messages import Message
from .arrays import to_arrow
from .batch import BATCH_ROWS
from .cells import as_floats, is_text
from .content import uncompressed
from .placeholders import day_number
from .spellings import EPOCHS

#: They are read in larger steps, since skipping rows means reading them.
_STAT_ROWS = 16 * BATCH_ROWS

#: Display formats that mark a date, and the stored units in a day.
_DATE_FORMATS = (
    (r"%-?t[cC].*", 86_400_000),
    (r"%-?t?d.*", 1),
    (r"(?i)(DATETIME|DATEAMPM|DTDATE|MDYAMPM|(E|B|IS)8601D[TNZ])[\d.]*", 86_400),
    (
        r"(?i)(DATE|(YYMMDD|MMDDYY|DDMMYY)[BCDNPS]?|(E|B|IS)8601DA|WORDDAT[EX]|WEEKDAT[EX]"
        r"|MONYY|(YYMM|MMYY|YYQR?)[CDNPS]?|YYMON|JULIAN|NLDATE)[\d.]*",
        1,
    ),
)
#: SPSS counts seconds from the eve of the Gregorian calendar, whatever it displays.
_SPSS_DATE_FORMATS = ((r"([AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR)[\d.]*", 86_400),)
_SPSS_EPOCH = day_number("1582-10-14")
#: A transport file is made of records this long, the last of which is filled up with spaces.
_XPORT_RECORD = 80
_XPORT_ROWS_FOLLOW = re.compile(rb"HEADER RECORD\*{7}OBS(?:V8)? +HEADER RECORD!{7}(.{32})")


def _check_transport_file(path: Path, row_bytes: int) -> None:
    """Version 5 does not say how many rows it has, and ReadStat takes what is there."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        found = _XPORT_ROWS_FOLLOW.search(content)
        if found is None or not row_bytes:
            return
        size = len(content)
        rows, spare = divmod(size - found.end(), row_bytes)
        padded = size % _XPORT_RECORD == 0 and spare < _XPORT_RECORD
        stated_rows = int(found[1]) if found[1].strip().isdigit() else 0
        if not padded or content[size - spare :].strip(b" \0") or rows < stated_rows:
            raise OSError(Message("it is cut short, or holds more than one data set"))


class StatFile:
    from_text = False
    first_row = 1

    def __init__(self, path: Path, kind: str, encoding: str | None) -> None:
        """`kind` is pyreadstat's name for the format."""
        self._path = path
        self._kind = kind
        self._pyreadstat = require("pyreadstat", "files")
        self._reader = getattr(self._pyreadstat, f"read_{kind}")
        self._encoding = encoding
        with uncompressed(path) as plain:
            _, meta = self._call(plain, metadataonly=True)
            if kind == "xport":
                _check_transport_file(plain, sum(meta.variable_storage_width.values()))
        self.names: list[str] = list(meta.column_names)
        self.size: int | None = meta.number_rows
        self._types = meta.readstat_variable_types
        self._formats = meta.original_variable_types
        self.periods = {
            position: found[1]
            for position, name in enumerate(self.names)
            if (found := re.match(r"%-?t([wmqhy])", self._formats.get(name) or ""))
        }

    def _call(self, path: Path, **options: Any) -> Any:
        try:
            return self._reader(str(path), encoding=self._encoding, **options)
        except (self._pyreadstat.ReadstatError, self._pyreadstat.PyreadstatError) as error:
            raise OSError(str(error)) from error

    def _as_stored(self, name: str, values: Any) -> pa.Array:
        """The column, as dates if its display format says so."""
        column = to_arrow(values)
        formats: Sequence[tuple[str, int]] = _DATE_FORMATS
        epoch: float = EPOCHS["sas"]
        if self._kind == "sav":
            formats, epoch = _SPSS_DATE_FORMATS, _SPSS_EPOCH
        for pattern, units in formats:
            if not is_text(column) and re.fullmatch(pattern, self._formats.get(name) or ""):
                days = np.floor(as_floats(column) / units) + epoch
                return pa.array(days, from_pandas=True).cast(pa.int32()).cast(pa.date32())
        if self._types[name] == "float":  # Widened, it would hide that long ids have been rounded.
            return column.cast(pa.float32())
        return column

    def read(self, positions: Sequence[int]) -> Iterator[list[pa.Array]]:
        names = [self.names[position] for position in positions]
        offset = 0
        with uncompressed(self._path) as plain:
            while self.size is None or offset < self.size:
                frame, _ = self._call(
                    plain,
                    usecols=list(dict.fromkeys(names)),
                    row_offset=offset,
                    row_limit=_STAT_ROWS,
                    disable_datetime_conversion=True,
                )
                yield [self._as_stored(name, frame[name]) for name in names]
                if len(frame) < _STAT_ROWS:
                    break
                offset += _STAT_ROWS
