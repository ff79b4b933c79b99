"""The members of a pension scheme, read and checked. No message shows more than a row number."""

import dataclasses
import os
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxmort.data.limits import OLDEST_AGE
from jaxmort.data.notices import each_notice_once
from jaxmort.data.table.named_columns import Column, NamedColumns, Schema, Source, read_columns
from jaxmort.data.table.options import Columns, Options
from jaxmort.errors import Message, Remedy

_SCHEMA = Schema(
    "members",
    {
        "sex": Column(needed=True),
        "age": Column("(current|exact) age|age exact", needed=True),
        "amount": Column(
            "((annual|yearly) )?(pension|benefit|annuity|amount)( amount)?|(jahres)?rente|betrag"
            "|montant|importe|bedrag|pensioen",
            "amount",
            needed=True,
        ),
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
    },
    offered=("columns", "sheet", "male_code", "decimal", "encoding"),
    private=True,
    summed="amount",
)
# The first holds unless the file gives the unit, since 0.2 more likely means 0.2% than 20%.
_PLAUSIBLE_ESCALATION, _LARGEST_ESCALATION = 0.1, 0.25


@dataclasses.dataclass(frozen=True, eq=False)
class Members:
    """An array for each role, and the table that they came from."""

    table: NamedColumns
    sex: pd.Categorical
    population: pd.Categorical | None
    age: np.ndarray
    amount: np.ndarray
    start_age: np.ndarray  # the age itself, for a pension in payment
    escalation: np.ndarray

    def __len__(self) -> int:
        return len(self.age)

    def refuse(self, wrong: np.ndarray, problem: str) -> None:
        """Raise an error that names the first row marked as `wrong`, if there is one."""
        self.table.refuse(wrong, problem)

    def column(self, name: str) -> pd.Series:
        """A role's values as they were understood, or any other column as it is."""
        if name not in self.table:
            return self.table.cells(name)
        values = getattr(self, name)
        is_text = isinstance(values, pd.Categorical)
        return pd.Series(values).astype(str) if is_text else pd.Series(values)


def read_members(
    path: str | os.PathLike[str],
    *,
    columns: Columns | None = None,
    sheet: str | None = None,
    male_code: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a list of members from CSV, TSV, text or a workbook, for `jm.value`.

    `jm.value` also takes the path itself. This function is for a file that needs options.

    Args:
        path: The file, with a row a member.
        columns: The file's own name, or the position from 1, for any of `sex`, `age`,
            `amount`, `population`, `start_age` and `escalation`.
        sheet: The sheet of a workbook, or the file of a zip.
        male_code: The code for men, such as `"2"`.
        decimal: The decimal mark, `"."` or `","`.
        encoding: The text's encoding, such as `"cp1250"`.

    Returns:
        Those columns under their standard names, and any others as they are. The index holds
        the file's row numbers, so that later errors name them.
    """
    members = load_members(path, columns, sheet, male_code, decimal, encoding)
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
) -> Members:
    """`by` names the columns that will group the members, which need no role."""
    if isinstance(source, Members):
        return source
    options = Options(dict(columns or {}), male_code=male_code, decimal=decimal, encoding=encoding)
    with each_notice_once():
        table = read_columns(source, _SCHEMA, options, sheet)
        table.note_unused(by)
        numeric = [role for role in table.layout.labels if role not in ("sex", "population")]
        numbers = dict(zip(numeric, table.numbers(*numeric), strict=True))
        sex = table.sexes()
    age, escalation = numbers["age"], numbers.get("escalation", np.zeros(len(table)))
    members = Members(
        table,
        sex,
        table.labels("population") if "population" in table else None,
        age,
        numbers["amount"],
        np.fmax(numbers.get("start_age", age), age),
        np.where(np.isnan(escalation), 0.0, escalation),
    )
    _check(members)
    members.refuse(numbers.get("start_age", age) < 0, "the start age is negative.")
    return members


def _check(members: Members) -> None:
    unclear = "the sex is missing or unclear. Write F or M, or set "
    members.refuse(members.sex.codes < 0, Message(unclear, Remedy("male_code"), "."))
    if members.population is not None:
        members.refuse(members.population.codes < 0, "the population is missing.")
    age, amount = members.age, members.amount
    members.refuse(~((age >= 0) & (age <= OLDEST_AGE)), "the age is missing or impossible.")
    members.refuse(~((amount >= 0) & (amount < np.inf)), "the amount is missing or negative.")
    members.refuse(members.start_age > np.maximum(age, 110), "the start age is above 110.")
    size = np.abs(members.escalation)
    if size.max() > _PLAUSIBLE_ESCALATION:
        stated = members.table.states_unit("escalation")
        members.refuse(
            size > np.where(stated, _LARGEST_ESCALATION, _PLAUSIBLE_ESCALATION),
            "this escalation is implausible. It is a yearly rate, such as 0.02 for 2%. For "
            "percentages, or a true rate of 10-25%, write % in the cells or in the column's name.",
        )
