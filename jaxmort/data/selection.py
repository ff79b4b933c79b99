"""Choosing series, ages and years."""

from collections.abc import Iterable, Sequence

import numpy as np

from jaxmort.data.series import Series
from jaxmort.errors import DataError, listing, warn, whole_numbers
from jaxmort.kernels.ages import Ages

Names = str | Iterable[str] | None
Numbers = int | Iterable[int] | None


def name_list(wanted: str | Iterable[str]) -> list[str]:
    single = isinstance(wanted, str) or not isinstance(wanted, Iterable)
    return [str(name) for name in ([wanted] if single else wanted)]


def chosen_names(kind: str, wanted: Names, available: Iterable[str]) -> list[str]:
    """The wanted names, or all if None. An unknown one is an error."""
    known = sorted(set(available))
    if wanted is None:
        return known
    names = name_list(wanted)
    unknown = [repr(name) for name in names if name not in known]
    if unknown or not names:
        found = f"Unknown {kind} {listing(unknown)}" if unknown else f"No {kind} was named"
        raise DataError(f"{found}. The data have {listing(known, 60)}.")
    return sorted(set(names))


def chosen_ages(ages: Ages, wanted: Numbers) -> tuple[Ages, slice]:
    if wanted is None:
        return ages, slice(None)
    numbers = _numbers("ages", wanted)
    top = np.inf if ages.open_early else ages.edges[-1]
    unknown = numbers[(numbers < ages.starts[0]) | (numbers >= top)]
    if len(unknown):
        raise DataError(f"Unknown ages {listing(unknown.tolist())}. The data have ages {ages}.")
    rows = np.unique(np.searchsorted(ages.starts, numbers, side="right") - 1)
    if ages.starts[rows[0]] != numbers[0]:
        raise DataError(f"Age {numbers[0]} lies inside a group. Start from a group's lowest age.")
    if np.any(np.diff(rows) > 1):
        raise DataError(
            "The selected ages must adjoin. For ages 20 to 95 write range(20, 96), not (20, 95)."
        )
    stop = int(rows[-1]) + 1
    end = ages.end if stop == len(ages) else ages.starts[stop]
    return Ages(ages.starts[rows[0] : stop], end), slice(int(rows[0]), stop)


def chosen_years(series: Sequence[Series], rows: slice, wanted: Numbers) -> list[Series]:
    """Each series keeps the wanted years that it has."""
    numbers = None if wanted is None else _numbers("years", wanted)
    if isinstance(wanted, tuple) and len(wanted) == 2 and abs(wanted[1] - wanted[0]) > 1:
        first, last = wanted
        warn(
            f"years={wanted} keeps just two years. For the span, write range({first}, {last + 1})."
        )
    cuts = [
        one.cut(rows, one.listed if numbers is None else np.isin(one.years, numbers))
        for one in series
    ]
    empty = [one.name for one, cut in zip(series, cuts, strict=True) if cut is None]
    if len(empty) == len(series):
        first, last = min(s.first_year for s in series), max(s.last_year for s in series)
        raise DataError(f"The data have none of the selected years: they cover {first}-{last}.")
    if empty:
        warn(f"Left out, having none of the selected years: {listing(empty)}.")
    return [cut for cut in cuts if cut is not None]


def _numbers(name: str, wanted: int | Iterable[int]) -> np.ndarray:
    example = "range(20, 96)" if name == "ages" else "range(1960, 2020)"
    try:
        return np.array(whole_numbers(name, wanted, example), dtype=np.int64)
    except OverflowError:
        raise DataError(f"{name} holds a number that is far too large.") from None
    except ValueError as error:
        raise DataError(str(error)) from None
