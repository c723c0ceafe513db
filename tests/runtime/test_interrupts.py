"""Ctrl-C at any instant, and the process's warning filters under threads."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest
from numba.np.ufunc import parallel as numba_pool

import fastcost as fc
from fastcost.kernels import jit

from ..support import python


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="It has no interval timer.")
def test_ctrl_c_always_ends_in_keyboard_interrupt():
    code = "from tests.runtime.interrupted import delays; print(len(delays(20_000, 20, 200)))"
    assert int(python(code)) >= 200


def test_no_call_of_ours_changes_the_warning_filters(monkeypatch):
    callers = set()
    for name in ("simplefilter", "filterwarnings", "catch_warnings"):
        original = getattr(warnings, name)

        def noting(*args, original=original, **options):
            callers.add(sys._getframe(1).f_globals["__name__"].partition(".")[0])
            return original(*args, **options)

        monkeypatch.setattr(warnings, name, noting)
    cohort = fc.simulate.registry(500, confounded=True, rng=1).cohort()
    cohort = cohort.assign(gaps=lambda subjects: subjects["age"].mask(subjects["id"] == 3))

    def work(_):
        view = cohort.where(lambda subjects: subjects["age"] > 50).balanced("treatment", "age")
        return fc.regress(view, "treatment + C(stage)").margins("treatment")

    work(0).plot()
    assert "fastcost" not in callers
    monkeypatch.undo()
    before = list(warnings.filters)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(work, range(64)))
    assert warnings.filters == before


def test_a_launch_takes_none_of_numbas_locks_which_ctrl_c_could_leave_held(monkeypatch):
    host_setting, taken = numba.get_num_threads(), []
    monkeypatch.setattr(numba_pool, "_launch_threads", lambda: taken.append(True))
    jit.launch(lambda tasks: None, jit.PARALLEL_WORK)
    assert not taken and numba.get_num_threads() == host_setting
