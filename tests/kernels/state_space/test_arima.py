import warnings

import jax
import numpy as np
import pytest
from scipy import signal
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.stattools import kpss

from jaxmort.kernels.state_space.arima import MaxOrder, Order, describe, fit_arima, maximise
from jaxmort.kernels.state_space.auto_arima import fit_auto_arima
from jaxmort.kernels.state_space.first_order import fit_first_order
from jaxmort.kernels.state_space.kpss import kpss_statistic
from jaxmort.kernels.state_space.polynomials import roots_beyond
from jaxmort.kernels.status import Status

pytestmark = pytest.mark.usefixtures("x64")
MAX_ORDER = MaxOrder(2, 2, 2)
LENGTH = 64
forecast = jax.jit(lambda fit: fit.forecast(30))


@jax.jit
def fit_any(history, order):
    return describe(history, order, MAX_ORDER, maximise(history, order, MAX_ORDER, thorough=True))


def draw(ar, d, ma, seed=0, length=LENGTH):
    shocks = np.random.default_rng(seed).normal(size=length + 100)
    values = 0.4 + signal.lfilter([1, *ma], [1, *-np.array(ar)], shocks)[100:]
    for _ in range(d):
        values = values.cumsum()
    return values


def padded(values):
    return np.concatenate([np.full(LENGTH - len(values), np.nan), values])


def test_given_orders_match_r(reference):
    for case in reference("auto-arima.json"):
        constant = bool({"drift", "intercept"} & set(case["coefficients"]))
        fit = fit_any(padded(case["values"]), Order(*case["order"], constant))
        assert fit.status == Status.CONVERGED
        assert fit.loglik == pytest.approx(case["loglik"], abs=0.01), case["name"]
        mean, deviation = (float(part[-1]) for part in forecast(fit))
        ours = mean + 1.959964 * deviation * np.array([-1, 0, 1])
        theirs = [case[f"{name}_30"] for name in ("lower", "mean", "upper")]
        assert ours == pytest.approx(theirs, abs=0.01 * (theirs[2] - theirs[0])), case["name"]


@pytest.mark.parametrize(
    ("ar", "d", "ma"), [([0.6, -0.3], 0, [0.4]), ([0.5], 1, [0.3]), ([], 2, [-0.5, 0.2])]
)
def test_gaps_match_an_exact_diffuse_filter(ar, d, ma):
    values = draw(ar, d, ma)
    values[[10, 30, 31, 32, LENGTH - 2]] = np.nan
    fit = fit_any(values, Order(len(ar), d, len(ma), d < 2))
    time = np.arange(LENGTH + 30.0) ** d * float(fit.constant)
    peer = SARIMAX(values - time[:LENGTH], order=(len(ar), d, len(ma)), use_exact_diffuse=True)
    count, size = LENGTH - 5 - d, len(ar) + len(ma) + (d < 2)
    lags = [*fit.ar[: len(ar)], *fit.ma[: len(ma)]]
    likeliest = np.array([*lags, fit.sigma2 * (count - size) / count])
    assert fit.loglik == pytest.approx(peer.loglike(likeliest) + d * np.log(2 * np.pi) / 2)
    assert np.abs(peer.score(likeliest)).max() < 1e-3
    theirs = peer.filter(np.array([*lags, fit.sigma2])).get_forecast(30)
    mean, deviation = forecast(fit)
    np.testing.assert_allclose(mean, theirs.predicted_mean + time[LENGTH:], rtol=1e-7)
    np.testing.assert_allclose(deviation, theirs.se_mean, rtol=1e-6)
    assert np.nansum(fit.residuals**2) == pytest.approx(count - size)


@pytest.mark.parametrize(("d", "drift"), [(0, True), (1, True), (1, False), (2, True)])
def test_the_first_order_formula_is_the_filter(d, drift):
    direct = jax.jit(lambda values: fit_first_order(values, d, drift))
    for seed, ar in enumerate([-0.9, 0.0, 0.5, 0.99]):
        values = padded(draw([ar], d, [], seed, 50))
        ours, general = direct(values), fit_any(values, Order(1, d, 0, drift and d < 2))
        assert ours.loglik == pytest.approx(float(general.loglik), abs=1e-8)
        assert ours.ar[0] == pytest.approx(float(general.ar[0]), abs=1e-5)
        np.testing.assert_allclose(ours.residuals, general.residuals, atol=1e-4)
        np.testing.assert_allclose(forecast(ours), forecast(general), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0.0), (1e9, 0.0), (1.0, 1e7)])
def test_units_and_origin_change_nothing(scale, shift):
    values, order = draw([0.5], 1, [0.3]), Order(1, 1, 1, True)
    plain, moved = fit_any(values, order), fit_any(scale * values + shift, order)
    assert moved.status == Status.CONVERGED
    np.testing.assert_allclose([moved.ar, moved.ma], [plain.ar, plain.ma], atol=1e-5)


def test_a_mixed_model_leaves_its_lower_peaks(reference):
    case = next(c for c in reference("auto-arima.json") if c["name"] == "FRATNP male a")
    fit = fit_any(padded(case["values"]), Order(2, 0, 1, True))
    scale = np.std(case["values"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about its own starting values
        peer = ARIMA(np.array(case["values"]) / scale, order=(2, 0, 1))
        theirs = peer.fit(method_kwargs={"maxiter": 300}).llf - 55 * np.log(scale)
    assert fit.loglik > theirs - 0.01


def test_an_overdifferenced_series_reaches_the_unit_root():
    fit = fit_any(draw([], 0, []), Order(0, 1, 1, True))
    assert fit.status == Status.CONVERGED
    assert -1 <= fit.ma[0] < -0.995


def test_the_search_is_no_worse_than_r(reference):
    same = 0
    for case in reference("auto-arima.json"):
        fit = fit_auto_arima(padded(case["values"]))
        p, d, q = fit.order.tolist()
        assert d == case["order"][1], case["name"]
        assert fit.aicc <= case["aicc"] + 0.01, case["name"]
        same += [p, d, q] == case["order"]
        if fit.aicc < case["aicc"] - 0.01:  # a better model than R's needs a second witness
            changes = np.diff(case["values"], d)
            scale = changes.std()
            peer = ARIMA(changes / scale, order=(p, 0, q), trend="c" if fit.has_constant else "n")
            theirs = peer.fit().aicc + 2 * len(changes) * np.log(scale)
            assert fit.aicc == pytest.approx(theirs, abs=1e-3)
    assert same >= 22


def test_the_full_search_finds_the_best_sound_order():
    values = draw([0.2, 0.5], 1, [], seed=3)
    fit = fit_auto_arima(values, d=1, max_p=2, max_q=1, stepwise=False)
    fits = [fit_any(values, Order(p, 1, q, bool(c))) for p, q, c in np.ndindex(3, 2, 2)]
    assert fit.aicc == pytest.approx(min(float(own.aicc) for own in fits), abs=1e-6)


def test_the_search_on_series_without_shocks_or_values():
    constant, line = fit_auto_arima(np.full(LENGTH, 0.3)), fit_auto_arima(0.1 * np.arange(LENGTH))
    assert (constant.order.tolist(), line.order.tolist()) == ([0, 0, 0], [0, 1, 0])
    assert constant.status == line.status == Status.CONVERGED
    np.testing.assert_allclose(forecast(constant), [[0.3] * 30, [0] * 30])
    np.testing.assert_allclose(forecast(line)[0], 0.1 * np.arange(LENGTH, LENGTH + 30))
    for values in ([], [1.0], [1.0, 3.0]):
        fit = fit_auto_arima(padded(values))
        assert fit.status == Status.TOO_FEW_DATA
        assert np.isnan(forecast(fit)).all()


def test_kpss_matches_statsmodels():
    values = draw([0.7], 0, [], length=55)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about its table of p-values
        theirs = kpss(values, nlags=1)[0]
    assert kpss_statistic(np.concatenate([np.full(200, np.nan), values])) == pytest.approx(theirs)


def test_the_root_test_matches_the_roots():
    draws = np.random.default_rng(0).normal(size=(300, 4)) / 2
    ours = jax.vmap(lambda lags: roots_beyond(lags, 1.01))(draws)
    theirs = [np.abs(np.roots([*-lags[::-1], 1])).min() > 1.01 for lags in draws]
    assert ours.tolist() == theirs
    assert 50 < sum(theirs) < 250


def test_the_kernel_lowers_for_cuda_under_vmap():
    batched = jax.jit(jax.vmap(lambda values: fit_auto_arima(values).aicc))
    assert batched.trace(np.zeros((2, 32))).lower(lowering_platforms=("cuda",)).as_text()


def test_impossible_orders_are_refused():
    with pytest.raises(ValueError, match="d above 2"):
        fit_arima(np.zeros(9), 1, 3, 0)
