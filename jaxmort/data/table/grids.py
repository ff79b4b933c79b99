"""The blocks of one measure, laid out by series, age and year."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.data.age_axis import age_axis
from jaxmort.data.grid import Grid, Place, group_records, to_grid
from jaxmort.data.labels import (
    WHOLE_YEARS,
    is_open_class,
    is_total,
    parse_period,
    without_total,
    year_of,
)
from jaxmort.data.notices import notice
from jaxmort.data.reconciliation import Ledger
from jaxmort.data.table.options import column_option
from jaxmort.data.table.records import Block
from jaxmort.data.table.refusals import why_rows_differ
from jaxmort.data.table.rows import Coded
from jaxmort.data.table.totals import Records, age_of, without_totals
from jaxmort.errors import DataError, Message, Remedy, listing
from jaxmort.kernels.ages import Ages
from jaxmort.measures.tables import SeriesKey


class Grids(NamedTuple):
    """Where the open group's start varies, its values are in the last row all the same."""

    name: str  # of the files or sheets
    measure: str
    ages: Ages
    series: dict[SeriesKey, Grid]
    open_ages: dict[SeriesKey, dict[int, int]]  # by year, where below the last of `ages`
    periods: set[tuple[int, int]]  # each at its middle year; none for single years
    years_across: bool  # so every series has cells in every year


class _Joined:
    """Blocks end to end."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = blocks
        self.edges = np.cumsum([0, *(len(block.values) for block in blocks)])

    def owner(self, position: int) -> tuple[Block, int]:
        number = int(np.searchsorted(self.edges, position, side="right")) - 1
        return self.blocks[number], position - self.edges[number]

    def place(self, position: int) -> str:
        block, own = self.owner(position)
        return block.place(own)

    def label_place(self, role: str, position: int) -> str:
        """The row, and the column too where this label runs across."""
        block, own = self.owner(position)
        return block.place(own) if role in block.facts else block.sheet.place(block.rows[own])

    def labels(self, role: str) -> Coded:
        numbers: dict[str, int] = {}
        parts = []
        for block in self.blocks:
            codes, labels = block.labels[role]
            own = [numbers.setdefault(label, len(numbers)) for label in labels]
            parts.append(np.array(own, dtype=np.int32).take(codes))
        return Coded(np.concatenate(parts), list(numbers))

    def explain_duplicate(self, positions: np.ndarray, one: int, other: int) -> str:
        (first, _), (second, _) = self.owner(positions[one]), self.owner(positions[other])
        if first.sheet.name != second.sheet.name:
            return Message("Choose among the sheets with ", Remedy("sheet"), ".")
        if first.column != second.column:
            remedy = column_option(first.facts["measure"].replace("people", "exposure"))
            return Message("Remove one of the two columns, or choose one with ", remedy, ".")
        keys = pd.DataFrame({role: coded.codes for role, coded in first.labels.items()})
        others = pd.DataFrame({name: cells[first.rows] for name, cells in first.unused.items()})
        names, labels = first.layout.names, first.layout.labels
        named_by = [names[column] for role, column in labels.items() if "population" in role]
        return why_rows_differ(keys, others, named_by)


def lay_out(blocks: Sequence[Block], measure: str, ledger: Ledger) -> Grids:
    joined = _Joined(blocks)
    name = listing(list(dict.fromkeys(block.sheet.name for block in blocks)))
    years, periods = _years(joined.labels("year"), functools.partial(joined.label_place, "year"))
    populations, sexes = joined.labels("population"), joined.labels("sex")
    keys = populations.codes * np.int64(len(sexes.labels)) + sexes.codes
    values = np.concatenate([block.values for block in blocks])
    tables = functools.cache(lambda: keys * 10**10 + years.astype(np.int64))
    age_place = functools.partial(joined.label_place, "age")
    records = Records(measure, joined.labels("age"), values, tables, joined.place, age_place)
    kept = np.flatnonzero(without_totals(records, ledger))
    if not len(kept):
        raise DataError(f"{name} has no rows with an age and a year, other than totals.")
    place = _within(joined.place, kept)
    proper = slice(None) if len(kept) == len(values) else kept  # a slice makes no copies
    ages, rows, open_starts = _axis(records.ages.take(proper), place)
    series, open_ages = {}, {}
    for own in group_records(keys[proper], years[proper], len(ages), place):
        at = kept[own]
        key = populations.labels[populations.codes[at[0]]], sexes.labels[sexes.codes[at[0]]]
        explain = functools.partial(joined.explain_duplicate, at)
        grid = to_grid(ages, rows[own], years[at], values[at, None], _within(place, own), explain)
        block, last = joined.owner(int(at[-1]))
        if open_starts is not None:
            last_row = rows[own] == len(ages) - 1
            stated = dict(
                zip(years[at][last_row].astype(int), open_starts[own][last_row], strict=True)
            )
            open_ages[key] = _open_ages(grid, ages, stated, measure, ledger)
        elif block.rows[last] == len(block.sheet.lines) - 1 and block.sheet.is_text:
            _refuse_cut(grid, int(rows[own[-1]]), int(years[at[-1]]), block, last)
        series[key] = grid
    across = any("year" in block.facts for block in blocks)
    return Grids(name, measure, ages, series, open_ages, periods, across)


def _within(place: Place, positions: np.ndarray) -> Place:
    return lambda position: place(positions[position])


def _years(years: Coded, place: Place) -> tuple[np.ndarray, set[tuple[int, int]]]:
    """Each record's year, and the periods, which stand at their middle years."""
    single = [year_of(label) for label in years.labels]
    periods = [parse_period(label) for label in years.labels]
    for code, label in enumerate(years.labels):
        if single[code] is None and (periods[code] is None or any(single)):
            raise DataError(
                f"{place(int(np.argmax(years.codes == code)))}: {label!r} is not a year"
                + (
                    ", as others are. Give single years or periods, not both."
                    if periods[code]
                    else "."
                )
            )
    spans = set(filter(None, periods))
    if len({first for first, _ in spans}) < len(spans):
        raise DataError(
            f"{place(0)}: among {listing(years.labels)}, some start in the same year, so they are "
            f"months, or periods and their total. {WHOLE_YEARS}"
        )
    middles = [
        sum(period) // 2 if period else year for year, period in zip(single, periods, strict=True)
    ]
    return np.array(middles, dtype=float)[years.codes], spans


def _axis(labels: Coded, place: Place) -> tuple[Ages, np.ndarray, np.ndarray | None]:
    """The ages, each record's row, and where the open group's start varies, each one's start.

    That start is -1 where the label does not say it.
    """
    codes = labels.codes
    names = [without_total(label) if is_total(label) else label for label in labels.labels]
    parsed = [age_of(name) for name in names]
    is_open = np.array([age is None or age.open for age in parsed])
    starts = np.array([-1 if age is None else age.start + age.over for age in parsed])

    def first_place(code: int) -> str:
        return place(int(np.argmax(codes == code)))

    unstated = any(map(is_open_class, names))
    top = starts[~is_open].max(initial=-1)
    if not unstated and len(set(starts[is_open])) <= 1 and np.all(starts[is_open] > top):
        ages, rows = age_axis(names, first_place)
        return ages, rows[codes], None
    closed = np.flatnonzero(~is_open)
    if not len(closed):
        raise DataError(
            f"{first_place(0)}: there are only open age groups. Give the other ages too."
        )
    below, closed_rows = age_axis([names[code] for code in closed], _within(first_place, closed))
    ages = Ages((*below.starts, below.edges[-1]), None)
    if unstated:
        notice(
            "the open class does not say where it starts. In each year it was taken to follow the "
            "last age that has a value.",
            first_place(int(np.argmin(starts))),
        )
    for code in np.flatnonzero(is_open & (starts >= 0)).tolist():
        if starts[code] not in ages.starts:
            raise DataError(
                f"{first_place(code)}: the ages {names[code]} do not adjoin the others, {below}."
            )
    rows = np.full(len(names), len(below))
    rows[closed] = closed_rows
    return ages, rows[codes], starts[codes]


def _open_ages(
    grid: Grid, ages: Ages, stated: dict[int, int], measure: str, ledger: Ledger
) -> dict[int, int]:
    """An open class that does not say where it starts follows the last age that has a value."""
    values, found = grid.values[0], {}
    for year, start in stated.items():
        column = values[:, year - grid.first_year]
        filled = np.flatnonzero(~np.isnan(column[:-1]))
        if np.isnan(column[-1]):
            continue
        if start < 0 and not len(filled):
            ledger.leave_out(measure, "open classes with no other ages", column[-1])
            column[-1] = np.nan
        else:
            found[int(year)] = int(start) if start >= 0 else ages.starts[filled[-1] + 1]
    return {year: start for year, start in found.items() if start < ages.starts[-1]}


def _refuse_cut(grid: Grid, row: int, year: int, block: Block, position: int) -> None:
    """A file is cut short if its last series is full up to the last line, and stops part-way."""
    listed = grid.listed
    present, column = grid.present[:, listed], int(listed[: year - grid.first_year].sum())
    count = int(present.sum())
    for cells, last in ((present, (row, column)), (present.T, (column, row))):
        full = count == last[0] * cells.shape[1] + last[1] + 1 and cells.ravel()[:count].all()
        lacking = -count % cells.shape[1]
        if full and lacking > (0 if block.sheet.ends_in_line else 1):
            raise DataError(
                f"{block.sheet.place(block.rows[position])} is the last, and the rows that should "
                "follow it are absent. The file seems cut short: get it again, or add those rows "
                "with NA for their values."
            )
