"""Dates as spreadsheets give them. Day and month are never guessed, and no cell is ever shown."""

import calendar
import datetime
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.data.notices import notice
from jaxmort.errors import DataError, Message, Remedy

_TIME = r"(?:[ t]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m|z| ?[+-]\d\d:?\d\d)?)?"
_PART, _BETWEEN = r"(\d{1,4}|[^\W\d_]{3,})(?:st|nd|rd|th)?", r"[-/., ]+"
_DATE = re.compile(_BETWEEN.join([_PART] * 3) + r"\.?" + _TIME)
_DIGITS = re.compile(r"(\d{4}|\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d?)")
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?")
_EMPTY = ("", "na", "n/a", "nan", "nat", "null", "none", "-", ".")
# How each month's name begins, in English, German, Dutch, French and Spanish.
_MONTH_NAMES = (
    *("jan|jän|ene", "feb|fév|fev", "mar|mär|mrz|maa|mrt", "apr|avr|abr", "may|mai|mei"),
    *("jun|juin", "jul|juil", "aug|aoû|aou|ago", "sep", "oct|okt", "nov", "dec|dez|déc|dic"),
)
_DAYS_BEFORE = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])  # each month
_ORDERS = {True: Remedy("dayfirst", True), False: Remedy("monthfirst", python="dayfirst=False")}
_DECIMAL_YEARS = (1500, 2300)
_EXCEL_START, _EXCEL_END = np.datetime64("1899-12-30"), 2_958_465


class Dates(NamedTuple):
    """The start of each day, as a year and its elapsed share. NaN where there is no date."""

    years: np.ndarray
    anniversaries: np.ndarray  # [2, date]: the share of a common year before it, and of a leap year

    def anniversaries_in(self, year: int) -> np.ndarray:
        return self.anniversaries[int(calendar.isleap(year))]

    def ages_at(self, times: Any) -> np.ndarray:
        """The exact ages of those born on these dates, which are whole on each birthday."""
        year = np.floor(times)
        birthday = np.where(_is_leap(year), self.anniversaries[1], self.anniversaries[0])
        ages = year - np.floor(self.years) + (times - year - birthday)
        return np.where(np.abs(ages - np.round(ages)) < 1e-9, np.round(ages), ages)

    def days(self) -> np.ndarray:
        """As NumPy's dates."""
        year, elapsed = np.divmod(self.years, 1)
        days = np.round(elapsed * (365 + _is_leap(year)))
        return (year - 1970).astype("m8[Y]") + np.datetime64("1970") + days.astype("m8[D]")


def read_dates(
    columns: Sequence[Any], place: Callable[[int, int], str], dayfirst: bool | None = None
) -> list[Dates]:
    """The dates of one file's columns. `place` names a cell by its row and its column here.

    A date such as 25/03/1950 in any column settles the order of day and month for them all.
    """
    read = [_Column.of(cells, lambda row, n=n: place(row, n)) for n, cells in enumerate(columns)]
    if dayfirst is None:
        dayfirst = _order(read)
    return [column.dates(dayfirst) for column in read]


def as_years(date: datetime.date) -> float:
    """One date as a year and its elapsed share."""
    return date.year + (date.timetuple().tm_yday - 1) / (365 + calendar.isleap(date.year))


def one_date(name: str, value: object) -> datetime.date:
    """An argument that is a date, or text such as 2024-06-30."""
    try:
        text = str(value) if isinstance(value, str | datetime.date | np.datetime64) else ""
        return datetime.datetime.fromisoformat(text).date()
    except ValueError:
        raise ValueError(f"{name} must be a date such as 2024-06-30; got {value!r}.") from None


class _Column(NamedTuple):
    """A million rows have only some thousand distinct dates, and each is parsed once."""

    codes: np.ndarray  # [row]
    year: np.ndarray  # [distinct cell], like the rest; NaN if empty
    month: np.ndarray  # NaN for a decimal year
    day: np.ndarray
    unordered: np.ndarray  # `day` is only the first of two numbers, and `month` the second
    place: Callable[[int], str]

    @classmethod
    def of(cls, cells: Any, place: Callable[[int], str]) -> "_Column":
        codes, distinct = pd.factorize(cells)
        if distinct.dtype.kind in "iuf":
            parts = np.full((4, len(distinct)), np.nan)
            parts[0] = pd.Series(distinct).to_numpy(float, na_value=np.nan)
        elif distinct.dtype.kind == "M":
            index: Any = pd.DatetimeIndex(distinct)
            parts = np.array([index.year, index.month, index.day, np.zeros(len(index))], float)
        else:
            parts = np.array([_parts(cell) for cell in distinct], float).reshape(-1, 4).T
        parts = np.pad(parts, ((0, 0), (0, 1)), constant_values=np.nan)  # for the code -1
        column = cls(codes, parts[0], parts[1], parts[2], parts[3] == 1, place)
        column.refuse(parts[0] == -np.inf, "this is not a date. Write it as YYYY-MM-DD.")
        column.refuse(
            np.isfinite(column.month) & (column.year < 100),
            "the year has two digits, so its century is unclear. Save the dates with four.",
        )
        column.convert_numbers()
        return column

    def first(self, marked: np.ndarray) -> str:
        return self.place(int(marked[self.codes].argmax()))

    def refuse(self, marked: np.ndarray, problem: str) -> None:
        if marked.any():
            raise DataError(f"{self.first(marked)}: " + problem)

    def convert_numbers(self) -> None:
        """Bare numbers are decimal years, YYYYMMDD or Excel's count of days."""
        bare = np.isnan(self.month) & ~np.isnan(self.year)
        numbers = self.year[bare]
        if not bare.any():
            return
        like_years = (numbers >= _DECIMAL_YEARS[0]) & (numbers <= _DECIMAL_YEARS[1])
        if 2 * like_years.sum() > len(numbers):
            self.refuse(bare & (self.year < _DECIMAL_YEARS[0]), "this is not a date or a year.")
            self.refuse(bare & (self.year > 9999), "this is a date among years. Use one form.")
            if not (numbers % 1).any():
                notice(f"{self.first(bare)}: a year alone was read as its 1 January.")
        elif numbers.min() > _EXCEL_END:
            self.year[bare], rest = np.divmod(numbers, 10_000)
            self.month[bare], self.day[bare] = np.divmod(rest, 100)
        else:
            problem = "this number is not a date. Write it as YYYY-MM-DD, or leave it empty."
            self.refuse(bare & ~((self.year > 150) & (self.year <= _EXCEL_END)), problem)
            notice(f"{self.first(bare)}: numbers were read as Excel's dates, in days from 1900.")
            index: Any = pd.DatetimeIndex((_EXCEL_START + numbers.astype(int)).astype("M8[s]"))
            self.year[bare], self.month[bare], self.day[bare] = index.year, index.month, index.day

    def dates(self, dayfirst: bool) -> Dates:
        swapped = self.unordered & (not dayfirst)
        month, day = np.where(swapped, [self.day, self.month], [self.month, self.day])
        row, leap = np.clip(np.nan_to_num(month), 1, 12).astype(int) - 1, _is_leap(self.year)
        length = np.diff(_DAYS_BEFORE, append=365)[row] + (leap & (month == 2))
        impossible = (month < 1) | (month > 12) | (day < 1) | (day > length) | (self.year > 9999)
        self.refuse(
            impossible & self.unordered,
            Message("there is no such date with ", _ORDERS[dayfirst], "."),
        )
        self.refuse(impossible, "there is no such date.")
        # In a common year, 29 February's anniversary is 1 March.
        before = _DAYS_BEFORE[row] + day - 1
        shares = np.array([before / 365, (before + (month > 2)) / 366])
        shares = np.where(np.isnan(month), self.year % 1, shares)
        years = np.floor(self.year) + np.where(leap, shares[1], shares[0])
        return Dates(years[self.codes], shares.take(self.codes, axis=1))


def _parts(cell: object) -> tuple[float, float, float, bool]:
    """Year, month, day, and whether the last two may be the other way round.

    A bare number stands in the year's place, and a year of minus infinity marks what is no date.
    """
    text = str(cell).strip().strip("'").casefold()
    if match := _DIGITS.fullmatch(text):  # most dates, in a fifth of the time
        first, second, third = map(int, match.groups())
        return (first, second, third, False) if first > 99 else (third, second, first, True)
    if text in _EMPTY:
        return np.nan, np.nan, np.nan, False
    if match := _DATE.fullmatch(text):
        parts = match.groups()
        values = [int(part) if part.isdecimal() else _month(part) for part in parts]
        named = [n for n, part in enumerate(parts) if not part.isdecimal()]
        if len(parts[0]) == 4 and named in ([], [1]):
            return values[0], values[1], values[2], False
        if named == [0]:
            return values[2], values[0], values[1], False
        if named in ([], [1]):
            return values[2], values[1], values[0], not named
    elif _NUMBER.fullmatch(text):
        return float(text.replace(",", ".")), np.nan, np.nan, False
    return -np.inf, np.nan, np.nan, False


def _month(name: str) -> int:
    return next((n for n, starts in enumerate(_MONTH_NAMES, 1) if re.match(starts, name)), 0)


def _order(columns: list[_Column]) -> bool:
    """Whether the day comes first, as the dates themselves show."""

    def example(marks: Callable[[_Column], np.ndarray]) -> str | None:
        marked = ((column, column.unordered & marks(column)) for column in columns)
        return next((column.first(cells) for column, cells in marked if cells.any()), None)

    day_first = example(lambda column: (column.day > 12) & (column.month <= 12))
    month_first = example(lambda column: (column.month > 12) & (column.day <= 12))
    if day_first and month_first:
        raise DataError(
            f"{day_first} has the day first, and {month_first} the month. Write all dates in one "
            "order, such as YYYY-MM-DD."
        )
    if not (day_first or month_first) and (unclear := example(lambda own: own.day != own.month)):
        problem = f"{unclear}: no date shows whether the day or the month comes first. Set "
        options = _ORDERS[True], " or ", _ORDERS[False]
        raise DataError(Message(problem, *options, "."))
    return not month_first


def _is_leap(year: Any) -> Any:
    year = np.nan_to_num(year).astype(np.int64)
    return (year % 4 == 0) & ((year % 100 != 0) | (year % 400 == 0))
