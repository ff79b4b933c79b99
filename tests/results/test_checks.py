import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.helpers import counts, first, from_rates, like, matrix, values

AGES, YEARS = np.arange(60, 90), np.arange(1990, 2020)


@pytest.fixture(scope="module")
def fit(small):
    return jm.fit(jm.LeeCarter(), first(small))


def failed(projection):
    return set(projection.checks().query("not passed").check)


def test_a_sound_forecast_passes_in_silence(fit):
    with warnings.catch_warnings():
        warnings.simplefilter("error", jm.ForecastWarning)
        forecast, simulation = fit.forecast(30), fit.simulate(30, 200)
    table = forecast.checks()
    assert list(table.columns) == ["population", "sex", "check", "value", "limit", "passed"]
    assert table.passed.all() and simulation.checks().passed.all()
    gain = forecast.life_expectancy().value.iloc[-1] - fit.life_expectancy().value.iloc[-1]
    assert table.set_index("check").value["gain_against_past_pace"] == pytest.approx(gain)
    last = simulation.life_expectancy().iloc[-1]
    width = simulation.checks().set_index("check").value["interval_width"]
    assert width == pytest.approx(last.upper - last.lower)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (-90, {"life_expectancy_gain", "gain_against_past_pace"}),
        (50, {"life_expectancy_loss", "rate_rise"}),
    ],
)
def test_an_absurd_path_warns_once(fit, change, expected):
    path = values(fit, "kappa")[-1] + np.linspace(0, change, 30)
    with pytest.warns(jm.ForecastWarning, match="synthetic-1 female: life expectancy") as seen:
        forecast = fit.forecast(30, dynamics={"kappa": path})
        forecast.life_expectancy()
    assert [own.category for own in seen].count(jm.ForecastWarning) == 1
    assert expected <= failed(forecast)


def test_rates_that_come_to_fall_with_age_fail_and_bound_the_closure():
    log_rates = -4.5 + 0.1 * (AGES[:, None] - 60) * (1 - 0.018 * (YEARS - 1990))
    forecast = jm.fit(jm.LeeCarter(), from_rates(np.exp(log_rates), AGES, YEARS)).forecast(40)
    assert "fall_with_age" in failed(forecast)
    with pytest.warns(jm.DataWarning, match="closure was bounded"):
        table = forecast.life_table().query("year == 2059")
    assert table.mx.iloc[-1] == pytest.approx(0.25) and (table.age + table.ex).max() <= 114.001


def test_an_open_group_is_bounded_too():
    rates = np.exp(-4 + 0.08 * (AGES[:, None] - 60) - 0.04 * (YEARS - 1990))
    data = from_rates(rates, [*AGES[:-1], "89+"], YEARS)
    with pytest.warns(jm.DataWarning, match="bounded"):
        oldest = jm.fit(jm.LeeCarter(), data).forecast(60).life_expectancy(89)
    assert oldest.value.max() == pytest.approx(25)


def test_wide_intervals_and_unmarked_shocks_fail(small):
    deaths = counts(first(small))[0] * np.where(YEARS == 2010, 2.5, 1.0)
    data = like(first(small), deaths)
    with pytest.warns(jm.ForecastWarning, match=r"(?s)shock \(2010\).*mark_shocks") as seen:
        simulation = jm.fit(jm.LeeCarter(), data).simulate(30, 300)
    assert {"interval_width", "unmarked_shocks"} <= failed(simulation)
    assert "shocks" in [remedy.argument for remedy in seen.pop(jm.ForecastWarning).message.remedies]
    assert not failed(jm.fit(jm.LeeCarter(), data.mark_shocks()).simulate(30, 300))


def test_a_failed_fit_fails_its_checks_alone(small):
    frame = small.select("synthetic-1").to_frame()
    data = jm.MortalityData.from_frame(
        frame.assign(weight=(frame.sex == "male") | (frame.year > 2018))
    )
    with pytest.warns(jm.ConvergenceWarning):
        table = jm.fit(jm.LeeCarter(), data).forecast(10).checks().query("not passed")
    assert set(table.sex) == {"female"} and {"unconverged_fit", "not_finite"} <= set(table.check)


def test_a_runaway_cohort_model_names_its_remedy(hmd):
    data = hmd("JPN").select(sex="female", ages=range(20, 96), years=range(1970, 2020))
    with pytest.warns(jm.ForecastWarning, match=r'(?s)JPN female.*cohort_fit="residual"'):
        jm.fit(jm.RenshawHaberman(), data.clip_cohorts(3)).forecast(30)


def test_a_fit_that_clipping_unsettles_names_its_remedy(hmd):
    data = hmd("RUS").select(sex="female", ages=range(101), years=range(1955, 1995))
    model = jm.RenshawHaberman(cohort_fit="residual")
    with pytest.warns(Warning) as caught:
        jm.fit(model, data.clip_cohorts(3)).forecast(20)
    assert any("data.clip_cohorts(0)" in str(warning.message) for warning in caught)
    with warnings.catch_warnings(action="ignore"):
        passed = jm.fit(model, data).forecast(20).checks().set_index("check").passed
    assert passed[["unconverged_fit", "not_finite"]].all()


@pytest.mark.parametrize("last_year", [2019, 2030])
def test_nothing_absurd_passes_on_real_series(hmd, last_year):
    data = hmd().select(ages=range(101), years=range(1970, last_year + 1))
    simulation = jm.fit(jm.LeeCarter(), data).simulate(30, 200)
    keys = ["population", "sex"]
    start, end = (own.life_expectancy().groupby(keys).last() for own in (data, simulation))
    absurd = ~(end["median"] - start.value).between(-2, 10) | (end.upper - end.lower > 15)
    passed = simulation.checks().groupby(keys).passed.all()
    assert absurd.any() and not (absurd & passed).any()
    assert last_year > 2019 or passed.mean() >= 0.9


@pytest.mark.parametrize("model", [jm.LeeCarter(), jm.APC()], ids=repr)
def test_top_ages_without_exposure_follow_the_closure(small, model):
    frame = first(small).to_frame().drop(columns="weight")
    frame.loc[frame.age > 84, "exposure"] = np.nan
    with pytest.warns(jm.DataWarning, match=r"from 85.*Kannisto"):
        ours = jm.fit(model, jm.MortalityData.from_frame(frame))
    theirs = jm.fit(model, first(small).select(ages=range(60, 85)))
    for ask in (lambda fit: fit.life_table(), lambda fit: fit.forecast(10).life_table()):
        pd.testing.assert_frame_equal(ask(ours), ask(theirs), rtol=1e-5)
    np.testing.assert_allclose(matrix(ours.rates()), matrix(theirs.life_table(), "mx")[:30], 1e-5)


def test_an_open_group_without_exposure_follows_the_closure(small):
    deaths, exposures = counts(first(small))
    exposures = np.where(AGES[:, None] > 84, np.nan, exposures)
    data = jm.MortalityData.from_arrays(deaths, exposures, [*AGES[:-1], "89+"], YEARS)
    ours, theirs = (jm.fit(jm.LeeCarter(), own) for own in (data, data.select(ages=range(60, 85))))
    np.testing.assert_allclose(ours.life_expectancy(70).value, theirs.life_expectancy(70).value)


def test_the_case_with_no_exposure_above_84():
    data = jm.read_table(Path(__file__).parents[1] / "data/table/cases/no-exposure-above-84.csv")
    expectancy = jm.fit(jm.LeeCarter(), data).life_expectancy(70).value
    assert (expectancy.min(), expectancy.max()) == pytest.approx((15.78, 16.39), abs=0.005)


def test_youngest_ages_without_exposure_have_no_rates(small):
    frame = first(small).to_frame().drop(columns="weight")
    frame.loc[frame.age < 62, "exposure"] = np.nan
    with pytest.warns(jm.DataWarning, match="below 62"):
        rates = matrix(jm.fit(jm.LeeCarter(), jm.MortalityData.from_frame(frame)).rates())
    assert np.isnan(rates[:2]).all() and np.isfinite(rates[2:]).all()


@pytest.mark.parametrize(
    ("model", "dynamics"),
    [(jm.LeeCarter(), jm.RandomWalk(drift_uncertainty=True)), (jm.Ensemble(), None)],
    ids=["drift", "ensemble"],
)
def test_copies_of_a_series_correlate_at_one(small, model, dynamics):
    frame = small.select(sex="female").to_frame()
    copy = frame.query("population == 'synthetic-1'").assign(population="copy")
    fit = jm.fit(model, jm.MortalityData.from_frame(pd.concat([copy, frame])))
    draws = fit.simulate(30, 1000, dynamics=dynamics, correlated=True).life_expectancy(draws=True)
    np.testing.assert_allclose(draws[0], draws[1], rtol=1e-9)
    if dynamics is not None:
        past = np.corrcoef(np.diff(values(fit, "kappa").reshape(3, -1)))[1, 2]
        assert np.corrcoef(draws[1:, :, -1])[0, 1] == pytest.approx(past, abs=0.1)
