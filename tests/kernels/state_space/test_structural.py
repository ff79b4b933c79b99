import jax
import numpy as np
import pytest
from statsmodels.tsa.statespace.mlemodel import MLEModel

from jaxmort.kernels.state_space import structural
from jaxmort.kernels.state_space.structural import (
    fit_dynamic_regression,
    fit_integrated_random_walk,
)
from jaxmort.kernels.status import Status

pytestmark = pytest.mark.usefixtures("x64")
LENGTH, STEPS = 200, 6
X = np.arange(1800.0, 1800 + LENGTH + STEPS) / 1900


def series(integrated):
    rng = np.random.default_rng(4)
    shocks, noise = rng.normal(size=(2, LENGTH))
    if integrated:
        return (0.1 * shocks).cumsum().cumsum() + noise
    slope = np.zeros(LENGTH)
    for t in range(1, LENGTH):
        slope[t] = 0.8 * slope[t - 1] + np.sqrt(10) * shocks[t]
    return 5 + slope * X[:LENGTH] + noise


def fit(values, integrated):
    if integrated:
        return fit_integrated_random_walk(values)
    return fit_dynamic_regression(values, X[:LENGTH])


@pytest.mark.parametrize("integrated", [True, False])
def test_forecast_distribution_and_likelihood_match_statsmodels(integrated):
    values = series(integrated)
    ours = fit(values, integrated)
    ratio, phi, scale = map(float, (ours.dynamic.ratio, ours.dynamic.phi, ours.variance))
    peer = MLEModel(np.append(values, np.full(STEPS, np.nan)), k_states=2, initialization="diffuse")
    peer["design"] = np.array([[1 + 0 * X, X * (not integrated)]])
    peer["transition"], peer["selection"] = [[1.0, float(integrated)], [0.0, phi]], np.eye(2)
    peer["state_cov"], peer["obs_cov"] = np.diag([0, ratio * scale]), [[scale]]
    theirs = peer.ssm.filter()
    assert ours.loglik == pytest.approx(theirs.llf_obs[2:].sum(), abs=1e-7)
    central = ours.path(np.zeros(STEPS), X[LENGTH:])
    np.testing.assert_allclose(central, theirs.forecasts[0, LENGTH:], rtol=1e-8)
    # A path is linear in its shocks, so unit shocks give a root of its covariance.
    root = jax.vmap(lambda unit: ours.path(unit, X[LENGTH:]) - central)(np.eye(STEPS))
    np.testing.assert_allclose((root**2).sum(0), theirs.forecasts_error_cov[0, 0, LENGTH:], 1e-7)
    assert not np.tril(root, -1).any()


def test_known_settings_are_recovered():
    assert fit(series(True), True).dynamic.ratio == pytest.approx(0.01)
    regression = fit(series(False), False)
    assert 0.7 <= regression.dynamic.phi <= 0.9
    assert regression.dynamic.ratio * regression.variance == pytest.approx(10, rel=0.3)


@pytest.mark.parametrize("integrated", [True, False])
def test_constants_gaps_and_too_few_values(integrated):
    constant = fit(np.full(LENGTH, 3.0), integrated)
    np.testing.assert_allclose(constant.path(np.ones(STEPS), X[LENGTH:]), 3.0)
    values = series(integrated)
    values[[0, 1, 3, 50]] = np.nan
    assert fit(values, integrated).status == constant.status == Status.CONVERGED
    values[: 1 - structural.FEWEST_VALUES] = np.nan
    assert fit(values, integrated).status == Status.TOO_FEW_DATA
