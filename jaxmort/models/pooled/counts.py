"""The deaths and exposures of the data and the reference, on one calendar."""

from collections.abc import Sequence

import numpy as np

from jaxmort.extend import Ages, DataError, Message, MortalityData, Panel, Remedy, as_panel
from jaxmort.kernels.pooled.local import Counts

_FEW_SURVIVORS = 100  # the age from which a reference may stop and still fill an open group


def weighted_years(panel: Panel) -> np.ndarray:
    """[series, year]: True for the years in which some cell has weight."""
    return panel.weights.max(1) > 0


def origin_years(panel: Panel) -> np.ndarray:
    """Each series' last year with weight."""
    return panel.last_years - np.argmax(weighted_years(panel)[:, ::-1], axis=1)


def on_calendar(panel: Panel, first_years: np.ndarray | int, width: int) -> Counts:
    """`width` years of each series, from its entry of `first_years`."""
    counts = Counts(*np.zeros((2, len(panel), len(panel.ages), width)))
    starts = first_years - (panel.last_years - panel.width + 1)
    for start in np.unique(starts).tolist():
        first, stop = max(start, 0), min(start + width, panel.width)
        if first < stop:
            rows = starts == start
            weights = panel.weights[rows, :, first:stop]
            for target, cells in zip(counts, (panel.deaths, panel.exposures), strict=True):
                weighted = np.where(weights > 0, weights * cells[rows, :, first:stop], 0.0)
                target[rows, :, first - start : stop - start] = weighted
    return counts


def reference_rows(reference: Ages, ages: Ages) -> np.ndarray:
    """The reference's rows at which each of `ages` starts, and the row after the last."""
    bounds = [*reference.starts, reference.end]
    if ages.end is None and (reference.end or 0) >= _FEW_SURVIVORS:
        bounds[-1] = None
    wanted = [*ages.starts, ages.end]
    if ages.end is not None and reference.end is None and not reference.open_early:
        bounds[-1] = reference.edges[-1]  # 110+ holds little but age 110
    if not set(wanted) <= set(bounds):
        raise DataError(
            Message(
                f"The reference has ages {reference}, which do not sum to the data's, {ages}. "
                "Use a reference that covers them, keep the ages that both have, or give the data "
                "the reference's groups with ",
                Remedy("group_ages", python="group_ages()"),
                ".",
            )
        )
    return np.array([bounds.index(bound) for bound in wanted])


def until(data: MortalityData, year: int) -> MortalityData | None:
    """The years up to this one, or None if there are none."""
    years = data.years
    if years[0] > year:
        return None
    return data if years[-1] <= year else data.select(years=years[years <= year])


def with_reference(
    panel: Panel, reference: MortalityData | None, first_year: int, last_year: int
) -> tuple[Counts, list[tuple[str, str]]]:
    """The panel's series and then the reference's, with each one's population and sex.

    Empty years follow `last_year`, so that the kernels are compiled for few widths.
    """
    years = last_year - first_year + 1
    width = max(-(-years // 16) * 16, 64)
    own, keys = on_calendar(panel, first_year, width), [one.key for one in panel.series]
    # Cut first, so that no later year can decide what counts as a shock.
    earlier = None if reference is None else until(reference, last_year)
    if earlier is None:
        return own, keys
    other = as_panel(earlier, detect_shocks=True)
    rows = reference_rows(other.ages, panel.ages)
    cells = on_calendar(other, first_year, width).take(np.s_[:, : rows[-1]])
    grouped = Counts(*(np.add.reduceat(values, rows[:-1], 1) for values in cells))
    offered = _by_key(grouped, [one.key for one in other.series], {sex for _, sex in keys})
    for row, key in enumerate(keys):
        if key in offered and _same_deaths(own.deaths[row], offered[key].deaths[0]):
            del offered[key]
    deaths, exposures = zip(own, *offered.values(), strict=True)
    return Counts(np.concatenate(deaths), np.concatenate(exposures)), [*keys, *offered]


def _by_key(
    counts: Counts, keys: Sequence[tuple[str, str]], sexes: set[str]
) -> dict[tuple[str, str], Counts]:
    """The series that have data, with the sum of the sexes if the data are of both together."""
    series = {key: counts.take([row]) for row, key in enumerate(keys)}
    for population, _ in keys if "total" in sexes else ():
        women, men = (series.get((population, sex)) for sex in ("female", "male"))
        if women is not None and men is not None:
            both = (women.observed & men.observed)[:, None]
            total = Counts(
                both * (women.deaths + men.deaths), both * (women.exposures + men.exposures)
            )
            series.setdefault((population, "total"), total)
    wanted = {"total"} if sexes == {"total"} else sexes | {"female", "male"}
    return {key: one for key, one in series.items() if key[1] in wanted and one.deaths.any()}


def _same_deaths(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two series of one name are the same population, up to revisions."""
    shared = (one > 0) & (other > 0)
    return bool(shared.any() and np.isclose(one[shared].sum(), other[shared].sum(), rtol=0.02))
