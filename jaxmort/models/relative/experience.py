"""The tables of a relative fit: actual against expected deaths, and the fitted ratio."""

from collections.abc import Iterable

import numpy as np
from scipy.special import gammaincinv, ndtri

from jaxmort.data.amounts import DISPERSION, amount_unit, relative_dispersion
from jaxmort.data.panel import Panel
from jaxmort.errors import as_list, check_choice, check_count, check_level
from jaxmort.models.base import Columns, Estimate

_KEYS = ("age", "year")


def actual_expected(
    panel: Panel,
    estimate: Estimate,
    by: str | Iterable[str] | None = _KEYS,
    band: int = 5,
    level: float = 0.95,
) -> list[Columns]:
    """Deaths against those expected at the reference's rates, with exact Poisson intervals.

    Marked shock years count too, since they belong to the experience. By amounts, the interval is
    that of the number of deaths which would vary as much.
    """
    keys = [] if by is None else as_list("by", by)
    for key in keys:
        check_choice("Each of by", key, _KEYS)
    check_count("band", band)
    tail = _tail(level)
    starts = np.array(panel.ages.starts)
    bands = np.flatnonzero(np.diff(starts // band, prepend=-1)) if "age" in keys else np.array([0])
    ends = np.array([*panel.ages.starts, panel.ages.end or np.inf])[[*bands[1:], -1]]
    weights = panel.stack((series.weights for series in panel.series), 0.0)
    expected = estimate.details["expected"]
    counted = (weights > 0) & np.isfinite(expected)

    def total(cells: np.ndarray) -> np.ndarray:
        by_band = np.add.reduceat(np.where(counted, cells, 0.0), bands, 1)
        return by_band if "year" in keys else by_band.sum(2, keepdims=True)

    tables: list[Columns] = []
    sums = map(total, (panel.deaths, expected, expected * dispersions(panel)))
    for series, years, actual, due, variance in zip(panel.series, panel.years, *sums, strict=True):
        rows, columns = np.nonzero(due > 0)
        actual, due, variance = (cells[rows, columns] for cells in (actual, due, variance))
        table = {}
        if "age" in keys:
            table |= {"age": starts[bands][rows], "age_width": (ends - starts[bands])[rows]}
        if "year" in keys:
            table["year"] = years[columns]
        unit, dispersion = amount_unit(series), variance / due
        table |= {"actual": unit * actual, "expected": unit * due, "value": actual / due}
        # The exact interval allows for whole counts. Amounts are not whole, and take Jeffreys'.
        low, high = (0.5, 0.5) if DISPERSION in series.extras else (0.0, 1.0)
        deaths, due = actual / dispersion, due / dispersion
        table["lower"] = np.fmin(gammaincinv(deaths + low, tail), deaths) / due
        table["upper"] = gammaincinv(deaths + high, 1 - tail) / due
        tables.append(table)
    return tables


def dispersions(panel: Panel) -> np.ndarray:
    """[series, age, year]: the variance of each cell's deaths over their mean."""
    return panel.stack(map(relative_dispersion, panel.series), 1.0)


def fitted_ratio(panel: Panel, estimate: Estimate, level: float = 0.95) -> list[Columns]:
    """The fitted rate over the reference's by age, with the spread that simulations give it."""
    own = slice(len(panel.ages))
    log_ratios = estimate.parameters["_log_ratio"][:, own]
    errors = np.linalg.norm(estimate.parameters["_errors"][:, :, own], axis=1)
    margins = ndtri(1 - _tail(level)) * errors
    return [
        {
            "age": np.array(panel.ages.starts),
            "value": np.exp(log_ratio),
            "lower": np.exp(log_ratio - margin),
            "upper": np.exp(log_ratio + margin),
        }
        for log_ratio, margin in zip(log_ratios, margins, strict=True)
    ]


def _tail(level: float) -> float:
    check_level(level)
    return (1 - level) / 2
