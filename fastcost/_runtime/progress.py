"""Progress of long work: a bar where a person is watching, or the caller's own callback."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from .._options import PROGRESS, check_types

Callback = Callable[[int, int | None], object]
ProgressOption = bool | Callback | None

#: Work that ends sooner than this shows no bar, which would only flicker.
_QUIET_SECONDS = 1.0


def _watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class _Bar:
    def __init__(self, title: str, delay: float) -> None:
        self._title = title
        self._due = time.monotonic() + delay
        self._bar: Any = None

    def __call__(self, done: int, total: int | None) -> None:
        if self._bar is None:
            if time.monotonic() < self._due:
                return
            from tqdm import tqdm

            self._bar = tqdm(desc=self._title, total=total, initial=done, unit="", leave=False)
        self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


@contextlib.contextmanager
def reporting(progress: ProgressOption, title: str) -> Iterator[Callback]:
    """Yields ``report(done, total)``. By default a bar appears after a second, if watched."""
    check_types(PROGRESS, progress=progress)
    if callable(progress):
        yield progress
    elif progress or (progress is None and _watched()):
        delay = 0 if progress else _QUIET_SECONDS
        with contextlib.closing(_Bar(title, delay)) as bar:
            yield bar
    else:
        yield lambda done, total: None
