"""From the options to data, with defaults that suit the models and are stated."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from jaxmort.cli.options import Selection, flags, separated
from jaxmort.cli.reading import Reading, named_columns
from jaxmort.cli.terminal import Terminal
from jaxmort.models.registry import Entry
from jaxmort.studies.defaults import default_ages, default_clipping, default_years

if TYPE_CHECKING:
    from jaxmort.data.mortality import MortalityData

Span = tuple[int | None, int | None]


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


def parse_numbers(flag: str, texts: Sequence[str] | None, example: str) -> list[int]:
    """Whole numbers and ranges, each once, as given. `5-20/5` is 5, 10, 15 and 20."""
    numbers = []
    for text in separated(texts):
        match = re.fullmatch(r"(\d{1,4})(?:[-–](\d{1,4})(?:/([1-9]\d?))?)?", text)
        span = match and range(int(match[1]), int(match[2] or match[1]) + 1, int(match[3] or 1))
        if not span:
            raise ValueError(f"{flag} takes {example}; got {text!r}.")
        numbers += span
    return list(dict.fromkeys(numbers))


def parse_years(texts: Sequence[str] | None) -> list[int]:
    return sorted(parse_numbers("--last-fit-year", texts, "years, as in 1990,2000"))


def check_options(source: Path | None, selection: Selection, reading: Reading) -> None:
    """Whatever can be refused before JAX loads."""
    require_paths(source, reading.exposures)
    for flag, text in (("--ages", selection.ages), ("--years", selection.years)):
        parse_span(flag, "all" if text is None else text)
    _shock_years(selection)
    _group_starts(selection)
    if selection.half_life is not None and not selection.shocks:
        raise ValueError("--half-life is that of shocks: add --shocks detect, or their years.")
    if selection.lasting and not selection.shocks:
        raise ValueError("--lasting is said of shocks: add --shocks detect, or their years.")
    named_columns(reading)


def require_paths(*paths: Path | None) -> None:
    for path in paths:
        if path is not None and not path.exists():
            raise FileNotFoundError(f"There is no file or folder {path}.")


def _shock_years(selection: Selection) -> list[int] | None:
    """As `mark_shocks` takes them."""
    words = [word.lower() for word in separated(selection.shocks)]
    if words in (["detect"], ["none"]):
        return None if words == ["detect"] else []
    return parse_numbers("--shocks", words, "years, as in 1918,2020-2022, or detect, or none")


def _group_starts(selection: Selection) -> list[int]:
    texts = None if selection.group_ages is None else [selection.group_ages]
    return parse_numbers("--group-ages", texts, "each group's lowest age, as in 0,1,5-90/5")


def narrow(
    data: "MortalityData",
    selection: Selection,
    entries: Sequence[Entry],
    terminal: Terminal,
    since: int | None = None,
) -> tuple["MortalityData", Selection]:
    """The data to fit, and the selection with its defaults filled in.

    `since` replaces the default first year. If any model takes all years, all stay.
    """
    from jaxmort.data.grid import warn_of_unusable_cells
    from jaxmort.findings.tables import data_line

    if selection.pool is not None:
        data = data.pool(selection.pool)
    if starts := _group_starts(selection):
        if min(starts) in data.ages[1:]:  # younger ages belong to no group
            data = data.select(ages=data.ages[data.ages >= min(starts)])
        data = data.group_ages(starts)
    if selection.ungroup_ages:
        data = data.ungroup_ages()
    defaults = {}
    if selection.ages is None and (span := default_ages(data, entries)):
        defaults["ages"] = span_text(span)
    spans = [default_years(data, entry, since) for entry in entries]
    if selection.years is None and None not in spans and (span := spans[0]):
        defaults["years"] = span_text(span)
    if selection.clip_cohorts is None and (clipped := default_clipping(data, entries)):
        defaults["clip_cohorts"] = clipped
    selection = dataclasses.replace(selection, **defaults)
    whole = f"ages {data._ages} and years {data.years[0]}-{data.years[-1]}"
    ages = _range(parse_span("--ages", selection.ages or "all"), data.ages[0], data.ages[-1])
    years = _range(parse_span("--years", selection.years or "all"), data.years[0], data.years[-1])
    data = data.select(ages=ages, years=years).clip_cohorts(selection.clip_cohorts or 0)
    if selection.shocks:
        fading = {} if selection.half_life is None else {"half_life": selection.half_life}
        data = data.mark_shocks(_shock_years(selection), lasting=selection.lasting, **fading)
    terminal.say(f"Data: {data_line(data)}")
    if defaults:
        terminal.say(f"Chosen by default: {' '.join(flags(**defaults))} (the source has {whole})")
    if selection.shocks and _shock_years(selection) != [] and data.shocks().empty:
        terminal.warn(f"{' '.join(flags(shocks=selection.shocks))} marks no year of these data.")
    warn_of_unusable_cells(data._series)
    return data, selection


def span_text(span: range) -> str:
    return f"{span[0]}-{span[-1]}"


def _range(span: Span, lowest: int, highest: int) -> range:
    low, high = span
    if low is None:
        low = lowest if high is None else min(lowest, high)
    return range(low, (max(highest, low) if high is None else high) + 1)
