"""Models whose log rates are a sum of age loadings times indices."""

import abc
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

from jaxtyping import Array

from jaxmort.kernels.ages import Ages
from jaxmort.kernels.arrays import (
    by_cell,
    by_row,
    log1p,
    namespace,
    outer_sum,
    overwriting,
    sliding_windows,
)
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

    Its small jobs then need no compilation.
    """

    runs_on_numpy: ClassVar[bool] = True

    @property
    def is_linear(self) -> bool:
        """Whether `surface` adds nothing to `predictor`. Quantiles then follow a lone index's."""
        return type(self).surface is LinearModel.surface

    @abc.abstractmethod
    def predictor(self, parameters: Values, ages: Ages, years: Array) -> Predictor:
        """The terms of one series for a run of calendar `years`.

        The arguments may be NumPy's arrays or JAX's, so use operators and indexing, or the
        functions of `namespace(years)`.
        """

    def surface(self, parameters: Values, indices: Values, ages: Ages, years: Array) -> Surface:
        return Surface(linear_rates(self.predictor(parameters, ages, years), indices, years))


def linear_rates(terms: Predictor, indices: Mapping[str, Any], years: Any) -> Any:
    """Rates [age, ..., year] from indices [..., year or cohort]."""
    xp = namespace(years, terms.level, *indices.values())
    level = xp.asarray(terms.level)
    paths = next((index.shape[:-1] for index in indices.values()), ())
    # The level joins the product, since a second pass over the cells would cost as much again.
    eta = outer_sum(
        [
            level if level.ndim == 1 else xp.zeros(len(level)),
            *map(xp.asarray, terms.period.values()),
        ],
        [xp.ones((*paths, len(years))), *(indices[name] for name in terms.period)],
    )
    if level.ndim == 2:
        eta += by_cell(level, eta)
    for name, loading in terms.cohort.items():
        eta += by_row(xp.asarray(loading), eta) * sliding_windows(indices[name], len(years))
    rates = xp.exp(eta, **overwriting(eta))
    return log1p(rates) if terms.logit else rates
