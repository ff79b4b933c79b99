import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxmort as jm
from tests.helpers import counts, from_rates, like

N = np.arange(1.0, 13)[:, None]
LOADINGS = np.hstack([N**0, N - 6.5, (N - 6.5) ** 2 - N.var()])


def matrix(table, index="age"):
    return table.pivot(index=index, columns="year", values="value").to_numpy()


@pytest.fixture(scope="module")
def data(small):
    return small.select("synthetic-1", "male", ages=range(70, 82))


@pytest.fixture(scope="module")
def fit(data):
    return jm.fit(jm.HybridSurvival(), data)


def sigma(fit):
    return fit.parameters().pivot(index="parameter", columns="index", values="value").to_numpy()


def curves(sigma):
    return special.expit(LOADINGS @ sigma) ** N


def test_parameters_and_bic_match_least_squares_on_cohort_products(data, fit):
    rates = matrix(data.rates())
    totals = [[np.trace(rates[:n, t + 1 - n : t + 1]) for t in range(11, 30)] for n in range(1, 13)]
    linked = special.logit(np.exp(-np.array(totals) / N))
    np.testing.assert_allclose(sigma(fit), np.linalg.lstsq(LOADINGS, linked)[0], rtol=1e-8)
    errors = linked - LOADINGS @ sigma(fit)
    loglik = stats.norm.logpdf(errors, scale=errors.std(0)).sum(0)
    bic = fit.details("bic")
    assert bic["year"].tolist() == list(range(2001, 2020))
    np.testing.assert_allclose(bic["value"], 3 * np.log(12) - 2 * loglik)


def test_rates_follow_cohorts_from_the_first_hybrid_year(data, fit):
    fitted, rates = matrix(fit.survival("hybrid")), matrix(fit.rates())
    assert rates.shape == fitted.shape == (12, 19)
    np.testing.assert_allclose(np.exp(-rates[1:, 1:]), fitted[1:, 1:] / fitted[:-1, :-1])
    observed = matrix(data.rates())
    before = np.exp([-np.trace(observed[:n, 11 - n : 11]) for n in range(12)])
    np.testing.assert_allclose(np.exp(-rates[:, 0]), fitted[:, 0] / before)


def test_projected_rates_join_the_last_fitted_curve(fit):
    past = sigma(fit)
    ahead = curves(past[:, -1:] + (past[:, -1:] - past[:, :1]) / 18 * np.arange(11))
    forecast = fit.forecast(10)
    np.testing.assert_allclose(matrix(forecast.survival("hybrid")), ahead[:, 1:])
    np.testing.assert_allclose(
        np.exp(-matrix(forecast.rates()))[1:], ahead[1:, 1:] / ahead[:-1, :-1]
    )


def test_sensitivities_match_finite_differences(fit):
    table = fit.details("sensitivities")
    for number, step in enumerate(1e-6 * np.eye(3)[:, :, None]):
        slope = (curves(sigma(fit) + step) - curves(sigma(fit) - step)) / 2e-6
        found = matrix(table.query(f"parameter == 'sigma{number + 1}'"))
        np.testing.assert_allclose(found, slope, rtol=1e-6, atol=1e-9)


def test_the_area_is_the_average_length_of_life(fit):
    area = fit.details("area")
    np.testing.assert_allclose(
        area["value"], np.trapezoid([np.ones(19), *curves(sigma(fit))], axis=0)
    )
    pd.testing.assert_frame_equal(area, fit.average_length_of_life())


def test_it_is_the_annualised_logit_link_on_the_hybrid_basis(data, fit):
    linked = jm.fit(jm.SurvivalLink("logit", basis="hybrid"), data)
    np.testing.assert_allclose(sigma(linked), sigma(fit))


def test_too_little_history_is_refused_with_the_years_needed(data):
    with pytest.raises(jm.DataError, match=r"needs 12 years in a row.* has 11"):
        jm.fit(jm.HybridSurvival(), data.select(years=range(2009, 2020)))
    with pytest.raises(jm.DataError, match=r"needs 12 years in a row.* has 10"):
        jm.fit(jm.HybridSurvival(), data.select(years=np.setdiff1d(data.years, [2000, 2010])))
    with pytest.raises(ValueError, match="factors must be one of 3, 2"):
        jm.HybridSurvival(4)


def test_a_gap_in_years_is_warned_of_and_leaves_a_forecast(data):
    with pytest.warns(jm.DataWarning) as caught:
        fit = jm.fit(jm.HybridSurvival(), data.select(years=np.setdiff1d(data.years, [2005])))
    assert any("could not be fitted" in str(warning.message) for warning in caught)
    assert (fit.forecast(10).rates()["value"] > 0).all()


BY_PERIODS = jm.HybridSurvival(projection="period")


def test_the_period_projection_keeps_the_fit_and_follows_a_new_trend(data, fit):
    pd.testing.assert_frame_equal(jm.fit(BY_PERIODS, data).parameters(), fit.parameters())
    # Mortality stands still, and falls by 3% a year from 2004.
    rates = 0.02 * np.exp(0.1 * (N - 1) - 0.03 * np.maximum(np.arange(40) - 14, 0))
    known = from_rates(rates[:, :30], data.ages, data.years)
    errors = [
        np.abs(matrix(jm.fit(model, known).forecast(10).rates()) / rates[:, 30:] - 1).mean()
        for model in (BY_PERIODS, fit.model)
    ]
    assert errors[0] < 0.02 and errors[1] > 0.1


def test_the_period_projection_takes_no_process_for_one_sigma(data):
    with pytest.raises(ValueError, match="all the sigmas"):
        jm.fit(BY_PERIODS, data).forecast(10, dynamics={"sigma1": jm.RandomWalk()})


@pytest.mark.filterwarnings("error::jaxmort.DataWarning")
@pytest.mark.parametrize("model", [jm.HybridSurvival(), BY_PERIODS], ids=["paper", "period"])
@pytest.mark.parametrize("years", [[2012, 2013], [2018, 2019]], ids=["inside", "last"])
def test_shock_years_neither_cut_the_curves_nor_bend_the_trend(data, model, years):
    deaths = counts(data)[0] * np.where(np.isin(data.years, years), 1.5, 1)
    marked = jm.fit(model, like(data, deaths).mark_shocks(years, half_life=0.1))
    assert np.isfinite(matrix(marked.rates())).all()
    found = matrix(marked.forecast(8).rates())[:, -3:]
    if years[-1] == 2019:
        clean, tolerance = jm.fit(model, data.select(years=range(1990, 2018))).forecast(10), 1e-9
    else:
        clean, tolerance = jm.fit(model, data).forecast(8), 0.08
    np.testing.assert_allclose(found, matrix(clean.rates())[:, -3:], rtol=tolerance)
