"""What the user said about a table."""

import dataclasses
from collections.abc import Mapping

from jaxmort.errors import check_choice, listing

LABELS = ("population", "sex", "age", "year")
MEASURES = ("deaths", "exposure", "rate", "probability", "weight")
ROLES = (*LABELS, *MEASURES)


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

    def __post_init__(self) -> None:
        check_choice("values", self.values, (None, "deaths", "rate", "probability"))
        kinds = (None, "central", "initial", "mid-year", "january")
        check_choice("exposure_kind", self.exposure_kind, kinds)
        check_choice("decimal", self.decimal, (None, ".", ","))
        check_choice("dash", self.dash, (None, "missing", "zero"))
        per = self.rates_per
        if per is not None and not (isinstance(per, int | float) and 0 < per < float("inf")):
            raise ValueError(f"rates_per must be a positive number, such as 1000; got {per!r}.")
        unknown = [repr(role) for role in self.columns if role not in ROLES]
        if unknown:
            raise ValueError(
                f"columns has the keys {listing(unknown)}. Its keys must be among "
                f"{', '.join(ROLES)}, and its values the file's own names."
            )
