"""Fit and project human mortality, fast, with JAX.

Names load on first use, so that importing jaxmort does not wait for JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxmort.version import __version__ as __version__

if TYPE_CHECKING:
    from jaxmort import kernels as kernels
    from jaxmort import plot as plot
    from jaxmort.data.hmd import read_hmd as read_hmd
    from jaxmort.data.mortality import MortalityData as MortalityData
    from jaxmort.data.synthetic import synthetic as synthetic
    from jaxmort.data.table.read import read_table as read_table
    from jaxmort.data.world_bank import read_world_bank as read_world_bank
    from jaxmort.errors import ConvergenceWarning as ConvergenceWarning
    from jaxmort.errors import DataError as DataError
    from jaxmort.errors import DataWarning as DataWarning
    from jaxmort.models.apc import APC as APC
    from jaxmort.models.apc import Plat as Plat
    from jaxmort.models.cbd import CBD as CBD
    from jaxmort.models.cbd import M6 as M6
    from jaxmort.models.cbd import M7 as M7
    from jaxmort.models.cbd import M8 as M8
    from jaxmort.models.code import CoDe as CoDe
    from jaxmort.models.cohort_survival import CohortSurvival as CohortSurvival
    from jaxmort.models.custom import Custom as Custom
    from jaxmort.models.gapc import GAPC as GAPC
    from jaxmort.models.hybrid_survival import HybridSurvival as HybridSurvival
    from jaxmort.models.lee_carter import LeeCarter as LeeCarter
    from jaxmort.models.li_lee import LiLee as LiLee
    from jaxmort.models.processes.arima import ARIMA as ARIMA
    from jaxmort.models.processes.auto_arima import AutoARIMA as AutoARIMA
    from jaxmort.models.processes.random_walk import RandomWalk as RandomWalk
    from jaxmort.models.processes.structural import DynamicRegression as DynamicRegression
    from jaxmort.models.processes.structural import IntegratedRandomWalk as IntegratedRandomWalk
    from jaxmort.models.processes.varima import VARIMA as VARIMA
    from jaxmort.models.renshaw_haberman import RenshawHaberman as RenshawHaberman
    from jaxmort.models.survival_link import SurvivalLink as SurvivalLink
    from jaxmort.models.survival_random_walk import SurvivalRandomWalk as SurvivalRandomWalk
    from jaxmort.results.fit import Fit as Fit
    from jaxmort.results.fit import fit as fit
    from jaxmort.results.fit import load as load
    from jaxmort.results.projection import Forecast as Forecast
    from jaxmort.results.simulation import Simulation as Simulation
    from jaxmort.runtime.cache import enable_compilation_cache as enable_compilation_cache
    from jaxmort.studies.backtest import backtest as backtest
    from jaxmort.studies.bootstrap import bootstrap as bootstrap
    from jaxmort.studies.ensemble import Ensemble as Ensemble
    from jaxmort.studies.sweep import sweep as sweep

_SUBPACKAGES = ("kernels", "plot")
_HOMES = {
    "APC": "models.apc",
    "ARIMA": "models.processes.arima",
    "AutoARIMA": "models.processes.auto_arima",
    "CBD": "models.cbd",
    "CoDe": "models.code",
    "CohortSurvival": "models.cohort_survival",
    "ConvergenceWarning": "errors",
    "Custom": "models.custom",
    "DataError": "errors",
    "DataWarning": "errors",
    "DynamicRegression": "models.processes.structural",
    "Ensemble": "studies.ensemble",
    "Fit": "results.fit",
    "Forecast": "results.projection",
    "GAPC": "models.gapc",
    "HybridSurvival": "models.hybrid_survival",
    "IntegratedRandomWalk": "models.processes.structural",
    "LeeCarter": "models.lee_carter",
    "LiLee": "models.li_lee",
    "M6": "models.cbd",
    "M7": "models.cbd",
    "M8": "models.cbd",
    "MortalityData": "data.mortality",
    "Plat": "models.apc",
    "RandomWalk": "models.processes.random_walk",
    "RenshawHaberman": "models.renshaw_haberman",
    "Simulation": "results.simulation",
    "SurvivalLink": "models.survival_link",
    "SurvivalRandomWalk": "models.survival_random_walk",
    "VARIMA": "models.processes.varima",
    "backtest": "studies.backtest",
    "bootstrap": "studies.bootstrap",
    "enable_compilation_cache": "runtime.cache",
    "fit": "results.fit",
    "load": "results.fit",
    "read_hmd": "data.hmd",
    "read_table": "data.table.read",
    "read_world_bank": "data.world_bank",
    "sweep": "studies.sweep",
    "synthetic": "data.synthetic",
}
__all__ = [*_HOMES, *_SUBPACKAGES]  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return importlib.import_module(f"jaxmort.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxmort' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"jaxmort.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
