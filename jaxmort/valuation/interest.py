"""Discounting, at a flat rate or on a yield curve."""

import dataclasses
import numbers
import os
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxmort.data.table.named_columns import Source, read_named_columns
from jaxmort.data.table.names import words
from jaxmort.errors import DataError

Interest = float | Mapping[float, float] | Sequence[float] | np.ndarray | pd.Series | Source
_TERM = r"(term|maturity|duration|years?)( in years| years)?"
_RATE = r"(spot |zero |interest )?(rate|yield|interest|spot)s?( %| percent)?"
_LOWEST, _HIGHEST, _LONGEST = -0.2, 1.0, 1000


@dataclasses.dataclass(frozen=True, eq=False)
class YieldCurve:
    """Spot rates with yearly compounding: straight between the terms, and flat outside them."""

    terms: np.ndarray
    rates: np.ndarray

    @classmethod
    def of(cls, interest: "Interest | YieldCurve") -> "YieldCurve":
        if isinstance(interest, YieldCurve):
            return interest
        terms, rates = _terms_and_rates(interest)
        wrong = ~((rates > _LOWEST) & (rates < _HIGHEST))
        if wrong.any():
            raise ValueError(
                f"interest is a yearly rate, such as 0.03 for 3%; got {rates[wrong][0]:g}."
            )
        in_range = ((terms >= 0) & (terms < _LONGEST)).all()
        if not (len(terms) and in_range and len(set(terms.tolist())) == len(terms)):
            raise ValueError("A yield curve needs terms in years from now, each of them once.")
        order = np.argsort(terms)
        return cls(terms[order], rates[order])

    def spot(self, times: np.ndarray) -> np.ndarray:
        return np.interp(times, self.terms, self.rates)

    def discount(self, times: np.ndarray, shift: float = 0.0) -> np.ndarray:
        """The value now of 1 at each time, with `shift` added to every spot rate."""
        return (1 + shift + self.spot(times)) ** -times


def _terms_and_rates(interest: Interest) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(interest, pd.DataFrame | str | os.PathLike):
        return _read_curve(interest)
    if isinstance(interest, Mapping | pd.Series):
        pairs = list(interest.items())
        if isinstance(interest, pd.Series) and _is_default(interest.index):
            raise ValueError(
                "The yield curve's index counts from 0, so its terms are unclear. Index it by "
                "term and name the index, or give a list for the terms 1, 2, ..."
            )
    else:
        pairs = list(enumerate(np.atleast_1d(np.asarray(interest, dtype=object)), 1))
    if not all(isinstance(n, numbers.Real) and not isinstance(n, bool) for p in pairs for n in p):
        raise ValueError(
            "interest must be a yearly rate such as 0.03, or a yield curve such as "
            f"{{1: 0.02, 30: 0.03}}; got {interest!r}."
        )
    terms, rates = np.array(pairs, dtype=float).reshape(-1, 2).T
    return terms, rates


def _is_default(index: pd.Index) -> bool:
    return len(index) > 1 and index.name is None and index.equals(pd.RangeIndex(len(index)))


def _read_curve(source: Source) -> tuple[np.ndarray, np.ndarray]:
    def columns(headers: list[str]) -> list[list[int]]:
        names = [words(header) for header in headers]
        return [[n for n, own in enumerate(names) if re.fullmatch(p, own)] for p in (_TERM, _RATE)]

    def is_header(headers: list[str]) -> bool:
        return all(len(found) == 1 for found in columns(headers))

    table, *others = read_named_columns(source, "The yield curve", is_header, "term and rate")
    if others:
        raise DataError(f"{source} holds more than one yield curve. Keep one sheet.")
    (term,), (rate,) = columns(table.headers)
    terms, rates = table.numbers([term, rate])
    return terms, rates / 100 if table.in_percent(rate) else rates
