import jax
import numpy as np
import pytest
from scipy import optimize

import jaxmort as jm
from jaxmort.kernels.state_space.arima import fit_arima
from jaxmort.kernels.status import Status
from jaxmort.models.processes.base import History

STEPS = 6


def history(values):
    names = tuple(f"k{number + 1}" for number in range(values.shape[2]))
    return History(values, np.full(len(values), 2019), np.full(len(values), STEPS), names)


def walks(count=3, width=2):
    return np.random.default_rng(0).normal(0.3, 1, (count, 32, width)).cumsum(1)


def project(process, calibration, row, paths=None):
    state = jax.tree.map(lambda leaf: leaf[row], calibration.state)
    shape = STEPS, calibration.residuals.shape[2]
    with jax.enable_x64(True):
        if paths is None:
            return np.asarray(jax.jit(process.project)(state, np.zeros(shape), None))
        shocks = np.random.default_rng(1).normal(size=(paths, *shape))
        keys = jax.random.split(jax.random.key(0), paths)
        return np.asarray(jax.jit(jax.vmap(process.project, (None, 0, 0)))(state, shocks, keys))


def test_bad_rows_say_so_and_spoil_nothing():
    values, process = walks(7, 1), jm.ARIMA(1, 1, 0)
    values[0, 9] = values[1] = values[2, :-3] = values[6, 20] = np.nan
    values[3], values[4, :, 0], values[6] = 2.5, 0.1 * np.arange(32), 0 * values[6] + 2.5
    batch = process.calibrate(history(values))
    few = Status.TOO_FEW_DATA
    assert batch.status.tolist() == [0, few, few, 0, 0, 0, 0]
    assert np.isnan([project(process, batch, row) for row in (1, 2)]).all()
    assert np.isnan([own[1:3] for own in batch.coefficients.values()]).all()
    np.testing.assert_allclose([project(process, batch, row, 5) for row in (3, 6)], 2.5)
    np.testing.assert_allclose(project(process, batch, 4)[:, 0], 0.1 * np.arange(32, 38))
    pair = process.calibrate(history(values[[5, 0]]))
    assert pair.coefficients["ar1"][:, 0] == pytest.approx(batch.coefficients["ar1"][[5, 0], 0])


def test_each_index_has_its_own_fit_and_paths_carry_the_state_uncertainty(x64):
    values, process = walks(), jm.ARIMA(0, 2, 1)
    values[:, :-6] = np.nan
    values += 3 * (-1.0) ** np.arange(32)[:, None]  # few noisy values leave the slope uncertain
    paths = project(process, process.calibrate(history(values)), 1, 40_000)
    for index in range(2):
        fit = fit_arima(values[1, :, index], 0, 2, 1)
        mean, deviation = np.asarray(fit.forecast(STEPS))
        assert deviation[0] ** 2 > 1.03 * fit.sigma2
        assert (np.abs(paths[..., index].mean(0) - mean) < 0.02 * deviation).all()
        np.testing.assert_allclose(paths[..., index].std(0), deviation, rtol=0.012)
    assert abs(np.corrcoef(paths[:, -1].T)[0, 1]) < 0.02


@pytest.mark.parametrize("power", [0, 0.5])
def test_box_cox_is_the_process_of_the_transformed_index(power):
    plain, powered = jm.ARIMA(1, 1, 0), jm.ARIMA(1, 1, 0, box_cox=power)
    inverse = np.exp if power == 0 else lambda z: np.maximum(1 + z / 2, 0) ** 2
    values = 3 + walks() / 10
    expected = inverse(project(plain, plain.calibrate(history(values)), 0, 50))
    ours = project(powered, powered.calibrate(history(inverse(values))), 0, 50)
    np.testing.assert_allclose(ours, expected, rtol=1e-6)


def test_the_automatic_power_is_guerreros():
    values = (12 + walks()) ** 2
    values[2], values[1, :5] = 4.0, np.nan
    powers = jm.ARIMA(1, 1, 0, box_cox="auto").calibrate(history(values)).coefficients["box_cox"]

    def unevenness(power, pairs):
        ratios = pairs.std(1) / pairs.mean(1) ** (1 - power)
        return ratios.std() / ratios.mean()

    for row, first in [(0, 0), (1, 6)]:
        pairs = values[row, first:, 0].reshape(-1, 2)
        best = optimize.minimize_scalar(unevenness, bounds=(0, 2), args=(pairs,))
        assert powers[row, 0] == pytest.approx(best.x, abs=0.006)
    assert powers[2].tolist() == [1, 1]


@pytest.mark.parametrize("kind", [jm.AutoARIMA, jm.VARIMA])
def test_box_cox_names_a_value_that_is_not_positive(kind):
    values = np.exp(walks())
    values[1, -3, 1] = -2
    with pytest.raises(jm.DataError, match="k2 is -2 in 2017"):
        kind(box_cox=0).calibrate(history(values))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jm.ARIMA(1, 3, 0), "d must be"),
        (lambda: jm.ARIMA(-1, 1, 0), "p must be"),
        (lambda: jm.ARIMA(1, 1, None), "q must be"),
        (lambda: jm.ARIMA(1, 1, 0, drift="no"), "drift must be"),
        (lambda: jm.ARIMA(1, 1, 0, box_cox=True), "box_cox must be"),
        (lambda: jm.AutoARIMA(box_cox=-1), "box_cox must be"),
        (lambda: jm.AutoARIMA(max_p=2.5), "max_p must be"),
        (lambda: jm.VARIMA(d=4), "d must be"),
        (lambda: jm.VARIMA().calibrate(history(walks(1, 9))), "at most 8"),
    ],
)
def test_bad_settings(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.fixture(scope="module")
def fit(small):
    return jm.fit(jm.CBD(), small)


def coefficients(forecast):
    keys = ["population", "sex", "parameter"]
    return forecast.dynamics().pivot(index=keys, columns="coefficient", values="value")


def test_auto_arima_shows_its_choice(fit):
    forecast = fit.forecast(STEPS, dynamics=jm.AutoARIMA())
    table = coefficients(forecast)
    assert len(table) == 8
    assert table[["p", "d", "q", "sigma2", "loglik", "aicc"]].notna().all(axis=None)
    assert (table.filter(regex=r"^ar\d").count(axis=1) == table["p"]).all()
    assert (table.filter(regex=r"^ma\d").count(axis=1) == table["q"]).all()
    assert (forecast.rates()["value"] > 0).all()


def test_varima_of_order_zero_is_the_random_walk(fit):
    process = jm.VARIMA(0, 1, 0)
    ours, walk = fit.forecast(STEPS, dynamics=process), fit.forecast(STEPS)
    np.testing.assert_allclose(ours.indices()["value"], walk.indices()["value"], rtol=1e-9)
    table = coefficients(ours)
    np.testing.assert_allclose(table["sigma2"], coefficients(walk)["sigma"] ** 2, rtol=1e-4)
    paths = [
        fit.simulate(STEPS, 4000, dynamics=own).life_expectancy(65, to_age=90, draws=True)
        for own in (process, None)
    ]
    np.testing.assert_allclose(paths[0].std(1), paths[1].std(1), rtol=0.06)
