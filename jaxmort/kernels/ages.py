"""The age axis."""

import dataclasses
import functools

import numpy as np

from jaxmort.errors import DataError, Message, Remedy

LAST_TABLE_AGE = 110


@dataclasses.dataclass(frozen=True)
class Ages:
    """Adjoining age groups. `end` is the exact age that ends the last, or None if it is open."""

    starts: tuple[int, ...]
    end: int | None

    def __len__(self) -> int:
        return len(self.starts)

    def __str__(self) -> str:
        last = f"{self.starts[-1]}+" if self.end is None else self.end - 1
        return f"{self.starts[0]}-{last}" + ("" if self.single else f" in {len(self)} groups")

    @functools.cached_property
    def edges(self) -> tuple[int, ...]:
        """Each group's start, then the end. An open group counts as wide as the one before."""
        if self.end is not None:
            return (*self.starts, self.end)
        lone = len(self) == 1 or not self.open_early
        return (*self.starts, self.starts[-1] + (1 if lone else self.starts[-1] - self.starts[-2]))

    @functools.cached_property
    def widths(self) -> np.ndarray:
        return _read_only(np.diff(self.edges))

    @functools.cached_property
    def midpoints(self) -> np.ndarray:
        return _read_only(np.array(self.starts) + self.widths / 2)

    @property
    def single(self) -> bool:
        return self.edges[-1] - self.edges[0] == len(self)

    @property
    def open_early(self) -> bool:
        """An open group below 110 holds many ages; 110+ holds little but age 110."""
        return self.end is None and self.starts[-1] < LAST_TABLE_AGE

    def closed(self) -> "Ages":
        """These ages, carried on by single years to an open group at 110 or above."""
        return self._closed or self

    @functools.cached_property
    def _closed(self) -> "Ages | None":
        if self.end is None:
            return None
        return Ages((*self.starts, *range(self.end, LAST_TABLE_AGE + 1)), None)

    def row(self, age: int, name: str = "age") -> int:
        """The position of an exact age among `edges`."""
        if age not in self.edges:
            raise DataError(f"{name}={age!r} is not a bound of the available ages, {self}.")
        return self.edges.index(age)

    def require_single(self, subject: str) -> None:
        if not self.single or self.open_early:
            split = Remedy("ungroup_ages", True, "data.ungroup_ages()")
            remedy = Message("Split the groups with ", split, ", or use a method that takes them.")
            if self.single:
                closed = Remedy("ages", range(self.starts[0], self.starts[-1]))
                remedy = Message("Leave out the open group with ", closed, ", or split it with ")
                remedy += Message(split, ".")
            raise DataError(f"{subject} needs single years of age, and these are {self}. " + remedy)


def _read_only(array: np.ndarray) -> np.ndarray:
    array.setflags(write=False)
    return array
