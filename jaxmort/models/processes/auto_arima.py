"""ARIMA with the order chosen for each index of each series."""

import numpy as np

from jaxmort.errors import check_choice
from jaxmort.kernels.state_space.arima import ArimaFit
from jaxmort.kernels.state_space.auto_arima import fit_auto_arima
from jaxmort.models.processes.arima import calibrate_each
from jaxmort.models.processes.base import Calibration, History
from jaxmort.models.processes.box_cox import BoxCox
from jaxmort.models.processes.linear import LinearProcess, check_settings
from jaxmort.runtime.batching import map_series


class AutoARIMA(LinearProcess):
    """Hyndman and Khandakar's search: d by KPSS tests, then p, q and the drift by AICc.

    `dynamics()` shows the choice.

    Args:
        d: The number of differences. Given, it skips the tests.
        max_p: The most autoregressive lags.
        max_q: The most moving-average lags.
        drift: False rules out a mean or drift.
        stepwise: False tries every order with p + q <= 5.
        box_cox: As in `ARIMA`.
    """

    d: int | None = None
    max_p: int = 5
    max_q: int = 5
    drift: bool = True
    stepwise: bool = True
    box_cox: BoxCox = None

    def __check_init__(self) -> None:
        given = {} if self.d is None else {"d": self.d}
        check_settings(self.drift, self.box_cox, max_p=self.max_p, max_q=self.max_q, **given)
        check_choice("stepwise", self.stepwise, (True, False))

    def calibrate(self, history: History) -> Calibration:
        return calibrate_each(self._fit, history, self.box_cox)

    def _fit(self, rows: np.ndarray) -> ArimaFit:
        return map_series(
            fit_auto_arima,
            rows,
            d=None if self.d is None else int(self.d),
            max_p=int(self.max_p),
            max_q=int(self.max_q),
            drift=bool(self.drift),
            stepwise=bool(self.stepwise),
        )
