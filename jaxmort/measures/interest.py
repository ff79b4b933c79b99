"""Which rates of interest are taken, by annuities and by valuations alike."""

import re
from collections.abc import Iterable
from typing import Any

from jaxmort.errors import DataError, check_number

_PLAUSIBLE = (-0.05, 0.2)  # a rate outside these needs its percent sign


def is_percentage(rate: object) -> bool:
    return isinstance(rate, str) and re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+) ?%", rate) is not None


def as_number(rate: Any) -> Any:
    return float(rate.strip("% ")) / 100 if is_percentage(rate) else rate


def check_interest(rates: Iterable[Any], stated: Iterable[bool]) -> None:
    """`stated` marks the rates that came with their unit."""
    for rate, has_unit in zip(rates, stated, strict=True):
        check_number("interest", rate, "a yearly rate, such as 0.03 for 3%", -0.2, 1)
        if not (has_unit or _PLAUSIBLE[0] <= rate <= _PLAUSIBLE[1]):
            raise DataError(
                f"An interest rate of {rate:g} is {100 * rate:g}% a year, which is implausible. "
                f'Write it with its sign: "{rate:g}%", or "{100 * rate:g}%" if that is meant. In a '
                "table, `rate (%)` as the column's name says that all are percentages."
            )
