"""Reading a row for each member. No message shows more of a member than a row number."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.data.dates import Dates, read_dates
from jaxmort.data.labels import plain
from jaxmort.data.limits import MOST_YEARS, OLDEST_AGE, YEAR_LIMITS
from jaxmort.data.mortality import MortalityData
from jaxmort.data.notices import each_notice_once, notice
from jaxmort.data.records.experience import Deaths, experience
from jaxmort.data.records.exposure import Spells
from jaxmort.data.table.named_columns import NamedColumns, Source, read_columns
from jaxmort.data.table.options import Columns, Options
from jaxmort.data.table.schema import Column, Schema
from jaxmort.errors import DataError, Message, Remedy, check_choice, listing, whole_numbers

BIRTH_DATE = "(date of )?birth( ?date)?|dob|born|birthday|geburtsdatum|geboortedatum"
AMOUNT = (
    "((annual|yearly) )?(pension|benefit|annuity|amount)( amount)?"
    "|(jahres)?rente|betrag|montant|importe|bedrag|pensioen"
)
_ENTRY, _EXIT = "(entry|start|joining)", "(exit|end|leaving)"
_COLUMNS = {
    "sex": Column(needed=True),
    "birth_date": Column(BIRTH_DATE),
    "entry_date": Column(f"{_ENTRY} ?date|date of {_ENTRY}|doe|date joined|eintritt(sdatum)?"),
    "exit_date": Column(f"{_EXIT} ?date|date of {_EXIT}|date left|austritt(sdatum)?"),
    "death_date": Column("death ?date|date of death|dod|(todes|sterbe|overlijdens)datum"),
    "entry_age": Column(f"{_ENTRY} ?age|age at {_ENTRY}"),
    "exit_age": Column(f"{_EXIT} ?age|age at {_EXIT}"),
    "died": Column("(is )?dead|death|deceased|event|verstorben|overleden"),
    "population": Column("country"),
}
_OFFERED = ("columns", "sheet", "male_code", "decimal", "encoding")
_PRIVATE = (
    "birth_date",
    "entry_date",
    "exit_date",
    "death_date",
    "entry_age",
    "exit_age",
    "amount",
)
_DIED: dict[str, int] = dict.fromkeys(
    ("1", "1.0", "true", "t", "yes", "y", "dead", "died", "death", "deceased"), 1
)
_DIED |= dict.fromkeys(("0", "0.0", "false", "f", "no", "n", "alive", "nan", "na"), 0)
_DIED |= {"ja": 1, "wahr": 1, "oui": 1, "nein": 0, "nee": 0, "falsch": 0, "non": 0}
_MISSED_DEATHS = 10  # that the time after the file's last date would have held


def read_records(
    source: Source,
    years: int | Iterable[int],
    by: str | Sequence[str] | None = None,
    weight: Literal["amount"] | None = None,
    *,
    population: str = "fund",
    columns: Columns | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
    male_code: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> MortalityData:
    """Deaths and exact central exposure, by age last birthday and year, from a row a member.

    Args:
        source: A DataFrame or a file with `sex`, `birth_date`, `entry_date`, `exit_date`, and
            `died` or `death_date`. An empty exit means that the member is still there. The exact
            `entry_age` and `exit_age` will do in place of those dates.
        years: The calendar years to count, such as `range(2015, 2025)`.
        by: One or more columns. Each combination of their values becomes a population.
        weight: `"amount"` weighs each member by the column `amount`, for experience by amounts.
        population: The name of the population, if there is no `by` and no such column.
        columns: The file's own name for any column, such as `{"died": "Status"}`.
        dayfirst: Whether 01/02/1950 is in February. It is needed only if no date shows that.
        sheet: The sheet of a workbook, or the file of a zip.
        male_code: The code for men, such as `"2"`.
        decimal: The decimal mark, `"."` or `","`.
        encoding: The text's encoding, such as `"cp1250"`.

    Returns:
        The data, with a series for each population and sex.

    Examples:
        >>> import pandas as pd
        >>> rows = pd.DataFrame({"sex": ["F", "F"], "birth_date": ["1940-07-01", "1941-01-01"]})
        >>> rows = rows.assign(entry_date="2005-01-01", death_date=["2020-07-02", None])
        >>> data = jm.read_records(rows, years=[2019, 2020])
        >>> data.to_frame()[["deaths", "exposure"]].sum().round(6).tolist()
        [1.0, 3.5]
    """
    wanted = np.array(whole_numbers("years", years, "range(2015, 2025)"))
    if wanted[0] < YEAR_LIMITS[0] or wanted[-1] > min(YEAR_LIMITS[1], wanted[0] + MOST_YEARS):
        raise ValueError(f"years must be calendar years, such as range(2015, 2025); got {years!r}.")
    check_choice("weight", weight, (None, "amount"))
    check_choice("dayfirst", dayfirst, (None, True, False))
    names = [name for name in ([by] if isinstance(by, str) else by or ()) if name != "sex"]
    amounts = {"amount": Column(AMOUNT, "amount", needed=weight is not None)}
    schema = Schema("records", _COLUMNS | amounts, offered=_OFFERED, private=True)
    options = Options(
        columns=columns or {}, male_code=male_code, decimal=decimal, encoding=encoding
    )
    with each_notice_once():
        table = read_columns(source, schema, options, sheet)
        keys, series = _series(table, names, population)
        lives = _observed(table, dayfirst, wanted)
        amount = table.numbers("amount")[0] if weight else None
    if amount is not None:
        table.refuse(~((amount >= 0) & (amount < np.inf)), "the amount is missing or negative.")
    spells = Spells(series, lives.birth, lives.start, lives.end)
    return experience(table.name, keys, spells, lives.deaths, wanted, amount, lives.dated)


class _Observed(NamedTuple):
    birth: Dates
    start: np.ndarray
    end: np.ndarray
    deaths: Deaths
    dated: bool  # otherwise the times are ages


def _series(
    table: NamedColumns, by: list[str], population: str
) -> tuple[list[tuple[str, str]], np.ndarray]:
    """The population and sex of each series, and each row's series."""
    sex = table.sexes()
    unclear = "the sex is missing or unclear. Write F or M, or set "
    table.refuse(sex.codes < 0, Message(unclear, Remedy("male_code"), "."))
    series, keys = sex.codes.astype(np.int64), [(str(name),) for name in sex.categories]
    layout = table.layout
    private = [
        n for role in _PRIVATE if role in table for n in (role, layout.names[layout.labels[role]])
    ]
    for name in dict.fromkeys(["population"] * ("population" in table) + by):
        if name in private:
            raise ValueError(f"by cannot be {name!r}, whose values would then name members.")
        labels = table.labels(name)
        table.refuse(labels.codes < 0, f"{name!r} is empty.")
        count = len(labels.categories)
        series, found = pd.factorize(series * count + labels.codes)
        keys = [(*keys[n // count], str(labels.categories[n % count])) for n in found.tolist()]
    named = [(", ".join(labels) or str(population), sex) for sex, *labels in keys]
    if len(set(named)) < len(named):
        raise DataError(
            f"{table.name}: the values of {listing(by)} run together. Remove their commas."
        )
    return named, series


def _observed(table: NamedColumns, dayfirst: bool | None, years: np.ndarray) -> _Observed:
    by_dates = "entry_date" in table and ("exit_date" in table or "death_date" in table)
    by_dates = by_dates and ("birth_date" in table)
    if not (by_dates or ("entry_age" in table and "exit_age" in table)):
        raise _lacking(table, "birth_date, entry_date and exit_date, or entry_age and exit_age")
    if "died" not in table and "death_date" not in table:
        raise _lacking(table, "died or death_date")
    roles = [role for role in _COLUMNS if role.endswith("_date") and role in table]
    read = read_dates(
        [table.cells(role) for role in roles], lambda row, n: table.place(row, roles[n]), dayfirst
    )
    dates = dict(zip(roles, read, strict=True))
    for role in ("birth_date", "entry_date"):
        if role in dates:
            table.refuse(np.isnan(dates[role].years), f"the {role.replace('_', ' ')} is missing.")
    died = _died(table) if "died" in table else ~np.isnan(dates["death_date"].years)
    if "death_date" in dates:
        dead = ~np.isnan(dates["death_date"].years)
        table.refuse(dead & ~died, "there is a date of death, but `died` says no.")
    return _from_dates(table, dates, died, years) if by_dates else _from_ages(table, dates, died)


def _lacking(table: NamedColumns, needed: str) -> DataError:
    problem = f"{table.name} needs the columns {needed}. Name them so, or set "
    return DataError(
        Message(problem, Remedy("columns", {needed.split()[0].rstrip(","): "NAME"}), ".")
    )


def _died(table: NamedColumns) -> np.ndarray:
    labels = table.labels("died")
    meanings = np.array([*(_DIED.get(plain(own), -1) for own in labels.categories), 0])
    died = meanings[labels.codes]
    table.refuse(died < 0, "it is not clear whether the member died. Write 1 or 0.", "died")
    return died == 1


def _from_dates(
    table: NamedColumns, dates: dict[str, Dates], died: np.ndarray, years: np.ndarray
) -> _Observed:
    birth, start, none = dates["birth_date"], dates["entry_date"].years, np.full(len(died), np.nan)
    left, death = (dates[n].years if n in dates else none for n in ("exit_date", "death_date"))
    table.refuse(start < birth.years, "the entry is before the birth.")
    table.refuse(left < start, "the exit is before the entry.")
    table.refuse(death < start, "the death is before the entry.")
    table.refuse(death > left, "the death is after the exit. If the member had left, clear it.")
    end = np.fmin(left, death)
    table.refuse(died & np.isnan(end), "the member died, but there is no date of death or exit.")
    staying = ~(end < years[-1] + 1)
    _check_the_end(
        table,
        max(start.max(), np.nanmax(end, initial=0, where=~staying)),
        end[died],
        years,
        staying,
    )
    end = np.where(staying & ~died, np.maximum(start, years[-1] + 1), end)
    table.refuse(end - birth.years > OLDEST_AGE, f"the member would be over {OLDEST_AGE}.")
    rows = np.flatnonzero(died)
    age = Dates(birth.years[rows], birth.anniversaries[:, rows]).ages_at(end[rows])
    deaths = Deaths(rows, np.floor(age).astype(int), np.floor(end[rows]).astype(int))
    return _Observed(birth, start, end, deaths, True)


def _check_the_end(
    table: NamedColumns, latest: float, deaths: np.ndarray, years: np.ndarray, staying: np.ndarray
) -> None:
    """Those with no exit would go on adding exposure, with no deaths, after the file was made."""
    if not len(deaths) or not staying.any():
        return
    latest = max(latest, deaths.max())
    yearly = np.count_nonzero(deaths > deaths.max() - 1)
    if (years[-1] + 1 - latest) * yearly > _MISSED_DEATHS:
        notice(
            f"{table.name}: no death, entry or exit is dated after some time in {int(latest)}, but "
            f"members with no exit are counted to the end of {years[-1]}. If the file ends before "
            "then, mortality comes out too low: ask for fewer years, or give them an exit date."
        )


def _from_ages(table: NamedColumns, dates: dict[str, Dates], died: np.ndarray) -> _Observed:
    entry, leaving = table.numbers("entry_age", "exit_age")
    for role, age in (("entry_age", entry), ("exit_age", leaving)):
        table.refuse(~((age >= 0) & (age <= OLDEST_AGE)), "the age is missing or impossible.", role)
    table.refuse(leaving < entry, "the exit is before the entry.")
    if died.any() and not (leaving[died] % 1).any() and died.sum() >= _MISSED_DEATHS:
        notice(f"{table.name}: the ages at death are whole, and were taken as exact birthdays.")
    born = np.zeros(len(died))
    if "birth_date" in dates:
        born = dates["birth_date"].years
    elif "entry_date" in dates:
        born = dates["entry_date"].years - entry
    rows = np.flatnonzero(died)
    # A death at an exact birthday, or at the very end of a year, counts in the one just ended.
    age, year = (
        np.maximum(np.ceil(np.round(since + leaving, 10)) - 1, np.floor(since + entry))[rows]
        for since in (0.0, born)
    )
    birth, deaths = (
        Dates(born, np.array([born % 1] * 2)),
        Deaths(rows, age.astype(int), year.astype(int)),
    )
    dated = "birth_date" in dates or "entry_date" in dates
    return _Observed(birth, born + entry, born + leaving, deaths, dated)
