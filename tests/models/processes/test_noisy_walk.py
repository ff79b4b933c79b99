"""The random walk under known sampling noise, against dense Gaussian algebra and known walks."""

import numpy as np
import pytest

import jaxmort as jm
from jaxmort.models.processes.base import History
from tests.helpers import counts, first, like


def calibrated(values, noise, **settings):
    rows = np.zeros(len(values), dtype=int)
    history = History(values, rows, rows + 10, ("a", "b")[: values.shape[2]], noise)
    return jm.RandomWalk(**settings).calibrate(history)


def test_level_and_drift_are_generalised_least_squares_across_gaps():
    generator = np.random.default_rng(0)
    variances = generator.uniform(2, 6, 30)
    values = np.cumsum(generator.normal(-1, 1, 30)) + generator.normal(0, np.sqrt(variances))
    values[[0, 1, 12, 13]] = np.nan
    inputs = values[None, :, None], variances[None, :, None, None]
    fixed, drawn = (calibrated(*inputs, drift_uncertainty=own).state for own in (False, True))

    seen = np.isfinite(values)
    back = np.arange(29.0, -1, -1)[seen]
    shocks = fixed.root.item() ** 2
    precision = np.linalg.inv(shocks * np.minimum.outer(back, back) + np.diag(variances[seen]))
    x = np.c_[np.ones(len(back)), -back]
    covariance = np.linalg.inv(x.T @ precision @ x)
    expected = covariance @ x.T @ precision @ values[seen]
    np.testing.assert_allclose([fixed.last.item(), fixed.drift.item()], expected)
    assert fixed.first_root.item() ** 2 == pytest.approx(shocks + covariance[0, 0])
    next_year = drawn.first_root.item() ** 2 + (drawn.level_root + drawn.drift_root).item() ** 2
    assert next_year == pytest.approx(shocks + covariance.sum())


def test_correlated_noise_stays_out_of_the_volatility():
    generator = np.random.default_rng(1)
    shocks, noise = np.array([[1.0, 0.3], [0.3, 0.25]]), np.array([[2.0, -0.9], [-0.9, 0.5]])
    walks = generator.multivariate_normal([-1, 0.1], shocks, (200, 60)).cumsum(1)
    values = walks + generator.multivariate_normal([0, 0], noise, (200, 60))
    values[0] = np.nan
    fit = calibrated(values, np.broadcast_to(noise, (200, 60, 2, 2)))
    assert fit.status[0] == jm.kernels.Status.TOO_FEW_DATA and not fit.status[1:].any()
    roots = fit.state.root[1:]
    # A plain random walk would find shocks + 2 noise, with the opposite correlation.
    found = np.median(roots @ roots.swapaxes(1, 2), 0)
    assert (np.abs(found - shocks) < 0.05 * np.abs(2 * noise)).all()
    errors = fit.state.last[1:] - walks[1:, -1]
    assert (errors.var(0) < 0.5 * np.diag(noise)).all()
    assert np.nanstd(fit.residuals) == pytest.approx(1, abs=0.05)


def test_a_small_populations_forecast_follows_the_large_ones(small):
    large = first(small)
    deaths, exposures = (own * 600 / counts(large)[0].sum(0).mean() for own in counts(large))
    drawn = np.random.default_rng(0).poisson(deaths).astype(float)
    drawn[:, -1] = np.round(1.1 * deaths[:, -1])
    data = like(large, drawn, exposures)
    fits = (
        jm.fit(jm.LeeCarter(), large),
        *(jm.fit(jm.LeeCarter(smooth=s), data) for s in (True, False)),
    )
    tables = [fit.simulate(10, 500).life_expectancy(60).iloc[-1] for fit in fits]
    truth, smooth, plain = ((row.value, row.upper - row.lower) for row in tables)
    assert abs(smooth[0] - truth[0]) < 0.6 * abs(plain[0] - truth[0])
    assert 0.6 * truth[1] < smooth[1] < 0.6 * plain[1]
