import dataclasses

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.kernels.status import Status
from jaxmort.valuation.next_year import Basis
from jaxmort.valuation.one_year import quantile_error
from jaxmort.valuation.revision import Revisions
from tests.valuation import by_hand

PAIR = pd.DataFrame({"sex": ["female", "male"], "age": [66.5, 70], "amount": [1.0, 2.0]})


def separately(fit, paths, path, **basis):
    """One path's value, from `jm.fit` of its data and the sums of single payments."""
    year = int(fit.data.years[-1]) + 1
    revisions = Revisions.of(fit, Basis(**basis), [0, 1], year + 50, paths, 0)
    extended = revisions.next_year.data(path)
    forecast = jm.fit(fit.model, extended).forecast(50, **basis)
    lived = fit.simulate(1, paths, correlated=True, **basis).life_table(draws=True)
    total = 0.0
    for number, member in enumerate(PAIR.to_dict("records")):
        rates = by_hand.closed_rates(forecast, *fit.data.series[number])
        rates.insert(0, year, lived[number, path, 0, :, 0])
        total += by_hand.present_value(rates, member, year, lambda times: 0.03)
    return total


@pytest.mark.parametrize(
    ("model", "basis"),
    [
        (jm.LeeCarter(), {}),
        (jm.LeeCarter(), {"jump_off": "observed"}),
        (jm.LeeCarter(), {"long_term": jm.LongTermRate(), "dynamics": jm.RandomWalk(lookback=9)}),
        (jm.LiLee(), {}),
    ],
)
def test_a_path_equals_a_separate_fit_of_its_data(couple, model, basis):
    fit = jm.fit(model, couple)
    risk = jm.one_year_risk(fit, PAIR, 0.03, paths=6, **basis)
    best = jm.value(PAIR, fit.forecast(50, **basis), 0.03).value.item()
    assert risk.best_estimate.item() == pytest.approx(best, rel=1e-12)
    for path in (0, 5):
        assert risk.draws[path] == pytest.approx(separately(fit, 6, path, **basis), rel=1e-7)


@pytest.fixture(scope="module")
def risk(couple_fit):
    return jm.one_year_risk(couple_fit, PAIR, interest=0.03, paths=500, level=0.95)


def test_the_row_sums_up_the_paths(risk, couple_fit):
    row = risk.iloc[0]
    assert (len(risk), row.paths, row.failed, len(set(risk.draws))) == (1, 500, 0, 500)
    assert row.value_at_risk == np.quantile(risk.draws, 0.95)
    assert row.capital == pytest.approx(row.value_at_risk / row.best_estimate - 1)
    # A best estimate expects no change, and one year shows only part of the whole risk.
    assert abs(risk.draws.mean() - row.best_estimate) < 0.2 * risk.draws.std()
    whole = jm.value(PAIR, couple_fit.simulate(50, 500), 0.03, draws=True)
    assert 0.3 < risk.draws.std() / whole.std() < 0.9


def test_next_years_deaths_are_poisson_about_the_paths_rates(couple_fit, couple):
    deaths = Revisions.of(couple_fit, Basis(), [0, 1], 2070, 500, 0).next_year.deaths[1]
    rates = couple_fit.simulate(1, 500, correlated=True).rates(draws=True)[1, :, :, 0]
    expected = rates * couple.to_frame().query("sex == 'male' and year == 2019").exposure.to_numpy()
    residuals = (deaths - expected) / np.sqrt(expected)
    assert abs(residuals.mean()) < 0.03
    assert residuals.std() == pytest.approx(1, abs=0.03)


def test_the_standard_error_is_that_of_a_normal_quantile():
    samples = np.sort(np.random.default_rng(0).standard_normal((100, 4000)))
    density = np.exp(-(2.5758**2) / 2) / np.sqrt(2 * np.pi)
    found = np.mean([quantile_error(sample, 0.995) for sample in samples])
    assert found == pytest.approx(np.sqrt(0.995 * 0.005 / 4000) / density, rel=0.1)


class Unsteady(jm.LeeCarter):
    """Its refit fails on every fourth path."""

    def refit(self, panel, start):
        estimate = super().refit(panel, start)
        status = np.where(np.arange(len(panel)) % 4, Status.CONVERGED, Status.TOO_FEW_DATA)
        return dataclasses.replace(estimate, statistics={**estimate.statistics, "status": status})


def test_failed_refits_are_counted_and_left_out(couple):
    with pytest.warns(jm.ConvergenceWarning, match="Of 20 refits, 5 did not"):
        found = jm.one_year_risk(jm.fit(Unsteady(), couple), PAIR, 0.03, paths=20)
    assert found.failed.item() == np.isnan(found.draws).sum() == 5
    assert found.value_at_risk.item() == np.nanquantile(found.draws, 0.995)


def test_series_that_end_in_different_years_each_gain_their_next(couple):
    frame = couple.to_frame().query("sex == 'male' or year < 2018")
    fit = jm.fit(jm.LeeCarter(), jm.MortalityData.from_frame(frame))
    extended = Revisions.of(fit, Basis(), [0, 1], 2070, 2, 0).next_year.data(0).to_frame()
    assert extended.groupby("sex").year.max().tolist() == [2018, 2020]
    found = jm.one_year_risk(fit, PAIR, 0.03, paths=100)
    best = jm.value(PAIR, fit.forecast(50), 0.03, year=2020).value.item()
    assert found.best_estimate.item() == pytest.approx(best, rel=1e-12)
    assert abs(found.draws.mean() - best) < 0.4 * found.draws.std()


def test_a_base_table_keeps_its_ratio_to_the_model_and_so_the_risk(couple_fit, risk):
    table = couple_fit.forecast(4).life_table().query("year == 2023")[["sex", "age", "year", "mx"]]
    found = jm.one_year_risk(couple_fit, PAIR, 0.03, 100, jump_off=table.eval("mx = 0.9 * mx"))
    assert found.best_estimate.item() > 1.01 * risk.best_estimate.item()
    assert np.corrcoef(found.draws, risk.draws[:100])[0, 1] > 0.999
    assert found.draws.std() == pytest.approx(risk.draws[:100].std(), rel=0.05)


class Pessimist(jm.LeeCarter):
    """Its refit always finds higher mortality."""

    def refit(self, panel, start):
        estimate = super().refit(panel, start)
        return dataclasses.replace(estimate, indices={"kappa": estimate.indices["kappa"] + 9})


def test_a_negative_capital_fails_its_check(couple):
    with pytest.warns(jm.ForecastWarning, match="capital fails its check"):
        found = jm.one_year_risk(jm.fit(Pessimist(), couple), PAIR, 0.03, 20, 0.75)
    assert found.capital.item() < 0


def test_a_fading_shock_is_not_taken_for_trend(couple, risk):
    frame = couple.to_frame()
    frame["deaths"] *= np.where(frame.year == 2019, 1.3, 1.0)
    fit = jm.fit(jm.LeeCarter(), jm.MortalityData.from_frame(frame).mark_shocks([2019]))
    found = jm.one_year_risk(fit, PAIR, 0.03, paths=200)
    assert abs(found.draws.mean() - found.best_estimate.item()) < 0.3 * found.draws.std()
    assert 1 < found.draws.std() / risk.draws.std() < 2


def test_a_relative_model_has_its_references_trend_risk(couple_fit, couple, risk):
    fit = jm.fit(jm.Relative(couple_fit, "level"), couple.select(years=range(2015, 2020)))
    found = jm.one_year_risk(fit, PAIR, 0.03, paths=200)
    assert np.corrcoef(found.draws, risk.draws[:200])[0, 1] > 0.95
    assert found.draws.std() == pytest.approx(risk.draws[:200].std(), rel=0.1)


def test_the_figure_shows_the_paths_and_the_quantile(risk):
    (panel,) = jm.plot.one_year_risk(risk).axes
    assert sum(bar.get_height() for bar in panel.patches) == 500
    assert panel.lines[1].get_xdata()[0] == pytest.approx(100 * risk.capital.item())
    with pytest.raises(jm.DataError, match="lost its paths"):
        jm.plot.one_year_risk(pd.DataFrame(risk))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"level": 99.5}, "such as 0.995"), ({"paths": 1}, "paths"), ({"year": 2019}, "after the")],
)
def test_bad_options_are_refused(couple_fit, options, message):
    with pytest.raises(ValueError, match=message):
        jm.one_year_risk(couple_fit, PAIR, 0.03, **options)
