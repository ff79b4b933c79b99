"""Strict JAX settings, and the way to real data and reference values."""

import functools
import json
import os
from pathlib import Path

# In the environment, so that worker threads and processes are strict too.
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
os.environ["JAX_NUMPY_DTYPE_PROMOTION"] = "strict"
os.environ["MPLBACKEND"] = "Agg"

import jax
import pytest

import jaxmort as jm
from jaxmort.runtime.compiled import release


@pytest.fixture(scope="session")
def real():
    """The folder that holds `data/` and `reference/`."""
    folder = os.environ.get("JAXMORT_TEST_DATA")
    if not folder:
        reason = "JAXMORT_TEST_DATA is not set, so there are no real data"
        (pytest.fail if os.environ.get("JAXMORT_REQUIRE_DATA") else pytest.skip)(reason)
    path = Path(folder).resolve()
    return path if (path / "reference").is_dir() else path.parent


@pytest.fixture(scope="session")
def hmd(real):
    """hmd("SWE", "NOR") reads those populations once; hmd() reads all."""

    @functools.cache
    def read(*populations):
        return jm.read_hmd(real / "data" / "hmd", populations or None)

    return read


@pytest.fixture(scope="session")
def reference(real):
    return lambda name: json.loads((real / "reference" / name).read_text())


@pytest.fixture(scope="session")
def small():
    """Four synthetic series, ages 60-89, 1990-2019. Sharing this shape saves compilations."""
    return jm.synthetic(2, seed=1, ages=range(60, 90), years=range(1990, 2020))


@pytest.fixture(scope="module", autouse=True)
def _forget_compiled_code():
    """Kernels called directly stay in JAX's own caches, which would exhaust the memory maps."""
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 20_000:
        release()
        jax.clear_caches()


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield
