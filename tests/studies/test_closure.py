"""A chosen closure, against a separate calculation and through backtests and sweeps."""

import numpy as np
import pytest

import jaxmort as jm
from tests.helpers import first, matrix

CLOSURE = jm.Closure("gompertz", range(75, 86), 120)


@pytest.mark.parametrize("law", ["kannisto", "gompertz"])
def test_the_law_is_a_least_squares_line_through_the_chosen_ages(small, law):
    fit = jm.fit(jm.LeeCarter(), first(small))
    forecast = fit.forecast(5, closure=jm.Closure(law, range(75, 86), 130))
    rates = matrix(fit.forecast(5).rates())
    odds = rates / (1 - rates) if law == "kannisto" else rates
    slope, level = np.polyfit(np.arange(75, 86), np.log(odds[15:26]), 1)
    line = np.exp(level + np.outer(np.arange(86, 131), slope))
    expected = np.vstack([rates[:26], line / (1 + line) if law == "kannisto" else line])
    np.testing.assert_allclose(matrix(forecast.life_table(), "mx"), expected, rtol=1e-9)
    assert forecast.improvements().age.max() == 130


def test_backtests_and_sweeps_score_the_complete_life_expectancy(small, tmp_path):
    data = first(small)
    fit = jm.fit(jm.LeeCarter(), data.select(years=range(1990, 2010)))
    forecast = fit.forecast(10, closure=CLOSURE).life_expectancy().value.to_numpy()
    errors = forecast - data.life_expectancy().value.to_numpy()[20:]
    scores = jm.backtest(jm.LeeCarter(), data, 2009, closure=CLOSURE, paths=50)
    arguments = jm.LeeCarter(), data, [(1990, 2009)], tmp_path
    swept = jm.sweep(*arguments, horizon=10, closure=CLOSURE)
    for table in (scores, swept.scores):
        rmse = table.query("measure == 'life_expectancy' and metric == 'rmse'").value.item()
        assert rmse == pytest.approx(np.sqrt((errors**2).mean()))
    np.testing.assert_allclose(swept.forecasts.value, forecast)
    with pytest.raises(jm.DataError, match="different closure"):
        jm.sweep(*arguments, horizon=10)


def test_a_closure_that_cannot_act_is_refused_before_any_fit(small):
    with pytest.raises(ValueError, match="life_table"):
        jm.backtest(jm.LeeCarter(), small, 2009, closure=CLOSURE, expectancy="survival_sum")
    with pytest.raises(ValueError, match=r"jm\.Closure"):
        jm.sweep(jm.LeeCarter(), small, closure="gompertz")
    with pytest.raises(jm.DataError):
        jm.sweep(jm.LeeCarter(), small, closure=jm.Closure(fit_ages=range(90, 100)))
