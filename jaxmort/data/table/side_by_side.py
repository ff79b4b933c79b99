"""Tables that stand beside each other on one sheet, as with a life table for each sex."""

import dataclasses
import itertools

import numpy as np

from jaxmort.data.labels import words
from jaxmort.data.table.columns import AXES
from jaxmort.data.table.header import Layout
from jaxmort.data.table.sheet import Sheet


def split_tables(sheet: Sheet, layout: Layout) -> list[Sheet]:
    """The sheet, cut wherever the name of its first axis comes again."""
    first = min(layout.labels[axis] for axis in AXES if axis in layout.labels)
    header = [[words(name) for name in sheet.texts(row)] for row in layout.header]
    names = next((row for row in reversed(header) if row[first]), header[0])
    repeats = [column for column, name in enumerate(names) if name and name == names[first]]
    if len(repeats) < 2 or not min(layout.values) < repeats[1] < max(layout.values):
        return [sheet]
    # Labels before that axis either come again too, or belong to every table.
    lead = first - min(layout.labels.values())
    come_again = names[first - lead : first] == names[repeats[1] - lead : repeats[1]]
    starts = [column - lead if come_again else column for column in repeats[1:]]
    shared = [] if come_again else list(range(first))
    filled = sheet.cells != ""
    titles = np.flatnonzero((filled.sum(1) == 1) & filled[:, : first + 1].any(1))
    bare = Sheet(sheet.name, sheet.cells, sheet.lines, sheet.is_text, has_errors=sheet.has_errors)
    tables = [dataclasses.replace(bare, cells=sheet.cells[:, : starts[0]])]
    for start, stop in itertools.pairwise([*starts, len(names)]):
        cells = sheet.cells[:, [*shared, *range(start, stop)]]
        cells[titles, 0] = sheet.cells[titles, filled[titles].argmax(1)]
        tables.append(dataclasses.replace(bare, cells=cells, first_column=start - len(shared)))
    return tables
