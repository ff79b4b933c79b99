"""Each measure as a query: which cells it reads, and what it computes from them.

`evaluate` is pure, and takes NumPy's arrays or JAX's.
"""

import abc
import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from jaxmort.errors import DataError, check_choice
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.arrays import namespace, with_row
from jaxmort.kernels.closure import USUAL_CLOSURE, Closure, table_ages
from jaxmort.kernels.life_tables import Intervals
from jaxmort.kernels.precision import uncompiled
from jaxmort.kernels.survival import Basis, survival_curves

# "patched" is the rates, with the closure's in any cell of the very old that has none.
Source = Literal["rates", "patched", "closed", "curves"]


class Reach(NamedTuple):
    """The years, counted from a column's own, that an answer reads."""

    before: int = 0
    after: int = 0


class Span(NamedTuple):
    """The years for which a series has rates, and the first of them that is of interest."""

    first: int
    last: int
    start: int  # in a projection, the first projected year


class Cells(NamedTuple):
    """What a query is evaluated on."""

    values: Any  # [age, path, year], with the years that the query's reach adds
    male_share: Any
    infant_a: np.ndarray | None = None  # [path, year], if it is known better than by the rule
    a: np.ndarray | None = None  # a published table's own, shaped as the values


@dataclasses.dataclass(frozen=True, kw_only=True)
class Query(abc.ABC):
    ages: Ages  # of the surface's rates
    basis: Basis = "period"
    own_curves: Basis | None = None  # the basis of the surface's own curves, if it has any
    closure: Closure | None = None  # the user's, if they chose one

    columns: ClassVar[tuple[str, ...]] = ("value",)
    bases: ClassVar[tuple[Basis, ...]] = ("period", "cohort")
    by_birth: ClassVar[bool] = False  # whether its columns are chosen years of birth
    work: ClassVar[float] = 12  # NumPy operations for each cell read, which compiling would save

    def __post_init__(self) -> None:
        check_choice("basis", self.basis, self.bases)
        if self.basis != "period" and not self.ages.single:
            self.ages.require_single(f"The {self.basis} basis")

    @abc.abstractmethod
    def evaluate(self, cells: Cells) -> Any:
        """An array [[column,] row, path, year], without the years that the reach added."""

    def generalised(self) -> tuple["Query", tuple[Any, ...], int]:
        """A query whose one program also serves other ages and rates of interest.

        With it come the values that its `evaluate` takes after the cells to give this answer, and
        how many years earlier it must start.
        """
        return self, (), 0

    @property
    def closed_ages(self) -> Ages:
        return table_ages(self.ages, self.closure or USUAL_CLOSURE)

    @property
    def source(self) -> Source:
        return "rates"

    @property
    def row_keys(self) -> Mapping[str, tuple[Any, ...]]:
        """The answer's key columns before `year`. Its rows are all their combinations."""
        return {}

    @property
    def row_ages(self) -> tuple[int, ...] | None:
        return self.row_keys.get("age")

    @property
    def reach(self) -> Reach:
        return Reach()

    @property
    def row_reach(self) -> np.ndarray:
        """`reach.after` for each row, for answers whose rows stand without the later ones."""
        return np.array([self.reach.after])

    @property
    def year_shift(self) -> int:
        """Added to a column's year to give the `year` key."""
        return 0

    def years(self, span: Span) -> np.ndarray:
        """The years in a row that can be answered, and that read one from `span.start` on."""
        first = max(span.start - self.reach.after, span.first + self.reach.before)
        return np.arange(first, span.last - self.row_reach.min() + 1)

    def defined(self, years: np.ndarray, span: Span) -> np.ndarray:
        """[row or 1, year]: which cells of those years have an answer."""
        return years + self.row_reach[:, None] <= span.last

    def keys(self, rows: np.ndarray, years: np.ndarray) -> dict[str, np.ndarray]:
        """The key columns of the cells in these rows and years."""
        sizes = [len(labels) for labels in self.row_keys.values()]
        places = np.unravel_index(rows, sizes) if sizes else ()
        pairs = zip(self.row_keys.items(), places, strict=True)
        return {name: np.array(labels)[own] for (name, labels), own in pairs} | {"year": years}

    def _hazards(self, rates: Any) -> Any:
        widths = self.ages.widths[: len(rates), None, None].astype(float)
        return rates if self.ages.single else rates * widths


@dataclasses.dataclass(frozen=True, kw_only=True)
class Rates(Query):
    probabilities: bool = False
    work: ClassVar[float] = 0

    @property
    def row_keys(self) -> Mapping[str, tuple[Any, ...]]:
        return {"age": self.ages.starts}

    def evaluate(self, cells: Cells) -> Any:
        if not self.probabilities:
            return cells.values
        xp = namespace(cells.values)
        q = -xp.expm1(-self._hazards(cells.values))
        return (
            with_row(q, -1, xp.where(xp.isnan(q[-1]), np.nan, 1.0)) if self.ages.open_early else q
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Improvements(Query):
    """On the model's ages, or with a closure of the user's on to its last age."""

    @property
    def source(self) -> Source:
        return "closed" if self.closure else "rates"

    @property
    def _rows(self) -> Ages:
        return self.closed_ages if self.closure else self.ages

    @property
    def row_keys(self) -> Mapping[str, tuple[Any, ...]]:
        return {"age": self._rows.starts[: -1 if self._rows.open_early else None]}

    @property
    def reach(self) -> Reach:
        return Reach(before=1)

    def evaluate(self, cells: Cells) -> Any:
        starts = self.row_keys["age"]
        rates, end = cells.values[: len(starts)], self._rows.edges[len(starts)]
        a = None if cells.a is None else cells.a[: len(starts)]
        q = Intervals(rates, starts, cells.male_share, end, cells.infant_a, a).probabilities()
        return 1 - q[..., 1:] / namespace(q).where(q > 0, q, np.nan)[..., :-1]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Survival(Query):
    bases: ClassVar[tuple[Basis, ...]] = ("period", "cohort", "hybrid")

    @property
    def source(self) -> Source:
        return "curves" if self.basis == self.own_curves else "rates"

    @property
    def ends(self) -> tuple[int, ...]:
        return self.ages.edges[1 : -1 if self.ages.open_early else None]

    @property
    def row_keys(self) -> Mapping[str, tuple[Any, ...]]:
        return {"age": self.ends}

    @property
    def reach(self) -> Reach:
        span = len(self.ends) - 1 if self.source == "rates" else 0
        return Reach(span * (self.basis == "hybrid"), span * (self.basis == "cohort"))

    @property
    def row_reach(self) -> np.ndarray:
        return np.minimum(np.arange(len(self.ends)), self.reach.after)

    @property
    def year_shift(self) -> int:
        return -self.ages.starts[0] if self.basis == "cohort" else 0

    def evaluate(self, cells: Cells) -> Any:
        values = cells.values[: len(self.ends)]
        if self.source == "curves":
            return values
        curves = uncompiled(survival_curves)(self._hazards(values), self.basis)
        return curves[..., self.reach.before : curves.shape[-1] - self.reach.after]


@dataclasses.dataclass(frozen=True, kw_only=True)
class AverageLengthOfLife(Query):
    """The area under the hybrid curve, by the trapezium rule."""

    to_age: int | None = None
    bases: ClassVar[tuple[Basis, ...]] = ("hybrid",)

    @functools.cached_property
    def _curve(self) -> Survival:
        ages = self.ages
        if self.to_age is not None:
            ages = Ages(ages.starts[: end_row(ages, ages.starts[0], self.to_age)], self.to_age)
        return Survival(ages=ages, basis="hybrid", own_curves=self.own_curves)

    @property
    def source(self) -> Source:
        return self._curve.source

    @property
    def reach(self) -> Reach:
        return self._curve.reach

    def evaluate(self, cells: Cells) -> Any:
        curves = self._curve.evaluate(cells)
        return 0.5 + curves.sum(0, keepdims=True) - curves[-1:] / 2


def end_row(ages: Ages, age: int, to_age: int) -> int:
    if to_age <= age:
        raise ValueError(f"to_age must be above {age}; got {to_age!r}.")
    if ages.open_early and to_age > ages.starts[-1]:
        raise DataError(f"to_age={to_age} lies inside the open group of the ages {ages}.")
    return ages.row(to_age, "to_age")
