import jax
import numpy as np
import pytest
from statsmodels.tsa.statespace.varmax import VARMAX

from jaxmort.kernels.random_walk import fit_random_walk
from jaxmort.kernels.state_space.varima import _common_differences, fit_varima
from jaxmort.kernels.status import Status

pytestmark = pytest.mark.usefixtures("x64")
AR, MA = np.array([[0.5, 0.3], [-0.2, 0.4]]), np.array([[0.5, 0.0], [0.3, 0.6]])
LENGTH = 200


def draw(ar, ma, seed=0):
    shocks = np.random.default_rng(seed).normal(size=(LENGTH, 2)) @ np.array([[1, 0.6], [0, 0.5]])
    changes = shocks.copy()
    for t in range(1, LENGTH):
        changes[t] += ar @ changes[t - 1] + ma @ shocks[t - 1]
    return (changes + np.array([0.5, -0.2])).cumsum(0)


@pytest.mark.filterwarnings("ignore:Estimation of VARMA")
def test_likelihood_optimum_and_forecast_match_statsmodels():
    values = draw(AR, MA)
    fit = fit_varima(values, None, 1, None)
    assert (fit.status, fit.order.tolist()) == (Status.CONVERGED, [1, 1, 1])
    np.testing.assert_allclose([fit.ar[0], fit.ma[0]], [AR, MA], atol=0.3)
    drift, count = np.asarray(fit.constant), LENGTH - 1
    peer = VARMAX(np.diff(values, axis=0) - drift, order=(1, 1), trend="n")
    root = np.linalg.cholesky(np.asarray(fit.covariance) * (count - 5) / count)
    point = np.concatenate([fit.ar[0].ravel(), fit.ma[0].ravel(), root[np.tril_indices(2)]])
    assert fit.loglik == pytest.approx(peer.loglike(point), abs=1e-6)
    assert np.abs(peer.score(point)).max() < 0.01
    theirs = values[-1] + (peer.filter(point).forecast(10) + drift).cumsum(0)
    mean, deviation = fit.forecast(10)
    np.testing.assert_allclose(mean, theirs, rtol=1e-7)
    np.testing.assert_allclose(deviation[0] ** 2, np.diag(fit.covariance), rtol=1e-6)
    np.testing.assert_allclose(np.cov(fit.residuals[1:].T), np.eye(2), atol=0.05)


@pytest.mark.parametrize(("ar", "order"), [(AR, [1, 1, 0]), (0 * AR, [0, 1, 0])])
def test_the_true_order_is_chosen_in_any_units(ar, order):
    fit = fit_varima(draw(ar, 0 * MA) * np.array([1e6, 1e-6]), None, 1, None)
    assert (fit.status, fit.order.tolist()) == (Status.CONVERGED, order)


def test_order_zero_is_the_random_walk_even_with_gaps():
    values = draw(0 * AR, 0 * MA)
    values[:20], values[50:55], values[90, 0] = np.nan, np.nan, np.nan
    ours, walk = fit_varima(values, None, 1, None), fit_random_walk(values)
    np.testing.assert_allclose(ours.constant, walk.drift, rtol=1e-8)
    np.testing.assert_allclose(ours.covariance, walk.covariance, rtol=1e-4)


def test_groups_that_cannot_be_fitted_say_why():
    values = draw(AR, MA)
    short = np.where(np.arange(LENGTH)[:, None] < LENGTH - 3, np.nan, values)
    cases = [
        (np.column_stack([values[:, 0], np.full(LENGTH, 0.7)]), Status.SINGULAR),
        (np.column_stack([values[:, 0], 1 - 3 * values[:, 0]]), Status.SINGULAR),
        (short, Status.TOO_FEW_DATA),
        (np.nan * values, Status.TOO_FEW_DATA),
    ]
    for history, status in cases:
        fit = fit_varima(history, None, 1, None)
        assert fit.status == status
        assert np.isnan(fit.forecast(10)[0]).all()


def test_two_differences_are_taken_only_if_every_index_needs_them():
    noise = np.random.default_rng(2).normal(size=LENGTH)
    by_order = [noise, (1 + noise).cumsum(), (1 + noise).cumsum().cumsum()]
    for pair, d in {(0, 0): 0, (0, 1): 1, (1, 2): 1, (2, 2): 2}.items():
        assert jax.jit(_common_differences)(np.column_stack([by_order[n] for n in pair])) == d
