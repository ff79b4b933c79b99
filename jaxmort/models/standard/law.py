"""A law of mortality, fitted to each year on its own."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort import kernels
from jaxmort.extend import (
    Ages,
    Columns,
    DataError,
    Estimate,
    IndexGroup,
    Model,
    Panel,
    RandomWalk,
    Series,
    Status,
    Surface,
    Traits,
    Values,
    check_choice,
    check_count,
    map_series,
)
from jaxmort.models.standard.laws import FORMULAS, outline, textbook_parameters

_YOUNG_HUMP = 45  # the age below which a hump is one of accidents
_KEEP_THE_HUMP = 'Law("heligman_pollard", hump_ages=(15, 35)) keeps the hump among young adults.'
_EMPTY_YEARS = "Years with fewer ages with deaths than the law has parameters have no rates."
_JUMPING_HUMP = (
    "The best fit has its hump among the young in some years and among the old in others, so its "
    f"parameters cannot be projected. {_KEEP_THE_HUMP}"
)


def _pair(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


class Law(Model):
    """A law of mortality with parameters for each year, by Poisson likelihood from several starts.

    One year is enough to fit. With three or more, the parameters follow a random walk with drift.
    `details("parameters")` has each year's A, B, C and so on, where the rate at age x is:

        gompertz           A exp(B x)
        makeham            A exp(B x) + C
        kannisto           A exp(B x) / (1 + A exp(B x))
        siler              A exp(-B x) + C + D exp(E x)
        heligman_pollard   r / (1 + r), r = A^((x + B)^C) + D exp(-E log(x / F)^2) + G H^x

    Args:
        name: One of those five. The last two need ages from 0.
        hump_ages: The lowest and highest F in Heligman and Pollard's law. By default the hump
            goes wherever it fits best, which may be at old ages.

    Examples:
        >>> data = jm.synthetic(1, seed=1, ages=range(60, 90), years=range(1990, 2020))
        >>> list(jm.fit(jm.Law("makeham"), data).details("parameters").columns[2:])
        ['year', 'A', 'B', 'C', 'deviance', 'status', 'at_bound']
    """

    name: Literal["gompertz", "makeham", "kannisto", "siler", "heligman_pollard"]
    hump_ages: tuple[int, int] | None = eqx.field(default=None, kw_only=True, converter=_pair)
    runs_on_numpy: ClassVar[bool] = True

    def __check_init__(self) -> None:
        check_choice("name", self.name, tuple(FORMULAS))
        if self.hump_ages is None:
            return
        if self.name != "heligman_pollard":
            raise ValueError('Only "heligman_pollard" has a hump. Leave out hump_ages.')
        if not isinstance(self.hump_ages, tuple) or len(self.hump_ages) != 2:
            raise ValueError(f"hump_ages is a pair, such as (15, 35); got {self.hump_ages!r}.")
        check_count("The first of hump_ages", self.hump_ages[0], 1, 149)
        check_count("The second of hump_ages", self.hump_ages[1], self.hump_ages[0] + 1, 150)

    @property
    def _bounds(self) -> dict[str, tuple[float, float]]:
        hump = {} if self.hump_ages is None else {"log_F": tuple(np.log(self.hump_ages).tolist())}
        return {**FORMULAS[self.name].bounds, **hump}

    def traits(self, ages: Ages) -> Traits:
        roaming = self.name == "heligman_pollard" and self.hump_ages is None
        return Traits(fills_ages=True, advice=_KEEP_THE_HUMP if roaming else "")

    def check(self, series: Series, ages: Ages) -> None:
        if ages.open_early:  # an open group's rate belongs to no one age
            ages.require_single(repr(self))
        if FORMULAS[self.name].from_birth and (ages.edges[:2] != (0, 1) or ages.starts[-1] < 50):
            raise DataError(
                f"{self!r} describes all of life, so it needs age 0 on its own and ages up to 50 "
                f'at least, and these are {ages}. For adults alone, use Law("makeham").'
            )
        if len(ages) < len(self._bounds):
            raise DataError(f"{self!r} has more parameters than there are ages in {ages}.")

    def estimate(self, panel: Panel) -> Estimate:
        shared = _ages(panel.ages), np.transpose(list(self._bounds.values()))
        cells = panel.deaths, panel.exposures, panel.weights
        fit = map_series(_fit, *cells, shared=shared, name=self.name)
        indices = dict(zip(self._bounds, np.moveaxis(fit.parameters, 2, 0), strict=True))
        fitted = fit.status < Status.TOO_FEW_DATA
        used, some = (panel.weights > 0) & fitted[:, None], fitted.any(1)
        worst = fit.status.max(1, where=fit.status != Status.TOO_FEW_DATA, initial=0)
        deviance = np.where(some, np.nansum(fit.deviance, 1), np.nan)
        statistics = {
            "status": np.where(some, np.minimum(worst, Status.STALLED), Status.TOO_FEW_DATA),
            "iterations": fit.steps.max(1),
            "objective": deviance,
            "deviance": deviance,
            "loglik": np.where(some, fit.loglik, np.nan),
            "n_params": fitted.sum(1) * len(indices),
            "n_obs": used.sum((1, 2)),
        }
        details = {"used": used, "deviance": fit.deviance, "status": fit.status}
        notes = {_EMPTY_YEARS: some & (panel.weights.any(1) & ~fitted).any(1)}
        if "log_F" in indices and self.hump_ages is None:
            humps = np.exp(indices["log_F"])
            notes[_JUMPING_HUMP] = (humps < _YOUNG_HUMP).any(1) & (humps > _YOUNG_HUMP).any(1)
        return Estimate({}, indices, statistics, details, notes)

    def dynamics(self, ages: Ages) -> tuple[IndexGroup, ...]:
        limits = tuple(
            (name, float(low), float(high)) for name, (low, high) in self._bounds.items()
        )
        return (IndexGroup("period", tuple(self._bounds), RandomWalk(), limits=limits),)

    def surface(self, parameters: Values, indices: Values, ages: Ages, years: Array) -> Surface:
        values = [indices[name][None] for name in self._bounds]
        rows = _ages(ages).reshape(-1, *(1,) * (values[0].ndim - 1))
        return Surface(FORMULAS[self.name].rates(values, rows))

    def tables(self) -> Mapping[str, Callable[..., Sequence[Columns]]]:
        return {"parameters": self._parameters}

    def _parameters(self, panel: Panel, estimate: Estimate) -> list[Columns]:
        indices, status = estimate.indices, estimate.details["status"]
        bound = [np.isin(indices[name], ends) for name, ends in self._bounds.items()]
        columns = {
            "year": panel.years,
            **textbook_parameters(indices),
            "deviance": estimate.details["deviance"],
            "status": np.array([code.reason for code in Status], dtype=object)[status],
            "at_bound": np.any(bound, 0),
        }
        fitted = enumerate(status < Status.TOO_FEW_DATA)
        return [{name: cells[row, kept] for name, cells in columns.items()} for row, kept in fitted]


def _ages(ages: Ages) -> np.ndarray:
    """A single age stands at its own number, and a group at the mean of its ages."""
    return ages.midpoints - 0.5


def _fit(
    deaths: Array, exposures: Array, weights: Array, ages: Array, bounds: Array, *, name: str
) -> Any:
    formula = FORMULAS[name]

    def starts(deaths: Array, exposures: Array) -> Array:
        return jnp.array(formula.starts(outline(deaths, exposures, ages)))

    each_year = jax.vmap(starts, 1)(weights * deaths, weights * exposures)
    return kernels.fit_law(formula.rates, deaths, exposures, weights, ages, each_year, bounds)
