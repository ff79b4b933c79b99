import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.helpers import counts, first, like

MODEL = jm.SurvivalRandomWalk()


def matrix(table):
    return table.pivot(index="age", columns="year", values="value").to_numpy()


@pytest.fixture(scope="module")
def data(small):
    return small.select("synthetic-1", "male", ages=range(70, 82))


def test_the_fit_is_the_data(data):
    fit = jm.fit(MODEL, data)
    pd.testing.assert_frame_equal(fit.rates(), data.rates(), rtol=1e-10)
    assert fit.residuals().empty


def test_survival_drifts_in_a_line_until_it_reaches_one(data):
    curves = matrix(data.survival())
    line = curves[:, -1:] + (curves[:, -1:] - curves[:, :1]) / 29 * np.arange(1, 201)
    assert line.max() > 1
    forecast = jm.fit(MODEL, data).forecast(200)
    np.testing.assert_allclose(matrix(forecast.survival()), line.clip(0, 1))
    with pytest.warns(jm.DataWarning, match="survival rises with age"):
        assert (forecast.rates()["value"] > 0).all()


def test_simulated_steps_have_the_observed_covariance(data):
    draws = jm.fit(MODEL, data).simulate(1, paths=4000).survival(draws=True)[0, :, :, 0]
    steps = np.diff(matrix(data.survival()))
    np.testing.assert_allclose(draws.std(0), steps.std(1, ddof=1), rtol=0.05)
    np.testing.assert_allclose(np.corrcoef(draws.T), np.corrcoef(steps), atol=0.06)


def test_a_year_with_a_missing_cell_is_left_out_with_a_warning(data):
    frame = data.to_frame()
    frame.loc[frame.eval("age == 75 and year == 2000"), "weight"] = 0.0
    with pytest.warns(jm.DataWarning, match="were left out"):
        fit = jm.fit(MODEL, jm.MortalityData.from_frame(frame))
    assert fit.summary()["n_obs"][0] == 12 * 29
    frame.loc[frame.eval("age == 75 and year > 1991"), "weight"] = 0.0
    with pytest.warns(jm.ConvergenceWarning, match="too few usable data"):
        jm.fit(MODEL, jm.MortalityData.from_frame(frame))


@pytest.mark.parametrize(
    "model", [MODEL, jm.SurvivalLink("logit"), jm.SurvivalLink("logit", "bilinear")], ids=repr
)
def test_shock_years_and_empty_top_ages_leave_every_period_curve_sound(small, model):
    whole = first(small)
    deaths, exposures = (cells.copy() for cells in counts(whole))
    deaths[:, -2:] *= 1.4
    deaths[-3:] = exposures[-3:] = 0
    marked = like(whole, deaths, exposures).mark_shocks([2018, 2019], half_life=0.1)
    with pytest.warns(jm.DataWarning, match="Kannisto") as caught:
        fit = jm.fit(model, marked)
    assert len(caught) == 1
    expected = jm.fit(model, whole.select(years=range(1990, 2018))).forecast(10)
    found = fit.forecast(8).life_expectancy()["value"]
    assert found.iloc[-1] == pytest.approx(expected.life_expectancy()["value"].iloc[-1], abs=0.4)
    assert (np.diff(matrix(fit.rates())[-3:], axis=0) > 0).all()
