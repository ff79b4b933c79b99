"""Ages at either end for which a series has no data, and so a model has no rates of its own."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from jaxmort.data.series import Series
from jaxmort.errors import DataWarning, Message, listing
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.arrays import namespace
from jaxmort.kernels.closure import closable, close_table
from jaxmort.models.base import Model


class KnownAges(NamedTuple):
    """The rows from `start` up to `stop` rest on data."""

    ages: Ages  # of the model's surface
    start: int
    stop: int

    @classmethod
    def of(cls, model: Model, series: Series, ages: Ages) -> "KnownAges":
        traits = model.traits(ages)
        if traits.fills_ages or traits.surface_ages is not None:
            rows = traits.surface_ages or ages
            return cls(rows, 0, len(rows))
        if _reaches_both_ends(series):
            return cls(ages, 0, len(ages))
        used = series.weights > 0
        exposed, dying = (np.flatnonzero(c.any(1)) for c in (used, used & (series.deaths > 0)))
        if not len(dying):
            return cls(ages, 0, len(ages))
        # Among the old, no deaths means too few people. Among the young it need not.
        by_deaths = cls(ages, int(exposed[0]), int(dying[-1]) + 1)
        return by_deaths if by_deaths.closable else by_deaths._replace(stop=int(exposed[-1]) + 1)

    @property
    def whole(self) -> bool:
        return self.stop - self.start == len(self.ages)

    @property
    def closable(self) -> bool:
        return closable(Ages(self.ages.starts[: self.stop], self.ages.edges[self.stop]))

    def fill(self, rates: Any, forced: Any = None) -> Any:
        """With the closure's curve above the known ages if it can be fitted, and else NaN."""
        if self.whole:
            return rates
        xp = namespace(rates)
        above = unknown = xp.full(rates.shape, np.nan)
        if self.stop < len(rates) and self.closable:
            above = close_table(rates, self.ages, forced, self.stop).rates[: len(rates)]
        parts = unknown[: self.start], rates[self.start : self.stop], above[self.stop :]
        return xp.concatenate(parts)


def _reaches_both_ends(series: Series) -> bool:
    """Whether the youngest age has exposure and the oldest has deaths, as nearly always."""
    youngest, oldest = series.weights[0], series.weights[-1] * (series.deaths[-1] > 0)
    return bool(np.count_nonzero(youngest) and np.count_nonzero(oldest))


def end_age_notices(
    model: Model, series: tuple[Series, ...], ages: Ages
) -> list[tuple[str, type[Warning]]]:
    concerned: dict[str, list[str]] = {}
    for one in itertools.filterfalse(_reaches_both_ends, series):
        known = KnownAges.of(model, one, ages)
        if known.start:
            text = "there is no exposure at the youngest ages, which therefore have no rates."
            concerned.setdefault(text, []).append(f"{one.name} (below {ages.starts[known.start]})")
        if known.stop < len(known.ages):
            result = "follow Kannisto's curve from the ages below" if known.closable else "are NaN"
            text = f"there is no exposure or no death at the oldest ages, so rates there {result}."
            concerned.setdefault(text, []).append(f"{one.name} (from {ages.starts[known.stop]})")
    return [
        (Message(f"{listing(names)}: {text}", topic=text), DataWarning)
        for text, names in concerned.items()
    ]
