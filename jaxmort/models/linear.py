"""Models whose log rates are a sum of age loadings times indices."""

import abc
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from jaxmort.kernels.arrays import into_new, namespace, overwriting
from jaxmort.measures.ages import Ages
from jaxmort.measures.surface import Surface
from jaxmort.models.base import Arrays, Model, Values


class Predictor(NamedTuple):
    """eta[x, t] = level[x, t] + sum of loading[x] index[t] + sum of loading[x] index[t - x].

    Attributes:
        level: By age, or by age and year.
        period: The loading by age of each period index, under the index's name.
        cohort: The same for each cohort index.
        logit: Whether eta is logit q, with q = 1 - exp(-m). Otherwise it is log m.
    """

    level: Any
    period: Mapping[str, Any]
    cohort: Mapping[str, Any] = MappingProxyType({})
    logit: bool = False


class LinearModel(Model):
    """A model that gives its `predictor` in place of a `surface`.

    Its forecasts and measures then need no compilation.
    """

    @abc.abstractmethod
    def predictor(self, parameters: Values, ages: Ages, years: Array) -> Predictor:
        """The terms of one series for a run of calendar `years`.

        The arguments may be NumPy's arrays or JAX's, so use operators and indexing, or the
        functions of `namespace(years)`.
        """

    def surface(self, parameters: Values, indices: Values, ages: Ages, years: Array) -> Surface:
        one_path = {name: index[None] for name, index in indices.items()}
        terms = self.predictor(parameters, ages, years)
        return Surface(linear_rates(terms, one_path, len(years))[:, 0])

    @property
    def _draws_any_years(self) -> bool:
        return type(self).surface is LinearModel.surface

    def _draw(self, parameters: Any, indices: Arrays, ages: Ages, years: Any) -> Surface:
        if not self._draws_any_years:
            return super()._draw(parameters, indices, ages, years)
        return Surface(linear_rates(self.predictor(parameters, ages, years), indices, len(years)))


def linear_rates(
    terms: Predictor, indices: Mapping[str, Any], years: int, out: np.ndarray | None = None
) -> Any:
    """Rates [age, path, year] from indices [path, year or cohort].

    They are a view of `out` [path, age, year], if it is given.
    """
    xp = namespace(*indices.values()) if indices else namespace(terms.level)
    level = xp.asarray(terms.level)
    ages, paths = len(level), max((len(index) for index in indices.values()), default=1)
    by_year = level.ndim == 2
    # The level joins the product, since a second pass over the cells would cost as much again.
    loadings = xp.array([xp.zeros(ages) if by_year else level, *terms.period.values()])
    values = xp.array([xp.ones((paths, years)), *(indices[name] for name in terms.period)])
    if out is None:
        flat = values.reshape(len(values), -1)
        eta = xp.matmul(loadings.T, flat, **into_new(xp, (ages, paths * years)))
        eta = eta.reshape(ages, paths, years)
    else:
        eta = np.matmul(loadings.T, values.swapaxes(0, 1), out=out).swapaxes(0, 1)
    if by_year:
        eta += level[:, None, :]
    for name, loading in terms.cohort.items():
        eta += xp.asarray(loading)[:, None, None] * _by_cell(indices[name], years)
    rates = xp.exp(eta, **overwriting(eta))
    return xp.log1p(rates, **overwriting(rates)) if terms.logit else rates


def _by_cell(index: Any, years: int) -> Any:
    """A cohort index [path, cohort] as [age, path, year]."""
    if isinstance(index, np.ndarray):
        return np.lib.stride_tricks.sliding_window_view(index, years, 1).swapaxes(0, 1)[::-1]
    ages = index.shape[1] - years + 1
    return index[:, np.arange(ages)[::-1, None] + np.arange(years)].swapaxes(0, 1)
