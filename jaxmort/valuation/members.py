"""The members of a pension scheme, read and checked. No message shows more than a row number."""

import dataclasses
import datetime
import os
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxmort.data.dates import Dates, as_years, read_dates
from jaxmort.data.limits import OLDEST_AGE
from jaxmort.data.notices import each_notice_once, notice
from jaxmort.data.records.read import AMOUNT, BIRTH_DATE
from jaxmort.data.table.named_columns import NamedColumns, Source, read_columns
from jaxmort.data.table.options import Columns, Options, column_option
from jaxmort.data.table.schema import Column, Schema
from jaxmort.errors import DataError, Message, Remedy, check_choice

_SPOUSE = "(spouse|partner|dependant)( ?s)?"
_SCHEMA = Schema(
    "members",
    {
        "sex": Column(needed=True),
        "age": Column("(current|exact) age|age exact"),
        "birth_date": Column(BIRTH_DATE),
        "amount": Column(AMOUNT, "amount", needed=True),
        "population": Column("country"),
        "start_age": Column(
            "(start(ing)?|retirement|pension|vesting|commencement) age"
            "|normal (retirement|pension) age|nra|npa"
        ),
        "escalation": Column(
            "((pension|annual|yearly) )?(escalation|indexation|increase|cola"
            "|cost of living (adjustment|increase))( rate)?",
            "rate",
        ),
        "guarantee": Column("(remaining )?guarantee( years)?|years certain"),
        "mortality_multiple": Column("mortality (multiplier|factor)", "share"),
        "spouse_amount": Column(f"{_SPOUSE} ({AMOUNT})", "amount"),
        "spouse_age": Column(f"{_SPOUSE} age"),
        "spouse_birth_date": Column(f"{_SPOUSE} ({BIRTH_DATE})"),
        "spouse_sex": Column(f"{_SPOUSE} (sex|gender)"),
        "spouse_probability": Column(f"{_SPOUSE} probability|proportion married", "share"),
    },
    offered=("columns", "sheet", "male_code", "decimal", "encoding"),
    private=True,
    summed="amount",
    otherwise=", and age or birth_date",
)
_BIRTH_DATES = {"age": "birth_date", "spouse_age": "spouse_birth_date"}
# What an empty cell means, in each column of numbers.
_EMPTY: dict[str, float] = dict.fromkeys(("age", "amount", "start_age", "spouse_age"), np.nan)
_EMPTY |= dict.fromkeys(("escalation", "guarantee", "spouse_amount"), 0.0)
_EMPTY |= dict.fromkeys(("mortality_multiple", "spouse_probability"), 1.0)
_OTHER_SEX = {"female": "male", "male": "female", "total": "total"}
# The first holds unless the file gives the unit, since 0.2 more likely means 0.2% than 20%.
_PLAUSIBLE_ESCALATION, _LARGEST_ESCALATION = 0.1, 0.25
_LONGEST_GUARANTEE, _MULTIPLES = 50, (0.01, 20)


@dataclasses.dataclass(frozen=True, eq=False)
class Members:
    """An array for each role, and the table that they came from."""

    table: NamedColumns
    sex: pd.Categorical
    population: pd.Categorical | None
    spouse_sex: pd.Categorical
    births: Mapping[str, Dates]  # for the ages that are NaN until `on` gives them, by their role
    age: np.ndarray
    amount: np.ndarray
    start_age: np.ndarray  # the age itself, for a pension in payment
    escalation: np.ndarray
    guarantee: np.ndarray
    mortality_multiple: np.ndarray
    spouse_amount: np.ndarray
    spouse_age: np.ndarray
    spouse_probability: np.ndarray

    def __len__(self) -> int:
        return len(self.age)

    @property
    def with_spouse(self) -> np.ndarray:
        return (self.spouse_amount > 0) & (self.spouse_probability > 0)

    def on(self, date: datetime.date) -> "Members":
        """With the ages that their dates of birth give on this date."""
        if not self.births:
            return self
        given = {role: getattr(self, role) for role in _BIRTH_DATES}
        for role, born in self.births.items():
            given[role] = np.where(np.isnan(given[role]), born.ages_at(as_years(date)), given[role])
        start_age = np.fmax(self.start_age, given["age"])
        members = dataclasses.replace(self, births={}, start_age=start_age, **given)
        _check_ages(members)
        return members

    def refuse(self, wrong: np.ndarray, problem: str) -> None:
        """Raise an error that names the first row marked as `wrong`, if there is one."""
        self.table.refuse(wrong, problem)

    def column(self, name: str) -> pd.Series:
        """A role's values as they were understood, or any other column as it is."""
        for role, born in self.births.items():
            if name == _BIRTH_DATES[role]:
                return pd.Series(born.days())
        if name != "age" and (name not in self.table or name in _BIRTH_DATES.values()):
            return self.table.cells(name)
        values = getattr(self, name)
        is_text = isinstance(values, pd.Categorical)
        return pd.Series(values).astype(object) if is_text else pd.Series(values)


def read_members(
    path: str | os.PathLike[str],
    *,
    columns: Columns | None = None,
    sheet: str | None = None,
    male_code: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Read a list of members from CSV, TSV, text or a workbook, for `jm.value`.

    `jm.value` also takes the path itself. This function is for a file that needs options.

    Args:
        path: The file, with a row a member.
        columns: The file's own name, or the position from 1, for any column that `jm.value`
            takes, such as `{"amount": "Rente"}`.
        sheet: The sheet of a workbook, or the file of a zip.
        male_code: The code for men, such as `"2"`.
        decimal: The decimal mark, `"."` or `","`.
        encoding: The text's encoding, such as `"cp1250"`.
        dayfirst: Whether 01/02/1950 is in February. It is needed only if no date shows that.

    Returns:
        Those columns under their standard names, and any others as they are. The index holds
        the file's row numbers, so that later errors name them.
    """
    members = load_members(path, columns, sheet, male_code, decimal, encoding, dayfirst=dayfirst)
    names = *members.table.layout.labels, *members.table.layout.unused
    frame = pd.DataFrame({name: members.column(name) for name in names})
    if np.abs(members.escalation).max() > _PLAUSIBLE_ESCALATION:  # keep the unit that allowed it
        frame["escalation"] = [f"{100 * rate:.12g}%" for rate in members.escalation]
    return frame.set_axis(members.table.row_numbers)


def load_members(
    source: Source | Members,
    columns: Columns | None = None,
    sheet: str | None = None,
    male_code: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    by: Sequence[str] = (),
    dayfirst: bool | None = None,
) -> Members:
    """`by` names the columns that will group the members, which need no role."""
    if isinstance(source, Members):
        return source
    check_choice("dayfirst", dayfirst, (None, True, False))
    options = Options(dict(columns or {}), male_code=male_code, decimal=decimal, encoding=encoding)
    with each_notice_once():
        table = read_columns(source, _SCHEMA, options, sheet)
        if "age" not in table and "birth_date" not in table:
            problem = (
                f"{table.name} has no columns for age. Name one `age` or `birth_date`, or set "
            )
            raise DataError(Message(problem, column_option("age"), "."))
        table.note_unused(by)
        roles = [role for role in _EMPTY if role in table]
        numbers = {role: np.broadcast_to(empty, len(table)) for role, empty in _EMPTY.items()}
        for role, values in zip(roles, table.numbers(*roles), strict=True):
            numbers[role] = np.where(np.isnan(values), _EMPTY[role], values)
        table.refuse(numbers["start_age"] < 0, "the start age is negative.")
        numbers["start_age"] = np.fmax(numbers["start_age"], numbers["age"])
        sex = table.sexes()
        members = Members(
            table,
            sex,
            table.labels("population") if "population" in table else None,
            _spouse_sexes(table, sex),
            _births(table, numbers, dayfirst),
            **numbers,
        )
    _check(members)
    return members


def _spouse_sexes(table: NamedColumns, sex: pd.Categorical) -> pd.Categorical:
    """The other sex where the cell is empty, and missing where it is unclear."""
    other = sex.rename_categories(_OTHER_SEX)
    if "spouse_sex" not in table:
        return other
    stated, other = (own.set_categories(_OTHER_SEX) for own in (table.sexes("spouse_sex"), other))
    codes = np.where(table.labels("spouse_sex").codes < 0, other.codes, stated.codes)
    return pd.Categorical.from_codes(codes, dtype=other.dtype)


def _births(
    table: NamedColumns, numbers: dict[str, np.ndarray], dayfirst: bool | None
) -> dict[str, Dates]:
    """Dates of birth are read only where an age is lacking."""
    given = [age for age, role in _BIRTH_DATES.items() if role in table]
    needed = [age for age in given if np.isnan(numbers[age]).any()]
    for age in given:
        if not np.isnan(numbers[age]).all():
            notice(f"{table.name}: where there is an {age}, the {_BIRTH_DATES[age]} plays no part.")
    roles = [_BIRTH_DATES[age] for age in needed]
    cells = [table.cells(role) for role in roles]
    dates = read_dates(cells, lambda row, n: table.place(row, roles[n]), dayfirst)
    return dict(zip(needed, dates, strict=True))


def _check(members: Members) -> None:
    unclear = Message("sex is missing or unclear. Write F or M, or set ", Remedy("male_code"), ".")
    members.refuse(members.sex.codes < 0, "the " + unclear)
    members.refuse(members.with_spouse & (members.spouse_sex.codes < 0), "the spouse's " + unclear)
    if members.population is not None:
        members.refuse(members.population.codes < 0, "the population is missing.")
    if not members.births:
        _check_ages(members)
    largest = np.finfo(float).max
    for role, low, high, problem in (
        ("amount", 0, largest, "the amount is missing or negative."),
        ("spouse_amount", 0, largest, "the spouse's amount is negative."),
        ("spouse_probability", 0, 1, "spouse_probability is from 0 to 1, or has its % sign."),
        ("guarantee", 0, _LONGEST_GUARANTEE, "guarantee is the years still certain, such as 5."),
        ("mortality_multiple", *_MULTIPLES, "mortality_multiple is a factor such as 1.2, or 120%."),
    ):
        if role in members.table:
            values = getattr(members, role)
            members.refuse(~((values >= low) & (values <= high)), problem)
    size = np.abs(members.escalation)
    if size.max() > _PLAUSIBLE_ESCALATION:
        stated = members.table.states_unit("escalation")
        members.refuse(
            size > np.where(stated, _LARGEST_ESCALATION, _PLAUSIBLE_ESCALATION),
            "this escalation is implausible. It is a yearly rate, such as 0.02 for 2%. For "
            "percentages, or a true rate of 10-25%, write % in the cells or in the column's name.",
        )
    if len(members) > 3 and np.isclose(2 * members.amount[-1], members.amount.sum(), 1e-9, 0):
        place = members.table.place(len(members) - 1)
        notice(f"{place}: the amount is the sum of all others. If this row is a total, remove it.")
    spouse = members.spouse_amount
    if 0 < spouse.max() <= 1 and np.median(members.amount) > 100:
        notice(
            f"{members.table.name}: spouse_amount is a yearly pension, but these look like shares."
        )


def _check_ages(members: Members) -> None:
    age, spouse_age = members.age, members.spouse_age
    members.refuse(~((age >= 0) & (age <= OLDEST_AGE)), "the age is missing or impossible.")
    members.refuse(members.start_age > np.maximum(age, 110), "the start age is above 110.")
    members.refuse(
        members.with_spouse & ~((spouse_age >= 0) & (spouse_age <= OLDEST_AGE)),
        "the spouse's age is missing or impossible. Give spouse_age or spouse_birth_date.",
    )
