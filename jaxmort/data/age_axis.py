"""From age labels to the age axis."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from jaxmort.data.labels import AgeLabel, age_from_date, parse_age
from jaxmort.data.limits import OLDEST_AGE
from jaxmort.data.notices import notice
from jaxmort.errors import DataError, listing
from jaxmort.kernels.ages import LAST_TABLE_AGE, Ages

Place = Callable[[int], str]  # names a row by its position


def age_axis(labels: Sequence[object], place: Place) -> tuple[Ages, np.ndarray]:
    """The ages that the labels describe, and the row of each label.

    Bare numbers are single ages, unless they step as 0, 1, 5, 10 or by another even width.
    """
    parsed = _adjoined([_checked(label, place, n) for n, label in enumerate(labels)])
    distinct = sorted(set(parsed), key=lambda age: (age.start, age.open, age.end or 0))
    starts = [age.start for age in distinct]
    steps = np.diff([start for start in starts if start != 1 or 2 in starts])
    bare = all(age.end is None for age in distinct)
    width = int(steps[0]) if bare and len(steps) > 1 and (steps == steps[0]).all() else 1
    for age, following in itertools.pairwise(distinct):
        implied = following.start if width > 1 else age.start + 1
        if age.open or following.start != (age.end or implied):
            one, other = parsed.index(age), parsed.index(following)
            raise DataError(
                f"{place(other)}: age {labels[other]} comes next after {labels[one]} "
                f"({place(one)}). Ages must adjoin: remove groups that overlap, and give absent "
                "ages a row of missing values."
            )
    last = distinct[-1]
    end = last.end or last.start + max(width, 1)
    if width > 1:
        closed = f" The last ends at {end - 1}: if it holds all older ages, write {last.start}+."
        notice(
            f"The ages {listing(starts, 4)} were read as the lowest ages of groups."
            + closed * (not last.open and last.start < LAST_TABLE_AGE)
        )
    # Life tables close at 110, so a last age of 110 and 110+ are one thing.
    is_open = last.open or (last.start, end) == (LAST_TABLE_AGE, LAST_TABLE_AGE + 1)
    ages = Ages(tuple(starts), None if is_open else end)
    return ages, np.searchsorted(starts, [age.start for age in parsed])


def label_with_width(age: object, width: float) -> object:
    """The label for a pair from the columns `age` and `age_width`."""
    start = parse_age(age)
    if start is None or not (width >= 1 and (width == np.inf or width % 1 == 0)):
        return f"{age} with width {width:g}"
    return f"{start.start}+" if width == np.inf else f"{start.start} to <{start.start + width:.0f}"


def _checked(label: object, place: Place, position: int) -> AgeLabel:
    age = parse_age(label)
    if age is None and (age := age_from_date(label)) is not None:
        notice(
            f"{place(position)}: the date {label!r} was read as the ages {age.start}-"
            f"{(age.end or 0) - 1}, which spreadsheets turn into it."
        )
    if age is None or max(age.start, (age.end or 0) - 1) > OLDEST_AGE:
        raise DataError(
            f"{place(position)}: {label!r} is not an age. Write ages from 0 to {OLDEST_AGE} "
            "as 65, 1-4 or 110+."
        )
    return age


def _adjoined(ages: list[AgeLabel]) -> list[AgeLabel]:
    """Settle the labels that have two readings: 0-5, 5-10 and "over 90"."""
    ordered = sorted(set(ages), key=lambda age: age.start)
    pairs = [(age.end, after.start) for age, after in itertools.pairwise(ordered) if age.end]
    if pairs and all(end == start + 1 for end, start in pairs):
        ages = [age._replace(end=age.end - 1) if age.end else age for age in ages]
    ends = {age.end or age.start + 1 for age in ages if not age.open}
    return [
        AgeLabel(age.start + (age.start + 1 in ends), None, True) if age.over else age
        for age in ages
    ]
