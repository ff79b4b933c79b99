"""The cells of one text file or worksheet."""

import dataclasses
import unicodedata
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from jaxmort.data.labels import plain
from jaxmort.errors import DataError

HEAD_ROWS = 200  # the header must lie within these
UNCALCULATED = "#UNCALCULATED!"  # stands for a formula with no stored value
ERRORS = {"#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"}
ERRORS |= {UNCALCULATED}


class NoTableError(DataError):
    """There is no header, as on a sheet of notes."""

    holds_numbers = False


class Percentage(float):
    """A workbook's number that is shown with a percent sign: 0.005 as 0.5%."""


@dataclasses.dataclass(frozen=True, eq=False)
class Sheet:
    name: str  # as shown in messages
    cells: np.ndarray  # [row, column]: text, or a workbook's numbers; "" where empty
    lines: np.ndarray  # [row], the line or row number that the user sees
    is_text: bool = False
    count_fields: Callable[[np.ndarray], np.ndarray] | None = None  # of rows, in text files
    ends_in_line: bool = False  # the last line has no line end
    whole_line: Callable[[int], str] | None = None  # of a row, as text is cut to the header's width
    first_column: int = 0  # in the file, as of a table that stands beside another
    has_errors: bool = False  # it is a workbook's, and holds errors or uncalculated formulas
    may_hold_errors: bool = True  # False for text with no #, which spares it the search

    def place(self, row: int, column: int | None = None) -> str:
        unit = "line" if self.is_text else "row"
        at = "" if column is None else f", column {max(self.first_column + column, 0) + 1}"
        line = self.lines[row]
        return f"{self.name}, {'header' if line < 0 else f'{unit} {line}'}{at}"

    def texts(self, row: int) -> list[str]:
        cells = self.cells[row].tolist()
        if not self.is_text:
            return list(map(text, cells))
        return text("\0".join(cells)).replace(" \0", "\0").replace("\0 ", "\0").split("\0")

    def heading(self, row: int) -> list[str]:
        """The cells of a row of text that are not empty."""
        cells = [cell for cell in self.texts(row) if cell]
        if cells and self.whole_line is not None:
            line = text(self.whole_line(row).replace('"', " "))
            if sum(map(str.isalnum, line)) > sum(map(str.isalnum, "".join(cells))):
                return [line]
        return cells

    def with_blank_row(self) -> "Sheet":
        """For a table with no header, a first row to stand for one."""
        count, line = self.count_fields, self.whole_line
        return dataclasses.replace(
            self,
            cells=np.vstack([np.full(self.cells.shape[1], "", dtype=object), self.cells]),
            lines=np.append(-1, self.lines),
            count_fields=count and (lambda rows: count(rows - 1)),
            whole_line=line and (lambda row: line(row - 1)),
        )

    def relabelled(self, meanings: Mapping[str, str]) -> "Sheet":
        """With each label in `meanings` replaced, wherever it stands."""
        cells, changed, line = self.cells.copy(), np.zeros(len(self.cells), bool), self.whole_line
        for label in pd.unique(cells.ravel()) if meanings else ():
            if isinstance(label, str) and plain(label) in meanings:
                cells[found := self.cells == label] = meanings[plain(label)]
                changed |= found.any(1)
        whole_line = line and (lambda row: "" if changed[row] else line(row))
        return dataclasses.replace(self, cells=cells, whole_line=whole_line)

    def require_fields(self, rows: np.ndarray, needed: int, named: int) -> None:
        """In text, a row with too few or too many values would put them in the wrong columns."""
        if self.count_fields is None:
            return
        doubtful = rows[self.cells[rows, needed - 1] == ""]
        short = doubtful[self.count_fields(doubtful) < needed] if len(doubtful) else doubtful
        if len(short):
            raise DataError(
                f"{self.place(short[0])} has fewer values than the header has names. The file may "
                "be cut short: get it again, or write NA for each missing value."
            )
        for row in rows[np.asarray(self.cells[:, named:].astype(bool).any(1))[rows]]:
            if any(cell[:1].isdigit() for cell in self.texts(row)[named:]):
                raise DataError(
                    f"{self.place(row)} has more values than the header has names. Name every "
                    "column, and put quotes around values that hold the separator."
                )


def refuse_errors(cells: np.ndarray | pd.Series, place: Callable[[int], str]) -> None:
    """A spreadsheet's error is not an empty cell."""
    column = pd.Series(cells, dtype=cells.dtype)
    if column.dtype.kind == "O" and (wrong := column.isin(ERRORS)).any():
        row = int(wrong.argmax())
        problem = (
            f"this is the spreadsheet's error {column.iloc[row]}. Correct it, or empty the cell."
        )
        if column.iloc[row] == UNCALCULATED:
            problem = "this formula has no stored value. Open the workbook in Excel, and save it."
        raise DataError(f"{place(row)}: {problem}")


def distinct_cells(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `pd.factorize`. A parser reuses its strings, so their addresses find most repeats."""
    if len(set(map(id, cells[:HEAD_ROWS]))) == len(cells[:HEAD_ROWS]):
        return pd.factorize(cells)
    places, addresses = pd.factorize(np.frombuffer(cells.tobytes(), np.intp))
    objects = np.empty(len(addresses), np.intp)
    objects[places] = np.arange(len(cells))
    codes, distinct = pd.factorize(cells[objects])
    return codes[places], distinct


def text(cell: object) -> str:
    if isinstance(cell, str) and cell.isascii():
        return " ".join(cell.split())
    if isinstance(cell, float):
        return str(int(cell) if cell.is_integer() else cell)
    return unicodedata.normalize("NFC", " ".join(str(cell).split()))
