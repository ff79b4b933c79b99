"""Discounting, at a flat rate or on a yield curve."""

import dataclasses
import numbers
import os
import re
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from jaxmort.data.labels import words
from jaxmort.data.notices import each_notice_once
from jaxmort.data.table.named_columns import NamedColumns, Source, read_columns
from jaxmort.data.table.schema import Column, Schema
from jaxmort.errors import DataError, check_choice
from jaxmort.measures.interest import as_number, check_interest, is_percentage

Interest = (
    float | Mapping[float, float | str] | Sequence[float | str] | np.ndarray | pd.Series | Source
)
_COMPOUNDED = "(continuous|semi ?annual|annual)(ly)?( compound(ed|ing))?"
_SCHEMA = Schema(
    "The yield curve",
    {
        "term": Column("(term|maturity|duration|years?)( in years| years)?", needed=True),
        "rate": Column(
            f"({_COMPOUNDED} )?(spot |zero |interest )?(rate|yield|interest|spot)s?"
            f"( {_COMPOUNDED})?",
            "rate",
            needed=True,
        ),
        "compounding": Column(),
    },
)
Compounding = Literal["annual", "semiannual", "continuous"]
_COMPOUNDING_WORDS = {
    "continuous": r"continuous(ly)?",
    "semiannual": r"semi ?annual(ly)?|half yearly",
    "annual": r"(?<!semi )annual(ly)?|(?<!half )yearly",
}
_LONGEST = 1000


@dataclasses.dataclass(frozen=True, eq=False)
class YieldCurve:
    """Spot rates: straight between the terms, and flat outside them."""

    terms: np.ndarray
    rates: np.ndarray
    compounding: str = "annual"

    @classmethod
    def of(
        cls, interest: "Interest | YieldCurve", compounding: Compounding | None = None
    ) -> "YieldCurve":
        check_choice("compounding", compounding, (None, *_COMPOUNDING_WORDS))
        if isinstance(interest, YieldCurve):
            return interest
        terms, rates, stated, said = _terms_and_rates(interest)
        if said and compounding and said != compounding:
            raise DataError(
                f"The yield curve says that its compounding is {said}, not {compounding}."
            )
        check_interest(rates.tolist(), stated)
        in_range = ((terms >= 0) & (terms < _LONGEST)).all()
        if not (len(terms) and in_range and len(set(terms.tolist())) == len(terms)):
            raise ValueError("A yield curve needs terms in years from now, each of them once.")
        order = np.argsort(terms)
        return cls(terms[order], rates[order], said or compounding or "annual")

    def spot(self, times: np.ndarray) -> np.ndarray:
        return np.interp(times, self.terms, self.rates)

    def discount(self, times: np.ndarray, shift: float = 0.0) -> np.ndarray:
        """The value now of 1 at each time, with `shift` added to every spot rate."""
        rates = shift + self.spot(times)
        if self.compounding == "continuous":
            return np.exp(-rates * times)
        return (1 + rates * self._period) ** (-times / self._period)

    def durations(self, times: np.ndarray) -> np.ndarray:
        """The share by which each discount factor falls as the spot rates rise."""
        return times / (1 + self.spot(times) * self._period)

    @property
    def _period(self) -> float:
        return {"annual": 1.0, "semiannual": 0.5, "continuous": 0.0}[self.compounding]


def _terms_and_rates(interest: Interest) -> tuple[np.ndarray, np.ndarray, np.ndarray, str | None]:
    """Also says which rates came with their unit, and any compounding that a table states."""
    if isinstance(interest, pd.DataFrame | str | os.PathLike) and not is_percentage(interest):
        with each_notice_once():
            table = read_columns(interest, _SCHEMA)
            terms, rates = table.numbers("term", "rate")
            table.note_unused()
        table.refuse(np.isnan(terms + rates), "the term or the rate is missing.")
        return terms, rates, table.states_unit("rate"), _stated_compounding(table)
    if isinstance(interest, Mapping | pd.Series):
        pairs = list(interest.items())
        if isinstance(interest, pd.Series) and _is_default(interest.index):
            raise ValueError(
                "The yield curve's index counts from 0, so its terms are unclear. Index it by "
                "term and name the index, or give a list for the terms 1, 2, ..."
            )
    else:
        pairs = list(enumerate(np.atleast_1d(np.asarray(interest, dtype=object)), 1))
    stated = np.array([is_percentage(rate) for _, rate in pairs], dtype=bool)
    pairs = [(term, as_number(rate)) for term, rate in pairs]
    if not all(isinstance(n, numbers.Real) and not isinstance(n, bool) for p in pairs for n in p):
        raise ValueError(
            "interest must be a yearly rate such as 0.03, or a yield curve such as "
            f"{{1: 0.02, 30: 0.03}}; got {interest!r}."
        )
    terms, rates = np.array(pairs, dtype=float).reshape(-1, 2).T
    return terms, rates, stated, None


def _stated_compounding(table: NamedColumns) -> str | None:
    """From a column `compounding`, from the name of the rates, or from a title."""
    name = words(table.layout.names[table.layout.labels["rate"]])
    texts = [text for text in (name, *map(words, table.titles)) if "compound" in text]
    texts += [name] if "continuous" in name and name not in texts else []
    if "compounding" in table:
        texts += [words(label) for label in table.labels("compounding").categories]
    found = {
        kind
        for kind, form in _COMPOUNDING_WORDS.items()
        for text in texts
        if re.search(rf"\b({form})\b", text)
    }
    if len(found) > 1:  # "annual rates, continuously compounded"
        found.discard("annual")
    if texts and len(found) != 1:
        raise DataError(
            f"{table.name} speaks of compounding, but not as one of annual, semiannual and "
            "continuous. Convert the rates to one of these, and name it."
        )
    return found.pop() if found else None


def _is_default(index: pd.Index) -> bool:
    return len(index) > 1 and index.name is None and index.equals(pd.RangeIndex(len(index)))
