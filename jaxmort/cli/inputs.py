"""From the options to data, with defaults that suit the models and are stated."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from jaxmort.cli.options import RECENT_YEARS, Selection, flags, separated
from jaxmort.cli.reading import Reading, named_columns
from jaxmort.cli.terminal import Terminal
from jaxmort.models.registry import Entry

if TYPE_CHECKING:
    from jaxmort.data.mortality import MortalityData

Span = tuple[int | None, int | None]
_FEWEST_AGES, _FEWEST_YEARS = 5, 10  # a default that would leave fewer leaves all


def parse_span(flag: str, text: str) -> Span:
    """Both ends count, and None is as far as the data go."""
    if text.strip().lower() == "all":
        return None, None
    match = re.fullmatch(r"\s*(\d{1,4})?\s*([-–:+])?\s*(\d{1,4})?\+?\s*", text)
    low, dash, high = match.groups() if match else (None, None, None)
    if not (low or high) or (high and (not dash or dash == "+" or int(low or 0) > int(high))):
        example = "20-95" if flag == "--ages" else "1960-2000"
        raise ValueError(f"{flag} takes a rising range such as {example}; got {text!r}.")
    high = high if dash else low
    return None if low is None else int(low), None if high is None else int(high)


def parse_years(texts: Sequence[str] | None) -> list[int]:
    for text in separated(texts):
        if not re.fullmatch(r"\d{1,4}", text):
            raise ValueError(f"--last-fit-year takes years, as in 1990,2000; got {text!r}.")
    return sorted({int(text) for text in separated(texts)})


def check_options(source: Path | None, selection: Selection, reading: Reading) -> None:
    """Whatever can be refused before JAX loads."""
    for path in (source, reading.exposures):
        if path is not None and not path.exists():
            raise FileNotFoundError(f"There is no file or folder {path}.")
    for flag, text in (("--ages", selection.ages), ("--years", selection.years)):
        parse_span(flag, "all" if text is None else text)
    named_columns(reading)


def narrow(
    data: "MortalityData",
    selection: Selection,
    entries: Sequence[Entry],
    terminal: Terminal,
    since: int | None = None,
) -> tuple["MortalityData", Selection]:
    """The data to fit, and the selection with its defaults filled in.

    `since` replaces the default first year.
    """
    from jaxmort.data.grid import warn_of_unusable_cells
    from jaxmort.plot.findings import data_line

    defaults = {}
    if selection.ages is None and (span := _default_ages(data, entries)):
        defaults["ages"] = span
    recent = data.years[data.years >= (since or data.years[-1] - RECENT_YEARS + 1)]
    long = any(entry.whole_history for entry in entries)
    if selection.years is None and not long and _FEWEST_YEARS <= len(recent) < len(data.years):
        defaults["years"] = f"{recent[0]}-{recent[-1]}"
    clipped = max(entry.clipped for entry in entries)
    if selection.clip_cohorts is None and clipped and data._ages.single:
        defaults["clip_cohorts"] = clipped
    selection = dataclasses.replace(selection, **defaults)
    whole = f"ages {data._ages} and years {data.years[0]}-{data.years[-1]}"
    ages = _range(parse_span("--ages", selection.ages or "all"), data.ages[0], data.ages[-1])
    years = _range(parse_span("--years", selection.years or "all"), data.years[0], data.years[-1])
    data = data.select(ages=ages, years=years).clip_cohorts(selection.clip_cohorts or 0)
    terminal.say(f"Data: {data_line(data)}")
    if defaults:
        terminal.say(f"Chosen by default: {' '.join(flags(**defaults))} (the source has {whole})")
    warn_of_unusable_cells(data._series)
    return data, selection


def _default_ages(data: "MortalityData", entries: Sequence[Entry]) -> str | None:
    """None if all the ages stay."""
    axis = data._ages
    usable = list(axis.starts)
    if axis.open_early and len(axis) > 1 and not all(entry.open_group for entry in entries):
        usable.pop()
    low, high = max(entry.ages[0] for entry in entries), min(entry.ages[1] for entry in entries)
    suited = [age for age in usable if low <= age <= high]
    kept = suited if len(suited) >= _FEWEST_AGES else usable
    if len(kept) == len(axis):
        return None
    return f"{kept[0]}-{axis.edges[axis.row(kept[-1]) + 1] - 1}"


def _range(span: Span, lowest: int, highest: int) -> range:
    low, high = span
    if low is None:
        low = lowest if high is None else min(lowest, high)
    return range(low, (max(highest, low) if high is None else high) + 1)
