import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.helpers import first, matrix

LC = {"lc": jm.LeeCarter()}


@pytest.fixture(scope="module")
def one(small):
    return first(small)


def test_every_metric_against_numpy(one):
    table = jm.backtest(LC, one, [2005], 10, paths=200).set_index(["measure", "metric"]).value
    fit = jm.fit(jm.LeeCarter(), one.select(years=range(1990, 2006)))
    later, forecast, paths = (
        one.select(years=range(2006, 2016)),
        fit.forecast(10),
        fit.simulate(10, 200),
    )
    for measure, options in (("rates", {}), ("survival", {}), ("life_expectancy", {"to_age": 90})):
        actual, point = (getattr(x, measure)(**options).value.to_numpy() for x in (later, forecast))
        draws = getattr(paths, measure)(**options, draws=True).reshape(200, -1)
        low, high = np.quantile(draws, [0.025, 0.975], 0)
        expected = {
            "coverage": np.mean((low <= actual) & (actual <= high)),
            "crps": np.abs(draws - actual).mean() - np.abs(draws[:, None] - draws).mean() / 2,
            "mape": 100 * np.mean(np.abs(point / actual - 1)),
            "rmse": np.sqrt(np.mean((point - actual) ** 2)),
            "smape": 200 * np.mean(np.abs(point - actual) / (point + actual)),
        }
        assert table[measure].to_dict() == pytest.approx(expected)


def test_by_age_by_horizon_and_lius_expectancy(one):
    forecast = jm.fit(jm.LeeCarter(), one.select(years=range(1990, 2010))).forecast(10)
    later = one.select(years=range(2010, 2020))
    errors = 100 * np.abs(matrix(forecast.rates()) / matrix(later.rates()) - 1)
    for by, axis, labels in (("age", 1, one.ages), ("horizon", 0, range(1, 11))):
        table = jm.backtest(LC, one, 2009, measures="rates", metrics="mape", by=by)
        np.testing.assert_allclose(table.value, errors.mean(axis))
        assert table[by].tolist() == list(labels)
    sums = [matrix(x.survival()).sum(0) for x in (forecast, later)]
    table = jm.backtest(
        LC, one, 2009, measures="life_expectancy", metrics="mape", expectancy="survival_sum"
    )
    assert table.value.item() == pytest.approx(100 * np.abs(sums[0] / sums[1] - 1).mean())


def test_later_data_reach_no_fit(one, monkeypatch):
    frame = one.to_frame()
    frame.loc[frame.year > 2009, "deaths"] *= 3
    changed, models = jm.MortalityData.from_frame(frame), LC | {"apc": jm.APC()}
    forecasts, original = [], jm.Fit.forecast

    def recorded(*args, **options):
        forecasts.append(original(*args, **options))
        return forecasts[-1]

    monkeypatch.setattr(jm.Fit, "forecast", recorded)
    tables = [
        jm.backtest(models, d.clip_cohorts(2), 2009, measures="rates") for d in (one, changed)
    ]
    for before, after in zip(forecasts[:2], forecasts[2:], strict=True):
        pd.testing.assert_frame_equal(before.rates(), after.rates(), check_exact=True)
    assert (tables[1].value > tables[0].value).all()


def test_series_are_scored_on_the_years_they_have(small):
    frame = small.to_frame().query("sex == 'male' or year <= 2009")
    with pytest.warns(jm.DataWarning, match="Not tested from 2009.*synthetic-1 female"):
        table = jm.backtest(LC, jm.MortalityData.from_frame(frame), [2005, 2009], by="horizon")
    longest = table.groupby(["sex", "last_fit_year"]).horizon.max().to_dict()
    assert longest == {("female", 2005): 4, ("male", 2005): 14, ("male", 2009): 10}


def test_an_observed_zero_is_counted_out_of_the_mape(one):
    frame = one.to_frame()
    frame.loc[(frame.year == 2015) & (frame.age == 60), "deaths"] = 0
    with pytest.warns(jm.DataWarning, match="leaves out 1 comparisons"):
        table = jm.backtest(LC, jm.MortalityData.from_frame(frame), 2009, measures="rates")
    assert np.isfinite(table.value).all()


def test_refusals(one):
    with pytest.raises(jm.DataError, match="No series has both 2019"):
        jm.backtest(LC, one, [2019])
    with pytest.raises(ValueError, match="give paths="):
        jm.backtest(LC, one, [2009], metrics=["crps"])
    with pytest.raises(jm.DataError, match=r"lc up to 1991: .*at least 3 years"):
        jm.backtest(LC, one, [1991])
