import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.helpers import counts, first, like, matrix


def shocked(data, years, excess=0.3):
    deaths = counts(data)[0] * np.exp(excess * np.isin(data.years, years))
    return like(data, deaths)


def walk(fit):
    """The drift and volatility of the mean log rate."""
    return fit.forecast(5).dynamics().value.to_numpy()


@pytest.fixture(scope="module")
def clean(small):
    return like(first(small), counts(first(small))[0])


@pytest.mark.parametrize("years", [[2005, 2006], [2018, 2019]])
def test_a_marked_shock_leaves_drift_and_volatility_as_they_were(clean, years):
    data = shocked(clean, years)
    assert data.mark_shocks().shocks().year.tolist() == years
    marked, without = (jm.fit(jm.LeeCarter(), own.mark_shocks(years)) for own in (data, clean))
    np.testing.assert_allclose(walk(marked), walk(without), rtol=1e-8)
    np.testing.assert_allclose(walk(marked), walk(jm.fit(jm.LeeCarter(), clean)), rtol=0.15)
    assert walk(jm.fit(jm.LeeCarter(), data))[1] > 2 * walk(marked)[1]
    # The shock's own years keep their excess.
    errors = np.log(matrix(marked.rates()) / matrix(data.rates()))[:, np.isin(data.years, years)]
    assert np.abs(errors.mean(0)).max() < 0.01


@pytest.mark.parametrize("jump_off", ["fitted", "observed"])
def test_the_excess_fades_onto_the_earlier_forecast(clean, jump_off):
    fit = jm.fit(jm.LeeCarter(), shocked(clean, [2018, 2019]).mark_shocks([2018, 2019, 2050], 2))
    earlier = jm.fit(jm.LeeCarter(), clean.select(years=range(1990, 2018)))
    ours, theirs = fit.forecast(20, jump_off), earlier.forecast(22, jump_off)
    excess = np.log(matrix(ours.rates()) / matrix(theirs.rates())[:, 2:])
    np.testing.assert_allclose(excess, excess[:, :1] * 0.5 ** (np.arange(20) / 2), atol=1e-6)
    np.testing.assert_allclose(excess[:, 0], 0.3 * 0.5**0.5, atol=0.06)
    paths = fit.simulate(20, 100, jump_off=jump_off), earlier.simulate(22, 100, jump_off=jump_off)
    ours, theirs = (own.rates(draws=True)[0, :, :, -1] for own in paths)
    np.testing.assert_allclose(ours, theirs * np.exp(excess[:, -1]), rtol=1e-6)


def test_clipping_ends_where_the_shock_begins(clean):
    marked, cut = clean.mark_shocks([2018, 2019]), clean.select(years=range(1990, 2018))
    ours, theirs = (jm.fit(jm.APC(), own.clip_cohorts(3)).parameters() for own in (marked, cut))
    pd.testing.assert_frame_equal(ours, theirs, atol=1e-6)


def test_a_base_tables_level_is_no_part_of_the_excess(clean):
    fit = jm.fit(jm.LeeCarter(), shocked(clean, [2019]).mark_shocks(2019))
    rates = fit.rates().query("year == 2018")
    table = pd.DataFrame({"age": rates.age, "year": 2018, "m": rates.value / 2})
    np.testing.assert_allclose(
        fit.forecast(6, table).rates().value, fit.forecast(6).rates().value / 2
    )


@pytest.mark.parametrize("year", [2020, 2025])
def test_a_projection_passes_through_a_later_base_table(clean, year):
    fit = jm.fit(jm.LeeCarter(), shocked(clean, [2019]).mark_shocks(2019))
    table = pd.DataFrame({"age": clean.ages, "year": year, "m": np.geomspace(0.005, 0.1, 30)})
    forecast = fit.forecast(8, table, long_term=jm.LongTermRate(0.03))
    np.testing.assert_allclose(forecast.rates().query("year == @year").value, table.m)


def test_replicates_converge_to_a_long_term_rate(clean):
    fit, towards = jm.fit(jm.LeeCarter(), clean), jm.LongTermRate(0.04)
    paths = jm.bootstrap(fit, 8).simulate(30, 200, long_term=towards).life_expectancy()
    np.testing.assert_allclose(
        paths["median"], fit.forecast(30, long_term=towards).life_expectancy().value, atol=0.2
    )


def test_the_excess_is_by_age(clean):
    excess = np.linspace(0.5, 0.1, 30)[:, None] * (clean.years == 2019)
    fits = [
        jm.fit(jm.LeeCarter(), like(clean, counts(clean)[0] * np.exp(own)).mark_shocks(2019))
        for own in (excess, 0)
    ]
    found = np.log(matrix(fits[0].rates()) / matrix(fits[1].rates()))
    np.testing.assert_allclose(found[4:-4], excess[4:-4], atol=0.03)


def test_detection_sees_nothing_after_a_cut(clean):
    data = shocked(clean, range(2005, 2020)).mark_shocks()
    assert data.shocks().empty  # a lasting change of level is no shock
    assert data.select(years=range(1990, 2007)).shocks().year.tolist() == [2005, 2006]
    later = shocked(clean, [2015], 1.0)
    ours, theirs = (jm.backtest(jm.LeeCarter(), d.mark_shocks(), 2009, 5) for d in (later, clean))
    pd.testing.assert_frame_equal(ours, theirs)


def test_clean_series_have_no_shocks():
    data = jm.synthetic(100, seed=5, ages=range(55, 96), years=range(1970, 2025)).mark_shocks()
    assert len(data.shocks().groupby(["population", "sex"])) <= 0.05 * len(data)


def test_real_shocks_are_found(hmd):
    found = hmd("SWE", "USA").mark_shocks().shocks().groupby(["population", "sex"]).year.agg(set)
    for sex in ("female", "male"):
        assert 1918 in found["SWE", sex] and {2020, 2021} <= found["USA", sex]
        assert not {year for year in found["SWE", sex] | found["USA", sex] if 1920 < year < 2020}


def test_the_pandemic_test(hmd):
    data = hmd().select(ages=range(55, 96), years=range(1990, 2025))
    data = data._with_series(series for series in data._series if series.last_year >= 2023)
    observed = data.life_expectancy(55, to_age=96).query("year >= 2023")

    def error(past):
        ours = jm.fit(jm.LeeCarter(), past).forecast(5).life_expectancy(55, to_age=96)
        both = ours.merge(observed, on=["population", "sex", "year"])
        return (both.value_x - both.value_y).abs().mean()

    stopping = error(data.select(years=range(1990, 2020)))
    for end in (2020, 2021, 2022):
        past = data.select(years=range(1990, end + 1))
        for marked in (past.mark_shocks(range(2020, 2023)), past.mark_shocks()):
            assert error(marked) < min(0.6 * error(past), stopping)


@pytest.mark.parametrize("dynamics", [None, jm.ARIMA(1, 1, 0)])
@pytest.mark.parametrize("year", [2005, 2019])
def test_a_years_weight_reaches_the_time_series(clean, year, dynamics):
    deaths = counts(shocked(clean, [year]))[0]

    def forecast(weight):
        weights = np.where(clean.years == year, weight, 1.0) * np.ones(deaths.shape)
        fit = jm.fit(jm.LeeCarter(), like(clean, deaths, weights=weights))
        last = fit.simulate(10, 300, dynamics=dynamics).life_expectancy(65).iloc[-1]
        return np.array([last.lower, last.upper])

    none, slight, half, whole = map(forecast, (0.0, 0.001, 0.5, 1.0))
    np.testing.assert_allclose(slight, none, atol=0.005)
    assert np.diff(none) < np.diff(half) < np.diff(whole)


def test_a_discounted_years_rebound_is_no_trend_and_no_failure(clean):
    deaths, towards = counts(shocked(clean, [2019]))[0], jm.LongTermRate(0.015)

    def forecast(weight):
        weights = np.where(clean.years == 2019, weight, 1.0) * np.ones(deaths.shape)
        fit = jm.fit(jm.LeeCarter(), like(clean, deaths, weights=weights))
        return fit.forecast(30, long_term=towards)

    none, slight = forecast(0.0), forecast(0.001)
    np.testing.assert_allclose(
        slight.life_expectancy().value, none.life_expectancy().value, atol=0.02
    )
    assert slight.checks().passed.all()


def test_an_observed_jump_off_takes_the_last_year_with_weight(clean):
    weights = (clean.years < 2019) * np.ones((30, 1))
    fit = jm.fit(jm.LeeCarter(), like(clean, counts(clean)[0], weights=weights))
    with pytest.warns(jm.DataWarning, match=r"\(2018\).*observed jump-off"):
        ours = fit.forecast(5, "observed")
    theirs = jm.fit(jm.LeeCarter(), clean.select(years=range(1990, 2019))).forecast(6, "observed")
    np.testing.assert_allclose(matrix(ours.rates()), matrix(theirs.rates())[:, 1:], rtol=1e-6)
