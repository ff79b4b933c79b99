"""The public kernels fit together: from deaths to rates, paths and their gradients."""

import inspect
import typing

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxmort as jm
from jaxmort import kernels
from tests.helpers import counts, first, matrix

pytestmark = pytest.mark.usefixtures("x64")
AGES = tuple(range(60, 90))


@pytest.fixture(scope="module")
def cells(small):
    return counts(first(small))


def padded(table):
    """With four more years in front, and two more ages."""
    return np.pad(table, ((0, 2), (4, 0)), constant_values=np.nan)


def check_slope(function, values, tolerance, step=1e-5):
    slope = jax.jit(jax.grad(function))(values)
    assert np.isfinite(slope).all() and (slope[np.isnan(values)] == 0).all()
    move = np.nan_to_num(step * np.random.default_rng(0).normal(size=values.shape) * values)
    change = (function(values + move) - function(values - move)) / 2
    assert float((slope * move).sum()) == pytest.approx(float(change), rel=tolerance)


def test_padding_changes_no_annuity_and_leaves_its_gradient_finite(small, cells):
    deaths, exposures = map(padded, cells)

    def annuity(deaths):
        parameters = kernels.fit_lee_carter(deaths, exposures).parameters
        ahead = kernels.fit_random_walk(parameters.kappa.T).central_path(10)
        return kernels.annuity(kernels.gapc_rates(parameters, ahead.T)[:30], AGES, 0.02)[-1]

    alpha, beta, kappa, *_ = kernels.fit_lee_carter(deaths, exposures).parameters
    assert np.isnan(alpha).tolist() == np.isnan(beta[0]).tolist() == [False] * 30 + [True] * 2
    assert np.isnan(kappa[0]).tolist() == [True] * 4 + [False] * 30
    rates = matrix(jm.fit(jm.LeeCarter(), first(small)).forecast(10).rates())[:30]
    np.testing.assert_allclose(annuity(deaths), kernels.annuity(rates, AGES, 0.02)[-1], 1e-9)
    check_slope(annuity, deaths, 1e-5)


@pytest.fixture(scope="module")
def clipped(small):
    data = first(small).clip_cohorts(3)
    tables = [table[0] for table in data.to_arrays()[:3]]
    with jax.enable_x64(True):
        return data, tables, kernels.fit_renshaw_haberman(*tables)


def test_clipped_cohorts_have_no_gamma_and_take_their_neighbours_rates(clipped):
    data, _, fit = clipped
    alpha, beta, kappa, _, gamma = map(np.asarray, fit.parameters)
    assert np.isnan(gamma).tolist() == [True] * 3 + [False] * 53 + [True] * 3
    np.testing.assert_array_equal(np.isfinite(fit.predictor), fit.used)
    rates = np.asarray(kernels.gapc_rates(fit.parameters))
    same = matrix(jm.fit(jm.RenshawHaberman(), data).rates())[:30]
    np.testing.assert_allclose(rates[fit.used], same[fit.used], rtol=1e-8)
    assert np.log(rates[0, -1]) == pytest.approx(alpha[0] + beta[0, 0] * kappa[0, -1] + gamma[-4])
    ahead = np.log(kernels.gapc_rates(fit.parameters, np.zeros((1, 2)), np.array([1.0, 2.0])))
    effects = ahead - alpha[:, None]
    np.testing.assert_allclose(effects[:5, 0], np.linspace(1.0, gamma[-4], 5))
    np.testing.assert_allclose(effects[:, 1], [2.0, *effects[:-1, 0]], atol=1e-12)


def test_the_log_likelihood_is_the_fits_and_scipys(clipped):
    _, (deaths, exposures, weights), fit = clipped
    found = kernels.gapc_log_likelihood(fit.parameters, deaths, exposures, weights)
    assert found == pytest.approx(float(fit.loglik), rel=1e-12)
    used, lives = np.asarray(fit.used), np.round(exposures)
    rates = np.exp(np.asarray(fit.predictor)[used])
    dead, mean = deaths[used], lives[used] * rates
    for likelihood, expected in {
        "poisson": stats.poisson.logpmf(dead, mean),
        "binomial": stats.binom.logpmf(dead, lives[used], rates / (1 + rates)),
        "negative_binomial": stats.nbinom.logpmf(dead, 100, 100 / (100 + mean)),
    }.items():
        options = {"likelihood": likelihood, "dispersion": 0.01}
        found = kernels.gapc_log_likelihood(fit.parameters, deaths, lives, **options)
        assert found == pytest.approx(expected.sum(), rel=1e-9)
    score = jax.grad(kernels.gapc_log_likelihood)(fit.parameters, deaths, exposures)
    assert all(np.isfinite(part).all() for part in score) and np.abs(score.kappa).max() < 1e-4


def test_binomial_rates_are_those_of_the_probabilities(clipped):
    fit = clipped[2]
    q = -np.expm1(-kernels.gapc_rates(fit.parameters, likelihood="binomial"))
    np.testing.assert_allclose(np.log(q / (1 - q))[fit.used], fit.predictor[fit.used])


def test_shapes_that_disagree_are_refused(cells, clipped):
    (deaths, exposures), parameters = cells, clipped[2].parameters
    for call in (
        lambda: kernels.annuity(deaths / exposures, tuple(range(60, 106)), 0.02),
        lambda: kernels.life_table(deaths / exposures, AGES[:1]),
        lambda: kernels.fit_lee_carter(deaths, exposures[:, :1]),
        lambda: kernels.fit_gapc(deaths, exposures, age_edges=np.arange(30.0)),
        lambda: kernels.fit_code(deaths, exposures, exposures[1:]),
        lambda: kernels.kannisto_from_rates(deaths, np.arange(20.0)),
        lambda: kernels.smoothed_modal_age(deaths, exposures, AGES),
        lambda: kernels.gapc_rates(parameters, np.zeros((2, 5))),
        lambda: kernels.gapc_rates(parameters, np.zeros((1, 5)), np.zeros(4)),
        lambda: kernels.gapc_rates(parameters._replace(gamma=parameters.gamma[1:])),
    ):
        with pytest.raises(ValueError, match="shapes that disagree"):
            call()
    with pytest.raises(ValueError, match=r"use jax\.vmap"):
        kernels.fit_lee_carter(deaths[None], exposures[None])
    with pytest.raises(ValueError, match="1 period terms"):
        kernels.fit_gapc(deaths, exposures, loadings=np.ones((2, 30)))
    assert jax.eval_shape(kernels.fit_lee_carter, deaths, exposures, np.ones((1, 30)))


def test_every_type_that_a_kernel_returns_is_public():
    functions = filter(inspect.isfunction, (getattr(kernels, name) for name in kernels.__all__))
    returned = {inspect.signature(function).return_annotation for function in functions}
    named = {kind for kind in returned if hasattr(kind, "_fields") and not typing.get_args(kind)}
    assert len(named) > 10 and {kind.__name__ for kind in named} <= set(kernels.__all__)


@pytest.fixture(scope="module")
def history():
    shocks = np.random.default_rng(3).normal(size=41)
    values = np.cumsum(shocks[1:] + 0.5 * shocks[:-1] - 1)
    values[[0, 1, 20, 39]] = np.nan
    return values


def test_sampled_paths_have_their_processes_moments(history):
    keys = jax.random.split(jax.random.key(0), 20_000)
    arima = kernels.fit_arima(history, 1, 1, 0)
    paths = np.asarray(jax.vmap(lambda key: kernels.sample_arima(arima, key, 6))(keys))
    mean, deviation = arima.forecast(6)
    np.testing.assert_allclose((paths.mean(0) - mean) / deviation, 0, atol=0.03)
    np.testing.assert_allclose(paths.std(0), deviation, rtol=0.03)

    other = 1e-7 * (history + np.random.default_rng(4).normal(size=40))
    walk = kernels.fit_random_walk(np.stack([history, other, 2 * history], 1))
    paths = np.asarray(jax.vmap(lambda key: kernels.sample_random_walk(walk, key, 4))(keys))[:, -1]
    np.testing.assert_allclose(np.cov(paths.T), 4 * walk.covariance, rtol=0.05)
    np.testing.assert_allclose(
        (paths.mean(0) - walk.central_path(4)[-1]) / paths.std(0), 0, 0, 0.03
    )
    too_short = kernels.fit_random_walk(history[2:4, None])
    assert np.isnan(kernels.sample_random_walk(too_short, keys[0], 4)).all()


@pytest.mark.slow
def test_gradients_through_arima(history):
    def last(values):
        return kernels.sample_arima(kernels.fit_arima(values, 1, 1, 0), jax.random.key(1), 5)[-1]

    check_slope(last, history, 1e-3, step=1e-3)
    chosen = jax.grad(lambda values: kernels.fit_auto_arima(values, 1, 1, 0).sigma2)
    assert jax.eval_shape(chosen, history).shape == history.shape


def test_varima_says_that_it_has_no_gradient(history):
    with pytest.raises(TypeError, match="fit_varima has no gradient"):
        jax.grad(lambda values: kernels.fit_varima(values, 0, 1, 0).loglik)(history[:, None])


@pytest.mark.slow
@pytest.mark.parametrize("adjust", ["deaths", "e0"])
def test_the_svd_has_gradients_and_nan_for_padding(cells, adjust):
    deaths, exposures = map(padded, cells)

    def value(deaths):
        fit = kernels.fit_lee_carter_svd(deaths, exposures, adjust=adjust)
        return fit.kappa[-1] + 100 * fit.beta[3] + fit.alpha[5]

    fit = kernels.fit_lee_carter_svd(deaths, exposures, adjust=adjust)
    assert np.isnan(fit.kappa).sum() == 4 and np.isnan(fit.alpha).sum() == 2
    check_slope(value, deaths, 1e-4)


@pytest.mark.slow
def test_gradients_through_the_bilinear_link_fit(cells):
    curves = np.exp(-np.cumsum(cells[0] / cells[1], 0))
    curves[:, :3] = np.nan

    def value(curves):
        fit = kernels.fit_survival_link(curves, structure="bilinear", zeta=0.3)
        return fit.terms.indices[0, -1] + jnp.sum(fit.terms.loadings[:5]) + fit.mape

    check_slope(value, curves, 1e-4, step=1e-8)
    curves[4, 7] = np.nan
    check_slope(value, curves, 1e-4, step=1e-8)


def test_to_arrays_puts_series_on_one_axis_of_years(small):
    frame = small.to_frame().query("year != 2000 and (sex == 'male' or 1993 <= year <= 2016)")
    data = jm.MortalityData.from_frame(frame).clip_cohorts(2).mark_shocks([2010])
    arrays = data.to_arrays()
    assert arrays.series == data.series and arrays.years.tolist() == list(range(1990, 2020))
    cells = data.to_frame()
    rows = [data.series.index(key) for key in zip(cells.population, cells.sex, strict=True)]
    place = rows, cells.age - 60, cells.year - 1990
    np.testing.assert_array_equal(arrays.deaths[place], cells.deaths)
    np.testing.assert_array_equal(arrays.exposures[place], cells.exposure)
    np.testing.assert_array_equal(arrays.weights[place], cells.weight * (cells.year != 2010))
    assert np.isfinite(arrays.deaths).sum() == len(cells)
    assert not arrays.weights[np.isnan(arrays.deaths)].any()
