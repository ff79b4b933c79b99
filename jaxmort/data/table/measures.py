"""From the measures that a table has to deaths and person-years, or to rates."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxmort.data.exposure import JANUARY_NOTICE, from_initial, from_january
from jaxmort.data.grid import Grid, grid_difference, make_series
from jaxmort.data.notices import notice
from jaxmort.data.series import Series
from jaxmort.data.table.grids import Grids, lay_out
from jaxmort.data.table.options import Options
from jaxmort.data.table.records import Block
from jaxmort.errors import DataError, listing
from jaxmort.measures.ages import Ages

_NOTICES = {
    "january": JANUARY_NOTICE,
    "mid-year": "Mid-year populations were taken as exposures, one person-year each.",
    "initial": "Initial exposures were made into person-years by taking off half of the deaths.",
    "people": "The populations were taken to be mid-year ones, and so used as exposures. If they "
    'are for 1 January, set exposure_kind="january".',
}
_CHECKED_BELOW_AGE = 90  # above it, real rates pass 1


def to_series(blocks: dict[str, list[Block]], options: Options) -> tuple[Ages, list[Series], bool]:
    """Also says whether the series have counts, rather than rates alone."""
    main = _main_measure(blocks, options)
    has_counts = "exposure" in blocks
    first = lay_out([_in_units(block, main, options) for block in blocks[main]])
    weights = lay_out(blocks["weight"]) if "weight" in blocks else None
    kind = _exposure_kind(blocks["exposure"], options) if has_counts else "central"
    second = first
    if has_counts:
        second = lay_out([_in_units(block, "exposure", options) for block in blocks["exposure"]])
        _require_same_series(first, second)
    if kind == "initial":
        first.ages.require_single("Initial exposure")
    series, shortened = [], []
    for key, grid in first.series.items():
        name, at_risk = " ".join(key), second.series[key]
        if kind == "january" and first.ages == second.ages:
            grid, at_risk = from_january(name, grid, at_risk, at_risk)
            shortened += [name] if len(grid.years) < len(first.series[key].years) else []
        if difference := grid_difference(first.ages, grid, second.ages, at_risk):
            raise _mismatch(first, second, f"for {name}, {difference}", kind)
        deaths, exposures = _counts(name, main, kind, first.ages, grid, at_risk, has_counts)
        series.append(make_series(*key, grid, deaths, exposures, _weights(weights, key, grid)))
    if main != "probability" and (main == "deaths" or options.rates_per is None):
        _check_level(series, first.ages, main, first.name)
    if kind in _NOTICES:
        notice(_NOTICES[kind])
    if shortened:
        notice(f"Last years with no population at their end were left out: {listing(shortened)}.")
    if main == "probability":
        notice("Probabilities q were made into rates by m = -log(1 - q) / n, for groups of n ages.")
    if main != "deaths" and has_counts:
        notice("Deaths were made by multiplying the rates by the exposures.")
    return first.ages, series, has_counts


def _main_measure(blocks: dict[str, list[Block]], options: Options) -> str:
    wanted = [options.values, *options.columns, "deaths", "rate", "probability"]
    usable = {"rate", "probability", *(["deaths"] if "exposure" in blocks else [])} & blocks.keys()
    main = next((measure for measure in wanted if measure in usable), None)
    name = next(iter(blocks.values()))[0].sheet.name
    if main is None and "deaths" in blocks:
        raise DataError(
            f"{name} has deaths but no exposures. Give their file as exposures=, their sheet as "
            'exposure_sheet=, or their column as columns={"exposure": "its name"}.'
        )
    if main is None:
        raise DataError(
            f"{name} has no deaths, rates or probabilities. Give the file of deaths first, or "
            'name their column as columns={"deaths": "its name"}.'
        )
    if spare := sorted(blocks.keys() - {main, "exposure", "weight"}):
        notice(f"{name}: the {main} column was read, and not {listing(spare)}.")
    return main


def _in_units(block: Block, measure: str, options: Options) -> Block:
    where = block.sheet.name
    if measure in ("deaths", "exposure"):
        if "times" not in block.facts:
            return block
        notice(f"{where}: the {measure} values are said to be in thousands, and were multiplied.")
        return dataclasses.replace(block, values=block.values * 1000)
    per = options.rates_per or float(block.facts.get("per", 1))
    if options.rates_per is None and per != 1:
        notice(f"{where}: the values are said to be per {per:,.0f}, and were divided by that.")
    values = block.values / per
    for position in np.flatnonzero((values > 1) & (measure == "probability"))[:1]:
        raise DataError(
            f"{block.place(position)}: {values[position]:g} is not a probability. For values per "
            'thousand set rates_per=1000, and for rates values="rate".'
        )
    return dataclasses.replace(block, values=values)


def _exposure_kind(blocks: Sequence[Block], options: Options) -> str:
    unsaid = {"people": "people", "exposure": "central"}
    kinds = {block.facts.get("kind", unsaid[block.facts["measure"]]) for block in blocks}
    if options.exposure_kind is None and len(kinds) > 1:
        raise DataError(
            f"{blocks[0].sheet.name} has exposures or populations of more than one kind. Choose "
            'one with columns={"exposure": "its name"}, or set exposure_kind=.'
        )
    return options.exposure_kind or kinds.pop()


def _counts(
    name: str, main: str, kind: str, ages: Ages, grid: Grid, at_risk: Grid, has_counts: bool
) -> tuple[np.ndarray, np.ndarray]:
    values = grid.values[0]
    exposures = at_risk.values[0] if has_counts else np.where(grid.present, 1.0, np.nan)
    if main == "deaths":
        return values, from_initial(name, ages, grid, exposures) if kind == "initial" else exposures
    if main == "probability":
        # Certain death, as in an open group, says nothing of the rate.
        values = -np.log1p(-np.where(values < 1, values, np.nan)) / ages.widths[:, None]
        values[-1] = np.nan if ages.open_early else values[-1]
    exposures = exposures / (1 + values / 2) if kind == "initial" else exposures
    return values * exposures, exposures


def _weights(weights: Grids | None, key: tuple[str, str], grid: Grid) -> np.ndarray | None:
    if weights is None:
        return None
    own, span = weights.series.get(key), len(grid.years)
    cells = None if own is None or own.first_year != grid.first_year else own.values[0][:, :span]
    if cells is None or cells.shape != grid.present.shape:
        raise DataError(f"{weights.name}: the weights do not cover the cells of {' '.join(key)}.")
    return cells


def _require_same_series(first: Grids, second: Grids) -> None:
    for key in sorted(first.series.keys() ^ second.series.keys())[:1]:
        having = "deaths" if key in first.series else "exposures"
        problem = f"only the {having} have {' '.join(key)} (populations= and sex= choose series)"
        raise _mismatch(first, second, problem, "central")


def _mismatch(first: Grids, second: Grids, problem: str, kind: str) -> DataError:
    names = " and ".join(dict.fromkeys([first.name, second.name]))
    dated = kind != "january" and "cover" in problem
    hint = ' For 1 January populations, set exposure_kind="january".' if dated else ""
    return DataError(
        f"{names}: deaths and exposures do not match: {problem}. Give both for the same "
        f"cells.{hint}"
    )


def _check_level(series: Sequence[Series], ages: Ages, main: str, name: str) -> None:
    """Refuse values that are in the wrong units, or in each other's place."""
    young = np.array(ages.starts) < _CHECKED_BELOW_AGE
    above = sum(int(((s.deaths > s.exposures) & (s.weights > 0))[young].sum()) for s in series)
    if above <= 0.1 * sum(int((one.weights[young] > 0).sum()) for one in series):
        return
    if main == "deaths":
        raise DataError(
            f"{name}: deaths exceed exposures in {above:,} cells below age {_CHECKED_BELOW_AGE}. "
            "The two may be swapped, or the exposures in thousands."
        )
    raise DataError(
        f"{name}: {above:,} rates below age {_CHECKED_BELOW_AGE} exceed 1. If they are per "
        "thousand, set rates_per=1000; if they are right, set rates_per=1."
    )
