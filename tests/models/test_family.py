"""The age-period-cohort family against statsmodels, NumPy and known parameters."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import jaxmort as jm
from tests.helpers import counts, first, from_rates, like, matrix, values


@pytest.fixture(scope="module")
def one(small):
    return first(small)


def design(frame, period, cohort=None, static_age=True):
    def dummies(key, loading=1.0):
        return pd.get_dummies(key).to_numpy(float) * np.reshape(loading, (-1, 1))

    age = frame.age.to_numpy(float)
    columns = [dummies(frame.age)] * static_age + [dummies(frame.year, f(age)) for f in period]
    return np.hstack(columns + ([dummies(frame.year - frame.age, cohort(age))] if cohort else []))


def level(age):
    return 1 + 0 * age


@pytest.mark.parametrize(
    ("period", "cohort", "static_age", "likelihood"),
    [
        ([level, lambda x: np.sqrt(x - 59)], level, True, "poisson"),
        ([level, lambda x: x - 75], lambda x: 89 - x, False, "binomial"),
        # An open direction that is no polynomial: only the rank can count it.
        ([lambda x: np.exp((75 - x) / 20)], level, False, "poisson"),
    ],
)
def test_a_users_linear_model_is_the_glm(one, period, cohort, static_age, likelihood):
    fit = jm.fit(jm.GAPC(period, cohort, static_age, likelihood=likelihood), one)
    frame = one.to_frame()
    x = design(frame, period, cohort, static_age)
    rank = np.linalg.matrix_rank(x)
    basis = np.linalg.svd(x, full_matrices=False)[0][:, :rank]
    if likelihood == "binomial":
        outcomes = np.c_[frame.deaths, frame.exposure - frame.deaths / 2]
        glm, ours = sm.GLM(outcomes, basis, sm.families.Binomial()).fit(), fit.death_probabilities()
        expected = glm.mu
    else:
        glm = sm.GLM(frame.deaths, basis, sm.families.Poisson(), exposure=frame.exposure).fit()
        ours, expected = fit.rates(), glm.mu / frame.exposure
    row = fit.summary().iloc[0]
    assert (row.deviance, row.n_params) == (pytest.approx(glm.deviance, abs=1e-5), rank)
    np.testing.assert_allclose(ours.value, expected, rtol=1e-6)
    residuals = glm.resid_deviance / np.sqrt(glm.deviance / (len(frame) - rank))
    np.testing.assert_allclose(fit.residuals().value, residuals, atol=1e-4)


def test_standard_errors_are_the_glms(one):
    errors = jm.fit(jm.CBD(likelihood="poisson"), one).details("standard_errors")
    frame = one.to_frame()
    x = design(frame, [level, lambda age: age - 74.5], static_age=False)
    glm = sm.GLM(frame.deaths, x, sm.families.Poisson(), exposure=frame.exposure).fit()
    np.testing.assert_allclose(errors.value, glm.params, rtol=1e-7)
    np.testing.assert_allclose(errors.standard_error, glm.bse, rtol=1e-5)


def test_negative_binomial_is_statsmodels(one):
    deaths, exposures = counts(one)
    generator = np.random.default_rng(3)
    data = like(one, generator.poisson(deaths * generator.gamma(100, 0.01, deaths.shape)))
    fit = jm.fit(jm.GAPC([1], likelihood="negative_binomial"), data)
    frame = data.to_frame()
    x = design(frame, [level])[:, :-1]
    start = sm.GLM(frame.deaths, x, sm.families.Poisson(), exposure=frame.exposure).fit().params
    model = sm.NegativeBinomial(frame.deaths, x, exposure=frame.exposure)
    best = model.fit(np.append(start, 0.01), "bfgs", 500, disp=0, warn_convergence=False)
    row = fit.summary().iloc[0]
    assert row.loglik == pytest.approx(best.llf, abs=1e-3) and row.n_params == x.shape[1] + 1
    assert values(fit, "dispersion").item() == pytest.approx(best.params.iloc[-1], rel=1e-3)
    mean, size = matrix(fit.rates()) * exposures, 1 / values(fit, "dispersion").item()
    pmf = stats.nbinom.logpmf(counts(data)[0], size, size / (size + mean))
    assert row.loglik == pytest.approx(pmf.sum())


def truth(seed=0):
    generator = np.random.default_rng(seed)
    beta = generator.dirichlet(np.full(30, 8.0), 2)
    kappa = np.cumsum(generator.normal(-1, 2, 30))
    cohort = np.arange(59) - 29
    gamma = generator.normal(0, 0.05, 59)
    gamma -= np.polyval(np.polyfit(cohort, gamma, 1), cohort)
    spread = gamma[np.arange(30) + np.arange(30)[::-1, None]]
    return np.linspace(-5, -2, 30), beta, kappa - kappa.mean(), gamma, spread


@pytest.mark.parametrize("trend", ["zero", "free"])
@pytest.mark.parametrize("loading", ["unit", "free"])
def test_renshaw_haberman_recovers_known_parameters(small, trend, loading):
    alpha, (beta, beta0), kappa, gamma, spread = truth()
    weight = 30 * beta0[:, None] if loading == "free" else 1
    rates = np.exp(alpha[:, None] + np.outer(beta, kappa) + weight * spread)
    fit = jm.fit(jm.RenshawHaberman(trend, loading), from_rates(rates, small.ages, small.years))
    known = {"alpha": alpha, "beta": beta, "kappa": kappa, "gamma": gamma}
    known |= {"beta0": beta0, "gamma": 30 * gamma} if loading == "free" else {}
    for name, expected in known.items():
        np.testing.assert_allclose(values(fit, name), expected, atol=1e-5)


@pytest.mark.filterwarnings("ignore::jaxmort.errors.ForecastWarning")
def test_a_ridge_is_reported(small):
    # Rates that a cohort term fits better and better as its trend grows without limit.
    age, year = np.meshgrid(np.linspace(-1, 1, 30), np.linspace(-1, 1, 30), indexing="ij")
    rates = np.exp(
        -4 + age - 0.3 * year + 0.05 * year * np.sin(3 * age) + 0.05 * np.cos(4 * year) * 0
    )
    rates = rates * np.exp(0.05 * np.cos(5 * year) + 0.03 * np.cos(7 * age) * year)
    with pytest.warns(jm.ConvergenceWarning, match="population total: .*fewer free terms"):
        fit = jm.fit(jm.RenshawHaberman("free"), from_rates(rates, small.ages, small.years))
    assert fit.summary().status.item() != "converged"
    with pytest.warns(jm.ConvergenceWarning, match="unconverged fit"):
        fit.forecast(3, dynamics=jm.RandomWalk())


def test_several_terms_recover_a_surface_of_that_rank(small):
    alpha, beta, kappa, *_ = truth()
    rates = np.exp(alpha[:, None] + np.outer(beta[0], kappa) + np.outer(beta[1], truth(1)[2] / 3))
    fit = jm.fit(jm.LeeCarter(terms=2), from_rates(rates, small.ages, small.years))
    np.testing.assert_allclose(matrix(fit.rates()), rates, rtol=1e-7)
    assert fit.summary().n_params.item() == 30 + 2 * 60 - 6
    assert values(fit, "beta1").sum() == pytest.approx(1)
    for name in ("beta", "kappa"):
        assert values(fit, name + "1") @ values(fit, name + "2") == pytest.approx(0, abs=1e-8)


def test_free_and_fixed_terms_together(small):
    alpha, beta, kappa, *_ = truth()
    rates = np.exp(alpha[:, None] + np.outer(beta[0], kappa) + truth(1)[2] / 100)
    fit = jm.fit(jm.GAPC([1, "free"]), from_rates(rates, small.ages, small.years))
    np.testing.assert_allclose(matrix(fit.rates()), rates, rtol=1e-7)
    assert fit.summary().n_params.item() == 60 + 60 - 4


@pytest.mark.parametrize(("model", "degree"), [(jm.APC(), 1), (jm.Plat(), 2), (jm.M7(), 2)])
def test_constraints_hold_and_leave_the_deviance(one, model, degree):
    fit = jm.fit(model, one.clip_cohorts(3))
    gamma = values(fit, "gamma")
    assert len(gamma) == 59 - 6
    powers = np.vander(np.linspace(-1, 1, 53), degree + 1)
    np.testing.assert_allclose(gamma @ powers, 0, atol=1e-9)
    row = fit.summary().iloc[0]
    assert fit.diagnostics().dispersion.item() * (row.n_obs - row.n_params) == pytest.approx(
        row.deviance
    )


def last_year_zero(parameters, support):
    last = parameters.kappa[:, -1:]
    alpha = parameters.alpha + (last * parameters.beta).sum(0)
    return parameters._replace(alpha=alpha, kappa=parameters.kappa - last)


def test_a_users_constraints_are_applied_and_checked(one):
    fit = jm.fit(jm.GAPC(constraints=last_year_zero), one)
    assert values(fit, "kappa")[-1] == pytest.approx(0, abs=1e-12)
    np.testing.assert_allclose(fit.rates().value, jm.fit(jm.LeeCarter(), one).rates().value)
    with pytest.raises(ValueError, match="changed a fitted predictor"):
        jm.fit(jm.GAPC(constraints=lambda p, _: p._replace(kappa=p.kappa + 1)), one)


def test_an_offset_scales_the_exposure(one):
    deaths, exposures = counts(one)
    offset = np.random.default_rng(0).normal(0, 0.1, (30, 32))
    model = jm.LeeCarter(offset=pd.DataFrame(offset, one.ages, range(1990, 2022)))
    fit = jm.fit(model, one)
    scaled = jm.fit(jm.LeeCarter(), like(one, deaths, exposures * np.exp(offset[:, :30])))
    np.testing.assert_allclose(values(fit, "kappa"), values(scaled, "kappa"), atol=1e-7)
    expected = matrix(scaled.forecast(2).rates()) * np.exp(offset[:, 30:])
    np.testing.assert_allclose(matrix(fit.forecast(2).rates()), expected)
    with pytest.raises(jm.DataError, match=r"offset .* ends in 2021, .* reaches 2022"):
        fit.forecast(3)


def test_initial_exposure_is_converted_once(one):
    deaths, exposures = counts(one)
    initial = like(one, deaths, exposures + deaths / 2, exposure="initial")
    fits = [jm.fit(jm.CBD(), data) for data in (one, initial)]
    np.testing.assert_allclose(*(values(fit, "kappa1") for fit in fits))


def test_svd_is_numpys_and_each_adjustment_meets_its_target(one):
    deaths, exposures = counts(one)
    log_rates = np.log(deaths / exposures)
    u, s, v = np.linalg.svd(log_rates - log_rates.mean(1, keepdims=True))
    fit = jm.fit(jm.LeeCarter("svd"), one)
    np.testing.assert_allclose(values(fit, "beta"), u[:, 0] / u[:, 0].sum(), atol=1e-10)
    np.testing.assert_allclose(values(fit, "kappa"), s[0] * v[0] * u[:, 0].sum(), atol=1e-8)
    by_deaths, by_e0 = (jm.fit(jm.LeeCarter("svd", adjust), one) for adjust in ("deaths", "e0"))
    np.testing.assert_allclose((matrix(by_deaths.rates()) * exposures).sum(0), deaths.sum(0))
    np.testing.assert_allclose(*(x.life_expectancy(60, to_age=90).value for x in (by_e0, one)))
    assert values(by_deaths, "kappa").sum() == pytest.approx(0, abs=1e-9)


def test_least_squares_cbd_is_a_regression_by_year(one):
    logit = np.log(np.expm1(matrix(one.rates())))
    centred = one.ages - 74.5
    x = np.c_[np.ones(30), centred, centred**2 - centred.var()]
    fit = jm.fit(jm.CBD(3, "least_squares"), one)
    np.testing.assert_allclose(fit.parameters().value, np.linalg.lstsq(x, logit)[0].ravel())


def test_weights_count_as_repeats(one):
    deaths, exposures = counts(one)
    weights = np.random.default_rng(0).integers(0, 3, deaths.shape)
    weighted = jm.fit(jm.LeeCarter(), like(one, deaths, weights=weights))
    repeated = jm.fit(jm.LeeCarter(), like(one, deaths * weights, exposures * weights))
    np.testing.assert_allclose(values(weighted, "kappa"), values(repeated, "kappa"), atol=1e-7)


def test_an_age_with_no_deaths_takes_its_neighbours_rates(one):
    deaths = counts(one)[0].copy()
    deaths[4] = 0
    with pytest.warns(jm.DataWarning, match="too few deaths"):
        fit = jm.fit(jm.LeeCarter(), like(one, deaths))
    rates = matrix(fit.rates())
    assert len(values(fit, "alpha")) == 29
    np.testing.assert_allclose(rates[4], np.sqrt(rates[3] * rates[5]))


@pytest.mark.filterwarnings("ignore::jaxmort.errors.ForecastWarning")
def test_one_bad_series_spoils_no_other(small):
    frame = small.to_frame()
    frame.loc[(frame.population == "synthetic-1") & (frame.sex == "male"), "deaths"] = 0.0
    with pytest.warns(jm.ConvergenceWarning, match="synthetic-1 male: too few usable data"):
        fit = jm.fit(jm.LeeCarter(), jm.MortalityData.from_frame(frame))
    deviances = fit.summary().deviance
    assert np.isnan(deviances[1])
    np.testing.assert_array_equal(
        deviances.drop(1), jm.fit(jm.LeeCarter(), small).summary().deviance.drop(1)
    )
    with pytest.warns(jm.ConvergenceWarning):
        table = fit.simulate(5, 100).life_expectancy(60)
    assert table.value.isna().groupby(table.population + table.sex).mean().tolist() == [0, 1, 0, 0]


def test_refusals(one):
    grouped = from_rates(
        np.full((4, 9), 0.02), ["60-64", "65-69", "70-74", "75+"], range(2000, 2009)
    )
    with pytest.raises(jm.DataError, match="needs single years of age"):
        jm.fit(jm.APC(), grouped)
    with pytest.raises(jm.DataError, match="no two years in a row"):
        jm.fit(jm.APC(), one.select(years=range(1990, 2020, 5)))
    with pytest.raises(jm.DataError, match="at least 3 years"):
        jm.fit(jm.LeeCarter(), one.select(years=[2000, 2001]))
    with pytest.raises(jm.DataError, match="rates alone"):
        jm.fit(
            jm.LeeCarter(),
            jm.MortalityData.from_frame(one.rates().rename(columns={"value": "rate"})),
        )
    with pytest.raises(jm.DataError, match="multiples of the others"):
        jm.fit(jm.GAPC([1, 2]), one)
    with pytest.raises(TypeError, match=r"jm.LeeCarter\(\)"):
        jm.fit(jm.LeeCarter, one)
    with pytest.raises(ValueError, match="needs method"):
        jm.LeeCarter(adjust="e0")
