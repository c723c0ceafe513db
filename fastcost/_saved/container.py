"""An Arrow IPC file in which every byte is under a checksum, and which has a format version.

Its parts are the head, which ends with a batch without rows; each further batch; and the mark that
ends the stream. The footer lists their checksums, and has its own.
"""

import io
import json
import math
import os
import re
import secrets
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from .._messages import Message, own
from .._results.format import label
from ..kernels.arrays import Bytes
from ..kernels.jit import thread_map

VERSION = 2
SUFFIX = ".fastcost"
#: Keys of the schema's metadata, and of the footer's.
FORMAT_KEY, COHORT_KEY = b"fastcost.format", b"fastcost.cohort"
PARTS_KEY, CHECKSUM_KEY = b"fastcost.parts", b"fastcost.checksum"

_MAGIC = b"ARROW1"
_START = _MAGIC + b"\0\0"
_END_OF_STREAM = b"\xff\xff\xff\xff\0\0\0\0"
#: The footer is followed by its length in four bytes, and the magic.
_ENDING = 4 + len(_MAGIC)
_BLANK_CHECKSUM = b"crc32:00000000"
_MARKS = re.compile(b"|".join(map(re.escape, [FORMAT_KEY, COHORT_KEY, CHECKSUM_KEY])))
#: They are sought this far from a file's ends.
_GLANCE = 1 << 20
_RESTORE = "Copy it again, or build it again from the data"
_FOREIGN = (
    "is not a saved Cohort. Make one with Cohort.save or 'fastcost build'; if this one is "
    "compressed, unpack it"
)

_Value = TypeVar("_Value")
#: Any JSON object.
Form = dict[str, object]

#: Up to here a float holds every whole number.
_LARGEST_COUNT = 2**53


class Impossible(Exception):
    """What a file holds is no Cohort. Its argument is a Message, and a clause."""


def demand(condition: object, otherwise: str) -> None:
    """`otherwise` is our own words, with nothing from the data."""
    if not condition:
        raise Impossible(own(otherwise))


class Entry(NamedTuple):
    value: Any
    place: str  # in our own words and keys

    @classmethod
    def parsed(cls, text: bytes | None, place: str) -> "Entry":
        try:
            return cls(json.loads(text or b""), place)
        except (ValueError, RecursionError):
            raise Impossible(Message("{it} is missing, or is not JSON", it=own(place))) from None

    def _of_type(self, words: str, *types: type) -> Any:
        demand(type(self.value) in types, f"{self.place} is not {words}")
        return self.value

    def at(self, key: str) -> "Entry":
        demand(key in self._of_type("an object", dict), f"{self.place} lacks {key}")
        return Entry(self.value[key], f"{self.place}.{key}")

    def optional(self, key: str) -> "Entry | None":
        """The key must be there, and may be null."""
        entry = self.at(key)
        return None if entry.value is None else entry

    def added(self, key: str) -> "Entry | None":
        """As `optional`, for a key that format 1 lacks."""
        return self.optional(key) if key in self._of_type("an object", dict) else None

    def added_items(self, key: str) -> list["Entry"]:
        """Of a list that format 1 lacks."""
        entry = self.added(key)
        return entry.items() if entry else []

    def keys(self, allowed: Collection[str]) -> list[str]:
        keys = list(self._of_type("an object", dict))
        demand(set(keys) <= set(allowed), f"{self.place} has an unknown key")
        return keys

    def items(self) -> list["Entry"]:
        return [Entry(item, f"an item of {self.place}") for item in self._of_type("a list", list)]

    def by_name(self) -> dict[str, "Entry"]:
        named = {one.at("name").text(): one for one in self.items()}
        demand(len(named) == len(self.items()), f"{self.place} has a name twice")
        return named

    def text(self) -> str:
        return str(self._of_type("text", str))

    def choice(self, choices: Collection[str]) -> str:
        if self.text() not in choices:  # They may be the file's own, such as its categories.
            place, offered = own(self.place), ", ".join(choices)
            raise Impossible(Message("{place} is none of {offered}", place=place, offered=offered))
        return self.text()

    def flag(self) -> bool:
        return bool(self._of_type("true or false", bool))

    def whole(self) -> int:
        return int(self._of_type("a whole number", int))

    def tally(self) -> int:
        demand(0 <= self.whole() <= _LARGEST_COUNT, f"{self.place} is not a count")
        return self.whole()

    def number(self) -> float:
        number = float(self._of_type("a number", int, float))
        demand(math.isfinite(number), f"{self.place} is not finite")
        return number


class Fields:
    """The columns with one value per subject: named when added, and checked when taken."""

    def __init__(self, arrays: dict[str, pa.Array] | None = None) -> None:
        self.arrays = arrays or {}

    def add(self, name: str, values: pa.Array | np.ndarray) -> str:
        """Returns the field's name, which the description holds beside the user's own."""
        name = free_name(name, self.arrays)
        self.arrays[name] = values if isinstance(values, pa.Array) else pa.array(values)
        return name

    def array(self, field: Entry | str) -> pa.Array:
        name = field if isinstance(field, str) else field.text()
        demand(name in self.arrays, "one of its columns is missing")
        return self.arrays[name]

    def filled(self, field: Entry | str, kind: pa.DataType, what: str) -> np.ndarray:
        """Writable, as the kernels are compiled for."""
        array = self.array(field)
        demand(array.type == kind and not array.null_count, f"{what} have gaps, or another type")
        return np.asarray(array.to_numpy(zero_copy_only=False, writable=True))

    def finite(self, field: Entry | str, what: str) -> np.ndarray:
        values = self.filled(field, pa.float64(), what)
        demand(np.isfinite(values).all(), f"{what} are not all finite")
        return values


def free_name(name: str, taken: Collection[str]) -> str:
    """Printable, so that any reader takes it."""
    name = label(name)
    while name in taken:
        name += "_"
    return name


class Refused(Exception):
    """The file is cut, damaged, newer or something else. Its argument is the whole Message."""


class _Extent(NamedTuple):
    """Of one part."""

    size: int
    checksum: int


def _listed(parts: Iterable[_Extent]) -> bytes:
    """Of one length whatever the numbers, since its room is set aside before they are known."""
    return json.dumps([f"{part.size:016x}:{part.checksum:08x}" for part in parts]).encode()


def _checksum_of(footer: bytes) -> bytes:
    return b"crc32:%08x" % zlib.crc32(footer)


class _Sink(io.RawIOBase):
    """Passes Arrow's output on to a file, and keeps the checksums of its parts."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.parts: list[_Extent] = []
        self._size = self._checksum = 0

    def writable(self) -> bool:
        return True

    def write(self, content: Any) -> int:
        size = self.file.write(content)
        self._size += size
        self._checksum = zlib.crc32(content, self._checksum)
        return size

    def end_part(self) -> None:
        self.parts.append(_Extent(self._size, self._checksum))
        self._size = self._checksum = 0


def write(
    file: BinaryIO, head: pa.RecordBatch, cohort: str, batches: Iterable[pa.RecordBatch], count: int
) -> None:
    """`head` has no rows, and `count` batches follow it."""
    schema = head.schema.with_metadata({FORMAT_KEY: str(VERSION), COHORT_KEY: cohort})
    # Arrow takes the footer's metadata first. These stand in for it, and occur nowhere else.
    lengths = {
        PARTS_KEY: len(_listed([_Extent(0, 0)] * (count + 2))),
        CHECKSUM_KEY: len(_BLANK_CHECKSUM),
    }
    room = {key: secrets.token_urlsafe(length)[:length].encode() for key, length in lengths.items()}
    sink, held = _Sink(file), io.BytesIO()
    options = pa.ipc.IpcWriteOptions(metadata_version=pa.ipc.MetadataVersion.V5)
    writer = pa.ipc.new_file(sink, schema, options=options, metadata=room)
    writer.write_batch(head)
    sink.end_part()
    for batch in batches:
        writer.write_batch(batch)
        sink.end_part()
    sink.file = held
    writer.close()
    sink.parts.append(_Extent(len(_END_OF_STREAM), zlib.crc32(_END_OF_STREAM)))
    footer = held.getvalue().removeprefix(_END_OF_STREAM)
    footer = footer.replace(room[PARTS_KEY], _listed(sink.parts))
    blank = footer.replace(room[CHECKSUM_KEY], _BLANK_CHECKSUM)
    file.write(_END_OF_STREAM + footer.replace(room[CHECKSUM_KEY], _checksum_of(blank)))


def _has_marks(file: BinaryIO) -> bool:
    """At either end, since the other may be cut or damaged."""
    file.seek(0)
    if file.read(len(_MAGIC)) == _MAGIC and _MARKS.search(file.read(_GLANCE)):
        return True
    size = file.seek(0, os.SEEK_END)
    file.seek(max(size - len(_MAGIC), 0))
    if file.read() != _MAGIC:
        return False
    file.seek(max(size - _GLANCE, 0))
    return bool(_MARKS.search(file.read()))


def is_saved(name: str) -> bool:
    """Whether a file is meant to be a saved Cohort, by its content or else by its ending."""
    path = Path(os.path.expanduser(name))
    try:
        if path.is_file():  # To look into a pipe would take from it.
            with path.open("rb") as file:
                if _has_marks(file):
                    return True
    except (OSError, ValueError):  # Whoever reads it says what is wrong.
        pass
    return name.lower().endswith(SUFFIX)


class _Feed(io.RawIOBase):
    """Parts as one stream, which Arrow reads without a copy. No message spans two parts."""

    def __init__(self, *parts: Bytes) -> None:
        self._parts = list(parts)

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> Any:
        if not self._parts[0].size and len(self._parts) > 1:
            del self._parts[0]
        taken, self._parts[0] = self._parts[0][:size], self._parts[0][size:]
        return memoryview(taken.data)


class Container:
    """An open file whose footer is sound, and whose version we read."""

    def __init__(self, file: BinaryIO, name: Path) -> None:
        self._file, self._name = file, name
        footer, start = self._footer()
        reader = self._checked(footer)
        self.schema: pa.Schema = reader.schema
        metadata = self.schema.metadata or {}
        version = Entry.parsed(metadata.get(FORMAT_KEY), "the format version").whole()
        demand(version > 0, "its format version is below 1")
        if version > VERSION:
            raise self._refused(
                f"was saved by a newer fastcost, in format {version}, and this one reads formats "
                f"up to {VERSION}. Upgrade fastcost"
            )
        self.cohort = Entry.parsed(metadata.get(COHORT_KEY), "cohort")
        listed = Entry.parsed(reader.metadata.get(PARTS_KEY), "the list of parts").items()
        self._parts = [
            _Extent(*(int(half, 16) for half in one.text().split(":"))) for one in listed
        ]
        demand(len(self._parts) == reader.num_record_batches + 1 > 2, "its parts are miscounted")
        demand(min(part.size for part in self._parts) > 0, "one of its parts is empty")
        if sum(part.size for part in self._parts) != start:
            raise self._damaged("bytes were lost or added")
        #: The bytes of each batch with rows.
        self.sizes = [part.size for part in self._parts[1:-1]]

    def _refused(self, why: str) -> Refused:
        """`why` is our own words."""
        return Refused(Message("{name} {why}.", name=self._name, why=own(why)))

    def _damaged(self, how: str) -> Refused:
        return self._refused(f"is damaged: {how}. {_RESTORE}")

    def _footer(self) -> tuple[bytes, int]:
        """From the footer's first byte to the end of the file, and where that starts."""
        file = self._file
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - _ENDING, 0))
        ending = file.read()
        file.seek(0)
        begins_well = _MAGIC.startswith(file.read(len(_MAGIC)))
        if begins_well and (size < len(_START) + _ENDING or not ending.endswith(_MAGIC)):
            raise self._refused(f"is cut short, or its last bytes are damaged. {_RESTORE}")
        if not ending.endswith(_MAGIC):
            raise self._refused(_FOREIGN)
        start = size - _ENDING - int.from_bytes(ending[:4], "little")
        if start < len(_START):
            raise self._damaged("the length of its footer is wrong")
        file.seek(start)
        return file.read(), start

    def _checked(self, footer: bytes) -> pa.RecordBatchFileReader:
        try:
            reader = pa.ipc.open_file(_START + footer)
            stated = (reader.metadata or {}).get(CHECKSUM_KEY)
        except (pa.ArrowException, OSError, ValueError):
            raise self._damaged("its footer cannot be read") from None
        if not stated and not _has_marks(self._file):
            raise self._refused(_FOREIGN)
        if not stated:
            raise self._damaged("it has no checksums, as when another program has rewritten it")
        if _checksum_of(footer.replace(stated, _BLANK_CHECKSUM)) != stated:
            raise self._damaged("its footer does not match its checksum")
        return reader

    def _contents(self) -> Iterator[Bytes]:
        """Copies, and not a map of the file, which a later write to it would change."""
        self._file.seek(0)
        for part in self._parts:
            content = np.empty(part.size, np.uint8)
            if self._file.readinto(content) != part.size:  # type: ignore[attr-defined]
                raise self._damaged("it was cut short while it was read")
            yield content

    def _verified(self, number: int, content: Bytes) -> Bytes:
        if zlib.crc32(content.data) != self._parts[number].checksum:
            raise self._damaged("a part of it does not match its checksum")
        return content

    def read(
        self, work: Callable[[int, pa.RecordBatch], _Value]
    ) -> tuple[pa.RecordBatch, list[_Value]]:
        """The head, and what `work` makes of each further batch and its number, on all threads."""
        contents = self._contents()
        start = self._verified(0, next(contents))[len(_START) :]
        options = pa.ipc.IpcReadOptions(use_threads=False)
        head = pa.ipc.open_stream(_Feed(start), options=options).read_next_batch()
        demand(head.schema.equals(self.schema, check_metadata=True), "it has two schemas")
        demand(not head.num_rows, "its first batch has rows")

        def of_batch(numbered: tuple[int, Bytes]) -> _Value:
            number, content = numbered
            feed = _Feed(start, self._verified(number + 1, content))
            _, batch = pa.ipc.open_stream(feed, options=options)
            demand(batch.num_rows, "one of its batches is empty")
            return work(number, batch)

        batches = zip(range(len(self.sizes)), contents, strict=False)
        found = list(thread_map(of_batch, batches, worth_threads=len(self.sizes) > 1))
        self._verified(-1, next(contents))
        return head, found
