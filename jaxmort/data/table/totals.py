"""Telling ages from their totals, by their labels and by arithmetic."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.data.grid import Place
from jaxmort.data.labels import (
    AgeLabel,
    age_from_date,
    is_open_class,
    is_total,
    is_unknown,
    parse_age,
    without_total,
)
from jaxmort.data.limits import OLDEST_AGE
from jaxmort.data.notices import notice
from jaxmort.data.reconciliation import COUNTS, Ledger
from jaxmort.data.table.refusals import adds_up
from jaxmort.data.table.rows import TOTALS, UNKNOWN, Coded, unreadable
from jaxmort.errors import DataError

_PAST_ALL = 10 * OLDEST_AGE
_UNEXPLAINED = 0.05  # of a total; rounding and unstated ages explain less


class Records(NamedTuple):
    """The values of one measure, in any order."""

    measure: str
    ages: Coded
    values: np.ndarray
    tables: Callable[[], np.ndarray]  # a number for each record's series and year
    place: Place
    row_place: Place


def age_of(label: str) -> AgeLabel | None:
    return parse_age(without_total(label) if is_total(label) else label) or age_from_date(label)


def without_totals(records: Records, ledger: Ledger) -> np.ndarray:
    """Marks the records of ages proper.

    A label that is not understood, or a group that overlaps others, must be shown to be their
    sum. So must a total, but for ages that the table lacks, and slips in a few years.
    """
    codes, labels = records.ages
    spans = [_span(label) for label in labels]
    kept = np.array([span is not None for span in spans])[codes]
    groups = [code for code, span in enumerate(spans) if span and span[1] - span[0] > 1]
    for code in sorted(groups, key=lambda code: np.ptp(spans[code] or ())):
        inside = np.array([_lies_within(span, spans[code]) for span in spans])
        if inside.any():
            kept &= ~_subtotals(records, code, kept & inside[codes], ledger)
    others = [code for code, span in enumerate(spans) if span is None]
    if not others:
        return kept
    unknown = np.array([is_unknown(label) for label in labels])[codes]
    ledger.leave_out(records.measure, UNKNOWN, records.values[unknown])
    for code in others:
        if not is_unknown(labels[code]):
            _leave_out_total(records, code, kept, unknown, ledger)
    return kept


def _span(label: str) -> tuple[int, int] | None:
    """The first age, and the one after the last. An open class with no start lies past all."""
    age = age_of(label)
    if age is None:
        return (_PAST_ALL - 1, _PAST_ALL) if is_open_class(label) else None
    return age.start + age.over, _PAST_ALL if age.open else age.end or age.start + 1


def _lies_within(inner: tuple[int, int] | None, outer: tuple[int, int] | None) -> bool:
    if inner is None or outer is None or inner == outer:
        return False
    return outer[0] <= inner[0] and inner[1] <= outer[1]


def _sums(records: Records, own: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """For each of `own`, the sum of the `parts` in its series and year; NaN if there are none."""
    tables = records.tables()
    parts = parts & ~np.isnan(records.values)
    sums = pd.Series(records.values[parts]).groupby(tables[parts]).sum()
    return sums.reindex(tables[own]).to_numpy()


def _subtotals(records: Records, code: int, parts: np.ndarray, ledger: Ledger) -> np.ndarray:
    """Marks a group's records, except in years that have no finer ages."""
    label = records.ages.labels[code]
    own = np.flatnonzero(records.ages.codes == code)
    values, sums = records.values[own], _sums(records, own, parts)
    repeated = ~np.isnan(sums) & ~np.isnan(values)
    wrong = repeated & ~(adds_up(values, sums) & (records.measure in COUNTS))
    if wrong.any() and not is_total(label):
        first = int(np.argmax(wrong))
        raise DataError(
            f"{records.place(own[first])}: the ages {label} overlap others, and {values[first]:g} "
            f"is not the sum of those ({sums[first]:g}). Ages must adjoin: remove the group, or "
            "its parts."
        )
    if repeated.any():
        notice(
            f"The ages {label} were left out as a subtotal, first at "
            f"{records.row_place(own[np.argmax(repeated)])}."
        )
        ledger.leave_out(records.measure, TOTALS, values[repeated])
    dropped = np.zeros(len(records.values), dtype=bool)
    dropped[own[repeated | np.isnan(values)]] = True
    return dropped


def _leave_out_total(
    records: Records, code: int, ages: np.ndarray, unknown: np.ndarray, ledger: Ledger
) -> None:
    label = records.ages.labels[code]
    own = np.flatnonzero(records.ages.codes == code)
    values, sums = records.values[own], _sums(records, own, ages)
    agrees = adds_up(values, sums) | adds_up(values, _sums(records, own, ages | unknown))
    ledger.leave_out(records.measure, TOTALS, values[~np.isnan(sums)])
    ledger.leave_out(records.measure, "totals with no ages", values[np.isnan(sums)])
    counted = records.measure in COUNTS
    if not is_total(label):
        names_an_age = any(map(str.isdigit, label))
        if names_an_age or not (counted and agrees.all() and np.any(values * sums > 0)):
            raise unreadable(records.row_place(own[np.argmin(agrees)]), "age", label)
        notice(f"{records.row_place(own[0])}: {label!r} is the sum of all ages, and was left out.")
    elif counted and not agrees.all():
        gap = np.where(agrees, 0, values - _sums(records, own, ages | unknown))
        # Each age may be rounded to a whole number.
        far = np.abs(gap) > _UNEXPLAINED * values + np.sqrt(len(records.ages.labels))
        wrong = far & ((values < sums) | _has_every_age(records, ages))
        refused = 2 * wrong.sum() > np.sum(values + sums > 0)
        first = int(np.argmax(wrong if refused else ~agrees))
        problem = (
            f"{records.place(own[first])}: the total is {values[first]:,.10g}, but the ages sum to "
            f"{sums[first]:,.10g}."
        )
        if refused:
            raise DataError(
                f"{problem} If {label!r} is an age group, write its ages. Otherwise correct the "
                "numbers, or remove it."
            )
        notice(f"{problem} Totals that differ: {(~agrees).sum():,}. Some ages may be absent.")


def _has_every_age(records: Records, ages: np.ndarray) -> bool:
    spans = [_span(label) or (1, 1) for label in records.ages.labels]
    whole_life = np.min(spans) == 0 and np.max(spans) == _PAST_ALL
    return bool(whole_life and not np.isnan(records.values[ages]).any())
