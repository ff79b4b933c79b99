"""`smooth=` against a dense solution in NumPy, and on small populations."""

import itertools

import numpy as np
import pytest
from scipy import linalg

import jaxmort as jm
from tests.helpers import counts, first, like, matrix, values

AGES, YEARS = np.arange(40), np.arange(1990, 2020)
PENALTIES = {"alpha": 3e3, "beta": 2e4, "gamma": 5e2}


def true_rates(ages=AGES):
    level = 3e-4 * np.exp(0.09 * ages) + 2e-3 * np.exp(-0.5 * ages) + 0.02 * (ages == 0)
    return level[:, None] * np.exp(-np.outer(0.025 - 3e-4 * ages, YEARS - 2005))


def population(exposure, seed=0, **options):
    exposures = np.full((len(AGES), len(YEARS)), float(exposure))
    deaths = np.random.default_rng(seed).poisson(true_rates() * exposures)
    return jm.MortalityData.from_arrays(deaths, exposures, AGES, YEARS, **options)


def penalty_matrices(alpha, beta, gamma):
    """As the manual defines them, for single ages from 0."""
    first, second = (np.diff(np.eye(len(AGES)), order, axis=0) for order in (1, 2))
    middle = AGES[1:-1] + 0.5
    level = np.r_[min(alpha, 0.1), alpha / (1 + (30 / middle[1:]) ** 2) ** 2]
    slopes = np.r_[min(beta, 100), np.full(len(AGES) - 2, beta / 100)]
    loading = first.T @ (slopes[:, None] * first) + beta * second[1:].T @ second[1:]
    steps = np.diff(np.eye(len(AGES) + len(YEARS) - 1), axis=0)
    return second.T @ (level[:, None] * second), loading, gamma * steps.T @ steps


def dense_solution(data, cohort):
    """Scoring on all parameters at once, within sum beta = 1 and the other linear constraints.

    Gives the parameters, their covariance, the effective dimension and the objective.
    """
    deaths, exposures = (cells.ravel() for cells in counts(data))
    ages, years = len(AGES), len(YEARS)
    age, year = np.divmod(np.arange(ages * years), years)
    cohorts = ages + years - 1 if cohort else 0
    by_age, by_year = np.eye(ages)[age], np.eye(years)[year]
    by_cohort = np.eye(ages + years - 1)[year - age + ages - 1, :cohorts]
    level, loading, steps = penalty_matrices(**PENALTIES)
    steps = steps[:cohorts, :cohorts]
    rows = [np.zeros((0, ages)), np.ones((1, ages)), np.ones((1, years))]
    rows += [np.vander(np.arange(cohorts), 2).T] * cohort
    free = linalg.null_space(linalg.block_diag(*rows))
    crude = np.log((by_age.T @ deaths + 1) / (by_age.T @ exposures))
    point = np.r_[crude, np.full(ages, 1 / ages), np.linspace(9, -9, years), np.zeros(cohorts)]
    for _ in range(200):
        alpha, beta, kappa, gamma = np.split(point, np.cumsum([ages, ages, years]))
        expected = exposures * np.exp(alpha[age] + beta[age] * kappa[year] + by_cohort @ gamma)
        x = np.hstack([by_age, by_age * kappa[year, None], by_year * beta[age, None], by_cohort])
        rough, size = beta @ loading @ beta, np.mean(kappa**2)
        penalty = linalg.block_diag(level, size * loading, rough / years * np.eye(years), steps)
        slope = x.T @ (deaths - expected) - penalty @ point
        own = slice(ages, 2 * ages), slice(2 * ages, 2 * ages + years)
        cross = np.zeros_like(penalty)
        cross[own] = np.outer(loading @ beta, kappa) / years
        cross += cross.T
        fisher = x.T @ (expected[:, None] * x)
        step = free @ np.linalg.solve(free.T @ (fisher + penalty + cross) @ free, free.T @ slope)
        point = point + step
        if np.abs(step).max() < 1e-10:
            break
    else:
        raise AssertionError("The dense solution did not converge.")
    residual = np.zeros_like(penalty)
    residual[own] = (deaths - expected).reshape(ages, years)
    hessian = fisher + penalty + 2 * cross - residual - residual.T
    covariance = free @ np.linalg.solve(free.T @ hessian @ free, free.T)
    # The dimension is counted with kappa's scale held, where the penalty is a quadratic form.
    rows[1:3] = np.zeros((0, ages)), np.stack([np.ones(years), kappa])
    held = linalg.null_space(linalg.block_diag(*rows))
    dimension = np.trace(
        np.linalg.solve(held.T @ (fisher + penalty) @ held, held.T @ fisher @ held)
    )
    deviance = 2 * np.sum(deaths * np.log(np.maximum(deaths, 1) / expected) - deaths + expected)
    objective = deviance + alpha @ level @ alpha + size * rough + gamma @ steps @ gamma
    parameters = {"alpha": alpha, "beta": beta, "kappa": kappa, "gamma": gamma}
    return parameters, covariance, dimension, deviance, objective


@pytest.mark.parametrize("model", [jm.LeeCarter, jm.RenshawHaberman])
def test_the_penalised_optimum_is_the_dense_one(model):
    data = population(2000)
    fit = jm.fit(model(smooth=PENALTIES), data)
    parameters, covariance, *statistics = dense_solution(data, model is jm.RenshawHaberman)
    for name, expected in parameters.items():
        np.testing.assert_allclose(values(fit, name), expected, atol=1e-6)
    row = fit.summary().iloc[0]
    np.testing.assert_allclose(list(row[["n_params", "deviance", "objective"]]), statistics, 1e-6)
    assert row.alpha_penalty == PENALTIES["alpha"]
    if model is jm.LeeCarter:
        errors = fit.details("standard_errors").standard_error
        np.testing.assert_allclose(errors, np.sqrt(np.diag(covariance)), rtol=1e-5)


@pytest.mark.parametrize("model", [jm.LeeCarter, jm.RenshawHaberman])
def test_vanishing_penalties_give_the_plain_fit(small, model):
    plain, smooth = (jm.fit(model(smooth=smooth), small) for smooth in (False, 1e-8))
    np.testing.assert_allclose(smooth.parameters().value, plain.parameters().value, atol=1e-6)
    np.testing.assert_allclose(smooth.summary().n_params, plain.summary().n_params, atol=1e-4)


def test_the_chosen_penalty_has_the_highest_marginal_likelihood():
    data = population(5000)
    deaths, exposures = counts(data)
    pilot = jm.fit(jm.LeeCarter(smooth={"alpha": 1e4, "beta": 1e8}), data)
    expected, kappa = matrix(pilot.rates()) * exposures, values(pilot, "kappa")
    size, grid = np.sqrt(np.mean(kappa**2)), 10 ** np.arange(0, 8.1, 0.25)
    row = jm.fit(jm.LeeCarter(smooth=True), data).summary().iloc[0]
    terms = [("alpha", 1.0, 1.0, 3), ("beta", size, kappa / size, 2)]
    for number, (name, scale, regressor, nullity) in enumerate(terms):
        information = (expected * regressor**2).sum(1)
        right = information * values(pilot, name) * scale + ((deaths - expected) * regressor).sum(1)
        misfits = []
        for penalty in grid:
            total = np.diag(information) + penalty_matrices(penalty, penalty, 0)[number]
            misfit = np.linalg.slogdet(total)[1] - right @ np.linalg.solve(total, right)
            misfits.append(misfit - (len(AGES) - nullity) * np.log(penalty))
        assert row[f"{name}_penalty"] == pytest.approx(grid[np.argmin(misfits)])


@pytest.mark.parametrize("seed", range(5))
def test_a_small_population_keeps_sane_rates_and_its_infants_differ(seed):
    data = population(100, seed)
    assert (counts(data)[0] == 0).mean() > 0.7
    fit = jm.fit(jm.LeeCarter(smooth=True), data)
    errors = np.log(matrix(fit.rates())).mean(1) - np.log(true_rates()).mean(1)
    assert np.abs(errors).max() < 1 and abs(errors[0]) < 0.4
    assert len(values(fit, "alpha")) == len(AGES) and fit.summary().n_params.item() < 45
    ratios = matrix(fit.forecast(10).rates())[:, -1] / true_rates()[:, -1]
    assert ratios.min() > 0.15 and ratios.max() < 3


@pytest.mark.parametrize(
    ("model", "remedy"), [(jm.LeeCarter(), "smooth=True"), (jm.LeeCarter("svd"), "LeeCarter")]
)
def test_an_unsmoothed_fit_of_few_deaths_names_the_remedy(model, remedy):
    with pytest.warns(jm.ConvergenceWarning) as caught:
        jm.fit(model, population(100))
    remedies = [str(own) for warning in caught for own in getattr(warning.message, "remedies", ())]
    assert any(own.startswith(remedy) and "smooth=True" in own for own in remedies)


def test_groups_of_ages_and_an_open_group():
    starts = np.array([0, 1, *range(5, 90, 5)])
    middles = starts + np.diff(starts, append=90) / 2
    level = np.exp(-9 + 0.08 * middles) * np.r_[30, np.ones(len(starts) - 2), 2]
    exposures = np.full((len(starts), len(YEARS)), 1e6)
    rates = level[:, None] * np.exp(-0.02 * (YEARS - 2005))
    labels = [*(f"{a}-{b - 1}" for a, b in itertools.pairwise(starts)), "85+"]
    data = jm.MortalityData.from_arrays(rates * exposures, exposures, labels, YEARS)
    # A line through the middles costs nothing, and infants and the open group keep off it.
    np.testing.assert_allclose(matrix(jm.fit(jm.LeeCarter(smooth=1e9), data).rates()), rates, 1e-4)


def test_the_bootstrap_holds_the_penalties_and_agrees_with_the_standard_errors():
    fit = jm.fit(jm.LeeCarter(smooth=True), population(2000))
    replicates = jm.bootstrap(fit, 100)
    assert replicates.summary().failed.item() == 0
    chosen = replicates._blocks[0].estimate.statistics["alpha_penalty"]
    assert set(chosen) == {fit.summary().alpha_penalty.item()}
    tables = replicates.parameters(), fit.details("standard_errors")
    ratios = (tables[0].standard_error / tables[1].standard_error).groupby(tables[0].parameter)
    # A posterior deviation also allows for the bias of smoothing, so it is the larger.
    assert ratios.median().between(0.4, 1.1).all()
    assert ratios.median()["kappa"] == pytest.approx(1, abs=0.1)


def test_a_saved_fit_keeps_its_penalties(tmp_path):
    fit = jm.fit(jm.LeeCarter(smooth={"alpha": 1e4}), population(300))
    fit.save(tmp_path / "fit.jaxmort")
    loaded = jm.load(tmp_path / "fit.jaxmort")
    assert loaded.model == fit.model and loaded.summary().alpha_penalty.item() == 1e4
    np.testing.assert_array_equal(loaded.forecast(5).rates().value, fit.forecast(5).rates().value)


def test_an_age_without_data_lies_on_the_curve(small):
    one = first(small)
    deaths = counts(one)[0].copy()
    deaths[10] = np.nan
    whole, holed = (jm.fit(jm.LeeCarter(smooth=True), data) for data in (one, like(one, deaths)))
    np.testing.assert_allclose(values(holed, "alpha"), values(whole, "alpha"), atol=0.02)


@pytest.mark.parametrize("smooth", [0, -1.0, np.nan, 1e13, "yes", None, {}, {"kappa": 1}])
def test_bad_penalties_are_refused(smooth):
    with pytest.raises(ValueError, match="smooth"):
        jm.LeeCarter(smooth=smooth)


def test_settings():
    assert jm.LeeCarter(smooth=1) != jm.LeeCarter(smooth=True)
    with pytest.raises(ValueError, match="Leave out method"):
        jm.LeeCarter("svd", smooth=True)
