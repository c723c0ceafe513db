import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import fastcost as fc
from fastcost.kernels import jit

# Workers and their children share the cores, so a thread that spins as it waits holds up others.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=80,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    if os.environ.get("NUMBA_DISABLE_JIT") == "1":  # Hashes wrap around, of which NumPy warns.
        wrapping = r"ignore:overflow encountered in scalar:RuntimeWarning:fastcost\.kernels"
        config.addinivalue_line("filterwarnings", wrapping)


@pytest.fixture(scope="session")
def public_data():
    """Other projects' published data, which are read in place and are not part of this one."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data are not beside this checkout")
    return folder


@pytest.fixture
def always_parallel(monkeypatch):
    monkeypatch.setattr(jit, "PARALLEL_WORK", 0)


@pytest.fixture(autouse=True)
def default_threads():
    yield
    fc.set_threads(None)


@pytest.fixture(scope="module")
def trial():
    return fc.simulate.chen2012(150, rng=0).cohort()
