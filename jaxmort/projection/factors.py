"""What scales a model's rates: the jump-off, the excess of shocks, and a long-term rate."""

import dataclasses
import functools

import numpy as np

from jaxmort.data.series import Series
from jaxmort.errors import DataError, Message, Remedy
from jaxmort.measures.closure import Closed, closable, close_rates, floor_last_row
from jaxmort.measures.surface import Surface
from jaxmort.models.base import fill_gaps
from jaxmort.projection.assumptions.base_table import BaseTable
from jaxmort.projection.assumptions.choices import Assumptions, jump_off_column
from jaxmort.projection.end_ages import KnownAges
from jaxmort.projection.excess import excess_ratios, faded
from jaxmort.projection.paths import SeriesPaths

_LARGEST_JUMP = 0.003  # in the mean log rate


@dataclasses.dataclass(frozen=True, eq=False)
class Scaling:
    """For some rows of one series, each part computed when it is first needed.

    Arrays are [age, row, year], or None for factors that are all 1.
    """

    paths: SeriesPaths
    central: SeriesPaths  # with the central path as its future, if the assumptions need it
    rows: slice  # numbers of paths, of which p has row p mod R
    horizon: int
    known: KnownAges
    counts: bool
    half_life: float
    assumptions: Assumptions

    @functools.cached_property
    def past(self) -> Surface:
        """The fitted years, as the measures read them."""
        series, rates = self._series, self._anchored_past
        if series.shock_years:
            rates = rates.copy()
            rates[..., series.shocks] *= self._excess
        if self.assumptions.jump_off == "observed":
            fitted = self._drawn_past.rates
            rates = np.where(np.isnan(self._observed), fitted, self._observed)
        return self._drawn_past._replace(rates=self.known.fill(rates, self._drawn_past.forced))

    @functools.cached_property
    def closed_past(self) -> Closed:
        return self.close(self.past)

    @functools.cached_property
    def future_factors(self) -> np.ndarray | None:
        parts = [f for f in (self._anchor, self._fading, self._long_term) if f is not None]
        if not parts:
            return None
        product = functools.reduce(np.multiply, parts)
        return np.broadcast_to(product, (*product.shape[:2], self.horizon))

    def close(self, surface: Surface) -> Closed:
        closed = self._close(surface)
        factors = self._table_after_closure
        return closed if factors is None else closed._replace(rates=closed.rates * factors)

    def shock_ratios(self, years: np.ndarray) -> np.ndarray:
        """What shocks multiply the rates by in any of the fitted or projected years."""
        series = self._series
        ratios = np.ones((len(self.known.ages), self.rows.stop - self.rows.start, len(years)))
        if series.shock_years:
            _, wanted, own = np.intersect1d(years, series.shock_years, return_indices=True)
            ratios[..., wanted] = self._excess[..., own]
        if self._fades:
            later = years > series.last_year
            since = years[later] - series.shock_years[-1]
            ratios[..., later] = faded(self._excess[..., -1], since, self.half_life)
        return ratios

    def drawn_excess(self, years: np.ndarray) -> np.ndarray:
        """[age or 1, 1, year]: the shocks that the model takes from a reference."""
        paths = self.paths
        parameters = {name: values[0] for name, values in paths.parameters.items()}
        excess = paths.model._drawn_excess(parameters, paths.ages, years)
        return (excess * np.ones((1, len(years))))[:, None]

    @property
    def _series(self) -> Series:
        return self.paths.series

    @functools.cached_property
    def _drawn_past(self) -> Surface:
        numbers = range(self.rows.start, self.rows.stop)
        return self.paths.past([number % self.paths.replicates for number in numbers])

    @functools.cached_property
    def _anchored_past(self) -> np.ndarray:
        rates = self._drawn_past.rates
        return rates if self._anchor is None else rates * self._anchor

    @functools.cached_property
    def _central_future(self) -> Surface:
        return self.central.ahead(self._central_rows, 1, self.horizon, self.horizon)

    @property
    def _central_rows(self) -> slice:
        return self.rows if self.paths.replicates > 1 else slice(0, 1)

    @property
    def _observed(self) -> np.ndarray:
        above = len(self.known.ages) - len(self.paths.ages)
        return np.pad(self._series.rates, ((0, above), (0, 0)), constant_values=np.nan)[:, None]

    @functools.cached_property
    def _anchor(self) -> np.ndarray | None:
        """What takes the projection through the jump-off, whatever a long-term rate does first."""
        table = self.assumptions.jump_off
        if not isinstance(table, BaseTable) or self._long_term is None:
            return self._level
        ahead = table.rates_for(self._series, self.known.ages)[0] - self._series.last_year
        return self._level / self._long_term[..., [ahead - 1]] if ahead > 0 else self._level

    @functools.cached_property
    def _level(self) -> np.ndarray | None:
        """The jump-off's rates over the model's in the same year."""
        jump_off = self.assumptions.jump_off
        if isinstance(jump_off, BaseTable):
            year, rates = jump_off.rates_for(self._series, self.known.ages)
            return _carried_up(rates[:, None, None] / self._drawn_in(year).rates)
        if jump_off == "fitted":
            return None
        column = [jump_off_column(self._series)]
        ratio = self._observed[..., column] / self._drawn_past.rates[..., column]
        # A cell with no deaths would stay at zero for ever, so it starts from its fitted rate.
        return np.where(ratio > 0, ratio, 1.0)

    @functools.cached_property
    def _table_after_closure(self) -> np.ndarray | None:
        """Keeps a base table's own oldest rates, which the closure would replace."""
        table = self.assumptions.jump_off
        if not isinstance(table, BaseTable) or not closable(self.known.ages):
            return None
        year, rates = table.rates_for(self._series, self.known.ages, closed=True)
        drawn = self._drawn_in(year)
        closed = self._close(drawn._replace(rates=drawn.rates * self._level))
        return _carried_up(rates[:, None, None] / closed.rates)

    def _drawn_in(self, year: int) -> Surface:
        """The model's central rates in the base table's year, with any shock."""
        series = self._series
        ahead = year - series.last_year
        if ahead > self.horizon:
            problem = f"The base table is for {year}, past the end of this projection. Use "
            raise DataError(Message(problem, Remedy("horizon", ahead), " or more."))
        surface = self._central_future if ahead > 0 else self._drawn_past
        column = [ahead - 1 if ahead > 0 else year - series.first_year]
        if column[0] < 0 or np.isnan(surface.rates[..., column]).all():
            raise DataError(
                f"The base table is for {year}, and the model has no rates of {series.name} in "
                "that year to carry it forward from. Fit data that include it."
            )
        drawn = Surface(*(None if cells is None else cells[..., column] for cells in surface))
        return drawn._replace(rates=drawn.rates * self.shock_ratios(np.array([year])))

    def _close(self, surface: Surface) -> Closed:
        known = self.known
        if surface.closed is not None:
            return floor_last_row(surface.rates, known.ages)
        if known.stop < len(known.ages) and not known.closable:
            return Closed(np.full((len(known.ages.closed()), *surface.rates.shape[1:]), np.nan))
        return close_rates(surface.rates, known.ages, surface.forced, known.stop)

    @functools.cached_property
    def _excess(self) -> np.ndarray:
        # A base table's level is the user's, and no part of the data's shock.
        observed = self.assumptions.jump_off == "observed"
        usual = (self._anchored_past if observed else self._drawn_past.rates)[
            ..., self._series.shocks
        ]
        return excess_ratios(self._series, self.known.ages, self.counts, usual)

    @property
    def _fades(self) -> bool:
        series, fading = self._series, self.assumptions.fading
        if not series.shock_years or fading == "never":
            return False
        return fading == "always" or series.shock_years[-1] == series.last_year

    @property
    def _fading(self) -> np.ndarray | None:
        years = self._series.last_year + np.arange(1, self.horizon + 1)
        return self.shock_ratios(years) if self._fades else None

    @functools.cached_property
    def _long_term(self) -> np.ndarray | None:
        """The new central rates over the old, by which every path is moved."""
        long_term, series = self.assumptions.long_term, self._series
        if long_term is None:
            return None
        level = 1.0 if self._level is None else self._level
        future = self._central_future.rates * level
        latest = self._drawn_past.rates.take([-2, -1], 2, mode="wrap") * level
        excess = self.drawn_excess(series.last_year + np.arange(-1, self.horizon + 1))
        latest, future = latest / excess[..., :2], future / excess[..., 2:]
        latest = _leading_into(future, latest)
        central = np.concatenate([latest, future], 2)
        converging = [
            long_term.central_rates(own, self.known.ages, series.last_year, series.sex)
            for own in central.swapaxes(0, 1)
        ]
        return np.stack(converging, 1) / future


def _leading_into(future: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """The last fitted rates, or the forecast's own step taken back if it does not start from them.

    It does not when the last year is unfitted, discounted or filtered, and a long-term rate must
    not take that jump for the latest improvement.
    """
    if future.shape[2] < 2:
        return np.where(np.isnan(fitted), future, fitted)
    taken_back = future[..., :1] ** 2 / future[..., 1:2]
    jump = np.nan_to_num(np.log(taken_back / fitted[..., -1:])).mean(0)
    return np.where(np.isnan(fitted) | (np.abs(jump) > _LARGEST_JUMP), taken_back, fitted)


def _carried_up(ratios: np.ndarray) -> np.ndarray:
    """Ages above a table's last take its last ratio."""
    return np.moveaxis(fill_gaps(np.moveaxis(ratios, 0, -1)), -1, 0)
