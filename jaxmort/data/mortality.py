"""Deaths and exposures for many series."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.data import graduation, reshaping, ungrouping
from jaxmort.data.amounts import DISPERSION, in_amounts, in_units, warn_if_like_amounts
from jaxmort.data.arrays import MortalityArrays, as_arrays
from jaxmort.data.frames import ExposureKind, series_from_arrays, series_from_frame
from jaxmort.data.observed import observed_answers, observed_span
from jaxmort.data.panel import Panel, clipped_weights
from jaxmort.data.plausibility import Origin, checked_series
from jaxmort.data.reconciliation import Reconciliation, reconcile
from jaxmort.data.selection import Names, Numbers, chosen_ages, chosen_names, chosen_years
from jaxmort.data.series import Series
from jaxmort.data.shocks import ShockRule
from jaxmort.errors import DataError, check_count, check_number, listing, whole_numbers, year_spans
from jaxmort.kernels.ages import Ages
from jaxmort.measures.interface import Measures
from jaxmort.measures.queries import Query, Span
from jaxmort.measures.tables import Answer, SeriesKey, report_repairs, series_frame, tabulate
from jaxmort.notebook.summaries import summary_html


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class MortalityData(Measures[pd.DataFrame]):
    """Deaths and central exposures by age and year. Series share their ages but not their years.

    Make one with `read_hmd`, `read_table`, `synthetic`, `from_arrays` or `from_frame`.
    """

    _series: tuple[Series, ...]
    _ages: Ages
    _has_counts: bool = True
    _clipped: int = 0
    _source: str = ""
    _shocks: ShockRule | None = None
    _reconciliation: Reconciliation | None = None  # of the reading

    @classmethod
    def from_arrays(
        cls,
        deaths: ArrayLike,
        exposures: ArrayLike,
        ages: ArrayLike,
        years: ArrayLike,
        *,
        weights: ArrayLike | None = None,
        population: str = "population",
        sex: str = "total",
        exposure: ExposureKind = "central",
    ) -> "MortalityData":
        """One series from age-by-year matrices, with NaN for missing cells.

        Args:
            deaths: A row for each age and a column for each year.
            exposures: The same for person-years.
            ages: Numbers, or labels such as `"1-4"` and `"110+"`.
            years: The calendar years.
            weights: Each cell's weight in a fit. By default, 1.
            population: The series' name.
            sex: `"female"`, `"male"` or `"total"`.
            exposure: With `"initial"`, `exposures` are the lives at the start of each year, and
                half of the deaths are taken off them.

        Returns:
            The data.
        """
        matrices = {"deaths": deaths, "exposures": exposures}
        matrices |= {} if weights is None else {"weights": weights}
        axis, series = series_from_arrays(matrices, ages, years, (population, sex), exposure)
        return assemble([series], axis)

    @classmethod
    def from_frame(
        cls, frame: pd.DataFrame, *, exposure: ExposureKind = "central"
    ) -> "MortalityData":
        """Any number of series from a tidy table.

        Args:
            frame: With the columns `age, year, deaths, exposure`, or `age, year, rate`. Rates
                with an `exposure` become deaths. `population`, `sex`, `weight` and `age_width`
                are optional. So is `dispersion`, which marks experience by amounts.
            exposure: As for `from_arrays`.

        Returns:
            The data.
        """
        ages, series, has_counts = series_from_frame(frame, exposure)
        return assemble(series, ages, has_counts)

    @property
    def series(self) -> tuple[SeriesKey, ...]:
        """Each (population, sex), in the order of every table and array."""
        return tuple(one.key for one in self._series)

    @property
    def ages(self) -> np.ndarray:
        """The lowest age of each row."""
        return np.array(self._ages.starts)

    @property
    def years(self) -> np.ndarray:
        """The years that any series has."""
        return np.unique(np.concatenate([one.years[one.listed] for one in self._series]))

    def select(
        self,
        populations: Names = None,
        sex: Names = None,
        ages: Numbers = None,
        years: Numbers = None,
    ) -> "MortalityData":
        """A part of the data. An argument left out keeps everything.

        Args:
            populations: A name, or several.
            sex: `"female"`, `"male"` or `"total"`, or several.
            ages: Adjoining ages, such as `range(60, 90)`.
            years: Each series keeps those of these that it has.

        Returns:
            The selected data.

        Examples:
            >>> data = jm.synthetic(2).select(sex="male", ages=range(60, 90))
            >>> data.series
            (('synthetic-1', 'male'), ('synthetic-2', 'male'))
        """
        names = set(chosen_names("population", populations, (s.population for s in self._series)))
        series = [one for one in self._series if one.population in names]
        sexes = chosen_names("sex", sex, (one.sex for one in series))
        axis, rows = chosen_ages(self._ages, ages)
        kept = chosen_years([one for one in series if one.sex in sexes], rows, years)
        return self._reshaped(kept, axis)

    def clip_cohorts(self, cohorts: int) -> "MortalityData":
        """Give zero weight to each series' oldest and youngest `cohorts` cohorts.

        The rule stays with the data: after `select`, it applies to the new corners.

        Args:
            cohorts: How many at each end. They have only a few cells each, so 3 is usual.

        Returns:
            The same data, with those weights.
        """
        check_count("cohorts", cohorts, 0)
        if cohorts and not self._ages.single:
            self._ages.require_single("clip_cohorts")
        return dataclasses.replace(self, _clipped=int(cohorts))

    def mark_shocks(
        self,
        years: int | Iterable[int] | None = None,
        half_life: float = 1.5,
        lasting: bool = False,
    ) -> "MortalityData":
        """Mark passing shocks, such as 2020-22, so that they do not steer a forecast.

        Models leave marked years out of their trend and its volatility. The excess of those years
        is then estimated by age, and fades in a forecast that starts from one of them. The rule
        stays with the data: after `select`, shocks are detected again from what is left.

        Args:
            years: The years, of which each series takes those that it has. None detects them,
                for each series apart. An empty list says that there are none.
            half_life: The years in which the last year's excess falls by half.
            lasting: Whether a part of a shock may last. The years are then not left out: the part
                that seems to pass is taken out of their deaths, and models learn from the rest.

        Returns:
            The same data, with the marks. `shocks()` lists them.
        """
        check_number("half_life", half_life, "a number of years, such as 1.5", 0, 1000, closed=True)
        if not isinstance(lasting, bool | np.bool_):
            raise TypeError(f"lasting must be True or False; got {lasting!r}.")
        given = None if years is None else whole_numbers("years", years, "[2020, 2021]", empty=True)
        marked = dataclasses.replace(
            self, _shocks=ShockRule(given, float(half_life), bool(lasting))
        )
        return marked._reshaped(self._series, self._ages)

    def shocks(self) -> pd.DataFrame:
        """The marked shock years.

        Returns:
            `population, sex, year`, with a row for each marked year of each series.
        """
        years = [{"year": np.array(one.shock_years, dtype=int)} for one in self._series]
        return series_frame(self.series, years)

    def pool(self, name: str) -> "MortalityData":
        """Sum the populations into one, for each sex, over the years that they all have.

        Args:
            name: The name of the pooled population.

        Returns:
            One series a sex. A warning names the shared years, if any others were left out.
        """
        self._require_counts("pool")
        return self._reshaped(reshaping.pool(self._series, name), self._ages)

    def group_ages(self, starts: Iterable[int]) -> "MortalityData":
        """Sum deaths and exposures into age groups, the last of which is open.

        Args:
            starts: Each group's lowest age, from the data's lowest. `range(91)` keeps single
                ages, and lowers the open age to 90.

        Returns:
            The grouped data. If the data stop before age 99, the last group ends where they do.
        """
        self._require_counts("group_ages")
        series, ages = reshaping.group_ages(self._series, self._ages, starts)
        return self._reshaped(series, ages).clip_cohorts(self._clipped)

    def ungroup_ages(self) -> "MortalityData":
        """Split age groups into single ages, by the penalised composite link model.

        Each year's deaths and exposures are spread smoothly, and every group keeps its totals.

        Returns:
            The data by single ages. An open group such as 85+ is carried to 110+.

        Examples:
            >>> grouped = jm.synthetic(1).group_ages([0, 1, *range(5, 90, 5)])
            >>> len(grouped.ages), len(grouped.ungroup_ages().ages)
            (19, 111)
        """
        if self._ages.single and not self._ages.open_early:
            return self
        self._require_counts("ungroup_ages")
        return self._reshaped(*ungrouping.ungroup_ages(self._series, self._ages))

    def graduate(
        self,
        by: str | Sequence[str] = "age",
        penalty: float | Sequence[float | None] | None = None,
        *,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Smooth the observed rates by Whittaker and Henderson's method, with Poisson deaths.

        Args:
            by: `"age"` takes each year on its own. `["age", "year"]` smooths both ways, and leaves
                out marked shock years.
            penalty: For each direction, the weight of the squared second differences of log m
                beside the deviance. None chooses it by marginal likelihood.
            level: The chance that a cell's rate lies between its bounds.

        Returns:
            By `age` and `year`, the rate as `value`, its bounds `lower` and `upper`, the
            `log_standard_error`, the penalties, and the effective number of parameters, `edf`.

        Examples:
            >>> data = jm.synthetic(1, ages=range(60, 90), years=range(1990, 2020))
            >>> list(data.graduate().columns[4:])
            ['value', 'lower', 'upper', 'log_standard_error', 'age_penalty', 'edf']
        """
        self._require_counts("graduate")
        return graduation.graduate(self._series, self._ages, by, penalty, level)

    def reconciliation(self) -> pd.DataFrame:
        """The deaths and exposure that the reading found, kept and left out, before any `select`.

        Returns:
            The columns `item, deaths, exposure`, with a row for each reason for leaving out.
        """
        return (self._reconciliation or reconcile(self._series, self._has_counts)).to_frame()

    def to_frame(self) -> pd.DataFrame:
        """The data as a tidy table, which `from_frame` reads back.

        Returns:
            A row a cell: `population, sex, age, year, deaths, exposure, weight`. Data without
            counts have `rate` in place of `deaths` and `exposure`. Age groups, and an open group
            below 110, add `age_width`, which is infinite for the open group. Experience by
            amounts adds `dispersion`, the variance of a cell's deaths over their mean.
        """
        parts, widths = [], self._ages.widths.astype(float)
        widths[-1] = np.inf if self._ages.end is None else widths[-1]
        grouped = self._ages.open_early or not self._ages.single
        for one in map(in_amounts, self._series):
            cells = {"deaths": one.deaths, "exposure": one.exposures}
            cells = cells if self._has_counts else {"rate": one.deaths}
            cells["weight"] = clipped_weights(one, self._clipped).astype(float)
            cells |= {DISPERSION: one.extras[DISPERSION]} if DISPERSION in one.extras else {}
            keys = {"age": self.ages[:, None], "year": one.years[one.listed]}
            part = keys | {name: matrix[:, one.listed] for name, matrix in cells.items()}
            parts.append(part | ({"age_width": widths[:, None]} if grouped else {}))
        return series_frame(self.series, parts)

    def to_arrays(self) -> MortalityArrays:
        """The data as arrays [series, age, year], for the kernels.

        Returns:
            `deaths`, `exposures` and `weights`, with the labels `series`, `ages` and `years`.
            Where a series lacks a year, its counts are NaN and its weights zero.
        """
        if not self._has_counts:
            raise DataError("These data are rates alone, with no deaths or exposures. Use rates().")
        return as_arrays(self._series, self._ages, self._clipped)

    def __len__(self) -> int:
        return len(self._series)

    def __repr__(self) -> str:
        years = self.years
        facts = [f"{len(self)} series", f"ages {self._ages}", f"years {years[0]}-{years[-1]}"]
        facts += [] if self._has_counts else ["rates without counts"]
        facts += [f"{self._clipped} cohorts clipped at each end"] if self._clipped else []
        if marked := {year for one in self._series for year in one.shock_years}:
            facts.append(f"shocks marked in {year_spans(marked)}")
        facts += [self._source] if self._source else []
        lines = [f"MortalityData: {', '.join(facts)}", listing([s.name for s in self._series])]
        lines += self._reconciliation.lines() if self._reconciliation else []
        return "\n  ".join(lines)

    def _repr_html_(self) -> str:
        rows = [
            {
                "years": f"{one.first_year}-{one.last_year}",
                "deaths": f"{np.nansum(one.deaths):,.0f}" if self._has_counts else None,
                "exposure": f"{np.nansum(one.exposures):,.0f}" if self._has_counts else None,
                "unused cells": int((one.weights[:, one.listed] == 0).sum()),
                "shock years": year_spans(one.shock_years),
            }
            for one in map(in_amounts, self._series)
        ]
        return summary_html(repr(self), {}, {"Series": series_frame(self.series, rows)})

    @property
    def _surface_ages(self) -> Ages:
        return self._ages

    @property
    def _spans(self) -> Mapping[str, Span]:
        return {one.name: observed_span(one) for one in self._series}

    def _require_counts(self, subject: str) -> None:
        if not self._has_counts:
            raise DataError(f"{subject} needs deaths and exposures, and these are rates alone.")

    def _panel(self, positions: Sequence[int], width: int) -> Panel:
        series = tuple(self._series[position] for position in positions)
        return Panel(series, self._ages, width, self._has_counts, self._clipped, usual=True)

    def _with_series(self, series: Iterable[Series]) -> "MortalityData":
        return dataclasses.replace(self, _series=tuple(series))

    def _reshaped(self, series: Iterable[Series], ages: Ages) -> "MortalityData":
        """With other cells, and so with the shocks marked anew."""
        series = tuple(in_units(one, ages) for one in series)
        marked = series if self._shocks is None else self._shocks.mark(series, ages)
        return dataclasses.replace(self, _series=marked, _ages=ages)

    def _answers(self, query: Query) -> list[Answer]:
        found = observed_answers(self._series, self._ages, self._has_counts, query)
        report_repairs([one.name for one in self._series], [repairs for _, repairs in found])
        return [answer for answer, _ in found]

    def _answer(self, query: Query, level: float) -> pd.DataFrame:
        return tabulate(query, self.series, self._answers(query))


def assemble(
    series: Sequence[Series],
    ages: Ages,
    has_counts: bool = True,
    source: str = "",
    origin: Origin | None = None,
) -> MortalityData:
    """Check freshly read series. A reader of files gives their `origin`."""
    ordered = checked_series([in_units(one, ages) for one in series], ages, has_counts, origin)
    warn_if_like_amounts(ordered if has_counts else (), ages)
    stated = None if origin is None else reconcile(ordered, has_counts, origin.ledger)
    return MortalityData(ordered, ages, has_counts, _source=source, _reconciliation=stated)


def as_panel(data: MortalityData, *, detect_shocks: bool = False) -> Panel:
    """All series of some data as one panel, for a model that holds data of its own.

    Args:
        data: The data.
        detect_shocks: Whether data without marks have their shock years marked first.

    Returns:
        The panel, as wide as the longest series.
    """
    marked = data.mark_shocks(lasting=True) if detect_shocks and data._shocks is None else data
    return marked._panel(range(len(marked)), max(len(one.listed) for one in marked._series))
