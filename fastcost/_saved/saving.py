"""From a Cohort to a file that only its owner can read, and that is there whole or not at all."""

import contextlib
import json
import os
import secrets
import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import BinaryIO

from .._data.data import CohortData
from .._errors import DataError, system_words
from ..kernels.jit import thread_map
from . import container
from .description import of_cohort
from .entries import Fields
from .histories import Cutter

_OWNER_ONLY = 0o600


def _named(draft: Path) -> BinaryIO:
    return open(draft, "xb", opener=lambda name, flags: os.open(name, flags, _OWNER_ONLY))


def _nameless(folder: Path) -> BinaryIO | None:
    """On most of Linux's file systems, a file that goes with its process, even a killed one."""
    if hasattr(os, "O_TMPFILE"):
        with contextlib.suppress(OSError):
            return open(os.open(folder, os.O_TMPFILE | os.O_RDWR, _OWNER_ONLY), "r+b")
    return None


def _to_disk(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())


def _give_name(file: BinaryIO, draft: Path) -> None:
    try:
        # The path is absolute, so the descriptor only makes Python follow the link.
        os.link(f"/proc/self/fd/{file.fileno()}", draft, src_dir_fd=file.fileno())
    except OSError:  # There is no /proc, or links are not allowed.
        file.seek(0)
        with _named(draft) as copy:
            shutil.copyfileobj(file, copy)
            _to_disk(copy)


def _sync_folder(folder: Path) -> None:
    """So that the new name outlasts a power cut. Not every system can open a folder."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextlib.contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    draft = target.with_name(f".fastcost-{secrets.token_hex(6)}")
    try:
        nameless = _nameless(target.parent)
        with nameless or _named(draft) as file:
            yield file
            _to_disk(file)
            if nameless:
                _give_name(file, draft)
        os.replace(draft, target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    _sync_folder(target.parent)


def save(data: CohortData, path: str | os.PathLike[str]) -> None:
    given = Path(path).expanduser()
    try:
        if given.exists() and not given.is_file():
            raise DataError(
                "{path} is a folder, a device or a pipe. Name a regular file.", path=given
            )
        fields, histories = Fields(), Cutter(data)
        text = json.dumps(of_cohort(data, fields, histories), allow_nan=False)
        batch, blocks = partial(histories.batch, fields), histories.blocks
        with _replacing(Path(os.path.realpath(given))) as file:
            container.write(file, batch(slice(0, 0)), text, thread_map(batch, blocks), len(blocks))
    except OSError as error:
        raise DataError(
            "{path} cannot be written: {why}. Any earlier file there is as it was. Choose another "
            "place.",
            path=given,
            why=system_words(error),
        ) from error
