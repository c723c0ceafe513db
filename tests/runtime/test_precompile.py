"""Compiling ahead of time."""

import pytest

import fastcost as fc
from fastcost import _precompile
from fastcost.kernels import cache

from ..support import python

UNSTORED_KERNELS = """
import importlib, inspect, pkgutil, fastcost as fc, fastcost.kernels
from numba.extending import is_jitted
folder = fc.precompile()
seen = 0
for module in pkgutil.iter_modules(fastcost.kernels.__path__):
    for kernel in vars(importlib.import_module(f"fastcost.kernels.{module.name}")).values():
        if is_jitted(kernel) and not kernel.targetoptions.get("forceinline"):
            seen += 1
            stem = f"{kernel.__module__.split('.')[-1]}.{kernel.__name__}"
            # One for multiplicities, and one for other weights.
            most = 2 if "Weights" in inspect.getsource(kernel.py_func) else 1
            if not list(folder.glob(f"{stem}-*.nbc")) or len(kernel.signatures) > most:
                print(stem, kernel.signatures)
assert seen
"""


@pytest.mark.slow
def test_precompile_reaches_every_kernel_and_none_has_a_needless_signature():
    assert python(UNSTORED_KERNELS) == ""


def test_precompile_needs_a_writable_folder(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(cache, "folder", lambda: tmp_path / "file" / "kernels")
    with pytest.raises(fc.DataError, match="FASTCOST_CACHE_DIR"):
        fc.precompile()


def test_precompile_says_when_nothing_was_stored(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)
    monkeypatch.setattr(_precompile, "_exercise", lambda: None)
    with pytest.warns(fc.CostWarning, match="No compiled code could be stored"):
        fc.precompile()
