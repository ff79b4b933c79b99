import numpy as np
import pytest

import jaxmort as jm
from tests.helpers import counts, first, from_rates, like, matrix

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


def test_a_shock_is_found_said_and_kept_out_of_the_trend(small):
    data = first(small)
    shocked = like(data, counts(data)[0] * np.where(data.years == 2019, 1.4, 1))
    with pytest.warns(jm.DataWarning, match="2019"):
        found = jm.fit(jm.Ensemble(), shocked).forecast(20)
    clean = jm.fit(jm.Ensemble(), data.select(years=data.years[:-1])).forecast(21)
    left_out = jm.fit(jm.Ensemble(), shocked.mark_shocks()).forecast(20)
    last = [own.life_expectancy()["value"].iloc[-1] for own in (left_out, clean, found)]
    assert last[0] == pytest.approx(last[1], abs=0.01)
    # A shock that it detects may partly last, and its year then counts as an ordinary one.
    assert last[2] == pytest.approx(last[1], abs=0.1)


def test_saving_keeps_the_projection(small, tmp_path):
    fit = jm.fit(jm.Ensemble(), first(small))
    fit.save(tmp_path / "fit")
    paths = [own.simulate(10, 50).rates(draws=True) for own in (fit, jm.load(tmp_path / "fit"))]
    np.testing.assert_array_equal(*paths)


def test_up_to_and_refit_reach_the_members(small):
    calls = []

    class Watched(jm.LeeCarter):
        def up_to(self, year):
            calls.append(year)
            return self

        def refit(self, panel, start):
            calls.append(sorted(start.indices))
            return super().refit(panel, start)

    fit = jm.fit(jm.Ensemble([Watched(), jm.CBD()]).up_to(2019), first(small))
    jm.bootstrap(fit, 2)
    assert calls[0] == 2019 and calls[-1] == ["kappa"]


@pytest.mark.filterwarnings("ignore::jaxmort.ForecastWarning")
@pytest.mark.parametrize("ages", [range(55, 96), range(101)], ids=["old", "all"])
def test_few_of_the_latest_series_fail_their_checks(hmd, ages):
    data = hmd().select(ages=ages, years=range(1970, 2030))
    checks = jm.fit(jm.Ensemble(), data).simulate(30, 1000).checks()
    passed = checks.groupby(["population", "sex"])["passed"].all()
    assert len(passed) == 90 and (~passed).sum() <= 9
    assert passed[["BEL", "BGR"]].all()


def test_the_default_members_keep_the_young_corner():
    data = jm.synthetic(1, ages=range(30, 60), years=range(1990, 2020))
    with pytest.warns(jm.DataWarning, match="clipped cohorts were kept"):
        clipped = jm.fit(jm.Ensemble(), data.clip_cohorts(3))
    np.testing.assert_allclose(clipped.rates().value, jm.fit(jm.Ensemble(), data).rates().value)
