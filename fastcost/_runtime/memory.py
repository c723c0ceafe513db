"""Giving freed memory back to the system."""

import ctypes
import sys

import pyarrow as pa


def return_memory() -> None:
    """Arrow and glibc keep freed pieces for reuse, resident beside later results."""
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
