"""Models whose log rates are a sum of age loadings times indices."""

import abc
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from jaxmort.kernels.arrays import namespace
from jaxmort.measures.ages import Ages
from jaxmort.measures.surface import Surface
from jaxmort.models.base import Model, Values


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


def linear_rates(terms: Predictor, indices: Mapping[str, Any], years: int, out: Any = None) -> Any:
    """Rates [age, path, year] from indices [path, year or cohort]. NumPy can write to `out`."""
    xp = namespace(terms.level, *indices.values())
    ages, paths = len(terms.level), len(next(iter(indices.values())))
    by_year = terms.level.ndim == 2
    # The level joins the product, since a second pass over the cells would cost as much again.
    loadings = xp.stack([xp.zeros(ages) if by_year else terms.level, *terms.period.values()], 1)
    values = xp.stack([xp.ones(paths * years), *(indices[name].ravel() for name in terms.period)])
    in_place = {} if out is None else {"out": out.reshape(ages, -1, copy=False)}
    eta = xp.matmul(loadings, values, **in_place).reshape(ages, paths, years)
    if by_year:
        eta += terms.level[:, None, :]
    for name, loading in terms.cohort.items():
        eta += loading[:, None, None] * _by_cell(indices[name], years)
    in_place = {"out": eta} if xp is np else {}
    return xp.logaddexp(0.0, eta, **in_place) if terms.logit else xp.exp(eta, **in_place)


def _by_cell(index: Any, years: int) -> Any:
    """A cohort index [path, cohort] as [age, path, year]."""
    if isinstance(index, np.ndarray):
        return np.lib.stride_tricks.sliding_window_view(index, years, 1).swapaxes(0, 1)[::-1]
    ages = index.shape[1] - years + 1
    return index[:, np.arange(ages)[::-1, None] + np.arange(years)].swapaxes(0, 1)
