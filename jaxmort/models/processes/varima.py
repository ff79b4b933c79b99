"""Vector ARIMA for a group of indices."""

import jax
import numpy as np

from jaxmort.errors import listing
from jaxmort.kernels.state_space.varima import VarimaFit, fit_varima
from jaxmort.kernels.status import Status
from jaxmort.models.processes.base import Calibration, History
from jaxmort.models.processes.box_cox import BoxCox, transform
from jaxmort.models.processes.linear import LinearProcess, LinearState, check_settings, shown
from jaxmort.runtime.batching import map_series

_MOST_INDICES = 8


class VARIMA(LinearProcess):
    """Vector ARIMA(p, d, q) by exact maximum likelihood, for the indices of a group together.

    Each index depends on the past of all, and their shocks are correlated.

    Args:
        p: Autoregressive lags. None chooses up to 3 by AICc.
        d: Differences, up to 2. None chooses by KPSS tests.
        q: Moving-average lags. None chooses 0 or 1 by AICc.
        drift: As in `ARIMA`.
        box_cox: As in `ARIMA`.
    """

    p: int | None = None
    d: int | None = None
    q: int | None = None
    drift: bool = True
    box_cox: BoxCox = None

    def __check_init__(self) -> None:
        orders = {"p": self.p, "d": self.d, "q": self.q}
        given = {name: order for name, order in orders.items() if order is not None}
        check_settings(self.drift, self.box_cox, **given)

    def calibrate(self, history: History) -> Calibration:
        if len(history.names) > _MOST_INDICES:
            raise ValueError(
                f"VARIMA takes at most {_MOST_INDICES} indices together, and got "
                f"{listing(history.names)}. Use jm.RandomWalk(), jm.ARIMA or jm.AutoARIMA."
            )
        values, powers = transform(history, self.box_cox)
        p, d, q = (None if order is None else int(order) for order in (self.p, self.d, self.q))
        fit = map_series(fit_varima, values, p=p, d=d, q=q, drift=bool(self.drift))
        coefficients = _coefficients(fit, history.names)
        if powers is not None:
            coefficients["box_cox"] = powers
        state = LinearState(jax.tree.map(lambda leaf: leaf[:, None], fit.propagator), powers)
        return Calibration(state, np.asarray(fit.residuals), np.asarray(fit.status), coefficients)


def _coefficients(fit: VarimaFit, names: tuple[str, ...]) -> dict[str, np.ndarray]:
    """For each index, its own equation: `ar1[x]` is the weight of x one year back."""
    fitted = np.repeat((fit.status < Status.TOO_FEW_DATA)[:, None], len(names), 1)
    p, d, q = np.asarray(fit.order).T[..., None]
    coefficients = {
        name: shown(order, fitted) for name, order in zip("pdq", (p, d, q), strict=True)
    }
    for kind, lags, order in (("ar", fit.ar, p), ("ma", fit.ma, q)):
        for lag, other in np.ndindex(lags.shape[1:3]):
            weights = lags[:, lag, :, other]
            coefficients[f"{kind}{lag + 1}[{names[other]}]"] = shown(weights, lag < order)
    coefficients["mean"] = shown(fit.constant, fit.has_constant[:, None] & (d == 0))
    coefficients["drift"] = shown(fit.constant, fit.has_constant[:, None] & (d == 1))
    variances = coefficients["sigma2"] = np.diagonal(fit.covariance, 0, 1, 2)
    for other, name in enumerate(names):
        correlations = fit.covariance[..., other] / np.sqrt(variances * variances[:, other, None])
        coefficients[f"correlation[{name}]"] = shown(correlations, np.arange(len(names)) != other)
    coefficients["loglik"] = shown(fit.loglik[:, None], fitted)
    coefficients["aicc"] = shown(fit.aicc[:, None], fitted)
    return coefficients
