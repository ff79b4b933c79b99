import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.kernels import p_spline

YEARS, MODES = [2000, 2001, 2002], np.array([78.25, 84.6, 90.1])


def gompertz(ages):
    """Deaths and exposures of a stationary population whose modes are MODES."""
    middles = np.array(ages)[:, None] + 0.5
    hazard = 0.11 * np.exp(0.11 * (middles - MODES))
    exposures = 1e5 * np.exp(-hazard / 0.11)
    return hazard * exposures, exposures


def modes(deaths, exposures, ages):
    return jm.MortalityData.from_arrays(deaths, exposures, ages, YEARS).modal_age()["value"]


@pytest.mark.parametrize("ages", [range(111), range(60, 96)], ids=str)
def test_any_span_of_ages_around_the_mode_gives_it(ages):
    deaths, exposures = gompertz(ages)
    deaths[-20:-17, 1] = np.nan
    np.testing.assert_allclose(modes(deaths, exposures, ages), MODES, atol=0.01)


def test_five_year_groups_come_close():
    cells = [cells.reshape(-1, 5, 3).sum(1) for cells in gompertz(range(55, 105))]
    labels = [*(f"{age}-{age + 4}" for age in range(55, 100, 5)), "100+"]
    np.testing.assert_allclose(modes(*cells, labels), MODES, atol=0.3)


def test_rates_alone_give_it():
    deaths, exposures = gompertz(range(60, 96))
    frame = pd.DataFrame({"age": np.repeat(range(60, 96), 3), "year": np.tile(YEARS, 36)})
    data = jm.MortalityData.from_frame(frame.assign(rate=(deaths / exposures).ravel()))
    np.testing.assert_allclose(data.modal_age()["value"], MODES, atol=0.01)


def test_a_mode_outside_the_ages_is_nan_with_a_warning():
    with pytest.warns(jm.DataWarning, match="outside the ages"):
        found = modes(*gompertz(range(80, 89)), range(80, 89))
    np.testing.assert_allclose(found, [np.nan, MODES[1], np.nan], atol=0.01)


def test_too_few_ages_are_refused():
    with pytest.raises(jm.DataError, match="at least 4 closed age groups"):
        modes(*gompertz(range(98, 106)), range(98, 106))


def test_other_measures_do_not_trace_the_spline(monkeypatch):
    monkeypatch.delattr(p_spline, "smoothed_modal_age")
    data = jm.MortalityData.from_arrays(*gompertz(range(47, 99)), range(47, 99), YEARS)
    assert np.isfinite(data.interquartile_range()["value"]).all()
