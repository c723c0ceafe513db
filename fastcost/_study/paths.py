"""Paths in a study file, which start from its folder and may have been typed on Windows."""

import glob
import os
import re
from pathlib import Path

from .._errors import DataError
from .._messages import shown
from .text import FORWARD_SLASHES

#: What \b, \t, \n, \f and \r have become between double quotes.
_ESCAPED = re.compile(r"[\x00-\x1f]")
_DRIVE = re.compile(r"[A-Za-z]:/")


def located(written: str, folder: Path) -> str:
    """The path or glob as seen from the working directory."""
    if _ESCAPED.search(written):
        raise DataError(f"The path {shown(written)} has a control character. {FORWARD_SLASHES}")
    if not written.strip():
        raise DataError("The path is empty. Name a file.")
    path = os.path.expanduser(written.replace("\\", "/"))
    if _DRIVE.match(path) and not os.path.isabs(path):
        raise DataError(
            f"The path {shown(written)} is on a Windows drive, which this machine does not have. "
            "Write it as seen from the study file's folder."
        )
    if os.path.exists(folder / path) or not glob.has_magic(path):
        return str(folder / path)
    return str(Path(glob.escape(str(folder)), path))
