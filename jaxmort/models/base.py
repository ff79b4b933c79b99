"""What a model must do: estimate, name its dynamics, and draw a surface."""

import abc
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal

import numpy as np
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.errors import DataError
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.gapc.terms import Likelihood
from jaxmort.kernels.survival import Basis
from jaxmort.measures.surface import Surface
from jaxmort.models.deprecated import DeprecatedAttributes
from jaxmort.models.processes.base import Process

Arrays = Mapping[str, np.ndarray]
Values = Mapping[str, Array]
# One series' columns; scalars and arrays are broadcast against each other.
Columns = Mapping[str, Any]


@dataclasses.dataclass(frozen=True)
class Estimate:
    """A model's result for a panel. Every array has the series first, and is saved as it is."""

    parameters: Arrays
    """What `surface` reads. Scalars and vectors by age are reported, unless named `_...`."""
    indices: Arrays
    """Each over the panel's years or cohorts, NaN where it was not estimated."""
    statistics: Arrays
    """One number a series: `status`, the other columns of `summary()`, and any of its own."""
    details: Arrays = dataclasses.field(default_factory=dict)
    """For the model's own tables. `used` [age, year], if present, marks the fitted cells."""
    notes: Arrays = dataclasses.field(default_factory=dict)
    """Each DataWarning's text, and which series it concerns."""
    convergence_notes: Arrays = dataclasses.field(default_factory=dict)
    """The same for each ConvergenceWarning that is not a status."""

    @classmethod
    def join(cls, parts: Sequence["Estimate"]) -> "Estimate":
        """The series of each part in turn. A note that a part lacks concerns none of its series."""
        if len(parts) == 1:
            return parts[0]
        absent = [np.zeros(len(part.statistics["status"]), dtype=bool) for part in parts]

        def joined(own: list[Arrays]) -> Arrays:
            names = dict.fromkeys(name for arrays in own for name in arrays)
            pairs = list(zip(own, absent, strict=True))
            return {n: np.concatenate([a.get(n, none) for a, none in pairs]) for n in names}

        fields = dataclasses.fields(cls)
        return cls(*(joined([getattr(part, f.name) for part in parts]) for f in fields))

    def take(self, rows: Any) -> "Estimate":
        """These series only. A single position gives arrays without the series axis."""
        parts = [getattr(self, field.name) for field in dataclasses.fields(self)]
        return Estimate(*({name: array[rows] for name, array in part.items()} for part in parts))


@dataclasses.dataclass(frozen=True)
class IndexGroup:
    """Indices that one process projects together."""

    name: str
    indices: tuple[str, ...]
    process: Process
    axis: Literal["year", "cohort"] = "year"
    shared: bool = False  # every series gets the same shocks
    exogenous: bool = False  # keeps its process unless `dynamics=` names it
    limits: tuple[tuple[str, float, float], ...] = ()  # an index, and the range its paths keep to
    noise: str | None = None  # a parameter [year, index, index]: the estimates' sampling covariance
    reference: Any = None  # a `Reference`, if these indices follow another fit's paths
    coefficients: tuple[str, ...] = ()  # parameters that the process gets in its `History`


@dataclasses.dataclass(frozen=True, kw_only=True)
class Traits:
    """Facts about a model that the engine needs. The defaults suit most models."""

    needs_counts: bool = True
    """False if it can be fitted to rates alone."""
    likelihood: Likelihood | None = "poisson"
    """How the bootstrap draws deaths; None if new deaths would not reach the estimate."""
    surface_ages: Ages | None = None
    """The rows of the surface, if they go on past the data's."""
    unfitted_years: int = 0
    """How many of a series' first years have no fitted surface."""
    last_year: int | None = None
    """The last year that it can be projected to, if an input such as an offset ends."""
    fills_ages: bool = False
    """Whether its rates hold at end ages that have no data. If not, the closure's curve stands in
    at the oldest of them, and the youngest have no rates."""
    advice: str = ""
    """The likely cause and the remedy, for the warning when its forecasts fail their checks."""
    advice_if_sparse: str = ""
    """More advice, for failures on data with few deaths."""
    advice_if_clipped: str = ""
    """More advice, for failures on data whose clipped cohorts include infants."""
    reference: Any = None
    """The `Reference` whose rates these are a multiple of, if the model rests on another fit."""
    detects_shocks: bool = False
    """Whether `jm.fit` marks the shock years of data that have no marks, with `lasting=True`."""
    refits_copies: bool = False
    """Whether a coupled model's `refit` updates what the series share, and takes many copies of
    them in one panel. If not, the one-year risk calls `estimate` on each path."""
    survival_basis: Basis | None = None
    """For a model of survival itself. Period and hybrid curves are given as `Surface.curves`;
    a fit of cohorts' survival completes the unfinished ones by its central forecast."""

    @property
    def own_curves(self) -> Basis | None:
        """The basis of `Surface.curves`."""
        return None if self.survival_basis == "cohort" else self.survival_basis


class Model(DeprecatedAttributes):
    """A model of mortality. Its fields are its settings, as in a frozen dataclass.

    A subclass must `estimate` parameters, name the `dynamics` of its indices and draw a
    `surface`. The other methods have defaults.
    """

    runs_on_numpy: ClassVar[bool] = False
    """Whether `surface` also takes NumPy's arrays, so that small jobs compile nothing. Indices
    may then come as [path, year or cohort], for rates [age, path, year], and a year may read
    only itself and the year before. A subclass with its own `surface` must say so again."""

    @abc.abstractmethod
    def estimate(self, panel: Panel) -> Estimate:
        """Fit every series of the panel, through `map_series`."""

    @abc.abstractmethod
    def dynamics(self, ages: Ages) -> tuple[IndexGroup, ...]:
        """The indices and their default processes."""

    @abc.abstractmethod
    def surface(self, parameters: Values, indices: Values, ages: Ages, years: Array) -> Surface:
        """Mortality of one series on one path, for any run of calendar `years`, in pure JAX.

        A period index has a value for each year, and a cohort index one for each diagonal of
        `ages` by `years`. In a projection the first year is the last fitted one, and is dropped.
        Set `closed` only if the rates need no Kannisto closure.
        """

    def check(self, series: Series, ages: Ages) -> None:
        """Raise a DataError if the model cannot take this series."""

    def traits(self, ages: Ages) -> Traits:
        """What differs from the usual, for data with these ages."""
        return Traits()

    def coupled(self, series: Sequence[Series]) -> list[list[int]] | None:
        """The positions of each set of series that must be fitted together, if any must."""
        return None

    def tables(self) -> Mapping[str, Callable[..., Sequence[Columns]]]:
        """The tables of `fit.details(name)`: each takes (panel, estimate, **options)."""
        return {}

    def cell_deviances(self, panel: Panel, estimate: Estimate, rates: np.ndarray) -> np.ndarray:
        """Each cell's deviance at the fitted `rates`, signed as observed less fitted."""
        return signed_poisson_deviances(panel, rates)

    def refit(self, panel: Panel, start: Estimate) -> Estimate:
        """`estimate`, for data close to those that gave `start`."""
        return self.estimate(panel)

    def up_to(self, year: int) -> "Model":
        """This model without any data of its own after `year`, for backtests and sweeps."""
        return self

    def portable(self, ages: Ages) -> "Model":
        """A model with the same surface whose fields are plain values, for saving."""
        return self


def surface_ages(model: Model, ages: Ages) -> Ages:
    return model.traits(ages).surface_ages or ages


def signed_poisson_deviances(panel: Panel, rates: np.ndarray) -> np.ndarray:
    """For rates without counts, the squared error of log m stands in for the deviance."""
    expected = panel.exposures * rates
    dying = (panel.deaths > 0) & (expected > 0)
    log_ratio = np.log(np.where(dying, panel.deaths, 1.0) / np.where(dying, expected, 1.0))
    if not panel.has_counts:
        return np.where(dying, log_ratio * np.abs(log_ratio), np.nan)
    deviance = 2 * (panel.deaths * log_ratio - panel.deaths + expected)
    return np.sign(panel.deaths - expected) * panel.weights * np.abs(deviance)


def require_years(model: Model, series: Series, years: int) -> None:
    """Raise a DataError unless a series has enough years.

    Args:
        model: The model that needs them, for the message.
        series: The series.
        years: How many it needs.
    """
    found = int(series.listed.sum())
    if found < years:
        raise DataError(
            f"{model!r} needs at least {years} years, and {series.name} has {found}. "
            "Select more years, or leave the series out."
        )


def fill_gaps(values: np.ndarray) -> np.ndarray:
    """Replace NaN along the last axis: linearly between known values, else by the nearest.

    Args:
        values: Any NumPy array.

    Returns:
        The array with its gaps filled. A row with no known value stays NaN.
    """
    known = np.isfinite(values)
    if known.all():
        return values
    size = values.shape[-1]
    position = np.arange(size)
    before = np.maximum.accumulate(np.where(known, position, -1), -1)
    after = np.minimum.accumulate(np.where(known, position, size)[..., ::-1], -1)[..., ::-1]
    before, after = np.where(before < 0, after, before), np.where(after == size, before, after)
    low, high = (np.take_along_axis(values, end.clip(0, size - 1), -1) for end in (before, after))
    return low + (high - low) * (position - before) / np.maximum(after - before, 1)
