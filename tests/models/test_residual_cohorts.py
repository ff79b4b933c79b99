"""`cohort_fit="residual"` against its definition, and on the series that ran away."""

import numpy as np
import pytest
from scipy import optimize

import jaxmort as jm
from tests.helpers import counts, first, like, matrix, values

COHORT = np.arange(30) + np.arange(30)[::-1, None]


@pytest.fixture(scope="module")
def with_cohorts(small):
    one = first(small)
    generator = np.random.default_rng(0)
    effects = generator.normal(0, 0.05, 59)
    return like(one, generator.poisson(counts(one)[0] * np.exp(effects[COHORT])))


@pytest.mark.parametrize(
    ("model", "age_period", "loading"),
    [(jm.RenshawHaberman, jm.LeeCarter, np.ones(30)), (jm.M8, jm.CBD, np.arange(29.0, -1, -1))],
)
def test_gamma_is_the_shrunk_effect_of_what_is_left(with_cohorts, model, age_period, loading):
    fit = jm.fit(model(cohort_fit="residual"), with_cohorts)
    base = jm.fit(age_period(), with_cohorts)
    others = fit.parameters().query("parameter != 'gamma'")
    np.testing.assert_allclose(others.value, base.parameters().value, atol=1e-9)

    deaths, exposures = counts(with_cohorts)
    binomial, rates = model is jm.M8, matrix(base.rates())

    def slopes(gamma):
        factor = np.exp(loading[:, None] * gamma[COHORT])
        expected = variance = exposures * rates * factor
        if binomial:
            odds = np.expm1(rates) * factor
            expected = (exposures + deaths / 2) * odds / (1 + odds)
            variance = expected / (1 + odds)
        cells = loading[:, None] * (deaths - expected), loading[:, None] ** 2 * variance
        return [np.bincount(COHORT.ravel(), own.ravel()) for own in cells]

    score, information = slopes(np.zeros(59))
    seen = information > 0
    precision = information.sum() / (np.sum(score[seen] ** 2 / information[seen]) - seen.sum())
    gamma = optimize.root(lambda own: slopes(own)[0] - precision * own, np.zeros(59), tol=1e-12).x
    np.testing.assert_allclose(values(fit, "gamma"), gamma[seen], atol=1e-8)
    information = slopes(gamma)[1]
    row = fit.summary().iloc[0]
    dimension = np.sum(information / (information + precision))
    assert row.n_params == pytest.approx(base.summary().n_params.item() + dimension, rel=1e-5)
    spare = row.n_obs - row.n_params
    assert fit.diagnostics().dispersion.item() * spare == pytest.approx(row.deviance)
    if binomial:
        errors = fit.details("standard_errors").query("parameter == 'gamma'").standard_error
        np.testing.assert_allclose(errors, (information[seen] + precision) ** -0.5, rtol=1e-4)


def test_new_cohorts_fade_to_no_effect(with_cohorts):
    forecast = jm.fit(jm.RenshawHaberman(cohort_fit="residual"), with_cohorts).forecast(30)
    process = forecast.dynamics().query("parameter == 'gamma'").set_index("coefficient").value
    assert process[["p", "d", "q"]].tolist() == [1, 0, 0] and "mean" not in process
    assert abs(forecast.indices().query("parameter == 'gamma'").value.iloc[-1]) < 1e-6


def test_a_free_loading_follows_the_true_one(small):
    one = first(small)
    generator = np.random.default_rng(1)
    loading = np.linspace(2, 0, 30)
    effects = loading[:, None] * generator.normal(0, 0.1, 59)[COHORT]
    data = like(one, generator.poisson(counts(one)[0] * np.exp(effects)))
    beta0 = values(jm.fit(jm.GAPC(cohort="free", cohort_fit="residual"), data), "beta0")
    assert beta0.sum() == pytest.approx(1) and np.corrcoef(beta0, loading)[0, 1] > 0.9


def test_the_forecast_that_ran_away_holds(hmd):
    data = hmd("JPN").select(sex="female", ages=range(20, 96), years=range(1970, 2020))
    fit = jm.fit(jm.RenshawHaberman(cohort_fit="residual"), data)
    before, after = (x.life_expectancy(20).value.iloc[-1] for x in (fit, fit.forecast(30)))
    assert 2 < after - before < 8


def test_refusals():
    with pytest.raises(ValueError, match="cohort_fit must be one of"):
        jm.APC(cohort_fit="after")
    with pytest.raises(ValueError, match="needs a cohort term"):
        jm.GAPC(cohort_fit="residual")
    with pytest.raises(ValueError, match="takes no constraints"):
        jm.GAPC(cohort=1, cohort_fit="residual", constraints=lambda parameters, _: parameters)
