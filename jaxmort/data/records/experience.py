"""Members' spells and deaths, summed into series by lives or by amounts."""

from typing import NamedTuple

import numpy as np

from jaxmort.data import limits
from jaxmort.data.amounts import DISPERSION, GOMPERTZ_SLOPE, in_units
from jaxmort.data.mortality import MortalityData
from jaxmort.data.reconciliation import Ledger, reconcile
from jaxmort.data.records.exposure import Spells, exposures
from jaxmort.data.series import Series
from jaxmort.errors import DataError, listing, warn, year_spans
from jaxmort.kernels.ages import LAST_TABLE_AGE, Ages

_DAY = 1 / 365
_GRADIENT_PRIOR, _GRADIENT_STEPS = 0.2, 4  # a standard deviation, and Newton's steps


class Deaths(NamedTuple):
    row: np.ndarray  # among the spells
    age: np.ndarray
    year: np.ndarray


def experience(
    name: str,
    keys: list[tuple[str, str]],
    spells: Spells,
    deaths: Deaths,
    years: np.ndarray,
    amount: np.ndarray | None,
    dated: bool,
) -> MortalityData:
    """Spells that are not `dated` run in years of age, and all go to the middle of `years`."""
    ages = int((spells.end - spells.birth.years).max()) + 2
    counted = years if dated else np.arange(ages)
    limits.check_grids(len(keys), len(keys) * ages * int(np.ptp(counted) + 1))
    inside = np.isin(deaths.year, counted)
    kept = Deaths(*(field[inside] for field in deaths))
    weights: list[np.ndarray | None] = [None]
    if amount is not None:
        weights = _amount_weights(spells, kept.row, amount, counted)
    cells = _cells(spells, kept, (len(keys), ages), counted, weights)
    if not dated:
        middle = years[(len(years) - 1) // 2]
        if len(years) > 1:
            warn(f"{name} has no birth or entry dates, so all its experience was put in {middle}.")
        years, cells = np.array([middle]), cells.sum(3, keepdims=True)
    if not cells[1].any():
        raise DataError(f"{name} has no exposure in {year_spans(years.tolist())}. Check `years`.")
    axis, cells = _on_age_axis(cells)
    made = (_series(key, years, own) for key, own in zip(keys, cells.swapaxes(0, 1), strict=True))
    series = sorted((one for one in made if one is not None), key=lambda one: one.key)
    if deathless := [one.name for one in series if not np.nansum(one.deaths)]:
        warn(f"{name} has no deaths for {listing(deathless)} in {year_spans(years.tolist())}.")
    ledger, size = Ledger(), np.ones(len(spells.end)) if amount is None else amount
    ledger.leave_out("deaths", "other years", size[deaths.row[~inside]])
    if (elsewhere := size @ (spells.end - spells.start) - cells[1].sum()) > _DAY * size.mean() / 2:
        ledger.leave_out("exposure", "other years", elsewhere)
    return MortalityData(
        tuple(in_units(one, axis) for one in series),
        axis,
        _source=f"from {len(size):,} records, by {'lives' if amount is None else 'amounts'}",
        _reconciliation=reconcile(series, True, ledger),
    )


def _cells(
    spells: Spells,
    deaths: Deaths,
    shape: tuple[int, int],
    years: np.ndarray,
    weights: list[np.ndarray | None],
) -> np.ndarray:
    """[kind, series, age, year]: the deaths, and then the exposure by each weight."""
    exposed = exposures(spells, shape, years, weights)
    where = spells.series[deaths.row], deaths.age, np.searchsorted(years, deaths.year)
    dying = np.zeros((len(weights), *exposed.shape[1:]))
    for kind, weight in enumerate(weights):
        np.add.at(dying[kind], where, 1.0 if weight is None else weight[deaths.row])
    # A death alone in a cell's first day keeps that day's exposure, or no fit would count it.
    return np.concatenate([dying[:1], np.where(exposed[:1] > 0, exposed, _DAY * dying)])


def _amount_weights(
    spells: Spells, died: np.ndarray, amount: np.ndarray, years: np.ndarray
) -> list[np.ndarray | None]:
    """The amounts, and two weights whose sums over a cell have its dispersion as their ratio.

    The dispersion is the sum of amount² x mortality over that of amount x mortality. Those with
    large pensions die later, so mortality is taken to go as a power of the amount.
    """
    paid = amount > 0
    logs = np.log(np.where(paid, amount, 1.0))
    logs = np.where(paid, logs - logs.sum() / max(paid.sum(), 1), 0.0)
    start, end = (
        np.exp(
            GOMPERTZ_SLOPE
            * (np.clip(time, years[0], years[-1] + 1) - spells.birth.years).clip(0, 200)
        )
        for time in (spells.start, spells.end)
    )
    at_risk, died = paid * (end - start), died[paid[died]]
    counts = np.bincount(spells.series[died], minlength=spells.series.max() + 1)
    power = 0.0
    for _ in range(_GRADIENT_STEPS):  # a Poisson regression, with a level for each series
        risk = at_risk * np.exp(power * logs)
        total, first, second = (
            np.bincount(spells.series, own) for own in (risk, risk * logs, risk * logs**2)
        )
        mean, square = (own / np.where(total > 0, total, np.inf) for own in (first, second))
        score = logs[died].sum() - counts @ mean - power / _GRADIENT_PRIOR**2
        power = np.clip(power + score / (counts @ (square - mean**2) + _GRADIENT_PRIOR**-2), -1, 1)
    relative = amount * np.exp(power * logs)
    return [amount, amount * relative, relative]


def _on_age_axis(cells: np.ndarray) -> tuple[Ages, np.ndarray]:
    """From the lowest age with exposure to the highest. Any from 110 form an open group."""
    first, last = np.flatnonzero(cells[1].any((0, 2)))[[0, -1]].tolist()
    starts = range(min(first, LAST_TABLE_AGE), min(last, LAST_TABLE_AGE) + 1)
    axis = Ages(tuple(starts), None if last >= LAST_TABLE_AGE else last + 1)
    return axis, np.add.reduceat(cells, starts, 2)


def _series(key: tuple[str, str], years: np.ndarray, cells: np.ndarray) -> Series | None:
    """From its first year with exposure to its last. None if it has none."""
    all_years = np.arange(years[0], years[-1] + 1)
    grid = np.full((*cells.shape[:2], len(all_years)), np.nan)
    grid[:, :, years - years[0]] = cells
    deaths, exposed, *moments = grid
    extras = {}
    if moments:
        extras[DISPERSION] = moments[0] / np.where(moments[1] > 0, moments[1], np.nan)
    whole = Series(
        *key, int(years[0]), np.isin(all_years, years), deaths, exposed, exposed > 0, extras
    )
    used = np.flatnonzero((exposed > 0).any(0))
    if not len(used):
        return None
    return whole.cut(
        slice(None), (all_years >= all_years[used[0]]) & (all_years <= all_years[used[-1]])
    )
