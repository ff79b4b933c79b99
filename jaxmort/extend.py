"""The public names for writing a model or a time-series process of your own.

A subclass of `Model` or `LinearModel` can be fitted, forecast, simulated, backtested, swept and
plotted as the built-in ones are. After `register`, it can be saved and loaded too.
"""

from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.data.shocks import detect_shocks
from jaxmort.errors import Message, Remedy
from jaxmort.kernels.arrays import namespace
from jaxmort.kernels.status import Status
from jaxmort.measures.ages import Ages
from jaxmort.measures.surface import Surface
from jaxmort.models.base import Estimate, IndexGroup, Model, Traits, require_years
from jaxmort.models.linear import LinearModel, Predictor
from jaxmort.models.processes.base import Calibration, History, Process
from jaxmort.models.registry import register
from jaxmort.runtime.batching import map_series

__all__ = [
    "Ages",
    "Calibration",
    "Estimate",
    "History",
    "IndexGroup",
    "LinearModel",
    "Message",
    "Model",
    "Panel",
    "Predictor",
    "Process",
    "Remedy",
    "Series",
    "Status",
    "Surface",
    "Traits",
    "detect_shocks",
    "map_series",
    "namespace",
    "register",
    "require_years",
]
