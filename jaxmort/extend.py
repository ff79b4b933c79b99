"""The public names for writing a model or a time-series process of your own.

A subclass of `Model` or `LinearModel` can be fitted, forecast, simulated, backtested, swept and
plotted as the built-in ones are. After `register`, it can be saved and loaded too.
"""

from jaxmort.data.mortality import MortalityData, as_panel
from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.data.shocks import detect_shocks
from jaxmort.errors import DataError, Message, Remedy, check_choice, check_count
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.arrays import namespace
from jaxmort.kernels.status import Status
from jaxmort.measures.surface import Surface
from jaxmort.models.base import (
    Columns,
    Estimate,
    IndexGroup,
    Model,
    Traits,
    Values,
    fill_gaps,
    require_years,
)
from jaxmort.models.linear import LinearModel, Predictor
from jaxmort.models.pools import pooled_groups, require_pool
from jaxmort.models.processes.arima import ARIMA
from jaxmort.models.processes.base import Calibration, History, Process
from jaxmort.models.processes.random_walk import RandomWalk
from jaxmort.models.reference import Reference
from jaxmort.models.registry import register
from jaxmort.runtime.batching import map_series

__all__ = [
    "ARIMA",
    "Ages",
    "Calibration",
    "Columns",
    "DataError",
    "Estimate",
    "History",
    "IndexGroup",
    "LinearModel",
    "Message",
    "Model",
    "MortalityData",
    "Panel",
    "Predictor",
    "Process",
    "RandomWalk",
    "Reference",
    "Remedy",
    "Series",
    "Status",
    "Surface",
    "Traits",
    "Values",
    "as_panel",
    "check_choice",
    "check_count",
    "detect_shocks",
    "fill_gaps",
    "map_series",
    "namespace",
    "pooled_groups",
    "register",
    "require_pool",
    "require_years",
]
