import dataclasses

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.helpers import counts, first, from_rates, like, matrix


@pytest.fixture(scope="module")
def data():
    return first(jm.synthetic(1, years=range(1860, 2020)))


@pytest.fixture(scope="module")
def fit(data):
    return jm.fit(jm.CohortSurvival(), data)


@pytest.fixture(scope="module")
def survival(fit):
    return fit.survival("cohort")


def by_cohort(table, column):
    return matrix(table.rename(columns={"cohort": "year"}), column)


def test_period_rates_stand_in_and_the_fit_says_so(data):
    with pytest.warns(jm.DataWarning, match="from period rates"):
        fit = jm.fit(jm.CohortSurvival(), data)
    source = fit.details("sources").iloc[0]
    assert list(source[2:]) == ["period_rates", 160 * 100 - 5050, 1860, 2019]
    rates = matrix(data.rates())
    mean = (np.diagonal(rates)[:100] + np.diagonal(rates, 1)[:100]) / 2
    crude = by_cohort(fit.details("curves"), "crude")
    np.testing.assert_allclose(crude[:, 0], np.exp(-mean.cumsum()))
    np.testing.assert_array_equal(np.isfinite(crude).sum(0), np.arange(159, -1, -1).clip(0, 100))


def test_every_cohort_is_complete_monotone_and_near_its_data(fit, survival):
    curves = matrix(survival)
    assert survival["year"].min() == 1860 and survival["year"].max() == 2019
    assert (np.diff(curves, axis=0) < 0).all() and curves.min() > 0 and curves.max() < 1
    completed = by_cohort(fit.details("curves"), "completed")
    assert np.abs(curves[:100] - completed).max() < 0.03
    assert np.abs(curves[:100].sum(0) - completed.sum(0)).max() < 0.7


def test_survival_is_model_6_of_the_reported_parameters(fit, survival):
    table = fit.parameters().set_index(["parameter", "index"])["value"]
    born = 1915
    ages = np.arange(100)
    eta = table["level"] + sum(
        table[f"cohort_loading_{n}"] * table[f"cohort_{n}"][born] for n in range(1, 7)
    )
    effect = table["period_level"].to_numpy() + sum(
        table[f"period_loading_{n}"].to_numpy()
        * table[f"period_{n}"].reindex(born + ages).to_numpy()
        for n in range(1, 4)
    )
    known = np.isfinite(effect)
    assert known.sum() == 56
    expected = np.exp(-np.exp(eta.to_numpy() + effect))
    np.testing.assert_allclose(matrix(survival)[:100, born - 1860][known], expected[known], 1e-9)


def test_residuals_are_the_binomial_deviances_of_cumulative_deaths(fit, survival):
    z, m = 1 - by_cohort(fit.details("curves"), "crude"), 1 - matrix(survival)[:100]
    deviances = 2 * (z * np.log(z / m) + (1 - z) * np.log((1 - z) / (1 - m)))
    summary = fit.summary().iloc[0]
    assert summary["deviance"] == pytest.approx(np.nansum(deviances))
    scale = summary["deviance"] / (summary["n_obs"] - summary["n_params"])
    residuals = by_cohort(fit.residuals().drop(columns="year"), "value")
    expected = (np.sign(z - m) * np.sqrt(np.abs(deviances) / scale))[:, :-1]
    np.testing.assert_allclose(residuals, expected, atol=1e-4)


def test_rates_of_cohorts_born_before_the_data_match_their_deaths(data, fit):
    deaths, exposures = counts(data)
    expected = matrix(fit.rates()) * exposures
    assert np.isfinite(expected).all()
    assert expected[11:100, 10].sum() == pytest.approx(deaths[11:100, 10].sum())


def test_intervals_grow_with_the_share_of_the_cohort_not_yet_seen(fit):
    table = fit.simulate(100, 200).life_expectancy(0, "cohort", 100).set_index("year")
    widths = (table["upper"] - table["lower"])[[1921, 1940, 1960, 1990, 2019]].to_numpy()
    assert widths[0] < 0.01 and (np.diff(widths) > 0).all() and 2 < widths[-1] < 15
    central = fit.life_expectancy(0, "cohort", 100).set_index("year")["value"]
    np.testing.assert_allclose(table["median"][:-1], central.loc[1921:], atol=0.5)


def test_unborn_cohorts_carry_on_the_trend(fit):
    infants = matrix(fit.forecast(110).rates())[0]
    assert 0.5 < infants[0] / matrix(fit.rates())[0, -1] < 1.5
    assert infants[-1] < infants[50] < infants[0]


def test_missing_cells_are_interpolated_and_zero_weight_hides_a_cell(data):
    deaths = counts(data)[0]
    weights = np.ones_like(deaths)
    weights[:, 70] = 0
    fits = []
    for factor in (np.nan, 50.0):
        changed = np.where(weights > 0, deaths, factor * deaths)
        with pytest.warns(jm.DataWarning, match="interpolated"):
            fits.append(jm.fit(jm.CohortSurvival(), like(data, changed, weights=weights)))
    assert fits[0].details("sources")["cells"].iloc[-1] == 70 + 71
    pd.testing.assert_frame_equal(fits[0].parameters(), fits[1].parameters())


def test_a_series_with_no_complete_cohort_gets_a_status(data):
    with pytest.warns(jm.ConvergenceWarning):
        summary = jm.fit(jm.CohortSurvival(), data.clip_cohorts(170)).summary()
    assert summary["status"][0] != "converged" and np.isnan(summary["deviance"][0])


def test_tables(fit):
    summary = fit.summary().iloc[0]
    for name in set(fit.model.tables()) - {"coefficient_profile"}:
        assert len(fit.details(name)), name
    shares = fit.details("variance_explained").groupby("effect")
    np.testing.assert_allclose(shares["value"].sum(), 100)
    assert list(shares["kept"].sum()) == list(summary[["cohort_components", "period_components"]])
    curves = fit.details("curves")
    completed, graduated = by_cohort(curves, "completed"), by_cohort(curves, "graduated")
    unexplained = fit.details("unexplained_variance").query("effect == 'cohort' and component == 9")
    np.testing.assert_allclose(
        unexplained["value"], (completed - graduated).var(1) / completed.var(1)
    )
    assert fit.details("slopes", since=1950)["cohort"].min() == 1950
    with pytest.raises(jm.DataError, match="since=2010 or earlier"):
        fit.details("slopes", since=2015)


def test_with_every_component_and_no_periods_it_is_model_1(data):
    fit = jm.fit(jm.CohortSurvival(cohort_components=9, period_components=0), data)
    graduated = by_cohort(fit.details("curves"), "graduated")
    hazards = np.diagonal(matrix(fit.rates()), 30)[:100]
    np.testing.assert_allclose(np.exp(-hazards.cumsum()), graduated[:, 30], 1e-9)
    assert "period_profile" not in fit.model.tables()


def test_unsuitable_data_and_settings_are_refused(data):
    model = jm.CohortSurvival()
    for part, message in [
        (data.select(years=range(1901, 2020)), "at least 120 years.* has 119"),
        (data.select(ages=range(1, 101)), "needs ages 0-99"),
        (data.select(ages=range(99)), "needs ages 0-99"),
        (data.select(years=[*range(1860, 1940), *range(1980, 2020)]), "interpolates at most 10%"),
    ]:
        with pytest.raises(jm.DataError, match=message):
            jm.fit(model, part)
    for name, value in zip(
        [f.name for f in dataclasses.fields(model)], [4, 10, 0, -1, "ratio"], strict=True
    ):
        with pytest.raises(ValueError, match=name):
            jm.CohortSurvival(**{name: value})
    with pytest.raises(ValueError, match="cannot be bootstrapped"):
        jm.bootstrap(jm.fit(model, data), 10)


@pytest.fixture(scope="module")
def by_periods(data):
    return jm.fit(jm.CohortSurvival(completion="period"), data)


def test_period_completion_keeps_what_was_seen_and_agrees_with_its_forecast(by_periods):
    curves = by_periods.details("curves")
    crude, completed = by_cohort(curves, "crude"), by_cohort(curves, "completed")
    seen = np.isfinite(crude)
    np.testing.assert_allclose(completed[seen], crude[seen], rtol=1e-12)
    survival = matrix(by_periods.survival("cohort").query("1 <= age <= 100 and year >= 1860"))
    np.testing.assert_allclose(survival, completed, rtol=1e-9)
    assert by_periods.residuals()["value"].std() > 0


def test_period_completion_finds_a_known_trend(data):
    ages, years = np.arange(101)[:, None], np.arange(200)
    rates = (2e-4 + 1e-4 * np.exp(0.09 * ages)) * np.exp(-0.01 * years)
    steady = from_rates(rates[:, :160], data.ages, data.years)
    forecast = jm.fit(jm.CohortSurvival(completion="period"), steady).forecast(30)
    expected = (rates[:100, 160:190] + rates[:100, 161:191]) / 2
    np.testing.assert_allclose(matrix(forecast.rates())[:100], expected, rtol=2e-3)


@pytest.mark.parametrize("completion", ["cohort", "period"])
def test_shock_years_have_no_say_even_at_the_end(data, completion):
    years, found = [1918, 2018, 2019], []
    for factor in (1.2, 1.5):
        deaths = counts(data)[0] * np.where(np.isin(data.years, years), factor, 1)
        marked = like(data, deaths).mark_shocks(years, half_life=0.1)
        fit = jm.fit(jm.CohortSurvival(completion=completion), marked)
        assert fit.summary()["status"].item() == "converged"
        found.append(matrix(fit.forecast(10).rates())[:, 5:])
    assert np.isfinite(found).all()
    np.testing.assert_allclose(*found, rtol=1e-9)
