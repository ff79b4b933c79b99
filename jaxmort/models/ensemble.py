"""Several models' paths, pooled."""

import dataclasses
import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypeVar

import equinox as eqx
import numpy as np
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.errors import DataError, Message, Remedy, check_choice, check_count
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.arrays import log, namespace
from jaxmort.measures.surface import Surface
from jaxmort.models.base import Estimate, IndexGroup, Model, Traits, Values
from jaxmort.models.gapc.apc import APC, Plat
from jaxmort.models.gapc.base import CohortModel
from jaxmort.models.gapc.cbd import CBD
from jaxmort.models.gapc.lee_carter import LeeCarter
from jaxmort.models.processes.base import Process
from jaxmort.models.processes.mixture import EVERY, Choice, Mixture
from jaxmort.models.processes.random_walk import RandomWalk
from jaxmort.models.processes.recent_trend import (
    TREND_DEVIATION,
    WHOLE_LIFE_DAMPING,
    RandomSlope,
    recent_trend,
)

T = TypeVar("T")
Members = tuple[tuple[str, Model], ...]
_CHOICE, _TREND = "_member", "_trend"
_OLD_AGE = 55  # from which log or logit mortality is close to a parabola in age
_CLIPPED = 3
_CORNERS = (
    "The Ensemble's members shrink the corner cohorts themselves, and need the youngest ages of "
    "the last years, so clipped cohorts were kept."
)
_ADVICE = Message(
    "The likely cause is a series too small or too unsteady to be projected from its own latest "
    "years. Shorten the horizon, or learn from other populations with ",
    Remedy("model", "pooled", "jm.PooledTrend()"),
    ".",
)


def _named(members: Any) -> Members | None:
    if members is None:
        return None
    given = list(members.items() if isinstance(members, Mapping) else members)
    pairs = [m if isinstance(m, tuple) else (type(m).__name__.lower(), m) for m in given]
    names = {str(name) for name, _ in pairs}
    if not pairs or len(names) < len(pairs) or not all(isinstance(m, Model) for _, m in pairs):
        raise ValueError("members must be models of different classes, or a dict of named models.")
    return tuple((str(name), member) for name, member in pairs)


def _years(lookbacks: Any) -> tuple[int, ...]:
    return tuple(lookbacks) if np.ndim(lookbacks) else () if lookbacks is None else (lookbacks,)


class Ensemble(Model):
    """Each simulated path follows one member; the central forecast is their mean log rate.

    `jm.fit` marks the shock years of data that have no marks, and says so.

    Args:
        members: Models of different classes, or a dict of named models. The default is Plat's
            model with residual cohorts, and three-factor CBD for ages from 55 up or else
            Lee-Carter.
        lookbacks: On each path, the members' period indices take their drift and volatility from
            one of these numbers of years. None keeps the members' own processes.
        projection: What replaces the members' random walks. "local_level" separates passing
            noise from lasting change, and lets the pace of improvement differ among paths.
            "random_walk" takes all change as lasting, with drift uncertainty. The default is the
            first for the default members, and the second for any others.
    """

    members: Members | None = eqx.field(default=None, converter=_named)
    lookbacks: tuple[int, ...] = eqx.field(default=(10, 15), converter=_years)
    projection: Literal["local_level", "random_walk"] | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        for lookback in self.lookbacks:
            check_count("Each of lookbacks", lookback, 3)
        check_choice("projection", self.projection, (None, "local_level", "random_walk"))
        if self.projection is not None and not self.lookbacks:
            raise ValueError("lookbacks=None keeps the members' processes: give no projection.")

    def _members(self, ages: Ages) -> Members:
        return _default_members(ages) if self.members is None else self.members

    @property
    def _local_level(self) -> bool:
        if self.projection is None:
            return self.members is None and bool(self.lookbacks)
        return self.projection == "local_level"

    def traits(self, ages: Ages) -> Traits:
        each = [member.traits(ages) for _, member in self._members(ages)]
        rows, references = (
            {getattr(one, name) for one in each} for name in ("surface_ages", "reference")
        )
        reference = references.pop() if len(references) == 1 else None
        return Traits(
            surface_ages=rows.pop() if len(rows) == 1 else None,
            reference=reference,
            needs_counts=any(own.needs_counts for own in each),
            likelihood="poisson" if all(own.likelihood for own in each) else None,
            unfitted_years=max(own.unfitted_years for own in each),
            last_year=min((own.last_year for own in each if own.last_year), default=None),
            fills_ages=all(own.fills_ages for own in each),
            detects_shocks=reference is None,  # a reference brings its own
            refits_copies=all(
                own.refits_copies or member.coupled(()) is None
                for own, (_, member) in zip(each, self._members(ages), strict=True)
            ),
            advice=_ADVICE,
        )

    def check(self, series: Series, ages: Ages) -> None:
        for _, member in self._members(ages):
            member.check(series, ages)
        if self.lookbacks and series.listed[-min(self.lookbacks) :].sum() < 3:
            raise DataError(
                f"{series.name} has fewer than 3 of its last {min(self.lookbacks)} years, which "
                "set the Ensemble's drift. Give it longer lookbacks."
            )

    def coupled(self, series: Sequence[Series]) -> list[list[int]] | None:
        ways = [way for _, m in self.members or () if (way := m.coupled(series)) is not None]
        if any(way != ways[0] for way in ways):
            raise ValueError("The members that pool series must pool them in the same groups.")
        return ways[0] if ways else None

    def up_to(self, year: int) -> "Ensemble":
        if self.members is None:
            return self
        members = {name: member.up_to(year) for name, member in self.members}
        return dataclasses.replace(self, members=members)

    def portable(self, ages: Ages) -> "Ensemble":
        """The defaults are written out, so that a saved fit outlives any change of them."""
        members = {name: member.portable(ages) for name, member in self._members(ages)}
        projection = "local_level" if self._local_level else self.projection
        return dataclasses.replace(self, members=members, projection=projection)

    def estimate(self, panel: Panel) -> Estimate:
        parts = {
            name: member.estimate(self._panel_for(member, panel))
            for name, member in self._members(panel.ages)
        }
        return self._merge(panel, parts)

    def refit(self, panel: Panel, start: Estimate) -> Estimate:
        parts = {}
        for name, member in self._members(panel.ages):
            own = Estimate(
                _own(name, start.parameters), _own(name, start.indices), start.statistics
            )
            parts[name] = member.refit(self._panel_for(member, panel), own)
        return self._merge(panel, parts)

    def _panel_for(self, member: Model, panel: Panel) -> Panel:
        """Corner cohorts rest on a cell or two, and are left out unless the member shrinks them."""
        if self._keeps_corners(panel):
            return panel.with_clipping(0)
        shrunk = isinstance(member, CohortModel) and member.cohort_fit == "residual"
        cohorts = any(g.axis == "cohort" and not g.reference for g in member.dynamics(panel.ages))
        if cohorts and not shrunk:
            return panel.with_clipping(max(_CLIPPED, panel.clipped))
        return panel

    def _keeps_corners(self, panel: Panel) -> bool:
        """Without the youngest ages of the last years, Plat's index for the young would jump."""
        young = panel.ages.starts[0] < _OLD_AGE
        return (
            bool(panel.clipped)
            and young
            and self._members(panel.ages) == _default_members(panel.ages)
        )

    def _merge(self, panel: Panel, parts: Mapping[str, Estimate]) -> Estimate:
        def merged(field: str, label: Callable[[str, str], str]) -> dict[str, np.ndarray]:
            return {
                label(name, key): array
                for name, part in parts.items()
                for key, array in getattr(part, field).items()
            }

        indices = merged("indices", _qualified) | {_CHOICE: np.full(panel.years.shape, EVERY)}
        if self._local_level:
            indices[_TREND] = np.zeros(panel.years.shape)
        no_steps = np.zeros(len(panel), dtype=int)
        statistics = [part.statistics for part in parts.values()]
        return Estimate(
            merged("parameters", _qualified),
            indices,
            {
                "status": np.max([own["status"] for own in statistics], 0),
                "iterations": np.sum([own.get("iterations", no_steps) for own in statistics], 0),
                "deviance": np.full(len(panel), np.nan),  # the members' likelihoods may differ
                "n_obs": np.count_nonzero(panel.weights, axis=(1, 2)),
            },
            notes=merged("notes", _attributed)
            | {_CORNERS: np.full(len(panel), self._keeps_corners(panel))},
            convergence_notes=merged("convergence_notes", _attributed),
        )

    def dynamics(self, ages: Ages) -> tuple[IndexGroup, ...]:
        members = self._members(ages)
        groups = [IndexGroup(_CHOICE, (_CHOICE,), Choice(len(members)), exogenous=True)]
        if self._local_level:
            groups.append(
                IndexGroup(_TREND, (_TREND,), RandomSlope(TREND_DEVIATION), exogenous=True)
            )
        for name, member in members:
            for group in member.dynamics(ages):
                replaced = self.lookbacks and group.process == RandomWalk() and not group.reference
                groups.append(
                    dataclasses.replace(
                        group,
                        indices=tuple(_qualified(name, index) for index in group.indices),
                        process=self._period_process(ages) if replaced else group.process,
                        limits=tuple((_qualified(name, i), a, b) for i, a, b in group.limits),
                        coefficients=tuple(_qualified(name, c) for c in group.coefficients),
                        noise=group.noise and _qualified(name, group.noise),
                    )
                )
        return tuple(groups)

    def _period_process(self, ages: Ages) -> Process:
        if not self._local_level:
            return Mixture(tuple(RandomWalk(years, True) for years in self.lookbacks))
        damping = 1.0 if ages.starts[0] >= _OLD_AGE else WHOLE_LIFE_DAMPING
        return recent_trend(self.lookbacks, damping)

    @property
    def runs_on_numpy(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return all(member.runs_on_numpy for _, member in self.members or ())

    def surface(self, parameters: Values, indices: Values, ages: Ages, years: Array) -> Surface:
        xp, chosen = namespace(years), indices[_CHOICE][None]
        each = [
            m.surface(_own(n, parameters), _own(n, indices), ages, years)
            for n, m in self._members(ages)
        ]
        rows = slice(len(self.traits(ages).surface_ages or ages))

        def picked(field: str, otherwise: Any) -> list[Any]:
            """Each member's cells where a path follows it."""
            return [
                xp.where(
                    (chosen == EVERY) | (chosen == number), getattr(one, field)[rows], otherwise
                )
                for number, one in enumerate(each)
                if getattr(one, field) is not None
            ]

        def pooled(parts: list[Any]) -> Any:
            product = functools.reduce(operator.mul, parts)
            if xp is np and (chosen != EVERY).all():
                return product
            return xp.where(chosen == EVERY, xp.exp(log(product) / len(each)), product)

        rates, forced, excess = (
            pooled(picked("rates", 1.0)),
            picked("forced", False),
            picked("excess", 1.0),
        )
        if self._local_level:
            rates = rates * xp.exp(indices[_TREND])[None]
        closed = all(one.closed is not None and len(one.rates) == len(rates) for one in each)
        return Surface(
            rates,
            closed=rates if closed else None,
            forced=functools.reduce(operator.or_, forced) if forced else None,
            excess=pooled(excess) if excess else None,
        )


def _default_members(ages: Ages) -> Members:
    lee_carter = "leecarter", LeeCarter()
    old = ages.starts[0] >= _OLD_AGE and len(ages) > 3
    if not ages.single or ages.open_early:
        return (lee_carter, ("cbd", CBD(3, likelihood="poisson"))) if old else (lee_carter,)
    if old:
        return ("plat", Plat(2, cohort_fit="residual")), ("cbd", CBD(3))
    if len(ages) > 3:
        return ("plat", Plat(3, cohort_fit="residual")), lee_carter
    return ("apc", APC(cohort_fit="residual")), lee_carter


def _attributed(member: str, note: str) -> str:
    return note + f" (Member {member}.)"


def _qualified(member: str, key: str) -> str:
    """A member's name for an array; hidden names stay hidden."""
    return f"{'_' * key.startswith('_')}{member}.{key}"


def _own(member: str, values: Mapping[str, T]) -> dict[str, T]:
    keys = {key: key.partition(f"{member}.")[2] for key in values}
    return {own: values[key] for key, own in keys.items() if key == _qualified(member, own)}
