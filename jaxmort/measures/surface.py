"""What a model draws, and what the measures are computed from."""

from typing import Any, NamedTuple

MALE_SHARE = {"female": 0.0, "male": 1.0, "total": 0.5}


class Surface(NamedTuple):
    """Mortality of one series on one path, as arrays of ages by years.

    Attributes:
        rates: Central death rates.
        closed: The same rates again, if they reach the oldest ages and need no closure.
        curves: A survival model's own curves.
        forced: The cells whose rate had to be forced into a valid range.
        excess: The factor by which passing shocks raise the rates, if they hold any.
    """

    rates: Any
    closed: Any = None
    curves: Any = None
    forced: Any = None
    excess: Any = None
