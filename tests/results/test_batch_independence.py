"""Compiled, a series gives the same bits alone as among others with different years and gaps."""

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.helpers import compilations

pytestmark = pytest.mark.usefixtures("always_compiled")
CASES = {
    "cohort gaps": (jm.APC(), None),
    "an optimised process": (jm.LeeCarter(), jm.ARIMA(1, 1, 1)),
    "joint indices": (jm.CBD(), jm.VARIMA(1, 1, 0)),
}
OWN = "population == 'synthetic-2' and sex == 'female'"


@pytest.fixture(scope="module")
def mixed():
    """The first series is in a wider panel, and the males lack their last cohorts."""
    frame = jm.synthetic(2, seed=1, ages=range(60, 90), years=range(1980, 2020)).to_frame()
    frame = frame.query("sex == 'male' or year < 2015")
    frame = frame.query("year >= 1990 or (population == 'synthetic-1' and sex == 'female')")
    return jm.MortalityData.from_frame(frame.assign(weight=frame.year - frame.age < 1957))


def check_same_programs_and_bits(tables, mixed):
    """Two programs can round alike on one processor and not on another, so there must be one."""
    with compilations() as compiled:
        together = tables(mixed)
        compiled.clear()
        alone = tables(mixed.select("synthetic-2", "female"))
    for whole, own in zip(together, alone, strict=True):
        part = whole.query(OWN).reset_index(drop=True)
        pd.testing.assert_frame_equal(part, own, check_exact=True)
    assert not compiled


@pytest.mark.parametrize("case", CASES)
def test_fits_forecasts_and_simulations(mixed, case):
    model, dynamics = CASES[case]

    def tables(data):
        fit = jm.fit(model, data)
        futures = [fit.simulate(10, paths, dynamics=dynamics) for paths in (100, 250)]
        futures.append(fit.forecast(10, dynamics=dynamics))
        return [fit.parameters(), *(t for f in futures for t in (f.indices(), f.rates()))]

    check_same_programs_and_bits(tables, mixed)


def test_bootstrapped_measures(mixed):
    def tables(data):
        return [jm.bootstrap(jm.fit(jm.LeeCarter(), data), 20).rates()]

    check_same_programs_and_bits(tables, mixed)


def test_draws_of_shorter_series_are_padded_at_the_front(mixed):
    together, alone = (
        jm.bootstrap(jm.fit(jm.LeeCarter(), data), 20).rates(draws=True)
        for data in (mixed, mixed.select("synthetic-2", "female"))
    )
    assert together.shape == (4, 20, 30, 35) and np.isfinite(together[0]).all()
    np.testing.assert_array_equal(together[2, ..., 10:], alone[0])
    assert np.isnan(together[2, ..., :10]).all()
