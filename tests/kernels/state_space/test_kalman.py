import jax
import numpy as np
import pytest
from statsmodels.tsa.statespace.mlemodel import MLEModel

from jaxmort.kernels.state_space.kalman import StateSpace, kalman_filter, kalman_smoother

pytestmark = pytest.mark.usefixtures("x64")
LENGTH = 40
run = jax.jit(lambda model, values: (kalman_filter(model, values), kalman_smoother(model, values)))


def two_states(kind):
    if kind == "regression":
        loading = np.column_stack([np.ones(LENGTH), np.linspace(0.5, 1.5, LENGTH)])
        transition, noise = np.diag([1.0, 0.9]), 1.0
    else:
        loading = np.tile([1.0, 0.0], (LENGTH, 1))
        transition, noise = np.array([[1.0, 1.0], [0.0, 1.0]]), float(kind == "noisy trend")
    return StateSpace(transition, np.diag([0, 0.3]), loading, noise, np.zeros((2, 2)), np.eye(2))


def walk():
    values = 50 + np.random.default_rng(0).normal(size=LENGTH).cumsum()
    values[[1, 17, 18, LENGTH - 1]] = np.nan
    return values


@pytest.mark.parametrize("kind", ["trend", "noisy trend", "regression"])
def test_filter_and_smoother_match_statsmodels(kind):
    model, values = two_states(kind), walk()
    ours, states = run(model, values)
    scale = float(ours.variance)
    peer = MLEModel(values, k_states=2, initialization="diffuse")
    peer["design"], peer["transition"] = model.observation.T[None], model.transition
    peer["selection"], peer["state_cov"] = np.eye(2), scale * model.disturbance
    peer["obs_cov"] = [[scale * model.noise]]
    theirs = peer.ssm.smooth()
    # statsmodels counts log(2 pi) / 2 for the two diffuse values too.
    assert ours.loglik == pytest.approx(theirs.llf + np.log(2 * np.pi), abs=1e-8)
    np.testing.assert_allclose(ours.state, theirs.filtered_state[:, -1], atol=1e-8)
    np.testing.assert_allclose(
        scale * ours.covariance, theirs.filtered_state_cov[..., -1], atol=1e-8
    )
    np.testing.assert_allclose(states, theirs.smoothed_state.T, atol=1e-7)
    standardised = np.where(np.isnan(values), np.nan, theirs.standardized_forecasts_error[0])
    np.testing.assert_allclose(ours.residuals[3:] / np.sqrt(scale), standardised[3:], atol=1e-7)
    assert np.isnan(ours.residuals[:3]).all()


def test_padding_changes_nothing():
    model, values = two_states("regression"), walk()
    values[:9] = np.nan
    padded, padded_states = run(model, values)
    bare, states = run(model._replace(observation=model.observation[9:]), values[9:])
    assert padded.loglik == pytest.approx(float(bare.loglik), abs=1e-10)
    np.testing.assert_allclose(padded_states[9:], states, atol=1e-9)
    assert np.isnan(padded_states[:9]).all()


def test_no_values_give_no_likelihood():
    assert np.isnan(run(two_states("trend"), np.full(LENGTH, np.nan))[0].loglik)
