"""ARIMA of a given order."""

from collections.abc import Callable

import jax
import numpy as np

from jaxmort.kernels.state_space.arima import ArimaFit, fit_arima
from jaxmort.kernels.state_space.first_order import fit_first_order
from jaxmort.kernels.status import Status
from jaxmort.models.processes.base import Calibration, History
from jaxmort.models.processes.box_cox import BoxCox, transform
from jaxmort.models.processes.linear import LinearProcess, LinearState, check_settings, shown
from jaxmort.runtime.batching import map_series


class ARIMA(LinearProcess):
    """ARIMA(p, d, q) by exact maximum likelihood, for each index on its own.

        (1 - ar1 B - ...) (1 - B)^d (k[t] - mean - drift t) = (1 + ma1 B + ...) shock[t]

    Years without an estimate, such as shock years, are gaps in the likelihood.

    Args:
        p: The number of autoregressive lags.
        d: The number of differences, up to 2.
        q: The number of moving-average lags.
        drift: Whether there is a mean at d = 0, or a drift at d = 1. At d = 2 there is neither.
        box_cox: To model a power of a positive index: a number from 0 (the logarithm) to 2, or
            `"auto"`.
    """

    p: int
    d: int
    q: int
    drift: bool = True
    box_cox: BoxCox = None

    def __check_init__(self) -> None:
        check_settings(self.drift, self.box_cox, p=self.p, d=self.d, q=self.q)

    def calibrate(self, history: History) -> Calibration:
        return calibrate_each(self._fit, history, self.box_cox)

    def _fit(self, rows: np.ndarray) -> ArimaFit:
        p, d, q, drift = int(self.p), int(self.d), int(self.q), bool(self.drift)
        seen = np.isfinite(rows)
        direct = (seen[:, 1:] >= seen[:, :-1]).all(1) & ((p, q) == (1, 0))
        parts = []
        if direct.any():
            parts.append(map_series(fit_first_order, rows[direct], d=d, drift=drift))
        if not direct.all():
            parts.append(map_series(fit_arima, rows[~direct], p=p, d=d, q=q, drift=drift))
        places = np.argsort(np.argsort(~direct, kind="stable"))
        return jax.tree.map(lambda *leaves: np.concatenate(leaves)[places], *parts)


def calibrate_each(
    fit_rows: Callable[[np.ndarray], ArimaFit], history: History, box_cox: BoxCox
) -> Calibration:
    """Fit every index of every series as a row of one batch."""
    values, powers = transform(history, box_cox)
    count, length, width = values.shape
    fit = fit_rows(values.swapaxes(1, 2).reshape(-1, length))
    fit = jax.tree.map(lambda leaf: leaf.reshape(count, width, *leaf.shape[1:]), fit)
    p, d, q = np.moveaxis(fit.order, -1, 0)
    fitted = fit.status < Status.TOO_FEW_DATA
    coefficients = {
        name: shown(order, fitted) for name, order in zip("pdq", (p, d, q), strict=True)
    }
    for name, lags, order in (("ar", fit.ar, p), ("ma", fit.ma, q)):
        for lag in range(lags.shape[-1]):
            coefficients[f"{name}{lag + 1}"] = shown(lags[..., lag], lag < order)
    coefficients["mean"] = shown(fit.constant, fit.has_constant & (d == 0))
    coefficients["drift"] = shown(fit.constant, fit.has_constant & (d == 1))
    for name in ("sigma2", "loglik", "aicc"):
        coefficients[name] = shown(getattr(fit, name), fitted)
    if powers is not None:
        coefficients["box_cox"] = shown(powers, fitted)
    state = LinearState(fit.propagator, powers)
    return Calibration(state, fit.residuals.swapaxes(1, 2), fit.status.max(1), coefficients)
