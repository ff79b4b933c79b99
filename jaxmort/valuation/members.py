"""The members of a pension scheme, read and checked. No message shows more than a row number."""

import dataclasses
import difflib
import os
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxmort.data.labels import parse_sex, plain
from jaxmort.data.limits import OLDEST_AGE
from jaxmort.data.notices import each_notice_once, notice
from jaxmort.data.table.named_columns import NamedColumns, Source, read_named_columns
from jaxmort.data.table.names import label_role, words
from jaxmort.data.table.sexes import read_sexes
from jaxmort.errors import DataError, Message, Remedy, listing

NEEDED = ("sex", "age", "amount")
ROLES = (*NEEDED, "population", "start_age", "escalation")
_NAMES = {
    "age": "(current|exact) age|age exact",
    "amount": "((annual|yearly) )?(pension|benefit|annuity|amount)( amount)?( p a| pa| per year)?"
    "( eur| gbp| usd| chf)?|(jahres)?rente|betrag|montant|importe|bedrag|pensioen",
    "population": "population|country",
    "start_age": "(start(ing)?|retirement|pension|vesting|commencement) age"
    "|normal (retirement|pension) age|nra|npa",
    "escalation": "(pension )?(escalation|indexation|increase)( rate)?( %| percent)?",
}
_LARGEST_ESCALATION = 0.25


@dataclasses.dataclass(frozen=True, eq=False)
class Members:
    """An array for each role, and the table that they came from."""

    table: NamedColumns
    columns: Mapping[str, int]  # of each role in the table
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
        if wrong.any():
            more = int(wrong.sum()) - 1
            others = f" (and {more:,} more)" if more else ""
            raise DataError(f"{self.table.place(int(wrong.argmax()))}{others}: " + problem)

    def column(self, name: str) -> pd.Series:
        """A role's values as they were understood, or any other column as it is."""
        if name in self.columns:
            values = getattr(self, name)
            is_text = isinstance(values, pd.Categorical)
            return pd.Series(values).astype(str) if is_text else pd.Series(values)
        if name not in self.table.headers:
            known = listing([repr(header) for header in self.table.headers], 20)
            raise DataError(f"{self.table.name} has no column {name!r}. It has {known}.")
        return self.table.columns[self.table.headers.index(name)].reset_index(drop=True)


def read_members(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    male_code: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a list of members from CSV, TSV, text or xlsx, for `jm.value`.

    `jm.value` also takes the path itself. This function is for a file that needs options.

    Args:
        path: The file, with a row a member.
        columns: The file's own name for any of `sex`, `age`, `amount`, `population`,
            `start_age` and `escalation`.
        sheet: The sheet of a workbook, or the file of a zip.
        male_code: The code for men, such as `"2"`.
        decimal: The decimal mark, `"."` or `","`.
        encoding: The text's encoding, such as `"cp1250"`.

    Returns:
        Those columns under their standard names, and any others as they are. The index holds
        the file's row numbers, so that later errors name them.
    """
    members = load_members(path, columns, sheet, male_code, decimal, encoding)
    used = members.columns.values()
    others = [name for n, name in enumerate(members.table.headers) if name and n not in used]
    frame = pd.DataFrame({name: members.column(name) for name in (*members.columns, *others)})
    return frame.set_axis(members.table.row_numbers)


def load_members(
    source: Source | Members,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    male_code: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    by: Sequence[str] = (),
) -> Members:
    """`by` names the columns that will group the members, which need no role."""
    if isinstance(source, Members):
        return source
    with each_notice_once():
        table, found = _find_table(source, dict(columns or {}), sheet, encoding, by)
        numeric = [role for role in found if role not in ("sex", "population")]
        read = _numbers(table, [found[role] for role in numeric], decimal)
        numbers = dict(zip(numeric, read, strict=True))
        sex = _sexes(table, found["sex"], male_code)
    escalation = numbers.get("escalation", np.zeros(len(sex)))
    if "escalation" in found and table.in_percent(found["escalation"]):
        escalation = escalation / 100
    members = Members(
        table,
        found,
        sex,
        _labels(table, found["population"]) if "population" in found else None,
        numbers["age"],
        numbers["amount"],
        np.fmax(numbers.get("start_age", numbers["age"]), numbers["age"]),
        np.where(np.isnan(escalation), 0.0, escalation),
    )
    _check(members)
    members.refuse(numbers.get("start_age", numbers["age"]) < 0, "the start age is negative.")
    return members


def _find_table(
    source: Source,
    columns: dict[str, str],
    sheet: str | None,
    encoding: str | None,
    by: Sequence[str],
) -> tuple[NamedColumns, dict[str, int]]:
    unknown = [repr(role) for role in columns if role not in ROLES]
    if unknown:
        raise ValueError(
            f"columns has {listing(unknown)}. Its keys must be among {listing(ROLES)}."
        )

    def is_header(headers: list[str]) -> bool:
        return len(_candidates(headers, columns).keys() & set(NEEDED)) >= 2

    table, *others = read_named_columns(
        source, "members", is_header, "sex, age and amount", sheet, encoding, has_options=True
    )
    if others:
        problem = f"{source} has members on {len(others) + 1} sheets. Choose one with "
        raise DataError(Message(problem, Remedy("sheet"), "."))
    found = _candidates(table.headers, columns)
    for role in ROLES:
        count = len(found.get(role, ()))
        if count > 1 or (not count and role in (*NEEDED, *columns)):
            problem = f"{table.name} has {count or 'no'} columns for {role}. Name one `{role}`, "
            raise DataError(Message(problem, "or set ", Remedy("columns", {role: "NAME"}), "."))
    if not len(table.row_numbers):
        raise DataError(f"{table.name} has no rows.")
    chosen = {role: found[role][0] for role in ROLES if role in found}
    unused = [name for n, name in enumerate(table.headers) if name and n not in chosen.values()]
    unused = [name for name in unused if name not in by]
    if isinstance(source, pd.DataFrame):
        # A frame's other columns are there for `by=`, unless they look like slips of the pen.
        lacking = [role for role in ROLES if role not in chosen]
        unused = [name for name in unused if difflib.get_close_matches(name, lacking, cutoff=0.75)]
    if unused:
        notice(
            f"{table.name}: the columns {listing(list(map(repr, unused)))} play no part in the "
            f"value. Those that can are {listing(ROLES)}."
        )
    return table, chosen


def _candidates(headers: list[str], given: Mapping[str, str]) -> dict[str, list[int]]:
    """The columns that could have each role. A given or standard name outranks the others."""
    names = [words(header) for header in headers]
    taken = {words(name) for name in given.values()}
    found = {}
    for role in ROLES:
        own = [n for n, name in enumerate(names) if name == words(given.get(role, role))]
        if role not in given:
            own = own or [n for n, header in enumerate(headers) if _means(header, role)]
            own = [n for n in own if names[n] not in taken]
        if own:
            found[role] = own
    return found


def _means(header: str, role: str) -> bool:
    if role in ("age", "sex") and label_role(header) == (role, 0):
        return True
    return role in _NAMES and re.fullmatch(_NAMES[role], words(header)) is not None


def _numbers(table: NamedColumns, columns: list[int], decimal: str | None) -> list[np.ndarray]:
    try:
        return table.numbers(columns, decimal)
    except DataError as error:
        place = re.match(r".*?, column (['\"]).*?\1(?=: )", str(error))
    # Raised out here, so that no traceback carries the first error, which shows the cell.
    problem = "this is not a number, or its decimal mark is unclear. Correct it, or set "
    where = place[0] if place else table.name
    raise DataError(Message(f"{where}: ", problem, Remedy("decimal"), "."))


def _labels(table: NamedColumns, column: int) -> pd.Categorical:
    codes, distinct = pd.factorize(table.columns[column])
    return _relabelled(codes, [table.label(label) or None for label in distinct])


def _relabelled(codes: np.ndarray, labels: list[str | None]) -> pd.Categorical:
    """Codes of -1, and labels of None, are missing."""
    return pd.Categorical([*labels, None]).take(codes)


def _sexes(table: NamedColumns, column: int, male_code: str | None) -> pd.Categorical:
    cells = _labels(table, column)
    labels = [str(label) for label in cells.categories]
    codes = (
        ("1", "2") if male_code is None else {plain(label) for label in labels if len(labels) < 3}
    )
    known = [n for n, label in enumerate(labels) if parse_sex(label) or plain(label) in codes]

    def place(position: int) -> str:
        return table.place(int((cells.codes == known[position]).argmax()), column)

    try:
        read = read_sexes([labels[n] for n in known], male_code, place) if known else []
    except DataError:
        read = [parse_sex(labels[n]) for n in known]  # the others are refused by row
    sexes = dict(zip(known, read, strict=True))
    return _relabelled(cells.codes, [sexes.get(n) for n in range(len(labels))])


def _check(members: Members) -> None:
    unclear = "the sex is missing or unclear. Write F or M, or set "
    members.refuse(members.sex.codes < 0, Message(unclear, Remedy("male_code"), "."))
    if members.population is not None:
        members.refuse(members.population.codes < 0, "the population is missing.")
    age, amount = members.age, members.amount
    members.refuse(~((age >= 0) & (age <= OLDEST_AGE)), "the age is missing or impossible.")
    members.refuse(~((amount >= 0) & (amount < np.inf)), "the amount is missing or negative.")
    members.refuse(members.start_age > np.maximum(age, 110), "the start age is above 110.")
    members.refuse(
        np.abs(members.escalation) > _LARGEST_ESCALATION,
        f"escalation is a yearly rate within {_LARGEST_ESCALATION} of zero, such as 0.02 for 2%.",
    )
