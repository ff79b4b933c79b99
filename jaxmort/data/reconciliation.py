"""The deaths and exposure that a reading found, kept and left out."""

import dataclasses
import threading
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.data.amounts import in_amounts
from jaxmort.data.series import Series

COUNTS = ("deaths", "exposure")
_ROUNDING = 1e-9  # of a long sum, relative to it


class Ledger:
    """What a reader notes as it goes. Measures other than deaths and exposure are passed over."""

    def __init__(self) -> None:
        self.found: dict[str, float] = {}
        self.left_out: dict[str, dict[str, float]] = {name: defaultdict(float) for name in COUNTS}
        self._lock = threading.Lock()  # HMD's populations are read side by side

    def find(self, measure: str, values: ArrayLike) -> None:
        if measure in COUNTS:
            self.found[measure] = self.found.get(measure, 0.0) + _sum(values)

    def leave_out(self, measure: str, reason: str, values: ArrayLike) -> None:
        if measure in COUNTS and (amount := _sum(values)):
            with self._lock:
                self.left_out[measure][reason] += amount


@dataclasses.dataclass(frozen=True)
class Account:
    """One measure. What was found, less what was left out, plus `converted`, was kept."""

    found: float
    left_out: Mapping[str, float]  # by reason
    kept: float
    unweighted: float  # the part of `kept` that no fit uses

    @property
    def converted(self) -> float:
        """What a conversion added, as of populations to person-years or of rates to deaths."""
        change = self.kept + sum(self.left_out.values()) - self.found
        return change if abs(change) > _ROUNDING * self.found else 0.0

    def __str__(self) -> str:
        kept = f"{_shown(self.kept)} kept"
        if self.unweighted:
            kept += f" ({_shown(self.unweighted)} in cells with zero weight)"
        left_out = f"{_shown(sum(self.left_out.values()))} left out"
        if self.left_out:
            reasons = (f"{reason} {_shown(amount)}" for reason, amount in self.left_out.items())
            left_out += f" ({'; '.join(reasons)})"
        parts = [f"{_shown(self.found)} found", kept, left_out]
        if self.converted:
            change = "added" if self.converted > 0 else "taken off"
            parts.append(f"{_shown(abs(self.converted))} {change} by conversion")
        return ", ".join(parts)


@dataclasses.dataclass(frozen=True)
class Reconciliation:
    accounts: Mapping[str, Account]  # none for rates without counts

    def lines(self) -> list[str]:
        stated = [f"{name.capitalize()} as read: {own}" for name, own in self.accounts.items()]
        return stated or ["Rates were read, with no deaths or exposure to count"]

    def to_frame(self) -> pd.DataFrame:
        reasons = dict.fromkeys(reason for own in self.accounts.values() for reason in own.left_out)
        items = ["found", *(f"left out: {reason}" for reason in reasons)]
        items += ["added by conversion", "kept", "kept with zero weight"]
        table = pd.DataFrame({"item": items} | dict.fromkeys(COUNTS, np.nan))
        for name, own in self.accounts.items():
            left_out = [own.left_out.get(reason, 0.0) for reason in reasons]
            table[name] = [own.found, *left_out, own.converted, own.kept, own.unweighted]
        return table


def reconcile(
    series: Sequence[Series], has_counts: bool, ledger: Ledger | None = None
) -> Reconciliation:
    """Where the reader did not count what it found, that is what it kept and left out."""
    ledger = ledger or Ledger()
    accounts = {}
    for name in COUNTS if has_counts else ():
        kept = unweighted = 0.0
        for one in map(in_amounts, series):
            cells = one.deaths if name == "deaths" else one.exposures
            kept += _sum(cells)
            unweighted += _sum(cells[one.weights == 0])
        left_out = dict(ledger.left_out[name])
        found = ledger.found.get(name, 0.0) if ledger.found else kept + sum(left_out.values())
        accounts[name] = Account(found, left_out, kept, unweighted)
    return Reconciliation(accounts)


def _sum(values: ArrayLike) -> float:
    values = np.asarray(values, dtype=float)
    total = float(values.sum())
    return float(np.nansum(values)) if np.isnan(total) else total


def _shown(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 1000 else f"{round(amount, 2):g}"
