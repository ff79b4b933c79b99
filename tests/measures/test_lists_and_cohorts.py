import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.helpers import first, from_rates, matrix


@pytest.fixture(scope="module")
def fit(small):
    return jm.fit(jm.LeeCarter(), small)


@pytest.mark.parametrize("basis", ["period", "cohort"])
def test_a_list_gives_what_each_of_its_values_gives(fit, basis):
    for result in (fit.data, fit, fit.forecast(60), fit.simulate(60, 50)):
        ages = [95, 88] if basis == "cohort" and result in (fit.data, fit) else [95, 65, 70]
        annuities, years = (
            result.annuity(ages, [0.04, 0], basis),
            result.life_expectancy(ages, basis),
        )
        keys = ["population", "sex", "age", "interest", "year"]
        assert list(annuities.columns[:5]) == keys
        assert annuities.equals(annuities.sort_values(keys, ignore_index=True))
        for age in ages:
            own = years[years.age == age].drop(columns="age").reset_index(drop=True)
            pd.testing.assert_frame_equal(own, result.life_expectancy(age, basis))
            own = annuities.query("age == @age and interest == 0.04").drop(columns=keys[2:4])
            pd.testing.assert_frame_equal(
                own.reset_index(drop=True), result.annuity(age, 0.04, basis)
            )


def test_labelled_draws_line_up_by_year(fit):
    simulation = fit.simulate(50, 20)
    table = simulation.annuity([65, 70], 0.02, draws="labelled")
    assert list(table.columns) == ["population", "sex", "age", "year", "path", "value"]
    means = table.groupby(["population", "sex", "age", "year"]).value.mean()
    np.testing.assert_allclose(means, simulation.annuity([65, 70], 0.02).value)
    draws = simulation.annuity([65, 70], [0.02], draws=True)
    assert draws.shape == (4, 20, 2, 1, 40)
    np.testing.assert_allclose(draws[:, :, 0, 0, :-5], simulation.annuity(65, 0.02, draws=True))
    assert np.isnan(draws[:, :, 0, 0, -5:]).all()


def test_improvements_are_in_the_life_tables_q(fit):
    forecast = fit.forecast(10)
    q = pd.concat([fit.life_table(), forecast.life_table()]).query("age < 90")
    q = q.pivot(index=["population", "sex", "age"], columns="year", values="qx").to_numpy()
    expected = 1 - q[:, 1:] / q[:, :-1]
    np.testing.assert_allclose(forecast.improvements().value, expected[:, -10:].ravel())
    np.testing.assert_allclose(fit.improvements().value, expected[:, :-10].ravel(), atol=1e-12)


def test_a_generational_table_follows_the_diagonal(small):
    fit = jm.fit(jm.LeeCarter(), first(small))
    forecast = fit.forecast(51)
    table = forecast.generational_table([1960, 1925])
    period = pd.concat([fit.life_table(), forecast.life_table()]).set_index(["age", "year"]).qx
    np.testing.assert_allclose(table.qx, period[list(zip(table.age, table.year, strict=True))])
    older, younger = (table[table.born == born] for born in (1925, 1960))
    assert (older.age.min(), younger.age.min(), older.age.max()) == (65, 60, 110)
    assert older.lx.iloc[0] == 1e5 and older.qx.iloc[-1] == 1
    expectancy = forecast.life_expectancy(65, "cohort").set_index("year").value
    assert younger.ex.iloc[5] == pytest.approx(expectancy[2025])
    assert fit.simulate(51, 5).generational_table([1925, 1960], draws=True).shape == (
        1,
        5,
        8,
        51,
        2,
    )


def test_a_short_horizon_says_how_long_it_must_be(fit):
    with pytest.raises(jm.DataError, match="horizon=51") as error:
        fit.forecast(30).generational_table(1960)
    assert [(own.argument, own.value) for own in error.value.remedies] == [("horizon", 51)]
    with pytest.warns(jm.DataWarning, match=r"end in 2004.*horizon=46"):
        fit.forecast(30).annuity(65, 0.03)


@pytest.mark.parametrize(("last", "tolerance"), [("90+", 0.007), ("110+", 0.001)])
def test_annuities_on_age_groups(last, tolerance):
    """At 0% they are e + 1/2, and at any rate close to those of the single ages behind them.

    An open group at 90 has one rate for all its ages, which costs some accuracy.
    """
    ages = np.arange(60, 111)
    rates = 1 / (1 + np.exp(3.0 - 0.11 * (ages + 0.5 - 80)))
    single = from_rates(rates[:, None] * np.ones(3), [*ages[:-1], "110+"], range(2000, 2003))
    table = single.life_table()
    starts = range(60, int(last[:-1]) + 1, 5)
    grouped = jm.MortalityData.from_arrays(
        *(100 * np.add.reduceat(matrix(table, c), np.array(starts) - 60) for c in ("dx", "Lx")),
        [*(f"{start}-{start + 4}" for start in starts[:-1]), last],
        range(2000, 2003),
    )
    asked = list(starts)
    at_zero = grouped.annuity(asked, 0.0, "period").value
    np.testing.assert_allclose(at_zero, grouped.life_expectancy(asked).value + 0.5, rtol=1e-12)
    ours, theirs = (data.annuity([60, 65, 80], 0.04, "period").value for data in (grouped, single))
    np.testing.assert_allclose(ours, theirs, rtol=tolerance)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: data.life_expectancy("65"), "age must be a whole number"),
        (lambda data: data.life_expectancy([]), "age must be a whole number"),
        (lambda data: data.life_expectancy(range(10**10)), "age lists more than"),
        (lambda data: data.life_expectancy(65, to_age=[80, 90]), "to_age must be one"),
        (lambda data: data.annuity(65, "0.03"), "interest is a yearly rate"),
        (lambda data: data.rates(level=[0.8, 0.95]), "level must lie"),
        (lambda data: data.generational_table(1950.5), "born must be"),
        (lambda data: data.mark_shocks("2020"), "years must be"),
        (lambda data: data.mark_shocks(half_life=-1), "half_life is"),
        (lambda data: data.select(years=range(10**10), ages="65"), "ages"),
        (lambda data: jm.backtest(jm.LeeCarter(), data, 2009, level=95), "level must lie"),
        (lambda data: jm.backtest(jm.LeeCarter(), data, "2009"), "last_fit_years must be"),
    ],
)
def test_a_wrong_argument_is_named(small, call, message):
    with pytest.raises(ValueError, match=message):
        call(small)
