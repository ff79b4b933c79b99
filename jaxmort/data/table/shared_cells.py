"""Cutting deaths and exposures to the series, years and ages that they share."""

import numpy as np

from jaxmort.data.grid import Grid
from jaxmort.data.notices import notice
from jaxmort.data.reconciliation import COUNTS, Ledger
from jaxmort.data.table.grids import Grids
from jaxmort.errors import DataError, Message, Remedy, listing
from jaxmort.kernels.ages import Ages

# So that a few early years with a low open age do not coarsen all the others.
_COARSE_SHARE = 0.15


def mismatch(first: Grids, second: Grids, problem: str) -> DataError:
    names = " and ".join(dict.fromkeys([first.name, second.name]))
    return DataError(Message(f"{names}: deaths and exposures do not match: ", problem, "."))


def shared_years(
    first: Grids, second: Grids, january: bool, year: int | None, ledger: Ledger
) -> tuple[Grids, Grids]:
    """`second` is `first` itself for rates alone. Januaries keep the one after the last year."""
    _require_exposures(first, second)
    firsts, seconds, empty, cut = {}, {}, [], []
    for key, grid in first.series.items():
        own = _years_held(first, grid)
        exposed = own if second is first else _years_held(second, second.series[key])
        if not january:
            years = own if second is first else np.intersect1d(own, exposed, assume_unique=True)
        elif len(exposed):
            years = own[(own >= exposed[0]) & (own < exposed[-1])]
        else:
            years = exposed
        needed = np.union1d(years, years + 1) if january else years
        empty += [" ".join(key)] if len(own) < grid.listed.sum() else []
        cut += [key] if len(years) < len(own) or len(needed) < len(exposed) else []
        if year is not None:
            years, needed = (
                years[years == year],
                needed[(needed >= year) & (needed <= year + january)],
            )
        if len(years):
            firsts[key], seconds[key] = grid.in_years(years), second.series[key].in_years(needed)
    if not firsts:
        raise _no_years(first, second, january, year)
    if empty:
        notice(f"Empty first or last years were left out of {listing(empty)}.")
    if cut:
        notice(_cut_notice(first, second, cut, january))
    if gone := [" ".join(key) for key in second.series if key not in firsts]:
        notice(f"Left out, having no year with all that is needed: {listing(gone)}.")
    reason = "years not shared" if year is None else "other years"
    return _keeping(first, firsts, reason, ledger), _keeping(second, seconds, reason, ledger)


def _require_exposures(first: Grids, second: Grids) -> None:
    lacking = sorted(first.series.keys() - second.series.keys())
    if lacking:
        names = [" ".join(key) for key in lacking], [" ".join(key) for key in second.series]
        problem = Message(
            f"only the deaths have {listing(names[0])}, and the exposures have "
            f"{listing(names[1])}. "
            "Choose series with ",
            Remedy("populations"),
            " or ",
            Remedy("sex"),
        )
        raise mismatch(first, second, problem)
    if first.periods != second.periods and (first.measure == "deaths" or not first.periods):
        middles = [{sum(span) // 2: span for span in own.periods} for own in (first, second)]
        agree = all(middles[1].get(year, span) == span for year, span in middles[0].items())
        if not (first.periods and second.periods and agree):
            raise mismatch(
                first, second, "they are not for the same periods. Sum both to the same ones"
            )


def _years_held(grids: Grids, grid: Grid) -> np.ndarray:
    """With a column a year, a series has cells even for years before and after its own."""
    if not grids.years_across:
        return grid.years[grid.listed]
    filled = ~np.isnan(grid.values[0]).all(0)
    inside = np.maximum.accumulate(filled) & np.maximum.accumulate(filled[::-1])[::-1]
    return grid.years[inside & grid.listed]


def _covered(first: Grids, second: Grids, key: tuple[str, str]) -> str:
    years = [_years_held(grids, grids.series[key]) for grids in (first, second)]
    spans = [f"{own[0]}-{own[-1]}" if len(own) else "no year" for own in years]
    return f"for {' '.join(key)}, deaths cover {spans[0]} and exposures {spans[1]}"


def _cut_notice(first: Grids, second: Grids, cut: list[tuple[str, str]], january: bool) -> str:
    others = f", and likewise in {len(cut) - 1} more series" if len(cut) > 1 else ""
    covered = _covered(first, second, cut[0])
    said = f"Only the years that deaths and exposures share were kept: {covered}{others}."
    if january:
        return said + " Last years with no population at their end were left out."
    if second.series[cut[0]].years[-1] == first.series[cut[0]].years[-1] + 1:
        return Message(
            said, " For 1 January populations, set ", Remedy("exposure_kind", "january"), "."
        )
    return said


def _no_years(first: Grids, second: Grids, january: bool, year: int | None) -> DataError:
    if year is not None:
        return DataError(f"{first.name} has no data for {year}, the year that was asked for.")
    if first is second:
        return DataError(f"{first.name} has only missing values.")
    problem = _covered(first, second, next(iter(first.series)))
    return mismatch(
        first,
        second,
        problem + january * ", and a year needs a population at its start and its end",
    )


def _keeping(grids: Grids, kept: dict[tuple[str, str], Grid], reason: str, ledger: Ledger) -> Grids:
    for key, grid in grids.series.items():
        if key not in kept:
            ledger.leave_out(grids.measure, reason, grid.values)
        elif kept[key].listed.sum() < grid.listed.sum():
            gone = ~np.isin(grid.years, kept[key].years[kept[key].listed])
            ledger.leave_out(grids.measure, reason, grid.values[..., gone])
    return grids._replace(series=kept)


def shared_ages(
    first: Grids, second: Grids, open_age: int | None, ledger: Ledger
) -> tuple[Grids, Grids]:
    """Sum the finer ages of either to the other's groups, and both to one open age."""
    if first.ages == second.ages and not (first.open_ages or second.open_ages or open_age):
        return first, second
    ages = _common_ages(first, second, open_age)
    if first.ages != ages or second.ages != ages:
        given = " and ".join(dict.fromkeys([str(first.ages), str(second.ages)]))
        notice(f"The ages were summed to {ages}, from {given}.")
    return _regrouped(first, ages, ledger), _regrouped(second, ages, ledger)


def _common_ages(first: Grids, second: Grids, open_age: int | None) -> Ages:
    sides = first.ages, second.ages
    summable = first.measure in COUNTS
    if open_age is not None and not (summable and all(open_age in own.starts for own in sides)):
        cause = f"a group must start there, among the ages {sides[0]}" + (
            f" and {sides[1]}" * (sides[0] != sides[1])
        )
        raise DataError(
            Message(
                Remedy("open_age", open_age),
                f" cannot be used: {cause if summable else 'rates cannot be summed'}.",
            )
        )
    tops = [_usual_open_age(grids) for grids in (first, second) if grids.ages.end is None]
    top = open_age or min(tops, default=None)
    starts = [{start for start in own.starts if top is None or start <= top} for own in sides]
    coarser = min(starts, key=len)
    ages = Ages(tuple(sorted(coarser)), sides[0].end if top is None else None)
    nested = coarser == starts[0] & starts[1] and sides[0].starts[0] == sides[1].starts[0]
    ends_agree = sides[0].end == sides[1].end if top is None else top in coarser
    if not (nested and ends_agree and (summable or ages.starts == sides[0].starts)):
        raise mismatch(
            first,
            second,
            f"deaths have ages {sides[0]} and exposures {sides[1]}. Give both for the same ages",
        )
    return ages


def _usual_open_age(grids: Grids) -> int:
    if grids.measure not in COUNTS:
        return grids.ages.starts[-1]
    starts = sorted(
        grids.open_ages.get(key, {}).get(year, grids.ages.starts[-1])
        for key, grid in grids.series.items()
        for year in grid.years[~np.isnan(grid.values[0]).all(0)].tolist()
    )
    return starts[int(_COARSE_SHARE * len(starts))] if starts else grids.ages.starts[-1]


def _regrouped(grids: Grids, ages: Ages, ledger: Ledger) -> Grids:
    """A year whose open class starts too low has no values from there on."""
    starts = np.array(grids.ages.starts)
    rows = np.searchsorted(starts, ages.starts)
    series, coarse = {}, {}
    for key, grid in grids.series.items():
        present, values = grid.present.copy(), grid.values[0].copy()
        for year, start in grids.open_ages.get(key, {}).items():
            column = year - grid.first_year
            if not (0 <= column < present.shape[1] and present[:, column].any()):
                continue
            present[starts >= start, column] = True
            if start >= ages.starts[-1]:
                values[:-1][starts[:-1] >= start, column] = 0.0
            else:
                coarse[year] = min(start, coarse.get(year, start))
                ledger.leave_out(grids.measure, "open classes that start lower", values[-1, column])
                values[-1, column] = np.nan
        if grids.ages.end is not None and ages.end is None:
            values[rows[-1] :][~present[rows[-1] :]] = 0.0  # nobody reached these ages
        summed, listed = np.add.reduceat(values, rows), np.logical_or.reduceat(present, rows)
        summed[~listed] = np.nan
        lost = np.isnan(summed)[np.searchsorted(rows, np.arange(len(starts)), side="right") - 1]
        ledger.leave_out(grids.measure, "age groups with a missing age", values[lost])
        series[key] = Grid(grid.first_year, listed, summed[None])
    if coarse:
        lowest = min(coarse.values())
        said = (
            f"{grids.name}: in {listing(sorted(coarse))} the open class starts below "
            f"{ages.starts[-1]}, as low as {lowest}, so the ages that it covers are missing there."
        )
        remedy = Message(
            " To sum every year from that age instead, set ", Remedy("open_age", lowest), "."
        )
        notice(said + remedy if grids.measure in COUNTS else said)
    return grids._replace(ages=ages, series=series, open_ages={})
