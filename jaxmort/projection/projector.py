"""A projection as a pytree that is a pure function, for users' own JAX code."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmort.errors import check_count
from jaxmort.kernels.normal import fold_in
from jaxmort.projection.driver import for_each_series
from jaxmort.projection.route import Route, in_years, take_paths
from jaxmort.projection.sampling import Sampler
from jaxmort.projection.series import SeriesProjection


@dataclasses.dataclass(frozen=True)
class _Kind:
    """What some series share, so that one `vmap` serves them."""

    route: Route
    samplers: tuple[Sampler | None, ...]
    replicates: int

    def rates(self, series: dict[str, Any], path: Any) -> Array:
        """One series' closed rates [age, year]."""
        series = dict(series)
        streams, years = series.pop("streams"), series.pop("years")
        row = jnp.zeros((), int) if path is None else self._row(path)
        one = take_paths(series, row[None])
        drawn = [
            None if path is None or sampler is None else self._draw(sampler, stream, path, row)
            for sampler, stream in zip(self.samplers, streams, strict=True)
        ]
        terms = self.route.join(one["terms"]._replace(drawn=tuple(drawn)))
        surface = self.route.traced_surface(terms, years)
        factors, oldest = jax.tree.map(
            lambda cells: cells.swapaxes(0, 1), (one["factors"], one["oldest"])
        )
        return self.route.cells(in_years(surface, slice(1, None)), factors, oldest, "closed").rates[
            :, 0
        ]

    def _row(self, path: Any) -> Array:
        if _is_key(path):
            return jax.random.randint(path, (), 0, self.replicates)
        return path % self.replicates

    def _draw(self, sampler: Sampler, streams: Any, path: Any, row: Array) -> Array:
        rows = len(streams.key)  # one for a reference, which knows of no replicates
        if not _is_key(path):
            return sampler(take_paths(streams, row[None]), path[None] // rows)
        # A key renames every stream, so that those which were shared still are.
        words = jax.random.bits(path, (2,), jnp.uint32)

        def renamed(keys: Any) -> Any:
            return fold_in(keys, words[0])

        shared = streams.shared and streams.shared._replace(
            shock_key=renamed(streams.shared.shock_key),
            process_key=renamed(streams.shared.process_key),
        )
        streams = streams._replace(key=renamed(streams.key), shared=shared)
        return sampler(take_paths(streams, row[None]), words[1:])


class Projector(eqx.Module):
    """A pure function from a path to closed rates. `Fit.projector` makes one.

    It is a pytree, so it can be an argument of `jax.jit`, and `eqx.filter_grad` differentiates
    by the parameters and processes that it holds. Transform it within `jax.enable_x64(True)`.

    Attributes:
        series: The population and sex of each row of the rates.
        ages: The lower bound of each row of ages. The last is open.
    """

    series: tuple[tuple[str, str], ...] = eqx.field(static=True)
    ages: tuple[int, ...] = eqx.field(static=True)
    _years: tuple[range, ...] = eqx.field(static=True)
    _kinds: tuple[_Kind, ...] = eqx.field(static=True)
    _order: tuple[int, ...] = eqx.field(static=True)  # each series' place among the stacks
    _stacks: tuple[dict[str, Any], ...]  # for each kind, with its series first

    # `jax.jit` hashes the function that it is given, and arrays cannot be hashed.
    __hash__, __eq__ = object.__hash__, object.__eq__  # pyright: ignore[reportAssignmentType]

    @property
    def years(self) -> np.ndarray:
        """[series, year]: the calendar years, which follow each series' own last."""
        return np.array(self._years)

    def __call__(
        self, path: Any = None, *, key: PRNGKeyArray | None = None
    ) -> Float[Array, "series age year"]:
        """The closed rates on one path, or with no argument the central forecast.

        Args:
            path: The number of a path of `simulate`, with the same seed and options.
            key: A JAX key to draw a path from instead.

        Returns:
            Central death rates by series, age and year.
        """
        if path is not None and key is not None:
            raise ValueError("Give a path's number or a key, and not both.")
        traced = any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves((self, path, key)))
        if traced and not jax.enable_x64.value:
            raise TypeError(
                "A Projector needs float64, and 64-bit types are off. Call jit, vmap or grad "
                "inside `with jax.enable_x64(True):`."
            )
        with jax.enable_x64(True), jax.threefry_partitionable(True):
            return _rates(self._stacks, _chosen(path, key), self._kinds, self._order)

    def __repr__(self) -> str:
        return (
            f"Projector of {self._kinds[0].route.model!r}: {len(self.series)} series, ages "
            f"{self.ages[0]}-{self.ages[-1]}+, {len(self._years[0])} years ahead"
        )


def build_projector(projections: Sequence[SeriesProjection]) -> Projector:
    alike: dict[Any, list[int]] = {}
    found = for_each_series(_arrays, projections, False)
    for position, (kind, arrays) in enumerate(found):
        leaves, tree = jax.tree.flatten(arrays)
        alike.setdefault((kind, tree, *map(np.shape, leaves)), []).append(position)
    with jax.enable_x64(True):
        stacks = tuple(
            jax.device_put(
                jax.tree.map(lambda *rows: np.stack(rows), *(found[n][1] for n in positions))
            )
            for positions in alike.values()
        )
    return Projector(
        tuple(one.series.key for one in projections),
        projections[0].paths.route.table_ages.starts,
        tuple(range(one.span.start, one.span.last + 1) for one in projections),
        tuple(kind for kind, *_ in alike),
        tuple(np.argsort(np.concatenate(list(alike.values()))).tolist()),
        stacks,
    )


def _arrays(projection: SeriesProjection) -> tuple[_Kind, dict[str, Any]]:
    paths, span = projection.paths, projection.span
    factors = projection.factors_of(np.arange(paths.replicates))
    inputs = projection.inputs(factors, "closed", range(span.start, span.last + 1), traced=True)
    samplers = [found or (None, None) for found in projection.samplers]
    arrays = {
        "terms": paths.terms(factors.rows, 0, paths.horizon),
        "streams": [streams for _, streams in samplers],
        "years": paths.years(0, paths.horizon),
        "factors": inputs.factors,
        "oldest": inputs.oldest,
    }
    return _Kind(paths.route, tuple(sampler for sampler, _ in samplers), paths.replicates), arrays


@functools.partial(jax.jit, static_argnums=(2, 3))
def _rates(stacks: Any, path: Any, kinds: tuple[_Kind, ...], order: tuple[int, ...]) -> Array:
    pairs = zip(kinds, stacks, strict=True)
    rates = [jax.vmap(kind.rates, (0, None))(stack, path) for kind, stack in pairs]
    return rates[0] if len(rates) == 1 else jnp.concatenate(rates)[np.array(order)]


def _chosen(path: Any, key: Any) -> Any:
    """A scalar: a path's number, or a typed key."""
    if key is not None:
        path = key if _is_key(key) else jax.random.wrap_key_data(key)
    elif path is not None:
        if not isinstance(path, jax.Array | np.ndarray):
            check_count("path", path, 0)
        if not jnp.issubdtype(jnp.asarray(path).dtype, jnp.integer):
            raise TypeError("path must be a whole number. Give a JAX key as key=.")
        path = jnp.asarray(path, int)
    if path is not None and path.ndim:
        raise ValueError("A Projector takes one path or key. Use jax.vmap for several.")
    return path


def _is_key(value: Any) -> bool:
    return jnp.issubdtype(value.dtype, jax.dtypes.prng_key)
