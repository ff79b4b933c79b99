"""What the user said about a table."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from jaxmort.data.labels import SEX_WORDS, plain
from jaxmort.data.limits import OLDEST_AGE, YEAR_LIMITS
from jaxmort.errors import Message, Remedy, as_list, check_choice, check_count, listing

LABELS = ("population", "sex", "age", "year")
MAIN_MEASURES = ("deaths", "rate", "probability", "survivors")  # in order of preference
MEASURES = (*MAIN_MEASURES, "exposure", "weight")
EXPOSURES = ("exposure", "people")  # person-years, and counts of people
YEAR_OPTION = Remedy("table_year", python="year=")  # the command line has other uses for --year

# For each role, the name or the position of a column, or of several.
Columns = Mapping[str, str | int | Sequence[str | int]]


def column_option(role: str, name: object = "its name") -> Remedy:
    return Remedy("columns", {role: name})


@dataclasses.dataclass(frozen=True)
class Options:
    columns: Columns = dataclasses.field(default_factory=dict)
    header: int | Sequence[int] | None = None
    labels: Mapping[Any, Any] = dataclasses.field(default_factory=dict)
    values: str | None = None
    exposure_kind: str | None = None
    rates_per: float | None = None
    male_code: str | None = None
    decimal: str | None = None
    dash: str | None = None
    encoding: str | None = None
    year: int | None = None
    open_age: int | None = None
    offered: Collection[str] | None = None  # the options that the caller takes, if not all

    def __post_init__(self) -> None:
        check_choice("values", self.values, (None, *MAIN_MEASURES))
        kinds = (None, "central", "initial", "mid-year", "january", "december")
        check_choice("exposure_kind", self.exposure_kind, kinds)
        check_choice("decimal", self.decimal, (None, ".", ","))
        check_choice("dash", self.dash, (None, "missing", "zero"))
        if self.year is not None:
            check_count("year", self.year, *YEAR_LIMITS)
        if self.open_age is not None:
            check_count("open_age", self.open_age, 1, OLDEST_AGE)
        per = self.rates_per
        if per is not None and not (isinstance(per, int | float) and 0 < per < float("inf")):
            raise ValueError(f"rates_per must be a positive number, such as 1000; got {per!r}.")
        for line in self.header_lines if self.header != 0 else ():
            check_count("A row of header, counted from 1,", line)
        for _, key in self.given:
            if not isinstance(key, str):
                check_count("A position in columns, counted from 1,", key)

    @property
    def header_lines(self) -> list[int]:
        return [] if self.header is None else as_list("header", self.header)

    @property
    def given(self) -> list[tuple[str, str | int]]:
        """Each role in `columns`, with each of its columns."""
        return [(role, key) for role, keys in self.columns.items() for key in as_list(role, keys)]

    @property
    def roles(self) -> list[str]:
        """Those in `columns`, where `male deaths` counts as `deaths`."""
        return [without_sex(role) for role in self.columns]

    def check_roles(self, known: Collection[str]) -> None:
        if unknown := [repr(role) for role in self.roles if role not in known]:
            raise ValueError(
                f"columns has the keys {listing(unknown)}. Its keys must be among "
                f"{', '.join(known)}, and its values the file's own names or positions."
            )

    def advice(self, wording: Message, otherwise: str = "") -> str:
        """The wording, if the caller takes every option that it names."""
        taken = self.offered is None or all(r.argument in self.offered for r in wording.remedies)
        return wording if taken else otherwise

    def meanings(self, role: str = "") -> dict[str, str]:
        """What `labels` says of any cell, or of the codes in a role's column.

        A number might be a value, so it is replaced only in the column that its meaning fits.
        """
        found = {}
        for key, said in self.labels.items():
            for label, meaning in said.items() if isinstance(said, Mapping) else [(key, said)]:
                fitting = "sex" if plain(meaning) in SEX_WORDS else "age"
                column = key if isinstance(said, Mapping) else fitting
                if role == (column if str(label).isdecimal() else ""):
                    found[plain(label)] = str(meaning)
        return found


def without_sex(role: str) -> str:
    sex, _, measure = str(role).partition(" ")
    return measure if sex in ("female", "male", "total") and measure in MEASURES else role
