"""Several models' paths, pooled."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.errors import DataError, check_count
from jaxmort.measures.ages import Ages
from jaxmort.measures.surface import Surface
from jaxmort.models.base import Estimate, IndexGroup, Model, Traits, Values
from jaxmort.models.gapc.apc import APC
from jaxmort.models.gapc.cbd import CBD
from jaxmort.models.gapc.lee_carter import LeeCarter
from jaxmort.models.processes.mixture import EVERY, Choice, Mixture
from jaxmort.models.processes.random_walk import RandomWalk

Members = tuple[tuple[str, Model], ...]
_CHOICE = "_member"
_OLD_AGE = 55  # from which log or logit mortality is close to a parabola in age
_CLIPPED = 3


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

    The default members are APC and, for ages from 55 up, three-factor CBD, or else Lee-Carter.
    Members' random walks estimate from one of `lookbacks` years on each path, with drift
    uncertainty; `lookbacks=None` keeps the members' own processes.
    """

    members: Members | None = eqx.field(default=None, converter=_named)
    lookbacks: tuple[int, ...] = eqx.field(default=(10, 15), converter=_years)

    def __check_init__(self) -> None:
        for lookback in self.lookbacks:
            check_count("Each of lookbacks", lookback, 3)

    def _members(self, ages: Ages) -> Members:
        if self.members is not None:
            return self.members
        old, lee_carter = ages.starts[0] >= _OLD_AGE and len(ages) > 3, ("leecarter", LeeCarter())
        if ages.single and not ages.open_early:
            return ("apc", APC()), ("cbd", CBD(3)) if old else lee_carter
        return (lee_carter, ("cbd", CBD(3, likelihood="poisson"))) if old else (lee_carter,)

    def traits(self, ages: Ages) -> Traits:
        each = [member.traits(ages) for _, member in self._members(ages)]
        return Traits(
            needs_counts=any(own.needs_counts for own in each),
            likelihood="poisson" if all(own.likelihood for own in each) else None,
            unfitted_years=max(own.unfitted_years for own in each),
            last_year=min((own.last_year for own in each if own.last_year), default=None),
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

    def portable(self, ages: Ages) -> "Ensemble":
        """The members are written out, so that a saved fit outlives any change of defaults."""
        members = {name: member.portable(ages) for name, member in self._members(ages)}
        return dataclasses.replace(self, members=members)

    def estimate(self, panel: Panel) -> Estimate:
        parts = {}
        for name, member in self._members(panel.ages):
            # The corner cohorts rest on a cell or two, and would set the cohort forecast off.
            cohorts = any(group.axis == "cohort" for group in member.dynamics(panel.ages))
            parts[name] = member.estimate(panel.clipped_by(_CLIPPED) if cohorts else panel)

        def merged(field: str, label: Callable[[str, str], str]) -> dict[str, np.ndarray]:
            return {
                label(name, key): array
                for name, part in parts.items()
                for key, array in getattr(part, field).items()
            }

        statistics = [part.statistics for part in parts.values()]
        return Estimate(
            merged("parameters", _qualified),
            merged("indices", _qualified) | {_CHOICE: np.full(panel.years.shape, EVERY)},
            {
                "status": np.max([own["status"] for own in statistics], 0),
                "iterations": np.sum([own.get("iterations", 0) for own in statistics], 0),
                "n_obs": np.count_nonzero(panel.weights, axis=(1, 2)),
            },
            notes=merged("notes", "{1} (Member {0}.)".format),
            convergence_notes=merged("convergence_notes", "{1} (Member {0}.)".format),
        )

    def dynamics(self, ages: Ages) -> tuple[IndexGroup, ...]:
        members = self._members(ages)
        recent = Mixture(tuple(RandomWalk(years, True) for years in self.lookbacks))
        groups = [IndexGroup(_CHOICE, (_CHOICE,), Choice(len(members)), exogenous=True)]
        for name, member in members:
            for group in member.dynamics(ages):
                replaced = self.lookbacks and group.process == RandomWalk()
                groups.append(
                    dataclasses.replace(
                        group,
                        indices=tuple(_qualified(name, index) for index in group.indices),
                        process=recent if replaced else group.process,
                        limits=tuple((_qualified(name, i), a, b) for i, a, b in group.limits),
                    )
                )
        return tuple(groups)

    def surface(self, parameters: Values, indices: Values, ages: Ages, years: Array) -> Surface:
        members, chosen = self._members(ages), indices[_CHOICE][None, :]
        log_rates, forced = (
            jnp.zeros((len(ages), len(years))),
            jnp.zeros((len(ages), len(years)), bool),
        )
        for number, (name, member) in enumerate(members):
            own = member.surface(_own(name, parameters), _own(name, indices), ages, years)
            share = jnp.where(chosen == EVERY, 1 / len(members), (chosen == number).astype(float))
            log_rates += jnp.where(share > 0, share * jnp.log(own.rates[: len(ages)]), 0.0)
            forced |= False if own.forced is None else (share > 0) & own.forced[: len(ages)]
        return Surface(jnp.exp(log_rates), forced=forced)


def _qualified(member: str, key: str) -> str:
    """A member's name for an array; hidden names stay hidden."""
    return f"{'_' * key.startswith('_')}{member}.{key}"


def _own(member: str, values: Values) -> Values:
    keys = {key: key.partition(f"{member}.")[2] for key in values}
    return {own: values[key] for key, own in keys.items() if key == _qualified(member, own)}
