"""From the measures that a table has to deaths and person-years, or to rates."""

import contextlib
import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.data.exposure import JANUARY_NOTICE, from_initial, from_january
from jaxmort.data.grid import Grid, grid_difference, make_series
from jaxmort.data.notices import notice
from jaxmort.data.observed import TABLE_A
from jaxmort.data.plausibility import note_unfinished_year, refuse_long_lives
from jaxmort.data.reconciliation import COUNTS, Ledger
from jaxmort.data.series import Series
from jaxmort.data.table.grids import Grids, lay_out
from jaxmort.data.table.life_table import table_rates
from jaxmort.data.table.names import DERIVED
from jaxmort.data.table.options import MAIN_MEASURES, Options, column_option
from jaxmort.data.table.records import SAMPLE, Block
from jaxmort.data.table.shared_cells import mismatch, shared_ages, shared_years
from jaxmort.data.table.totals import age_of
from jaxmort.errors import DataError, Message, Remedy, listing
from jaxmort.kernels.ages import Ages

_FROM_LIFE_TABLES = ("probability", "survivors")
_HIGHEST = 100  # rate that even a few very ill lives could show
_NOTICES = {
    "january": JANUARY_NOTICE,
    "december": "Populations of 31 December stand for the next 1 January. " + JANUARY_NOTICE,
    "mid-year": "Mid-year populations were taken as exposures, one person-year each.",
    "initial": "Initial exposures were made into person-years by taking off half of the deaths.",
    "people": Message(
        "The populations were taken to be mid-year ones, and so used as exposures. If they are "
        "for 1 January, set ",
        Remedy("exposure_kind", "january"),
        ".",
    ),
    "probability": "Probabilities q were made into rates as a life table relates the two.",
    "survivors": "Survivors l were made into rates by way of q = 1 - l(x + n) / l(x).",
}


class Converted(NamedTuple):
    name: str  # of the files or sheets
    ages: Ages
    series: list[Series]
    main: str  # the measure that gave the mortality
    has_counts: bool
    if_scaled: str  # the advice for rates that are too high


def to_series(blocks: dict[str, list[Block]], options: Options, ledger: Ledger) -> Converted:
    checks = {
        name: own for name, own in blocks.items() if name in DERIVED or "check" in own[0].facts
    }
    blocks = _as_stated({name: own for name, own in blocks.items() if name not in checks}, options)
    main = _main_measure(blocks, options, ledger)
    if main == "probability" and "survivors" in blocks:
        checks["survivors"] = blocks["survivors"]
    has_counts = "exposure" in blocks
    first = second = lay_out([as_fraction(b, main, options) for b in blocks[main]], main, ledger)
    weights = lay_out(blocks["weight"], "weight", ledger) if "weight" in blocks else None
    kind = "central"
    if has_counts:
        second = lay_out(blocks["exposure"], "exposure", ledger)
        kind = _exposure_kind(blocks["exposure"], first, options)
    if kind == "december":
        second = _a_year_later(second)
    january = kind in ("january", "december")
    first, second = shared_years(first, second, january, options.year, ledger)
    first, second = shared_ages(first, second, options.open_age, ledger)
    ages = first.ages
    if kind == "initial":
        ages.require_single("Initial exposure")
    series, beside = [], _beside(checks, ages) if main in _FROM_LIFE_TABLES else {}
    for key, grid in first.series.items():
        name, at_risk = " ".join(key), second.series[key]
        if january:
            grid, at_risk = from_january(name, grid, at_risk, at_risk)
        if difference := grid_difference(ages, grid, ages, at_risk):
            raise mismatch(first, second, f"for {name}, {difference}. Give both for the same cells")
        exposures = at_risk.values[0] if has_counts else np.where(grid.present, 1.0, np.nan)
        values, extras = grid.values[0], {}
        if main in _FROM_LIFE_TABLES:
            given = {
                n: own for n, grids in beside.items() if (own := _on(grids, key, grid)) is not None
            }
            if main == "survivors":
                given[main], values = values, _from_survivors(name, ages, grid)
            values, extras = table_rates(f"{first.name}, {name}", ages, values, given, key[1])
        if kind == "initial" and main == "deaths":
            exposures = from_initial(name, ages, grid, exposures)
        elif kind == "initial":
            exposures = exposures / (1 + values / 2)
        deaths = values if main == "deaths" else values * exposures
        own_weights = _weights(weights, key, grid)
        series.append(make_series(*key, grid, deaths, exposures, own_weights, extras))
    _note_conversions(first, kind, has_counts)
    if main in _FROM_LIFE_TABLES:
        ages, series = _without_empty_age(ages, series)
    if not has_counts and options.rates_per is None:
        refuse_long_lives(series, ages, first.name, int(blocks[main][0].facts.get("per", 1)))
    if main == "deaths":
        note_unfinished_year(series, first.name)
    return Converted(first.name, ages, series, main, has_counts, _likely_unit(blocks[main][0]))


def _beside(checks: dict[str, list[Block]], ages: Ages) -> dict[str, Grids]:
    """A life table's other columns, where they are by the same ages."""
    found = {}
    for measure, blocks in checks.items():
        with contextlib.suppress(DataError):
            found[measure] = lay_out(blocks, measure, Ledger())
    return {measure: grids for measure, grids in found.items() if grids.ages == ages}


def _on(grids: Grids, key: tuple[str, str], grid: Grid) -> np.ndarray | None:
    """A series' values in the cells of `grid`, if it has them all."""
    own = grids.series.get(key)
    if (
        own is None
        or len(own.present) != len(grid.present)
        or not np.isin(grid.years, own.years).all()
    ):
        return None
    return own.in_years(grid.years).values[0]


def _likely_unit(block: Block) -> Message:
    """Advice for values that are too high: the unit in which they would be those of real lives."""
    typical = block.times_lowest()
    advice = Message("No usual unit, such as per thousand, fits them: check which column was read.")
    for per in (per for per in (100, 1000, 100_000) if 0.6 < typical / per < 60):
        advice = Message(
            "If they are per thousand or the like, set ", Remedy("rates_per", per), "."
        )
    if block.facts["measure"] == "rate" and not np.any(block.values[:SAMPLE] > _HIGHEST):
        advice += Message(" If they are right as they stand, set ", Remedy("rates_per", 1), ".")
    return advice


def _as_stated(blocks: dict[str, list[Block]], options: Options) -> dict[str, list[Block]]:
    """`values` overrules the name of the only column that it could mean."""
    held = [measure for measure in MAIN_MEASURES if measure in blocks]
    if options.values is None or options.values in held or len(held) != 1:
        return blocks
    if held[0] in options.roles or (held[0], options.values) == ("survivors", "probability"):
        return blocks
    option, name = Remedy("values", options.values), blocks[held[0]][0].sheet.name
    notice(Message(f"{name}: the {held[0]} column was read as ", option, " says."))
    return {
        options.values if measure == held[0] else measure: own for measure, own in blocks.items()
    }


def _main_measure(blocks: dict[str, list[Block]], options: Options, ledger: Ledger) -> str:
    usable = {*MAIN_MEASURES} - (set() if "exposure" in blocks else {"deaths"})
    if {"rate", "probability"} <= blocks.keys():
        ratios = _deciles(blocks["rate"]) / _deciles(blocks["probability"])
        if ratios.max() > min(10, 20 * ratios.min()):  # as a commutation function M(x) would be
            usable -= {"rate"} - {options.values, *options.roles}
    wanted = [options.values, *options.roles, *MAIN_MEASURES]
    main = next((measure for measure in wanted if measure in usable & blocks.keys()), None)
    name = next(iter(blocks.values()))[0].sheet.name
    if main is None and "deaths" in blocks:
        raise DataError(
            Message(
                f"{name} has deaths but no exposures. Give their file as ",
                Remedy("exposures"),
                ", their sheet as ",
                Remedy("exposure_sheet"),
                ", or their column as ",
                column_option("exposure"),
                ".",
            )
        )
    if main is None:
        raise DataError(
            f"{name} has no deaths, rates or probabilities. Give the file of deaths first, or "
            + Message("name their column as ", column_option("deaths"), ".")
        )
    if spare := sorted(blocks.keys() - {main, "exposure", "weight"}):
        notice(f"{name}: the {main} column was read, and not {listing(spare)}.")
    for block in blocks["deaths"] if "deaths" in spare else ():
        ledger.leave_out("deaths", f"the {main} column was read", block.values)
    return main


def _deciles(blocks: list[Block]) -> np.ndarray:
    values = np.concatenate([own.values / float(own.facts.get("per", 1)) for own in blocks])
    return np.quantile(values[values > 0] if np.any(values > 0) else np.nan, [0.1, 0.5, 0.9])


def as_fraction(block: Block, measure: str, options: Options) -> Block:
    if measure in (*COUNTS, "survivors"):
        return block
    per = options.rates_per or float(block.facts.get("per", 1))
    if options.rates_per is None and per != 1:
        advice = options.advice(Message("If that is wrong, set ", Remedy("rates_per"), "."))
        scaled = f"the values were divided by {per:,.0f}, because of the words"
        notice(scaled, block.sheet.name, block.facts["unit"], advice)
    values = block.values / per
    high = (values > 1) & (measure == "probability")
    if high.any() and (high := high & block.labels["age"].where(age_of)).any():  # not a total
        position = int(np.argmax(high))
        remedy = Message(
            _likely_unit(block), " If they are rates, set ", Remedy("values", "rate"), "."
        )
        problem = f"{block.place(position)}: {values[position]:g} is not a probability. "
        raise DataError(problem + remedy)
    return dataclasses.replace(block, values=values)


def _exposure_kind(blocks: Sequence[Block], first: Grids, options: Options) -> str:
    unsaid = {"people": "people", "exposure": "central"}
    kinds = {block.facts.get("kind", unsaid[block.facts["measure"]]) for block in blocks}
    name = blocks[0].sheet.name
    if options.exposure_kind is None and len(kinds) > 1:
        raise DataError(
            f"{name} has exposures or populations of more than one kind. Choose one with "
            + Message(column_option("exposure"), ", or set ", Remedy("exposure_kind"), ".")
        )
    kind = options.exposure_kind or kinds.pop()
    if first.periods and first.measure == "deaths" and kind != "central":
        raise DataError(
            f"{name}: the deaths are for periods of several years, so they need the person-years "
            "of each period, not one year's population. If these are that, set "
            + Message(Remedy("exposure_kind", "central"), ".")
        )
    return kind


def _a_year_later(grids: Grids) -> Grids:
    series = {
        key: grid._replace(first_year=grid.first_year + 1) for key, grid in grids.series.items()
    }
    open_ages = {
        key: {year + 1: age for year, age in own.items()} for key, own in grids.open_ages.items()
    }
    return grids._replace(series=series, open_ages=open_ages)


def _from_survivors(name: str, ages: Ages, grid: Grid) -> np.ndarray:
    """Probabilities of death, with none at a last age that is not open."""
    alive = grid.values[0]
    rises = np.argwhere(alive[1:] > alive[:-1])
    if len(rises):
        row, column = rises[0]
        raise DataError(
            f"{name}: the survivors rise after age {ages.starts[row]} in {grid.years[column]}, so "
            "they are not a life table's. If they are the lives at risk, set "
            + Message(column_option("exposure"), ".")
        )
    following = np.vstack([alive[1:], np.full(alive.shape[1], np.nan)])
    following[-1] = 0 if ages.end is None else np.nan
    return 1 - following / np.where(alive > 0, alive, np.nan)


def _weights(weights: Grids | None, key: tuple[str, str], grid: Grid) -> np.ndarray | None:
    if weights is None:
        return None
    if (own := _on(weights, key, grid)) is None:
        raise DataError(f"{weights.name}: the weights do not cover the cells of {' '.join(key)}.")
    return own


def _note_conversions(first: Grids, kind: str, has_counts: bool) -> None:
    for conversion in (kind, first.measure):
        if conversion in _NOTICES:
            notice(_NOTICES[conversion])
    if first.measure != "deaths" and has_counts:
        notice("Deaths were made by multiplying the rates by the exposures.")
    if first.periods:
        start, end = min(first.periods)
        notice(f"Each period stands at its middle year, as {start}-{end} at {(start + end) // 2}.")


def _without_empty_age(ages: Ages, series: list[Series]) -> tuple[Ages, list[Series]]:
    if len(ages) == 1 or not all(np.isnan(one.extras[TABLE_A][-1]).all() for one in series):
        return ages, series
    notice(f"Age {ages.starts[-1]} was left out, as it closes the table, which gives no rate.")
    cuts = [one.cut(slice(-1), one.listed) for one in series]
    return Ages(ages.starts[:-1], ages.starts[-1]), [cut for cut in cuts if cut is not None]
