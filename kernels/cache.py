"""Where compiled kernels are kept.

Numba's own cache judges a function by its own file, so a caller stays stale when a callee in
another file changes; and it refuses folders it cannot write to, even ones that hold the code
already. This cache is keyed on a hash of all kernel sources, and reads from any folder.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import tempfile
from pathlib import Path
from typing import Any

from numba.core import caching
from platformdirs import user_cache_dir

_SOURCES = Path(__file__).resolve().parent


@functools.cache
def source_hash() -> str:
    digest = hashlib.sha256()
    for path in sorted(_SOURCES.glob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def is_writable(path: Path) -> bool:
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError:
        return False
    return True


@functools.cache
def folder() -> Path:
    """The first candidate that is filled or can be filled; failing that, one that stays empty."""
    chosen = os.environ.get("FASTCOST_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    roots = [chosen] if chosen else [str(_SOURCES / "__pycache__"), user_cache_dir("fastcost")]
    candidates = [Path(root) / f"fastcost-{source_hash()}" for root in roots]
    for path in candidates:
        if is_writable(path) or os.access(path / "complete", os.F_OK):
            return path
    return candidates[0]


class _Locator(caching.InTreeCacheLocator):
    def get_cache_path(self) -> str:
        return str(folder())

    def get_source_stamp(self) -> str:
        return source_hash()

    @classmethod
    def from_function(cls, py_func: Any, py_file: str) -> "_Locator":
        return cls(py_func, py_file)


class _Impl(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]  # noqa: RUF012


class KernelCache(caching.FunctionCache):
    """A cache whose failures cost a compilation, never the run."""

    _impl_class = _Impl

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(sig, data)
