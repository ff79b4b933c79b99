"""The blocks of one measure, laid out by series, age and year."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.data.age_axis import age_axis
from jaxmort.data.grid import Grid, Place, group_records, to_grid
from jaxmort.data.labels import parse_year
from jaxmort.data.table.records import Block
from jaxmort.errors import DataError, listing
from jaxmort.measures.ages import Ages
from jaxmort.measures.tables import SeriesKey

_DUPLICATE_REMEDY = (
    " If they belong to different series, name the column that tells them apart, as in columns="
    '{"population": "its name"}. To choose among columns or sheets, use columns= or sheet=.'
)


class Grids(NamedTuple):
    name: str  # of the files or sheets
    ages: Ages
    series: dict[SeriesKey, Grid]


def lay_out(blocks: Sequence[Block]) -> Grids:
    edges = np.cumsum([0, *(len(block.values) for block in blocks)])

    def owner(position: int) -> tuple[Block, int]:
        number = int(np.searchsorted(edges, position, side="right")) - 1
        return blocks[number], position - edges[number]

    def place(position: int) -> str:
        block, own = owner(position)
        return block.place(own)

    age_codes, age_labels = _joined(blocks, "age")
    ages, rows = age_axis(age_labels, lambda code: place(int(np.argmax(age_codes == code))))
    year_codes, year_labels = _joined(blocks, "year")
    years = np.array([parse_year(label) for label in year_labels], dtype=float)[year_codes]
    population_codes, populations = _joined(blocks, "population")
    sex_codes, sexes = _joined(blocks, "sex")
    keys = population_codes * np.int64(len(sexes)) + sex_codes
    values = np.concatenate([block.values for block in blocks])[:, None]
    series = {}
    for own in group_records(keys, years, len(ages), place):
        key = populations[population_codes[own[0]]], sexes[sex_codes[own[0]]]
        own_rows, named = rows[age_codes[own]], _within(place, own)
        series[key] = to_grid(ages, own_rows, years[own], values[own], named, _DUPLICATE_REMEDY)
        block, last = owner(int(own[-1]))
        if block.rows[last] == len(block.sheet.lines) - 1 and block.sheet.is_text:
            _refuse_cut(series[key], own_rows[-1], int(years[own[-1]]), block, last)
    return Grids(listing(list(dict.fromkeys(block.sheet.name for block in blocks))), ages, series)


def _within(place: Place, positions: np.ndarray) -> Place:
    return lambda position: place(positions[position])


def _joined(blocks: Sequence[Block], role: str) -> tuple[np.ndarray, list[str]]:
    numbers: dict[str, int] = {}
    parts = []
    for block in blocks:
        codes, labels = block.labels[role]
        own = [numbers.setdefault(label, len(numbers)) for label in labels]
        parts.append(np.array(own, dtype=np.int32)[codes])
    return np.concatenate(parts), list(numbers)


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
