"""Strict JAX settings, and the way to real data and reference values."""

import atexit
import functools
import json
import os
import shutil
import tempfile
from pathlib import Path

# In the environment, so that worker threads and processes are strict too.
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
os.environ["JAX_NUMPY_DTYPE_PROMOTION"] = "strict"
os.environ["MPLBACKEND"] = "Agg"
# What one test has compiled, the others of this run can load, in whichever process they are.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="jaxmort-tests-")
    atexit.register(shutil.rmtree, os.environ["JAX_COMPILATION_CACHE_DIR"], ignore_errors=True)
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"

import jax
import pytest

import jaxmort as jm
from jaxmort.runtime.compiled import release
from jaxmort.runtime.compiling import forget_work

PROJECTOR = "test_conformance.py::test_the_projector_is_the_simulation_and_can_be_transformed"
# CI runs these again with other versions: of jax, and of every library. Each starts a test's name.
REPEATED = {
    "by_jax": (
        "runtime/",
        "results/test_compilations",
        "results/test_batch_independence.py::test_bootstrapped",
        "kernels/test_gapc.py::test_public_kernels",
        "papers/test_stmomo",
        "test_conformance.py::test_a_",
        "test_conformance.py::test_every",
        "test_conformance.py::test_other",
        "test_conformance.py::test_the_fit",
        *(f"{PROJECTOR}[{model}]" for model in ("LeeCarter", "M7", "CoDe")),
        "test_docs.py::test_the_code_runs[tutorials/",
    ),
    "by_libraries": (
        "data/",
        "extend/",
        "measures/",
        "notebook/",
        "plot/",
        "released/",
        "cli/test_options",
        "cli/test_folder",
        "results/test_damage",
        "results/test_projection",
        "studies/test_sweep_folder",
        "valuation/test_members",
        "valuation/test_value",
    ),
}


# What `scripts/test` leaves out without `--all`, beside the tests that mark themselves `slow`.
# The conformance tests still take every model from a fit to its measures.
SLOW = (
    "papers/",
    "test_docs.py::test_the_code_runs",
    "test_docs.py::test_the_readmes",
    PROJECTOR,
    "test_conformance.py::test_a_backtest",
    "cli/test_comparing",
    "cli/test_process",
    "kernels/cohort_survival/",
    "kernels/state_space/test_arima",
    "kernels/state_space/test_varima",
    "kernels/test_code",
    "kernels/test_gapc.py::test_public_kernels",
    "kernels/test_gapc.py::test_gradients",
    "models/processes/test_linear",
    "models/test_code",
    "models/test_cohort_survival",
    "models/test_custom",
    "models/test_family_in_numpy.py::test_numpy_and_compiled",
    "models/test_family_in_numpy.py::test_they_agree_on_every",
    "models/test_pooled",
    "models/test_smoothing",
    "models/test_survival_link",
    "plot/test_browser",
    "results/test_batch_independence",
    "results/test_compilations",
    "runtime/test_devices.py::test_work_goes",
    "runtime/test_lapack.py::test_a_users_vmap",
    "runtime/test_lapack.py::test_programs",
    "runtime/test_options",
    "studies/test_bootstrap.py::test_bootstrap_and_hessian",
    "studies/test_bootstrap.py::test_intervals",
    "studies/test_bootstrap.py::test_other_models",
    "studies/test_sweep.py",
    "valuation/test_one_year",
)


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="with --quick, run the slow tests too")
    parser.addoption("--quick", action="store_true", help="leave out the tests marked slow")


@pytest.hookimpl(tryfirst=True)  # before pytest selects by marker, and xdist reads the groups
def pytest_collection_modifyitems(config, items):
    for item in items:
        for marker, starts in (*REPEATED.items(), ("slow", SLOW)):
            if item.nodeid.removeprefix("tests/").startswith(starts):
                item.add_marker(marker)
        if config.pluginmanager.hasplugin("xdist"):
            item.add_marker(pytest.mark.xdist_group(worker_group(item)))
    if config.getoption("quick") and not config.getoption("all"):
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


def worker_group(item):
    """A file's tests share fixtures, and so a worker. Conformance is split by model."""
    parameters = item.callspec.params if hasattr(item, "callspec") else {}
    by_model = item.path.name == "test_conformance.py" and "fit" in parameters
    return f"conformance-{parameters['fit']}" if by_model else item.nodeid.partition("::")[0]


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


@pytest.fixture(autouse=True)
def _count_work_afresh():
    """Whether a job is compiled must not depend on the tests that ran before."""
    forget_work()
    yield
    forget_work()


@pytest.fixture
def always_compiled():
    with jm.compilation("always"):
        yield


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield
