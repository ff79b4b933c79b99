"""Fit and project human mortality, fast, with JAX.

Names load on first use, so that importing jaxmort does not wait for JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxmort.version import __version__ as __version__

if TYPE_CHECKING:
    from jaxmort import kernels as kernels
    from jaxmort.data.hmd import read_hmd as read_hmd
    from jaxmort.data.mortality import MortalityData as MortalityData
    from jaxmort.data.synthetic import synthetic as synthetic
    from jaxmort.errors import ConvergenceWarning as ConvergenceWarning
    from jaxmort.errors import DataError as DataError
    from jaxmort.errors import DataWarning as DataWarning
    from jaxmort.models.lee_carter import LeeCarter as LeeCarter
    from jaxmort.models.processes.random_walk import RandomWalk as RandomWalk
    from jaxmort.models.renshaw_haberman import RenshawHaberman as RenshawHaberman
    from jaxmort.results.fit import Fit as Fit
    from jaxmort.results.fit import fit as fit
    from jaxmort.results.projection import Forecast as Forecast
    from jaxmort.results.simulation import Simulation as Simulation

_SUBPACKAGES = ("kernels",)
_HOMES = {
    "ConvergenceWarning": "errors",
    "DataError": "errors",
    "DataWarning": "errors",
    "Fit": "results.fit",
    "Forecast": "results.projection",
    "LeeCarter": "models.lee_carter",
    "MortalityData": "data.mortality",
    "RandomWalk": "models.processes.random_walk",
    "RenshawHaberman": "models.renshaw_haberman",
    "Simulation": "results.simulation",
    "fit": "results.fit",
    "read_hmd": "data.hmd",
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
