import numpy as np
import pandas as pd
import pytest

import jaxmort as jm

MEMBERS = pd.DataFrame({"sex": ["female", "male"], "age": [85.5, 88], "amount": [1.0, 2.0]})


@pytest.fixture(scope="module")
def fit(small):
    return jm.fit(jm.LeeCarter(), small.select("synthetic-1"))


def check_alike(found, expected):
    for measure, options in [("rates", {}), ("life_expectancy", {"age": 65}), ("life_table", {})]:
        tables = (getattr(result, measure)(**options) for result in (found, expected))
        pd.testing.assert_frame_equal(*tables, rtol=1e-9)
    annuities = [result.annuity(85, 0.02).query("year >= 2020") for result in (found, expected)]
    np.testing.assert_allclose(annuities[0].value, annuities[1].value, rtol=1e-9)
    assert found.annuity(85, 0.02).year.min() == 2020
    pd.testing.assert_frame_equal(
        *(jm.value(MEMBERS, r, 0.03) for r in (found, expected)), rtol=1e-9
    )
    assert found.checks().passed.all() and found.indices().empty and found.dynamics().empty
    assert jm.plot.fan(found).axes and "Given" in repr(found)


def test_a_forecast_comes_back_from_its_table_or_its_projector(fit):
    forecast, projector = fit.forecast(30), fit.projector(30)
    check_alike(jm.Forecast.from_rates(forecast.rates().sample(frac=1, random_state=0)), forecast)
    labels = {"ages": projector.ages, "years": projector.years, "sex": ["female", "male"]}
    closed = jm.Forecast.from_rates(projector(), population="synthetic-1", **labels)
    pd.testing.assert_frame_equal(closed.life_table(), forecast.life_table(), rtol=1e-9)


def test_a_simulation_comes_back_from_its_draws(fit, tmp_path):
    simulation = fit.simulate(30, 40, correlated=True)
    check_alike(jm.Simulation.from_rates(simulation.rates(draws="labelled")), simulation)
    labels = {"ages": range(60, 90), "years": range(2020, 2050), "sex": "male"}
    alone = jm.Simulation.from_rates(simulation.rates(draws=True)[1], **labels)
    with jm.compilation("always"):
        found = alone.life_expectancy(draws=True)
    np.testing.assert_allclose(found[0], simulation.life_expectancy(draws=True)[1], rtol=1e-9)
    assert jm.plot.report(tmp_path / "report.html", None, alone).stat().st_size


def test_absurd_rates_fail_their_checks(fit):
    table = fit.forecast(30).rates()
    with pytest.warns(jm.ForecastWarning, match="life expectancy rises by"):
        jm.Forecast.from_rates(table.assign(value=table.value * 0.9 ** (table.year - 2020)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.drop(columns="age"), "lacks the columns age"),
        (lambda table: table.iloc[1:], "exactly one row for each"),
        (lambda table: table[table.year != 2022], "in a row"),
        (lambda table: table.assign(value=1000 * table.value), "not per thousand"),
        (lambda table: table.assign(path=0), "use jm.Simulation.from_rates"),
        (lambda table: table.value.to_numpy(), "needs ages= and years="),
    ],
)
def test_bad_rates_are_refused(fit, change, message):
    with pytest.raises(ValueError, match=message):
        jm.Forecast.from_rates(change(fit.forecast(6).rates()))
