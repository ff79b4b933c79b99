"""A fit as a reference: which of its series a population takes, and under what names."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from jaxmort.data.mortality import MortalityData
from jaxmort.data.series import Series
from jaxmort.errors import DataError, listing
from jaxmort.kernels.ages import Ages
from jaxmort.measures.surface import Surface
from jaxmort.models.base import Arrays, IndexGroup, Model, surface_ages

_PUBLIC, _HIDDEN = "reference.", "_reference."


class ReferenceTerms(NamedTuple):
    """What draws one series of a reference over a run of years, which need not be its own."""

    parameters: Arrays
    indices: Arrays  # estimated, and centrally projected past the reference's last year
    status: int
    surface: Surface  # what they give, [age, 1, year]


@runtime_checkable
class ReferenceFit(Protocol):
    """The part of `Fit` that is needed here. `Fit` itself lies in a higher layer."""

    @property
    def model(self) -> Model: ...

    @property
    def data(self) -> MortalityData: ...

    def _up_to(self, year: int) -> "ReferenceFit": ...

    def _reference_terms(self, position: int, years: np.ndarray) -> ReferenceTerms: ...

    def _shock_ratios(self, position: int, years: np.ndarray) -> np.ndarray: ...


@dataclasses.dataclass(frozen=True)
class Reference:
    """A fit that another model rests on, as `jm.Relative` does.

    That model names it in its `Traits`, gives `borrowed_groups()` among its dynamics, and keeps
    what `borrow` returns in its estimate. Its `surface` gets those back through `restore`. The
    engine then gives it the reference's own paths, long-term rate and one-year risk.

    Attributes:
        fit: The result of `jm.fit`.
    """

    fit: ReferenceFit

    @property
    def ages(self) -> Ages:
        """The rows of its surface."""
        return surface_ages(self.fit.model, self.fit.data._ages)

    @property
    def groups(self) -> tuple[IndexGroup, ...]:
        """Its indices, under their own names."""
        return self.fit.model.dynamics(self.fit.data._ages)

    @property
    def is_given(self) -> bool:
        """Whether it is a table that no data steer, which holds for any year and is never refit."""
        return not self.groups

    def first_year(self, series: Series) -> int:
        """From which it has rates for this series."""
        return 0 if self.is_given else self.fit.data._series[self.position(series)].first_year

    def position(self, series: Series) -> int:
        """Its series of the same sex; among several, that of the same population."""
        keys = self.fit.data.series
        alike = [position for position, (_, sex) in enumerate(keys) if sex == series.sex]
        if len(alike) == 1:
            return alike[0]
        if self.is_given and [sex for _, sex in keys] == ["total"]:
            return 0
        if series.key in keys:
            return keys.index(series.key)
        if not alike:
            sexes = listing(sorted({sex for _, sex in keys}))
            raise DataError(
                f"{series.name} needs a reference of the sex {series.sex!r}, and this one has only "
                f"{sexes}. Fit the reference to that sex too, or leave the series out."
            )
        raise DataError(
            f"The reference has {len(alike)} populations of the sex {series.sex!r} "
            f"({listing([keys[position][0] for position in alike])}), and none is named "
            f"{series.population!r}. Fit it to one population or to their pool, or give the data "
            "the name of the one to use."
        )

    def last_year(self, series: Series) -> int:
        """The last year with data, of this series or of any reference behind it."""
        theirs = self.fit.data._series[self.position(series)]
        behind = self.fit.model.traits(self.fit.data._ages).reference
        return max(
            series.last_year, theirs.last_year if behind is None else behind.last_year(theirs)
        )

    def terms(self, series: Series, years: np.ndarray) -> ReferenceTerms:
        """Its parameters, indices and usual rates for this series, over a run of years."""
        return self.fit._reference_terms(self.position(series), years)

    def shock_ratios(self, series: Series, years: np.ndarray) -> np.ndarray:
        """[age, year]: what its marked shocks multiply those rates by."""
        return self.fit._shock_ratios(self.position(series), years)

    def up_to(self, year: int) -> ReferenceFit:
        """The fit, made again without the years after this one."""
        return self.fit if self.is_given else self.fit._up_to(year)

    def borrowed_groups(self) -> list[IndexGroup]:
        """Its groups as a relative model declares them."""
        return [
            dataclasses.replace(
                group,
                name=_PUBLIC + group.name,
                indices=tuple(_borrowed_name(group, name) for name in group.indices),
                limits=(),
                noise=None,
                reference=self,
            )
            for group in self.groups
        ]

    def original(self, borrowed: str) -> tuple[IndexGroup, str]:
        """The group and own name of a borrowed index, to which an ensemble may add a prefix."""
        found = [
            (group, name)
            for group in self.groups
            for name in group.indices
            if borrowed.endswith(_PUBLIC + name)
        ]
        return max(found, key=lambda pair: len(pair[1]))

    def borrow(self, terms: ReferenceTerms) -> tuple[dict[str, Any], dict[str, Any]]:
        """Its parameters and indices, under the names that they have in a relative estimate."""
        parameters = {_HIDDEN + name: value for name, value in terms.parameters.items()}
        return parameters, {new: terms.indices[name] for name, new in self._index_names().items()}

    def restore(self, parameters: Mapping[str, Any], indices: Mapping[str, Any]) -> tuple[Any, Any]:
        """The reverse of `borrow`, which leaves out what is not the reference's."""
        hidden = {
            n.removeprefix(_HIDDEN): v for n, v in parameters.items() if n.startswith(_HIDDEN)
        }
        return hidden, {name: indices[new] for name, new in self._index_names().items()}

    def _index_names(self) -> dict[str, str]:
        return {name: _borrowed_name(g, name) for g in self.groups for name in g.indices}


def _borrowed_name(group: IndexGroup, name: str) -> str:
    """A cohort index runs over the reference's ages, so the population's tables cannot label it."""
    return (_HIDDEN if name.startswith("_") or group.axis == "cohort" else _PUBLIC) + name
