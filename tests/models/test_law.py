"""The five laws, against MortalityLaws' cases, statsmodels and known parameters."""

import numpy as np
import pytest
import statsmodels.api as sm

import jaxmort as jm
from tests.helpers import counts, first, from_rates, like, matrix


def textbook_rates(name, p, x):
    if name == "siler":
        return p.A * np.exp(-p.B * x) + p.C + p.D * np.exp(p.E * x)
    if name == "heligman_pollard":
        hump = np.where(x > 0, p.D * np.exp(-p.E * np.log(np.maximum(x, 1) / p.F) ** 2), 0)
        odds = p.A ** ((x + p.B) ** p.C) + hump + p.G * p.H**x
        return odds / (1 + odds)
    rates = p.A * np.exp(p.B * x) + (p.C if name == "makeham" else 0)
    return rates / (1 + rates) if name == "kannisto" else rates


@pytest.mark.parametrize(
    ("name", "sex", "year", "ages"),
    [
        ("gompertz", "female", 2019, range(60, 96)),
        ("makeham", "female", 2019, range(30, 96)),
        ("kannisto", "female", 2019, range(80, 106)),
        ("siler", "female", 1960, range(96)),
        ("heligman_pollard", "male", 1980, range(91)),
    ],
)
def test_one_year_reaches_the_known_optimum(hmd, reference, name, sex, year, ages):
    figures = reference("r-packages.json")["cases"][f"law_{name}"]["figures"]
    fit = jm.fit(jm.Law(name), hmd("FRATNP").select(sex=sex, ages=ages, years=year))
    deviance, rates = fit.summary().deviance.item(), fit.rates().set_index("age").value
    assert deviance == pytest.approx(figures["optimum"]["deviance"], abs=0.01)
    assert deviance <= figures["package"]["deviance"] + 1e-6
    for age, rate in figures["optimum"]["rate"].items():
        assert rates[int(age)] == pytest.approx(rate, rel=1e-4)
    parameters = fit.details("parameters").iloc[0]
    np.testing.assert_allclose(rates, textbook_rates(name, parameters, np.array(ages)), rtol=1e-10)
    assert not parameters.at_bound


@pytest.mark.slow
def test_optima_at_the_limits_of_a_law(hmd):
    data = hmd("FRATNP").select(sex="female", ages=range(101), years=range(1990, 2020))
    siler = jm.fit(jm.Law("siler"), data).details("parameters").iloc[-1]
    assert siler.deviance == pytest.approx(9748.2, abs=0.05) and siler.at_bound
    free = jm.fit(jm.Law("heligman_pollard"), data).details("parameters")
    assert free.deviance.iloc[-1] <= 672.07 and free.F.iloc[-1] > 100
    held = jm.fit(jm.Law("heligman_pollard", hump_ages=[15, 35]), data)
    table = held.details("parameters")
    assert table.F.between(14.999, 35.001).all() and (table.deviance > free.deviance - 1e-6).all()
    assert held.forecast(30).indices().query("parameter == 'log_F'").value.max() <= np.log(35)


def test_weighted_gompertz_is_a_poisson_regression(small):
    deaths, exposures = counts(first(small))
    weights = np.random.default_rng(0).integers(0, 3, deaths.shape)
    fit = jm.fit(jm.Law("gompertz"), like(first(small), deaths, weights=weights))
    design = sm.add_constant(small.ages)
    each = [
        sm.GLM(d, design, sm.families.Poisson(), exposure=e, freq_weights=w).fit(tol=1e-12)
        for d, e, w in zip(deaths.T, exposures.T, weights.T, strict=True)
    ]
    table, summary = fit.details("parameters"), fit.summary().iloc[0]
    np.testing.assert_allclose(table.B, [glm.params[1] for glm in each], rtol=1e-6)
    np.testing.assert_allclose(table.deviance, [glm.deviance for glm in each], rtol=1e-7)
    assert summary.loglik == pytest.approx(sum(glm.llf for glm in each))
    assert summary.n_params == 60


def test_known_parameters_are_recovered_and_projected_within_their_bounds():
    ages, time = np.arange(60, 90)[:, None], np.arange(50)
    constant = np.maximum(0.002 - 5e-5 * time, 0)
    rates = np.exp(-10 - 0.03 * time + (0.09 + 2e-4 * time) * ages) + constant
    fit = jm.fit(jm.Law("makeham"), from_rates(rates[:, :30], ages[:, 0], range(1990, 2020)))
    np.testing.assert_allclose(fit.details("parameters").C, constant[:30], rtol=1e-4)
    np.testing.assert_allclose(matrix(fit.forecast(20).rates()), rates[:, 30:], rtol=1e-4)


def test_a_year_with_too_few_deaths_is_left_out(small):
    deaths, _ = counts(first(small))
    deaths[1:, 4] = 0
    with pytest.warns(jm.DataWarning, match="fewer ages with deaths"):
        fit = jm.fit(jm.Law("gompertz"), like(first(small), deaths))
    assert 1994 not in fit.details("parameters").year.tolist()
    assert np.isfinite(fit.forecast(5).rates().value).all()


def test_what_cannot_be_fitted_is_refused(small):
    with pytest.raises(jm.DataError, match="age 0"):
        jm.fit(jm.Law("siler"), small)
    with pytest.raises(jm.DataError, match="open group"):
        jm.fit(jm.Law("gompertz"), jm.synthetic(1).group_ages(range(91)))
    with pytest.raises(ValueError, match="heligman_pollard"):
        jm.Law("weibull")
    with pytest.raises(ValueError, match="has a hump"):
        jm.Law("siler", hump_ages=(15, 35))
    with pytest.raises(ValueError, match="hump_ages"):
        jm.Law("heligman_pollard", hump_ages=(35, 15))
    with pytest.warns(jm.ConvergenceWarning, match="too few usable data"):
        jm.fit(jm.Law("gompertz"), first(small).select(years=2019)).forecast(5)
