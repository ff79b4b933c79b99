import numpy as np
import pytest

import jaxmort as jm
from tests.helpers import first, from_rates, matrix

MEMBERS = {"lc": jm.LeeCarter(), "cbd": jm.CBD()}


def test_the_central_forecast_is_the_members_mean(small):
    data = first(small)
    logs = [
        np.log(jm.fit(member, data).forecast(10, dynamics=jm.RandomWalk(years)).rates().value)
        for member in MEMBERS.values()
        for years in (10, 15)
    ]
    pooled = jm.fit(jm.Ensemble(MEMBERS), data).forecast(10).rates().value
    np.testing.assert_allclose(np.log(pooled), np.mean(logs, 0), atol=1e-4)


def test_each_path_follows_one_member(small):
    simulation = jm.fit(jm.Ensemble(MEMBERS, lookbacks=None), first(small)).simulate(10, 2000)
    logit = np.log(np.expm1(simulation.rates(draws=True)[0]))
    straight = np.abs(np.diff(logit, 2, axis=1)).max(1) < 1e-9  # as only CBD's are
    assert (straight == straight[:, :1]).all()
    assert straight.mean() == pytest.approx(0.5, abs=0.04)


def test_the_defaults_suit_whole_and_grouped_ages(small):
    whole = jm.fit(jm.Ensemble(), first(jm.synthetic(1, ages=range(20, 50), years=small.years)))
    assert {name.split(".")[0] for name in whole.parameters().parameter} == {"plat", "leecarter"}
    grouped = from_rates(matrix(first(small).rates())[2::5], range(60, 90, 5), small.years)
    assert np.isfinite(jm.fit(jm.Ensemble(), grouped).forecast(10).life_expectancy().value).all()


def test_it_beats_lee_carter_on_the_hmd(hmd):
    data = hmd().select(ages=range(60, 90), years=range(1970, 2020))
    whole = [
        key
        for key, years in data.life_expectancy(to_age=90).groupby("population").year
        if years.nunique() == 50
    ]
    models = {"lc": jm.LeeCarter(), "ensemble": jm.Ensemble()}
    table = jm.backtest(
        models,
        data.select(whole),
        [1999],
        measures="life_expectancy",
        paths=1000,
        expectancy="survival_sum",
    )
    means = table.groupby(["metric", "model"]).value.mean()
    assert len(whole) == 36
    assert means["mape", "lc"] == pytest.approx(3.9, abs=0.05)
    assert means["coverage", "lc"] == pytest.approx(0.70, abs=0.02)
    assert means["mape", "ensemble"] < 0.8 * means["mape", "lc"]
    assert 0.90 <= means["coverage", "ensemble"] <= 0.98


def test_refusals(small):
    with pytest.raises(ValueError, match="different classes"):
        jm.Ensemble([jm.CBD(), jm.CBD(3)])
    with pytest.raises(jm.DataError, match="longer lookbacks"):
        jm.fit(jm.Ensemble([jm.LeeCarter()]), small.select(years=range(1994, 2020, 5)))
