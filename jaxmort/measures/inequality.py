"""How unequal the remaining lives of a life table are."""

import dataclasses
from typing import Any

import numpy as np

from jaxmort.kernels.arrays import by_row, look_ahead, namespace
from jaxmort.kernels.life_tables import LifeTable
from jaxmort.measures.queries import Cells
from jaxmort.measures.table_queries import AtAges


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Inequality(AtAges):
    def _table(self, cells: Cells) -> tuple[LifeTable, Any]:
        """With each row's width. A row in which all die has a constant rate, whatever its width."""
        table = self._intervals(cells, int(self._lags[-1])).table()
        widths = np.diff(self.table_ages, append=self.table_ages[-1] + 1).astype(float)
        return table, by_row(widths, table.qx)


@dataclasses.dataclass(frozen=True, kw_only=True)
class LifespanDisparity(_Inequality):
    """The life expectancy at the moment of death, interpolated within each row, on average."""

    def evaluate(self, cells: Cells, rows: Any = None) -> Any:
        (_, q, a, *_, left), widths = self._table(cells)
        xp = namespace(q)
        next_left = xp.concatenate([left[1:], left[-1:]])
        lost = xp.where(q >= 1, left, left + a / widths * (next_left - left))
        return self._aligned(look_ahead(q * lost, 1 - q, xp.zeros_like(q[0]), self._asked(rows)))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Gini(_Inequality):
    """One less the years that two people can expect to live together, over one's own."""

    def evaluate(self, cells: Cells, rows: Any = None) -> Any:
        (_, q, a, *_, left), widths = self._table(cells)
        xp = namespace(q)
        # Within a row, survival is the parabola that has the row's q and a. This is its square.
        bulge = q * (a / widths - 0.5)
        together = widths * (1 - q + q**2 / 3 + bulge * (2 - q) + 1.2 * bulge**2)
        together = xp.where(q >= 1, left / 2, together)
        jointly = look_ahead(together, (1 - q) ** 2, xp.zeros_like(q[0]))
        return self._aligned((1 - jointly / left)[self._asked(rows)])
