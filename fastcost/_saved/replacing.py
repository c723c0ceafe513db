"""Writes a file that only its owner can read, and that is there whole or not at all."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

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
def replacing(target: Path) -> Iterator[BinaryIO]:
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
