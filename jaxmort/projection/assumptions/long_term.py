"""Improvements that converge to an assumed rate, by the method of the SOA's Scale MP."""

import dataclasses
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from jaxmort.data.series import SEXES
from jaxmort.errors import DataError, listing
from jaxmort.kernels.ages import LAST_TABLE_AGE, Ages
from jaxmort.measures.probabilities import to_probabilities, to_rates
from jaxmort.measures.surface import MALE_SHARE

T = TypeVar("T")
ByAge = Mapping[int, float]
Points = tuple[tuple[float, float], ...]  # (age, value), joined by straight lines
_MP_2020_TAPER = {62: 1.0, 80: 1.10 / 1.35, 95: 0.40 / 1.35, 115: 0.0}
_LARGEST_RATE, _LARGEST_START = 0.1, 0.5
_NEARBY_AGES, _LARGEST_SPIKE = 7, 0.02  # on each side; and from their median improvement


class _Assumption(NamedTuple):
    """The settings for one sex."""

    rate: float
    taper: Points
    age_period: float
    cohort_period: float
    start: tuple[tuple[int | None, Points], ...]  # by year, or None where they are undated


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class LongTermRate:
    """Yearly improvements in q that move from the model's latest to an assumed rate.

    The improvement at age x, t years after the data end, is the mean of two curves. One keeps to
    the age, and reaches the long-term rate after `age_period` years. The other follows the
    cohort, and takes `cohort_period` years. Each moves by 3u^2 - 2u^3, where u is the share of
    its period that has passed. The defaults are those of the Society of Actuaries' Scale MP-2020.

    Any argument may be a mapping by sex, such as `{"female": 0.0125, "male": 0.015}`.

    Args:
        rate: The long-term fall in q each year, such as 0.015 for 1.5%.
        taper: The share of `rate` that holds at some ages, with straight lines between them,
            such as `{85: 1, 110: 0}`. `{0: 1}` means no taper. By default the whole rate holds
            to age 62, 81% at 80, 30% at 95 and none at 115.
        age_period: The years to convergence along ages.
        cohort_period: The years to convergence along cohorts.
        start: Your own improvements in the data's last year: a number, a mapping by age, or a
            DataFrame of `age` and `improvement` (or `value`), with `sex` and `year` if they
            vary. By default they are the model's own in the first year of its forecast, since
            the last fitted step is mostly that year's weather and influenza.
    """

    _by_sex: tuple[tuple[str, _Assumption], ...]
    _text: str = dataclasses.field(compare=False)

    def __init__(
        self,
        rate: float | Mapping[str, float] = 0.0135,
        *,
        taper: ByAge | Mapping[str, ByAge] | None = None,
        age_period: float | Mapping[str, float] = 10,
        cohort_period: float | Mapping[str, float] = 20,
        start: float | Mapping[Any, Any] | pd.Series | pd.DataFrame | None = None,
    ) -> None:
        if isinstance(start, pd.DataFrame) and "sex" in start:
            start = {str(sex): own for sex, own in start.groupby("sex", observed=True)}
        settings: tuple[dict[str, Any], ...] = (
            _each_sex("rate", rate, _rate),
            _each_sex("taper", taper, _taper),
            _each_sex("age_period", age_period, _period),
            _each_sex("cohort_period", cohort_period, _period),
            _each_sex("start", start, _start),
        )
        sexes = [sex for sex in SEXES if all(sex in setting for setting in settings)]
        by_sex = tuple((sex, _Assumption(*(own[sex] for own in settings))) for sex in sexes)
        shown = [f"rate={rate!r}"]
        shown += [] if taper is None else [f"taper={taper!r}"]
        shown += [] if age_period == 10 else [f"age_period={age_period!r}"]
        shown += [] if cohort_period == 20 else [f"cohort_period={cohort_period!r}"]
        shown += [] if start is None else ["start=..."]
        object.__setattr__(self, "_by_sex", by_sex)
        object.__setattr__(self, "_text", ", ".join(shown))

    def __repr__(self) -> str:
        return f"LongTermRate({self._text})"

    def central_rates(self, rates: np.ndarray, ages: Ages, last_year: int, sex: str) -> np.ndarray:
        """The central forecast of one series under this assumption.

        Args:
            rates: The model's m [age, year]: its last two fitted years, then its forecast.
            ages: The rows of `rates`.
            last_year: The last fitted year.
            sex: The series' sex.

        Returns:
            m [age, year], for the years of the forecast.
        """
        own = self._for_sex(sex)
        # Improvements are in one year's q, so a group counts as a single age: its members' mean.
        single = Ages(tuple(range(ages.starts[0], ages.starts[0] + len(ages))), None)
        q = to_probabilities(rates[:, 1:3], single, MALE_SHARE[sex])
        age = (ages.midpoints - 0.5)[:, None]
        if ages.open_early:
            age[-1] = ages.starts[-1] + np.fmin(1 / rates[-1, 1], LAST_TABLE_AGE) - 0.5
        time = np.arange(1, rates.shape[1] - 1)[None, :]
        if own.start:
            known_ages, latest = np.transpose(_start_in(own.start, last_year))
            cohort_age = age - time
        else:
            known_ages, latest = age[:, 0], _without_spikes(np.nan_to_num(1 - q[:, 1] / q[:, 0]))
            cohort_age = age - time + 1  # the model's improvements are a year later

        def long_term(age: np.ndarray) -> np.ndarray:
            return own.rate * np.interp(age, *np.transpose(own.taper))

        along_ages = _converge(
            np.interp(age, known_ages, latest), long_term(age), time / own.age_period
        )
        along_cohorts = _converge(
            np.interp(cohort_age, known_ages, latest),
            long_term(age + np.maximum(own.cohort_period - time, 0)),
            time / own.cohort_period,
        )
        remaining = np.cumprod(1 - (along_ages + along_cohorts) / 2, axis=1)
        return to_rates(np.minimum(q[:, :1] * remaining, 1.0), single, MALE_SHARE[sex])

    def _for_sex(self, sex: str) -> _Assumption:
        known = dict(self._by_sex)
        if sex not in known:
            raise DataError(
                f"{self!r} has no settings for the sex {sex!r}, which the data have. Add it to "
                "each argument that is given by sex."
            )
        return known[sex]


def _without_spikes(by_age: np.ndarray) -> np.ndarray:
    """A small cohort's noise would be repeated at one age for years, and multiply its rate."""
    padded = np.pad(by_age, _NEARBY_AGES, mode="reflect")
    usual = np.median(np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEARBY_AGES + 1), 1)
    return np.clip(by_age, usual - _LARGEST_SPIKE, usual + _LARGEST_SPIKE)


def _converge(first: np.ndarray, last: np.ndarray, share: np.ndarray) -> np.ndarray:
    share = np.minimum(share, 1.0)
    return first + (last - first) * share**2 * (3 - 2 * share)


def _start_in(start: tuple[tuple[int | None, Points], ...], year: int) -> Points:
    by_year = dict(start)
    points = by_year.get(year, by_year.get(None))
    if points is None:
        raise DataError(
            f"The starting improvements are for {listing(list(by_year))}, and the data end in "
            f"{year}. Give that year's, or drop the year column to use them as they are."
        )
    return points


def _each_sex(name: str, value: Any, read: Callable[[str, Any], T]) -> dict[str, T]:
    if not (isinstance(value, Mapping) and any(isinstance(key, str) for key in value)):
        return dict.fromkeys(SEXES, read(name, value))
    unknown = [repr(key) for key in value if key not in SEXES]
    if unknown:
        raise ValueError(f"{name} is given for {listing(unknown)}. The sexes are {listing(SEXES)}.")
    return {sex: read(name, own) for sex, own in value.items()}


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _rate(name: str, value: Any) -> float:
    if not (_is_number(value) and abs(value) <= _LARGEST_RATE):
        raise ValueError(
            f"{name} is a yearly improvement within {_LARGEST_RATE} of zero, such as 0.015 for "
            f"1.5%; got {value!r}."
        )
    return float(value)


def _period(name: str, value: Any) -> float:
    if not (_is_number(value) and 1 <= value <= 200):
        raise ValueError(f"{name} is a number of years, from 1 to 200; got {value!r}.")
    return float(value)


def _taper(name: str, value: Any) -> Points:
    points = _points(name, _MP_2020_TAPER if value is None else value)
    if not all(0 <= share <= 5 for _, share in points):
        raise ValueError(f"{name} gives shares of the rate, such as {{85: 1, 110: 0}}.")
    return points


def _start(name: str, value: Any) -> tuple[tuple[int | None, Points], ...]:
    if value is None:
        return ()
    by_year: dict[Any, Any] = {None: {0: value} if _is_number(value) else value}
    if isinstance(value, pd.DataFrame):
        column = "improvement" if "improvement" in value else "value"
        if "age" not in value or column not in value:
            raise ValueError(f"{name} needs the columns age and improvement (or value).")
        years = value.groupby("year") if "year" in value else [(None, value)]
        by_year = {year: own.set_index("age")[column] for year, own in years}
    start = tuple((year, _points(name, own)) for year, own in by_year.items())
    if not start or any(abs(own) > _LARGEST_START for _, points in start for _, own in points):
        raise ValueError(f"{name} must hold yearly improvements, such as 0.02 for 2%.")
    return start


def _points(name: str, by_age: Any) -> Points:
    pairs: list[Any] = list(by_age.items()) if isinstance(by_age, Mapping | pd.Series) else []
    if not pairs or not all(_is_number(n) and np.isfinite(n) for pair in pairs for n in pair):
        raise ValueError(f"{name} must map ages to numbers, with none missing.")
    if len(dict(pairs)) < len(pairs):
        raise ValueError(f"{name} has an age twice. Give one population's values.")
    return tuple(sorted((float(age), float(value)) for age, value in pairs))
