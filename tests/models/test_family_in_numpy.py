"""Small fits run on NumPy, from the source that is otherwise compiled."""

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.models.gapc import fitting
from jaxmort.runtime import workers
from jaxmort.runtime.compiling import forget_work
from tests.helpers import compilations, counts, first, like
from tests.runtime.processes import in_new_process

pytestmark = pytest.mark.filterwarnings("ignore::jaxmort.errors.ConvergenceWarning")
MODELS = [
    jm.LeeCarter(),
    jm.RenshawHaberman(),
    jm.M7(),
    pytest.param(jm.APC(), marks=pytest.mark.slow),
    pytest.param(jm.Plat(cohort_fit="residual"), marks=pytest.mark.slow),
    pytest.param(jm.LeeCarter(terms=2), marks=pytest.mark.slow),
    pytest.param(jm.LeeCarter(likelihood="negative_binomial"), marks=pytest.mark.slow),
]


def awkward(small):
    """Whole data; gaps and cells with no deaths; an age, year and cohort with none; no deaths."""
    data = first(small)
    deaths, exposures = counts(data)
    holed, lacking = deaths.copy(), deaths.copy()
    holed[3, 4:9], holed[10, 2], holed[:, 17] = np.nan, 0.0, np.nan
    lacking[0], lacking[:, 5], lacking[-1, 0] = 0.0, 0.0, 0.0
    noisy = np.random.default_rng(0).negative_binomial(200, 200 / (200 + deaths)).astype(float)
    return [small, *(like(data, table, exposures) for table in (holed, lacking, noisy, 0 * deaths))]


def check_agreement(model, data):
    forget_work()
    with compilations() as compiled:
        in_numpy = jm.fit(model, data)
    assert not compiled
    with jm.compilation("always"):
        in_jax = jm.fit(model, data)
    for table in (jm.Fit.summary, jm.Fit.parameters):
        pd.testing.assert_frame_equal(table(in_numpy), table(in_jax), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_numpy_and_compiled_fits_agree(small, model):
    for data in awkward(small):
        check_agreement(model, data)


@pytest.mark.slow
@pytest.mark.parametrize("model", [jm.LeeCarter(), jm.RenshawHaberman()], ids=repr)
def test_they_agree_on_every_real_series(hmd, model, monkeypatch):
    monkeypatch.setattr(fitting, "SMALL_PROGRAM", np.inf)
    check_agreement(model, hmd().select(ages=range(55, 96), years=range(1960, 2020)))


def test_numpy_leaves_its_arguments_as_they_were(small):
    fit = jm.fit(jm.RenshawHaberman(), small)
    before = small.to_frame(), fit.parameters()
    jm.bootstrap(fit, 3)
    pd.testing.assert_frame_equal(small.to_frame(), before[0], check_exact=True)
    pd.testing.assert_frame_equal(fit.parameters(), before[1], check_exact=True)


@pytest.fixture
def routes(monkeypatch):
    """Lists the way that each chunk of fits takes, with compiling made cheap."""
    taken = []

    def recording(name, function):
        return lambda *arguments, **more: taken.append(name) or function(*arguments, **more)

    for name in ("map_series", "map_series_in_numpy"):
        monkeypatch.setattr(fitting, name, recording(name, getattr(fitting, name)))
    monkeypatch.setattr(fitting, "SMALL_PROGRAM", fitting.SMALL_PROGRAM / 40)
    monkeypatch.setattr(workers, "_cores", lambda: 2)
    return taken


def test_a_loop_of_small_fits_comes_to_compile_and_keeps_to_it(small, routes):
    for _ in range(30):
        jm.fit(jm.LeeCarter(), first(small))
    switch = routes.index("map_series")
    assert switch > 2 and set(routes[switch:]) == {"map_series"}


def test_all_chunks_of_a_large_job_compile_at_once(small, routes):
    jm.fit(jm.LeeCarter(), jm.synthetic(15, ages=small.ages, years=small.years))
    assert len(routes) > 1 and set(routes) == {"map_series"}


def test_a_sweep_does_not_depend_on_what_the_process_did_before(small, routes):
    jm.sweep(jm.LeeCarter(), first(small), [(1990, 2015)], horizon=2, progress=False)
    assert set(routes) == {"map_series"}


def test_a_first_fit_compiles_nothing_and_imports_no_scipy():
    code = """
import sys, jax, jaxmort as jm
events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
data = jm.synthetic(1, ages=range(60, 90), years=range(1990, 2020))
fits = [jm.fit(model, data) for model in (jm.LeeCarter(), jm.M7())]
print(events, "scipy" in sys.modules)
"""
    assert in_new_process(code).stdout.split() == ["[]", "False"]
