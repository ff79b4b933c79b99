"""How assumptions combine. This is the only place that knows.

    rates = close(model's usual rates * anchor * long-term factor * shocks) * oldest

1. Usual rates hold no passing shock, the series' own or its reference's.
2. The long-term factor bends the usual central forecast from the last year that the trend rests
   on. For a model with a reference, that is the later of its own and the reference's last year.
3. The anchor is one ratio for each age, which takes all of that through the jump-off.
4. Shocks come on top, and the last one fades. A base table that is dated in a shock, or comes with
   the user's own starting improvements, has no shock added from its year on. The exception is
   the model's own table of that year, or a multiple of it, which holds the shock already.
5. `oldest` keeps a base table's own oldest rates, which the closure would replace.
"""

import dataclasses
import functools
import math

import jax
import numpy as np

from jaxmort.data.series import Series
from jaxmort.errors import DataError, Message, Remedy
from jaxmort.kernels.closure import Closed, closable
from jaxmort.measures.queries import Source
from jaxmort.measures.surface import Surface
from jaxmort.models.base import fill_gaps
from jaxmort.projection.assumptions.base_table import BaseTable
from jaxmort.projection.assumptions.choices import Anchoring, Assumptions, jump_off_column
from jaxmort.projection.excess import excess_ratios, faded
from jaxmort.projection.paths import FIRST_ROW, SeriesPaths
from jaxmort.projection.route import in_years

_LARGEST_JUMP = 0.003  # in the mean log rate
_OWN_TABLE = 0.2  # its distance from the shocked rates, as a share of that from the usual ones
_ANCHOR_ROUNDS = 7  # each gains about two digits


@dataclasses.dataclass(frozen=True, eq=False)
class Factors:
    """For some rows of one series, each part computed when it is first needed.

    Arrays are [age, row, year], or None for factors that are all 1. Their years are the series'
    own, followed by the projected ones.
    """

    paths: SeriesPaths
    assumptions: Assumptions
    counts: bool
    half_life: float
    rows: np.ndarray = dataclasses.field(default_factory=lambda: FIRST_ROW)

    @functools.cached_property
    def fitted(self) -> Surface:
        """The fitted years, as the model draws them."""
        return self.paths.fitted(self.rows)

    @functools.cached_property
    def future(self) -> np.ndarray | None:
        """What multiplies the model's rates in each projected year."""
        if self.assumptions.plain and not self._fades:
            return None
        return self._total(self.paths.years(1, self.paths.horizon))

    @functools.cached_property
    def oldest(self) -> np.ndarray | None:
        route, table = self.paths.route, self._table
        if self._held or table is None or not closable(route.known.ages):
            return self._held and self._held.oldest
        year, rates = table.rates_for(self._series, route.table_ages)
        closed = route.cells(self._model_in(year), self._total(np.array([year])), None, "closed")
        return _carried_up(rates[:, None, None] / closed.rates)

    def past(self, source: Source) -> Closed:
        """The fitted years, as the measures read them."""
        if source not in self._past_cells:
            oldest = self.oldest if source == "closed" else None
            self._past_cells[source] = self.paths.route.cells(self._past, None, oldest, source)
        return self._past_cells[source]

    def anchoring(self) -> Anchoring:
        """What a fit of later data needs, to stand on the same basis as this one."""
        origin = (
            self._origin if self.paths.route.model.traits(self.paths.route.ages).reference else None
        )
        anchor = self._anchor if self._table else None
        return Anchoring(anchor, self.oldest, self._shocks_end, origin)

    def shock_ratios(self, years: np.ndarray) -> np.ndarray:
        """What the series' own shocks multiply the rates by, in any years."""
        series = self._series
        ratios = np.ones((len(self.paths.route.known.ages), len(self.rows), len(years)))
        if series.shock_years:
            _, wanted, marked = np.intersect1d(years, series.excess_years, return_indices=True)
            if len(wanted):
                ratios[..., wanted] = self._excess[..., marked]
        if self._fades:
            later = years > series.last_year
            since = years[later] - series.excess_years[-1]
            ratios[..., later] = faded(self._excess[..., -1], since, self.half_life)
        return ratios

    @property
    def _series(self) -> Series:
        return self.paths.series

    @property
    def _table(self) -> BaseTable | None:
        jump_off = self.assumptions.jump_off
        return jump_off if isinstance(jump_off, BaseTable) else None

    @property
    def _held(self) -> Anchoring | None:
        return self.assumptions.held.get(self._series.key)

    @functools.cached_property
    def _past_cells(self) -> dict[Source, Closed]:
        return {}

    @functools.cached_property
    def _past(self) -> Surface:
        rates = self.fitted.rates
        if self.assumptions.jump_off == "observed":
            rates = np.where(np.isnan(self._observed), rates, self._observed)
        elif self._series.shock_years or not self.assumptions.plain:
            rates = rates * self._total(self._series.years)
        return self.fitted._replace(rates=rates)

    @functools.cached_property
    def _central(self) -> Surface:
        """The model's fitted rates, and then its central forecast."""
        parts = self.fitted, self.paths.central(self.rows)
        return jax.tree.map(lambda *cells: np.concatenate(cells, 2), *parts)

    @property
    def _observed(self) -> np.ndarray:
        above = len(self.paths.route.known.ages) - len(self.paths.route.ages)
        return np.pad(self._series.rates, ((0, above), (0, 0)), constant_values=np.nan)[:, None]

    def _total(self, years: np.ndarray) -> np.ndarray:
        factors = self._shocks(years)
        if self._anchor is not None:
            factors = factors * self._anchor
        if self._long_term is not None:
            factors = factors * self._long_term[..., years - self._series.first_year]
        return factors

    def _shocks(self, years: np.ndarray) -> np.ndarray:
        """The series' own shocks. Where shocks have ended, it takes out a reference's instead."""
        ended = years >= self._shocks_end
        if not ended.any():
            return self.shock_ratios(years)
        return np.where(ended, 1 / self._drawn_excess(years), self.shock_ratios(years))

    def _drawn_excess(self, years: np.ndarray) -> np.ndarray | float:
        if self.fitted.excess is None:
            return 1.0
        return self._central.excess[..., years - self._series.first_year]

    @functools.cached_property
    def _anchor(self) -> np.ndarray | None:
        if self._table is not None:
            if self._held:
                return self._held.anchor
            return self._through_table(self._shocks(np.array([self._dated[0]])))
        return None if self.assumptions.jump_off == "fitted" else self._observed_ratio()

    def _observed_ratio(self) -> np.ndarray:
        column = [jump_off_column(self._series)]
        ratio = self._observed[..., column] / self.fitted.rates[..., column]
        if self._series.passing is not None:  # the rest of a shock is added on top
            ratio = ratio / self._passing[..., column]
        # A cell with no deaths would stay at zero for ever, so it starts from its fitted rate.
        return np.where(ratio > 0, ratio, 1.0)

    @functools.cached_property
    def _dated(self) -> tuple[int, np.ndarray]:
        """The base table's year, and its rates."""
        assert self._table is not None
        year, rates = self._table.rates_for(self._series, self.paths.route.known.ages)
        return year, rates[:, None, None]

    def _through_table(self, shocks: np.ndarray) -> np.ndarray:
        """The anchor, if the table's year has these shocks.

        A long-term rate acts on q, so its factor depends a little on the anchor in turn.
        """
        year, rates = self._dated
        anchor = unbent = _carried_up(rates / (self._model_in(year).rates * shocks))
        if self.assumptions.long_term is not None and year > self._origin:
            for _ in range(_ANCHOR_ROUNDS):
                bent = self._converging(anchor)[..., [year - self._series.first_year]]
                anchor = _carried_up(np.where(np.isnan(rates), np.nan, unbent / bent))
        return anchor

    @functools.cached_property
    def _shocks_end(self) -> float:
        """The year from which no shock is added."""
        if self._held:
            return self._held.shocks_end
        if self._table is None:
            return math.inf
        if len(self.rows) > 1:  # replicates all follow the first
            return dataclasses.replace(self, rows=FIRST_ROW)._shocks_end
        year, rates = self._dated
        if self._users_improvements:
            return min(year, self._series.last_year)
        self._model_in(year)  # refuses a year that the model lacks
        ratios = self.shock_ratios(np.array([year]))
        known = np.isfinite(rates)
        shock = np.log(ratios * self._drawn_excess(np.array([year])))[known]
        gap = np.log(self._through_table(ratios))[known]  # from the shocked rates
        same_level = np.median(np.abs(gap)) <= _OWN_TABLE * np.median(np.abs(shock))
        same_pattern = gap.std() < _OWN_TABLE * (gap + shock).std()
        return math.inf if not shock.any() or same_level or same_pattern else year

    @property
    def _users_improvements(self) -> bool:
        """Whether a base table and starting improvements leave nothing of the model's forecast."""
        long_term = self.assumptions.long_term
        return bool(self._table and long_term and long_term._for_sex(self._series.sex).start)

    def _model_in(self, year: int) -> Surface:
        """The model's central rates in the base table's year."""
        series = self._series
        ahead, column = year - series.last_year, year - series.first_year
        if ahead > self.paths.horizon:
            problem = f"The base table is for {year}, past the end of this projection. Use "
            raise DataError(Message(problem, Remedy("horizon", ahead), " or more."))
        surface = self._central if ahead > 0 else self.fitted
        if column < 0 or np.isnan(surface.rates[..., column]).all():
            raise DataError(
                f"The base table is for {year}, and the model has no rates of {series.name} in "
                "that year to carry it forward from. Fit data that include it."
            )
        return in_years(surface, [column])

    @functools.cached_property
    def _excess(self) -> np.ndarray:
        """In each of the series' `excess_years`."""
        series = self._series
        usual = self.fitted.rates[..., series.shocks]
        # A base table's level is the user's, and no part of the data's shock.
        if self.assumptions.jump_off == "observed":
            usual = usual * self._observed_ratio()
        marked = excess_ratios(series, self.paths.route.known.ages, self.counts, usual)
        if series.passing is None:
            return marked
        columns = series.excess_years - series.first_year
        ratios = self._passing[..., columns].repeat(marked.shape[1], 1)
        ratios[..., series.shocks[columns]] = marked
        return ratios

    @property
    def _passing(self) -> np.ndarray:
        """What was taken out of the deaths for the model. Ages above the data's take the last's."""
        assert self._series.passing is not None
        above = len(self.paths.route.known.ages) - len(self.paths.route.ages)
        return np.pad(self._series.passing, ((0, above), (0, 0)), "edge")[:, None]

    @property
    def _fades(self) -> bool:
        series, fading = self._series, self.assumptions.fading
        if not series.shock_years or fading == "never":
            return False
        return fading == "always" or series.excess_years[-1] == series.last_year

    @property
    def _origin(self) -> int:
        """The last year that the trend rests on."""
        if self._held and self._held.origin is not None:
            return self._held.origin
        reference = self.paths.route.model.traits(self.paths.route.ages).reference
        return self._series.last_year if reference is None else reference.last_year(self._series)

    @functools.cached_property
    def _long_term(self) -> np.ndarray | None:
        return None if self.assumptions.long_term is None else self._converging(self._anchor)

    def _converging(self, anchor: np.ndarray | None) -> np.ndarray:
        """The new central rates over the old, by which every path is moved."""
        long_term, series, origin = self.assumptions.long_term, self._series, self._origin
        assert long_term is not None
        central, start = self._central, origin + 1 - series.first_year
        usual = central.rates * (1.0 if anchor is None else anchor)
        usual /= 1.0 if central.excess is None else central.excess
        factors, future = np.ones(usual.shape), usual[..., start:]
        if not future.size:
            return factors
        latest = usual[..., [max(start - 2, 0), start - 1]]
        if origin > series.last_year and not self._users_improvements:
            drawn = self.paths.as_reference_fitted(self.rows, origin - series.last_year).rates
            latest[..., 1:] *= drawn / central.rates[..., start - 1 : start]
        if not self._users_improvements or np.isnan(latest).any():
            latest = _leading_into(future, latest)
        ages = self.paths.route.known.ages
        for row, rates in enumerate(np.concatenate([latest, future], 2).swapaxes(0, 1)):
            factors[:, row, start:] = long_term.central_rates(rates, ages, origin, series.sex)
        factors[..., start:] /= future
        return factors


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
