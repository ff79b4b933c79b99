import jax
import numpy as np
import pytest
from statsmodels.tsa.statespace.structural import UnobservedComponents

from jaxmort.kernels.status import Status
from jaxmort.models.processes.base import History
from jaxmort.models.processes.local_level import LocalLevel


def noisy_walks(series, years, seed=0):
    """A drift of 0.3, and shocks and noise of variance 1, correlated at 0.6 between two indices."""
    rng = np.random.default_rng(seed)
    shocks, noise = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], (2, series, years))
    return np.cumsum(0.3 + shocks, 1) + noise


def calibrate(process, values):
    rows = np.zeros(len(values), int)
    return process.calibrate(History(values, rows, rows, ("a", "b")))


def test_the_filter_matches_statsmodels_across_gaps():
    values = noisy_walks(1, 60)
    values[:, :4] = values[:, 50:53] = np.nan
    state = calibrate(LocalLevel(60), values).state
    for index in range(2):
        model = UnobservedComponents(values[0, 4:, index], "lldtrend", use_exact_diffuse=True)
        gain = state.gain[0, index]
        found = model.filter([1.0, gain**2 / (1 - gain)]).filtered_state[:, -1]
        np.testing.assert_allclose([state.level[0, index], state.drift[0, index]], found, rtol=1e-8)


def test_known_parameters_are_found():
    found = calibrate(LocalLevel(200), noisy_walks(40, 200)).coefficients
    golden = (1 + 5**0.5) / 2  # the steady state's predicted variance at a ratio of 1
    assert found["drift"].mean() == pytest.approx(0.3, abs=0.03)
    assert found["gain"].mean() == pytest.approx(1 / golden, abs=0.03)
    assert found["sigma"].mean() == pytest.approx(golden, abs=0.04)


def test_paths_spread_as_the_model_says(x64):
    process = LocalLevel(20, 0.9, (("b", 0.2),))
    state = jax.tree.map(lambda leaf: leaf[0], calibrate(process, noisy_walks(1, 80)).state)
    shocks = np.random.default_rng(1).normal(size=(20_000, 25, 2))
    keys = jax.random.split(jax.random.key(0), len(shocks))
    last = np.asarray(jax.jit(jax.vmap(process.project, (None, 0, 0)))(state, shocks, keys))[:, -1]
    variance = (state.root**2).sum(1) * (1 + 24 * state.gain**2) + [0, (25 * 0.2) ** 2]
    np.testing.assert_allclose(last.var(0), variance, rtol=0.04)
    steps = np.diff(process.project(state, np.zeros((25, 2)), None), axis=0)
    np.testing.assert_allclose(
        steps[-1] - state.long_drift, 0.9**24 * (state.drift - state.long_drift)
    )


def test_constant_short_and_failed_histories():
    values = noisy_walks(3, 20)
    values[0, :, 1], values[1, :-2], values[2] = 7.0, np.nan, np.nan
    found = calibrate(LocalLevel(10), values)
    assert found.status.tolist() == [Status.CONVERGED, Status.TOO_FEW_DATA, Status.TOO_FEW_DATA]
    assert found.state.level[0, 1] == 7.0 and not found.state.root[0, 1].any()
