"""What must hold however base tables, shocks, a long-term rate and references are combined."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.helpers import counts, first, like, matrix

HORIZON = 30
RATE, NO_IMPROVEMENT = jm.LongTermRate(0.015), jm.LongTermRate(0.0, start=0.0)
BASE = pd.DataFrame({"age": range(60, 101), "q": 0.006 * 1.1 ** np.arange(41)})
MEMBER = pd.DataFrame({"sex": ["female"], "age": [82.0], "amount": [1.0]})
MODELS = {
    "LeeCarter": jm.LeeCarter(),
    "M7": jm.M7(),
    "Ensemble": jm.Ensemble(),
    "PooledTrend": jm.PooledTrend(),
    "SurvivalRandomWalk": jm.SurvivalRandomWalk(),
    "Relative": None,
}
# No shock, one that has passed, and one that the data end in.
SHOCKS = [(), (2015, 2016), (2018, 2019)]
# One that partly lasts, and whose rest still fades in the last year.
LASTING = (2016, 2017)


@pytest.fixture(scope="module")
def fitted(small):
    @functools.cache
    def fit(name, shocks):
        data = first(small)
        excess = 1 + np.isin(data.years, shocks) * np.linspace(0.1, 0.25, 30)[:, None]
        data = like(data, counts(data)[0] * excess, sex="female").clip_cohorts(3)
        if name == "Relative":
            return jm.fit(
                jm.Relative(fit("LeeCarter", shocks)), data.select(years=range(2005, 2020))
            )
        return jm.fit(MODELS[name], data.mark_shocks(list(shocks), lasting=shocks == LASTING))

    return fit


def combinations(test):
    return pytest.mark.parametrize(
        ("name", "shocks"), list(itertools.product(MODELS, [*SHOCKS, LASTING]))
    )(test)


def own_table(fit, year, **basis):
    source = fit if year <= 2019 else fit.forecast(HORIZON, **basis)
    return source.life_table().query("year == @year")[["sex", "age", "year", "qx"]]


@combinations
def test_the_models_own_table_changes_nothing_whatever_its_date(fitted, name, shocks):
    fit = fitted(name, shocks)
    for long_term, year in itertools.product([None, RATE], [2010, 2016, 2019, 2020, 2030]):
        expected = fit.forecast(HORIZON, long_term=long_term).life_table().mx
        table = own_table(fit, year, long_term=long_term)
        found = fit.forecast(HORIZON, table, long_term=long_term).life_table().mx
        np.testing.assert_allclose(found, expected, rtol=1e-9, err_msg=f"{year}, {long_term}")


@pytest.mark.parametrize(
    ("name", "shocks", "long_term"),
    [("LeeCarter", (), None), ("LeeCarter", SHOCKS[2], RATE), ("Relative", SHOCKS[2], RATE)],
)
def test_nor_does_it_change_the_capital(fitted, name, shocks, long_term):
    fit = fitted(name, shocks)
    risk = functools.partial(jm.one_year_risk, fit, MEMBER, 0.03, 20, 0.75, long_term=long_term)
    expected = risk()
    assert expected.capital.item() > 0
    for year in (2010, 2019, 2020, 2030):
        found = risk(jump_off=own_table(fit, year, long_term=long_term))
        np.testing.assert_allclose(found.draws, expected.draws, rtol=1e-8, err_msg=year)


@combinations
def test_no_improvement_from_a_base_table_gives_it_for_ever(fitted, name, shocks):
    fit = fitted(name, shocks)
    for table in (BASE.assign(year=2019), BASE.assign(year=2022)):
        forecast = fit.forecast(HORIZON, table, long_term=NO_IMPROVEMENT)
        q = matrix(forecast.life_table().query("age <= 100"), "qx")
        np.testing.assert_allclose(q, np.tile(BASE.q.to_numpy()[:, None], HORIZON), rtol=1e-9)
        np.testing.assert_allclose(forecast.improvements().value, 0, atol=1e-9)


def test_a_shock_does_not_fade_out_of_a_table_that_never_held_it(fitted):
    fit, table = fitted("LeeCarter", SHOCKS[2]), BASE.assign(year=2019)
    usual = fit.forecast(HORIZON)._assuming(fading="never").rates().value
    ratios = (fit.forecast(HORIZON, table).rates().value / usual).to_numpy().reshape(-1, HORIZON)
    assert np.ptp(ratios, axis=1).max() < 1e-12


@combinations
def test_a_population_relative_to_itself_is_itself(fitted, name, shocks):
    reference = fitted(name, shocks)
    cells = reference.rates().assign(exposure=1e6).eval("deaths = value * exposure")
    for end, long_term in itertools.product([2012, 2018, 2019], [None, RATE]):
        frame = cells.query("2006 <= year <= @end").drop(columns="value")
        fit = jm.fit(jm.Relative(reference, "level"), jm.MortalityData.from_frame(frame))
        found = fit.forecast(HORIZON + 2019 - end, long_term=long_term).rates().query("year > 2019")
        expected = reference.forecast(HORIZON, long_term=long_term).rates()
        np.testing.assert_allclose(found.value, expected.value, rtol=1e-8, err_msg=end)


@combinations
def test_an_ensemble_of_one_is_its_member(fitted, name, shocks):
    fit = fitted(name, shocks)
    # Look-backs would replace the member's processes, but never a reference's.
    options = {} if name == "Relative" else {"lookbacks": None}
    ensemble = jm.fit(jm.Ensemble([fit.model], **options), fit.data)
    for jump_off, long_term in itertools.product(
        ["fitted", "observed", BASE.assign(year=2019)], [None, RATE]
    ):
        found, expected = (
            f.forecast(HORIZON, jump_off, long_term=long_term) for f in (ensemble, fit)
        )
        np.testing.assert_allclose(found.life_table().mx, expected.life_table().mx, rtol=1e-9)


def test_swedish_men_relative_to_themselves(hmd):
    data = hmd("SWE").select(sex="male", ages=range(50, 101), years=range(1980, 2025))
    reference = jm.fit(jm.LeeCarter(), data.mark_shocks([2020, 2021, 2022]))

    def expectancy(fit):
        forecast = fit.forecast(2050 - fit.data.years[-1], long_term=RATE)
        return forecast.life_expectancy(65).value.iloc[-1]

    assert expectancy(reference) == pytest.approx(22.38, abs=0.005)
    for end in (2016, 2022):
        fit = jm.fit(jm.Relative(reference, "level"), data.select(years=range(2005, end + 1)))
        assert expectancy(fit) == pytest.approx(22.38, abs=0.02)
    member = MEMBER.assign(sex="male", age=65.0)
    assert jm.one_year_risk(fit, member, 0.03, 100, 0.95, long_term=RATE).capital.item() > 0
