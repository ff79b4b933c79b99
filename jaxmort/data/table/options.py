"""What the user said about a table."""

import dataclasses
from collections.abc import Mapping

from jaxmort.data.limits import OLDEST_AGE, YEAR_LIMITS
from jaxmort.errors import Remedy, check_choice, check_count, listing

LABELS = ("population", "sex", "age", "year")
MAIN_MEASURES = ("deaths", "rate", "probability", "survivors")  # in order of preference
MEASURES = (*MAIN_MEASURES, "exposure", "weight")
ROLES = (*LABELS, *MEASURES)
EXPOSURES = ("exposure", "people")  # person-years, and counts of people
YEAR_OPTION = Remedy("table_year", python="year=")  # the command line has other uses for --year


def column_option(role: str, name: str = "its name") -> Remedy:
    return Remedy("columns", {role: name})


@dataclasses.dataclass(frozen=True)
class Options:
    columns: Mapping[str, str] = dataclasses.field(default_factory=dict)
    values: str | None = None
    exposure_kind: str | None = None
    rates_per: float | None = None
    male_code: str | None = None
    decimal: str | None = None
    dash: str | None = None
    encoding: str | None = None
    year: int | None = None
    open_age: int | None = None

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
        unknown = [repr(role) for role in self.columns if role not in ROLES]
        if unknown:
            raise ValueError(
                f"columns has the keys {listing(unknown)}. Its keys must be among "
                f"{', '.join(ROLES)}, and its values the file's own names."
            )
