"""Functional and Compositional, against the R packages and against NumPy's SVD."""

import re

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import make_interp_spline

import jaxmort as jm
from jaxmort import kernels
from tests.helpers import counts, first, from_rates, like, matrix, values


@pytest.fixture(scope="module")
def cases(reference):
    return {name: case["figures"] for name, case in reference("r-packages.json")["cases"].items()}


@pytest.fixture(scope="module")
def france(hmd):
    return hmd("FRATNP").select(sex="female", years=range(1950, 2020)).group_ages(range(101))


def assert_by_age(found, expected, **tolerance):
    ages = [int(age) for age in expected]
    assert found[ages] == pytest.approx(list(expected.values()), **tolerance)


def life_table_deaths(rates):
    """q = 1 - exp(-m), and all die in the last row."""
    alive = np.exp(rates - rates.cumsum(0))
    return alive - np.vstack([alive[1:], np.zeros_like(alive[:1])])


@pytest.mark.parametrize(
    ("case", "smooth", "of_log_rates", "of_e0"),
    [
        ("functional_plain_svd", False, 1e-7, 1e-3),  # the infants' a differs
        ("hyndman_ullah_unsmoothed", False, 0.06, 0.05),
        ("hyndman_ullah_smoothed", True, 0.1, 0.15),
    ],
)
def test_functional_matches_demography(france, cases, case, smooth, of_log_rates, of_e0):
    fit, expected = jm.fit(jm.Functional(smooth=smooth), france), cases[case]
    forecast = fit.forecast(30)
    for result, name in ((fit, "fitted_log_m_2019"), (forecast, "rwdrift_log_m_2049")):
        assert_by_age(np.log(matrix(result.rates())[:, -1]), expected[name], abs=of_log_rates)
    e0 = forecast.life_expectancy().value.iloc[-1]
    assert e0 == pytest.approx(expected["rwdrift_e0_2049"], abs=of_e0)
    shares = fit.details("components").share
    assert shares.tolist() == pytest.approx(expected["variance_share"], abs=of_log_rates / 20)


@pytest.mark.slow
def test_functional_with_arima_matches_demography(france, cases):
    for case, smooth, tolerance in (("unsmoothed", False, 0.06), ("smoothed", True, 0.1)):
        fit = jm.fit(jm.Functional(smooth=smooth), france)
        found = np.log(matrix(fit.forecast(30, dynamics=jm.AutoARIMA()).rates())[:, -1])
        assert_by_age(found, cases[f"hyndman_ullah_{case}"]["arima_log_m_2049"], abs=tolerance)


@pytest.fixture(scope="module")
def on_demographys_grid(france):
    """Our components of the log rates at 500 ages, brought back to whole ages as R brings them."""
    ages, grid, log_rates = range(101), np.linspace(0, 100, 500), np.log(matrix(france.rates()))
    # R's spline has, at each end, the third derivative of the cubic through the four end points.
    ends = [[(3, np.diff(rows, 3, axis=0)[0])] for rows in (log_rates[:4], log_rates[-4:])]
    curves = make_interp_spline(ages, log_rates, bc_type=ends)(grid)
    with jax.enable_x64(True):
        mean, loadings, _, shares = map(np.asarray, kernels.principal_components(curves, 6))
    loadings = np.array([np.interp(ages, grid, row) for row in loadings])
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    stretched = np.array([np.interp(grid, ages, row) for row in loadings])
    scores = grid[1] * stretched @ (curves - mean[:, None])
    return np.interp(ages, grid, mean), loadings, scores, shares


def test_components_on_demographys_grid_are_its_own(on_demographys_grid, cases):
    alpha, beta, kappa, shares = on_demographys_grid
    expected = cases["hyndman_ullah_unsmoothed"]
    assert shares == pytest.approx(expected["variance_share"], abs=1e-8)
    future = kappa[:, -1] + 30 * (kappa[:, -1] - kappa[:, 0]) / 69
    assert_by_age(alpha + kappa[:, -1] @ beta, expected["fitted_log_m_2019"], abs=1e-8)
    assert_by_age(alpha + future @ beta, expected["rwdrift_log_m_2049"], abs=1e-8)


@pytest.mark.slow
def test_demographys_orders_give_its_forecast_and_the_search_finds_better(
    on_demographys_grid, cases, x64
):
    """R stops at a lower peak of the first score's ARIMA(2,1,2), and so passes that order over."""
    alpha, beta, kappa, _ = on_demographys_grid
    expected = cases["hyndman_ullah_unsmoothed"]
    theirs = [
        kernels.fit_arima(scores, *map(int, re.findall(r"\d", order)), drift="drift" in order)
        for scores, order in zip(kappa, expected["arima_orders"], strict=True)
    ]
    future = np.array([fit.forecast(30)[0][-1] for fit in theirs])
    assert_by_age(alpha + future @ beta, expected["arima_log_m_2049"], abs=2e-3)
    assert kernels.fit_auto_arima(kappa[0]).aicc < theirs[0].aicc - 4


def test_compositional_matches_mortality_forecast(france, cases):
    data, expected = france.select(years=range(1960, 2020)), cases["oeppen"]
    fit = jm.fit(jm.Compositional(), data)
    beta, kappa = values(fit, "beta"), values(fit, "kappa")
    assert_by_age(np.exp(values(fit, "alpha")), expected["ax"], rel=1e-6)
    assert_by_age(beta, expected["bx"], rel=1e-6)
    assert kappa[[0, -1]] == pytest.approx(list(expected["kt"].values()), rel=1e-6)
    fitted, future, observed = (
        life_table_deaths(matrix(result.rates()))[:, -1] for result in (fit, fit.forecast(30), data)
    )
    assert_by_age(fitted, expected["fitted_dx_2019"], rel=1e-6)
    assert_by_age(future, expected["own_dx_2049_jump_fit_30_steps"], rel=1e-6)
    # The package's observed jump-off scales the deaths, where ours scales the rates.
    moved = observed * np.exp(beta * 30 * (kappa[-1] - kappa[0]) / 59)
    assert_by_age(moved / moved.sum(), expected["dx_2049_jump_actual"], rel=1e-6)
    deaths, exposures = counts(data)
    assert matrix(fit.rates())[-1] @ exposures[-1] == pytest.approx(deaths[-1].sum())


def test_ages_above_100_do_not_steer_compositional(hmd):
    data = hmd("HUN").select(sex="female", years=range(1960, 2020))
    whole, cut = (
        jm.fit(jm.Compositional(), ages).forecast(30).life_expectancy().value
        for ages in (data, data.select(ages=range(101)))
    )
    np.testing.assert_allclose(whole, cut)


def test_compositional_recovers_a_table_that_ends_before_all_have_died():
    ages, years = np.arange(60, 90), np.arange(1990, 2020)
    parts = np.exp(np.outer(np.linspace(-1, 1, 31) ** 3, np.linspace(0, 1, 35)))
    alive = parts[::-1].cumsum(0)[::-1]
    rates = np.log(alive[:-1] / alive[1:])
    fit = jm.fit(jm.Compositional(), from_rates(rates[:, :30], ages, years))
    np.testing.assert_allclose(matrix(fit.rates()), rates[:, :30], rtol=1e-9)
    np.testing.assert_allclose(matrix(fit.forecast(5).rates()), rates[:, 30:], rtol=1e-9)


def test_one_unsmoothed_component_is_lee_and_carters_svd(small):
    ours, theirs = (jm.fit(m, small) for m in (jm.Functional(1, False), jm.LeeCarter("svd")))
    np.testing.assert_allclose(*(f.forecast(10).rates().value for f in (ours, theirs)), rtol=1e-8)
    columns = ["deviance", "n_params", "n_obs"]
    pd.testing.assert_frame_equal(
        ours.summary()[columns], theirs.summary()[columns], check_dtype=False
    )


def test_coherent_terms_are_those_of_the_product_and_the_ratios(small):
    fit = jm.fit(jm.Functional(2, smooth=False, coherent="population"), small)

    def rank_two(table):
        mean = table.mean(1, keepdims=True)
        left, sizes, right = np.linalg.svd(table - mean)
        return mean + left[:, :2] * sizes[:2] @ right[:2]

    observed = np.log(small.rates().value.to_numpy()).reshape(2, 2, 30, 30)
    expected = [rank_two(two.mean(0)) + rank_two(s - two.mean(0)) for two in observed for s in two]
    np.testing.assert_allclose(np.log(fit.rates().value), np.ravel(expected), atol=1e-9)
    future = np.log(fit.forecast(200).rates().value.to_numpy()).reshape(2, 2, 30, 200)
    ratios = future[:, 1] - future[:, 0]
    assert np.abs(ratios[..., -1] - ratios[..., -20]).max() < 1e-3
    paths = np.log(fit.simulate(30, 200).rates(draws=True))[..., -1]
    assert (paths[1] - paths[0]).std(0).mean() < paths[0].std(0).mean()


@pytest.mark.parametrize(
    "model",
    [
        jm.Functional(2),
        jm.Functional(2, False),
        jm.Functional(2, coherent=True),
        jm.Compositional(),
    ],
    ids=repr,
)
def test_holes_and_shocks_hardly_move_a_forecast(small, model):
    data = small.select(small.series[0][0])
    cells = data.to_frame()
    men = cells.sex == "male"
    cells.loc[(cells.age == 70) & (cells.year == 2000), "deaths"] = np.nan
    cells.loc[men & (cells.year == 2005), "deaths"] = np.nan
    cells.loc[cells.year == 2010, "deaths"] *= 2
    spoiled = jm.fit(model, jm.MortalityData.from_frame(cells).mark_shocks([2010]))
    expected, found = (f.forecast(10).life_expectancy(65) for f in (jm.fit(model, data), spoiled))
    np.testing.assert_allclose(found.value, expected.value, atol=0.03)


def test_cells_without_deaths_get_a_stand_in_and_a_warning(small):
    deaths, exposures = counts(first(small))
    deaths[3, 10] = 0
    with pytest.warns(jm.DataWarning, match="no deaths"):
        fit = jm.fit(jm.Functional(2, False), like(first(small), deaths))
    nearness = 1 / (1 + (np.arange(30) - 10) ** 2)
    deaths[3, 10] = exposures[3, 10] * (deaths[3] @ nearness) / (exposures[3] @ nearness)
    filled = jm.fit(jm.Functional(2, False), like(first(small), deaths))
    np.testing.assert_allclose(fit.rates().value, filled.rates().value)


def test_what_cannot_be_fitted_is_refused(small):
    with pytest.raises(jm.DataError, match="at least 7 years"):
        jm.fit(jm.Functional(), small.select(years=range(2015, 2020)))
    with pytest.raises(jm.DataError, match="more ages"):
        jm.fit(jm.Functional(), small.select(ages=range(60, 65)))
    with pytest.raises(jm.DataError, match="is alone"):
        jm.fit(jm.Functional(coherent=True), first(small))
    with pytest.raises(ValueError, match="components"):
        jm.Compositional(0)
    for model in (jm.Functional(2), jm.Compositional()):
        with pytest.warns(jm.ConvergenceWarning, match="too few usable data"):
            jm.fit(model, like(first(small), np.zeros((30, 30))))
