"""`excess_deaths`, against a forecast from before the shock and against a known excess."""

import numpy as np
import pytest

import jaxmort as jm
from tests.helpers import counts, first, like, matrix


@pytest.fixture(scope="module")
def shocked(small):
    deaths, _ = counts(first(small))
    deaths[:, -2:] *= 1.2
    return like(first(small), deaths)


def test_the_baseline_of_the_last_years_is_the_forecast_from_before_them(shocked):
    table = jm.fit(jm.LeeCarter(), shocked.mark_shocks([2018, 2019])).excess_deaths()
    before = jm.fit(jm.LeeCarter(), shocked.select(years=range(1990, 2018))).forecast(2)
    deaths, exposures = (cells[:, -2:] for cells in counts(shocked))
    usual = exposures * matrix(before.rates())
    np.testing.assert_allclose(matrix(table, "usual"), usual, rtol=1e-7)
    np.testing.assert_allclose(matrix(table), deaths - usual, rtol=1e-5)
    assert table.value.sum() / table.usual.sum() == pytest.approx(0.2, abs=0.05)


def test_a_shock_that_comes_from_a_reference_counts_too(shocked):
    reference = jm.fit(jm.LeeCarter(), shocked.mark_shocks([2018, 2019]))
    found = jm.fit(jm.Relative(reference, shape="level"), shocked).excess_deaths()
    np.testing.assert_allclose(found.usual, reference.excess_deaths().usual, rtol=2e-3)


def test_series_without_shocks_have_no_rows(small):
    with pytest.raises(jm.DataError, match="mark_shocks"):
        jm.fit(jm.LeeCarter(), small).excess_deaths()
    cells = small.to_frame().query("sex == 'male' or year < 2019")
    fit = jm.fit(jm.LeeCarter(), jm.MortalityData.from_frame(cells).mark_shocks([2019]))
    assert set(fit.excess_deaths().sex) == {"male"}
