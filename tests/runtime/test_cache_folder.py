"""Where an installed copy keeps its kernels, and what it leaves behind."""

import os
import shutil
import sys
import time
from pathlib import Path

import numba
import pytest

import fastcost as fc
from fastcost.kernels import cache

from ..support import python

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="sets the user's cache folder")

DAY = 24 * 3600
LOADS_A_KERNEL = """
import numpy as np
from fastcost.kernels import lookup
lookup.ranks(lookup.make_lookup([1]), np.ones(1))
print(bool(lookup._ranks.stats.cache_hits))
"""
MEDIAN = """
import fastcost as fc
from fastcost.kernels import censoring, means
result = fc.quantile(fc.Cohort.from_totals([1, 2, 3], [1, 0, 1], [5, 6, 7], horizon=3))
assert not means.simple_means.signatures
print(result.to_frame()["estimate"][0], bool(censoring.tally.stats.cache_hits))
"""


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A new user's home, with no folder chosen for the cache."""
    for name in ("FASTCOST_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture
def site(tmp_path, home):
    """A folder with a copy laid out as pip would."""
    package = tmp_path / "site" / "fastcost"
    ignore = shutil.ignore_patterns("__pycache__", "kernels*")
    shutil.copytree(Path(fc.__file__).parent, package, ignore=ignore)
    shutil.copytree(Path(cache.__file__).parent, package / "kernels", ignore=ignore)
    return package.parent


def folder_of_a_new_process():
    return cache.folder.__wrapped__()


def aged(path, days):
    path.mkdir(parents=True)
    (path / "kernel.nbc").touch()
    then = time.time() - days * DAY
    os.utime(path, (then, then))
    return path


@pytest.mark.slow
def test_only_what_pip_removes_is_beside_the_package(site, home):
    before = set(site.rglob("*"))
    aged(site / "fastcost" / "kernels" / "__pycache__" / "fastcost-530d6c75daae0a72", days=1)
    python(LOADS_A_KERNEL, site)
    added = set(site.rglob("*")) - before
    assert [path for path in added if path.name != "__pycache__" and path.suffix != ".pyc"] == []
    assert list(home.glob(".cache/fastcost/fastcost-*/lookup._ranks-*.nbc"))


@pytest.mark.slow
def test_a_change_to_any_kernel_renews_the_whole_cache(site):
    assert [python(LOADS_A_KERNEL, site), python(LOADS_A_KERNEL, site)] == ["False\n", "True\n"]
    with (site / "fastcost" / "kernels" / "cox.py").open("a") as source:
        source.write("\n")
    assert python(LOADS_A_KERNEL, site) == "False\n"


@pytest.mark.slow
def test_runs_with_nowhere_to_write(site, home):
    home.touch()  # A file where the folder would go stops the root user as well.
    assert python(MEDIAN, site) == "7.0 False\n"


@pytest.mark.slow
def test_imports_without_numbas_cache_classes(site, home):
    # Numba's own modules take what they need from it first.
    gone = "import sys, numba.core.ccallback; sys.modules['numba.core.caching'] = None"
    assert python(gone + LOADS_A_KERNEL, site) == "False\n"
    assert not home.exists()


def test_the_order_of_the_folders(home, tmp_path, monkeypatch):
    assert folder_of_a_new_process().parent == home / ".cache" / "fastcost"
    for name in ("NUMBA_CACHE_DIR", "FASTCOST_CACHE_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
        assert folder_of_a_new_process().parent == tmp_path / name


def test_another_numba_or_setting_gets_another_folder(home, monkeypatch):
    folders = {folder_of_a_new_process(), folder_of_a_new_process()}
    monkeypatch.setattr(numba, "__version__", "0.0")
    folders.add(folder_of_a_new_process())
    monkeypatch.setenv("NUMBA_OPT", "1")
    folders.add(folder_of_a_new_process())
    assert len(folders) == 3


def test_a_user_without_a_home_has_no_cache(home, monkeypatch):
    monkeypatch.setattr(cache, "user_cache_dir", lambda name: f"~/.cache/{name}")
    assert folder_of_a_new_process() is None


def test_folders_long_unused_are_removed(home):
    ours = aged(folder_of_a_new_process(), days=400)
    root = ours.parent
    aged(root / f"fastcost-{'a' * 16}", days=46)
    recent = aged(root / f"fastcost-{'b' * 16}", days=44)
    unrelated = aged(root / "fastcost-notes", days=400)
    folder_of_a_new_process()
    assert set(root.iterdir()) == {ours, recent, unrelated}


def test_nothing_is_removed_from_a_chosen_folder(home, tmp_path, monkeypatch):
    monkeypatch.setenv("FASTCOST_CACHE_DIR", str(tmp_path))
    old = aged(tmp_path / f"fastcost-{'a' * 16}", days=400)
    folder_of_a_new_process()
    assert old.exists()
