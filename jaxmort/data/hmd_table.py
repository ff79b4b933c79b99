"""Parsing one text file of the Human Mortality Database."""

import dataclasses
import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.grid import Grid, Place, age_axis, to_grid
from jaxmort.data.hmd_layout import HmdFile, refuse_web_page
from jaxmort.errors import DataError, listing
from jaxmort.measures.ages import Ages

_HEADER = re.compile(rb"^[ \t]*(PopName\s+)?Year\s+Age\b.*$", re.MULTILINE)
_LABELS = ("PopName", "Year", "Age")


@dataclasses.dataclass(frozen=True)
class HmdTable:
    """One population's rows of one file, indexed by line number."""

    name: str
    rows: pd.DataFrame

    @property
    def place(self) -> Place:
        return lambda position: f"{self.name}, line {self.rows.index[position]}"

    def numbers(self, column: str) -> np.ndarray:
        """A column as floats, with NaN for HMD's dots."""
        if column not in self.rows:
            raise DataError(f"{self.name} has no column {column}: only {listing(list(self.rows))}.")
        cells: Any = self.rows[column]
        if cells.dtype.kind in "if":
            return cells.to_numpy(dtype=float)
        codes, labels = pd.factorize(cells)
        numbers = np.asarray(pd.to_numeric(np.asarray(labels), errors="coerce"), dtype=float)
        wrong = np.flatnonzero(np.append(np.isnan(numbers), False)[codes])
        if len(wrong):
            found = str(cells.iloc[wrong[0]])
            problem = f"{found!r}, which is not a number" if found else "absent"
            raise DataError(
                f"{self.place(wrong[0])}: {column} is {problem}. The file may be cut short or "
                "edited: download it again."
            )
        return np.append(numbers, np.nan)[codes]

    def grid(self, columns: Sequence[str]) -> tuple[Ages, Grid]:
        values = np.stack([self.numbers(column) for column in columns], 1)
        codes, labels = pd.factorize(self.rows["Age"], use_na_sentinel=False)
        ages, rows = age_axis(list(labels), lambda code: self.place(int(np.argmax(codes == code))))
        return ages, to_grid(ages, rows[codes], self.numbers("Year"), values, self.place)


def is_pooled(file: HmdFile) -> bool:
    """Whether the file holds every country, told apart by a PopName column."""
    header = _HEADER.search(file.read()[:2000])
    return header is not None and header[1] is not None


def read_tables(file: HmdFile) -> dict[str, HmdTable]:
    """The file's rows by population."""
    content = file.read()
    refuse_web_page(content, file.name)
    header = _HEADER.search(content[:2000])
    if header is None:
        raise DataError(
            f"{file.name} has no header line that starts with Year and Age, so it is not an HMD "
            "table. Download it again."
        )
    skipped = content[: header.start()].count(b"\n")
    try:
        rows = pd.read_csv(
            io.BytesIO(content),
            sep=r"\s+",
            skiprows=skipped,
            encoding="latin-1",
            dtype=dict.fromkeys(_LABELS, "category"),
            na_values=["."],
            keep_default_na=False,
            skip_blank_lines=False,
        )
    except pd.errors.ParserError as error:
        raise DataError(f"{file.name}: {str(error).strip()}. Download it again.") from None
    if not isinstance(rows.index, pd.RangeIndex):
        raise DataError(f"{file.name}, line {skipped + 2}: more values than the header names.")
    rows.index += skipped + 2
    rows = rows.loc[rows.iloc[:, 0] != ""]
    if rows.empty:
        raise DataError(f"{file.name} has a header but no rows. Download it again.")
    if "PopName" not in rows:
        return {file.population: HmdTable(file.name, rows)}
    groups = rows.groupby("PopName", observed=True)
    return {str(code): HmdTable(file.name, own) for code, own in groups}
