"""The risk that one more year of data changes the value of pensions."""

import datetime
import functools
from collections.abc import Callable, Mapping
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.special import betainc

from jaxmort.data.table.named_columns import Source
from jaxmort.errors import (
    ConvergenceWarning,
    ForecastWarning,
    check_count,
    check_number,
    quiet,
    warn,
)
from jaxmort.kernels.closure import Closure
from jaxmort.models.processes.base import Process
from jaxmort.notebook.progress import progress
from jaxmort.projection.assumptions.choices import read_jump_off
from jaxmort.projection.assumptions.long_term import LongTermRate
from jaxmort.projection.dynamics import Dynamics
from jaxmort.results.fit import Fit
from jaxmort.results.projection import JumpOff
from jaxmort.runtime.workers import run_tasks
from jaxmort.valuation.interest import Compounding, Interest, YieldCurve
from jaxmort.valuation.members import Members, load_members
from jaxmort.valuation.next_year import Basis
from jaxmort.valuation.portfolio import Date, Lives, Timing, positions_of, reaching, valuation_date
from jaxmort.valuation.revision import Revisions

_MOST_PATHS = 1_000_000
_BATCH = 200  # paths that are refitted, projected and valued together
_MOST_COUPLED = 600  # series times paths, which are all in memory at once
_FEWEST_BEYOND = 5  # paths beyond the quantile


class OneYearRisk(pd.DataFrame):
    """The row that `one_year_risk` returns.

    Attributes:
        draws: The value on each path, NaN where a refit failed.
    """

    _metadata: ClassVar[list[str]] = ["draws"]
    draws: np.ndarray


def one_year_risk(
    fit: Fit,
    members: Source | Members,
    interest: Interest | YieldCurve,
    paths: int = 10_000,
    level: float = 0.995,
    seed: int = 0,
    *,
    year: int | None = None,
    frequency: int = 1,
    timing: Timing = "due",
    jump_off: JumpOff = "fitted",
    dynamics: Dynamics = None,
    long_term: LongTermRate | None = None,
    closure: Closure | None = None,
    date: Date | None = None,
    compounding: Compounding | None = None,
) -> OneYearRisk:
    """The capital that covers what one more year of data could do to the value of pensions.

    On each path, next year's mortality and deaths are drawn and added to the data. The model and
    its processes are fitted again, and the pensions valued at the same date as before, with that
    year's mortality and then the new central forecast.

    Args:
        fit: The result of `jm.fit`.
        members: As for `jm.value`.
        interest: As for `jm.value`.
        paths: The number of refits.
        level: The share of paths that the capital covers.
        seed: The seed of the paths.
        year: The year of the valuation, after the data. By default it is the first such year.
        frequency: The payments in a year: 1, 2, 4 or 12.
        timing: `"due"` pays in advance, and `"immediate"` in arrears.
        jump_off: As for `Fit.forecast`, both now and a year on.
        dynamics: The same.
        long_term: The same.
        closure: The same.
        date: As for `jm.value`, in place of `year`.
        compounding: As for `jm.value`.

    Returns:
        One row: the `best_estimate`; `value_at_risk`, the quantile at `level` of the values a year
        on; `capital`, the second over the first less 1; the `standard_error` that the number of
        paths leaves in `capital`; `level`; `paths`; and how many `failed` to converge and are left
        out. Its attribute `draws` holds the value on each path.
    """
    if not isinstance(fit, Fit):
        raise TypeError(f"one_year_risk needs the result of jm.fit; got {type(fit).__name__}.")
    check_count("paths", paths, 2, _MOST_PATHS)
    check_count("seed", seed, 0)
    check_number("level", level, "a share between 0 and 1, such as 0.995", 0, 1)
    if isinstance(dynamics, Mapping) and not all(isinstance(p, Process) for p in dynamics.values()):
        raise ValueError("dynamics must hold processes here: a scenario cannot be fitted again.")
    _check_trend(fit)
    curve, members = YieldCurve.of(interest, compounding), load_members(members)
    day = valuation_date(members, fit.data, year, date)
    members = members.on(day)
    fit = reaching(members, fit)
    portfolio = Lives.match(members, fit, day, frequency, timing, closure=closure)
    positions = positions_of(portfolio)
    end = max(fit.data._series[position].last_year for position in positions)
    if (day + datetime.timedelta(1)).year <= end:  # a valuation on 31 December counts as after
        raise ValueError(f"The valuation must lie after the data, which end in {end}; got {day}.")
    last_year = max(max(lives.last_years) for lives in portfolio)
    basis = Basis(read_jump_off(jump_off), dynamics, long_term, closure)
    revisions = Revisions.of(fit, basis, positions, last_year, int(paths), int(seed))
    weights = [lives.arguments(curve.discount(lives.times)) for lives in portfolio]

    def total(rates_of: Callable[[int, int, int], np.ndarray]) -> np.ndarray:
        values = []
        for lives, own in zip(portfolio, weights, strict=True):
            rates = tuple(rates_of(n, lives.year, max(lives.last_years)) for n in lives.positions)
            values.append(lives.measure()(rates, None, *own)[0][0])
        return np.sum(values, axis=0)

    def revalue(advance: Callable[[float], None], batch: range) -> np.ndarray:
        with quiet():
            revised = revisions(batch)
            values = np.where(revised.failed, np.nan, total(revised.rates))
        advance(len(batch))
        return values

    best_estimate = float(total(revisions.best._closed_rates)[0])
    size = 1 if basis.jump_off == "observed" else _BATCH
    if fit.model.coupled(fit.data._series) is not None:
        size = min(size, max(_MOST_COUPLED // len(revisions.next_year.positions), 1))
    batches = [range(start, min(start + size, paths)) for start in range(0, paths, size)]
    with progress("Refitting", paths) as advance:
        draws = np.concatenate(run_tasks(functools.partial(revalue, advance), batches))
    return _summary(best_estimate, draws, float(level))


def _check_trend(fit: Fit) -> None:
    reference = fit.model.traits(fit.data._ages).reference
    if not fit.model.dynamics(fit.data._ages):
        raise ValueError("A published table is not fitted again, so it has no one-year risk.")
    if reference is not None and reference.is_given:
        warn(
            "The reference is a published table, whose scale new data do not change. The capital "
            "covers the fund's ratio to it, and leaves out the risk in the trend."
        )


def _summary(best_estimate: float, draws: np.ndarray, level: float) -> OneYearRisk:
    ordered = np.sort(draws[np.isfinite(draws)])
    failed = len(draws) - len(ordered)
    if failed:
        warn(
            f"Of {len(draws):,} refits, {failed:,} did not converge and are left out. If they are "
            "the extreme paths, the capital is too low.",
            ConvergenceWarning,
        )
    if 0 < len(ordered) * min(level, 1 - level) < _FEWEST_BEYOND - 1e-9:
        warn(
            f"{len(ordered):,} paths are too few for a quantile at {level:g}, or for its standard "
            f"error. Use {_FEWEST_BEYOND / min(level, 1 - level):,.0f} or more."
        )
    quantile = error = np.nan
    if len(ordered) > 1:
        quantile, error = np.quantile(ordered, level), quantile_error(ordered, level)
    if level > 0.5 and quantile < best_estimate:
        warn(
            "This capital fails its check: it is negative, so nearly every path lowers the value. "
            "The best estimate is then not the centre of its own revisions. Look at the "
            "forecast's checks(), and at how a refit moves it, before relying on either.",
            ForecastWarning,
        )
    unit = best_estimate or np.nan
    row = {
        "best_estimate": best_estimate,
        "value_at_risk": quantile,
        "capital": quantile / unit - 1,
        "standard_error": error / unit,
        "level": level,
        "paths": len(draws),
        "failed": failed,
    }
    risk = OneYearRisk([row])
    risk.draws = draws
    return risk


def quantile_error(ordered: np.ndarray, level: float) -> float:
    """Maritz and Jarrett's standard error: the order statistic's spread over all resamples."""
    count = len(ordered)
    rank = 1 + level * (count - 1)
    chances = np.diff(betainc(rank, count + 1 - rank, np.arange(count + 1) / count))
    return float(np.sqrt(chances @ (ordered - chances @ ordered) ** 2))
