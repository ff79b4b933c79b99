"""Figures, the HTML report and table export.

Each figure function returns a matplotlib Figure, and draws into `ax=` if it is given. Names load
on first use, so that exporting a table does not wait for matplotlib.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxmort.plot.cells import lexis as lexis
    from jaxmort.plot.cells import residual_scatter as residual_scatter
    from jaxmort.plot.cells import residuals as residuals
    from jaxmort.plot.curves import age_at_death as age_at_death
    from jaxmort.plot.curves import survival as survival
    from jaxmort.plot.estimates import parameters as parameters
    from jaxmort.plot.estimates import zeta_profile as zeta_profile
    from jaxmort.plot.fans import fan as fan
    from jaxmort.plot.page import report as report
    from jaxmort.plot.scores import backtest as backtest
    from jaxmort.plot.sheets import export as export

_HOMES = {
    "age_at_death": "curves",
    "backtest": "scores",
    "export": "sheets",
    "fan": "fans",
    "lexis": "cells",
    "parameters": "estimates",
    "report": "page",
    "residual_scatter": "cells",
    "residuals": "cells",
    "survival": "curves",
    "zeta_profile": "estimates",
}
__all__ = [*_HOMES]  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxmort.plot' has no attribute {name!r}")
    return getattr(importlib.import_module(f"jaxmort.plot.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
