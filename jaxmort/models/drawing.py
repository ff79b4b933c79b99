"""A model's `surface` for many paths, compiled once whatever their number."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxmort.measures.ages import Ages
from jaxmort.measures.surface import Surface
from jaxmort.runtime.batching import paths_per_chunk
from jaxmort.runtime.compiled import compiled


def compiled_surface(
    model: Any,
    parameters: Mapping[str, np.ndarray],
    indices: Mapping[str, np.ndarray],
    ages: Ages,
    years: np.ndarray,
) -> Surface:
    """Arrays [age, path, year] from indices [path, year or cohort]. Call it in `run_tasks`."""
    count = max((len(index) for index in indices.values()), default=1)
    lanes = 1 if count == 1 else max(paths_per_chunk(8 * len(ages) * len(years), count), 2)
    run, parts = compiled(_surfaces, model=model, ages=ages, lanes=lanes), []
    for start in range(0, count, lanes):
        chosen = np.minimum(np.arange(start, start + lanes), count - 1)
        parts.append(run(dict(parameters), {n: own[chosen] for n, own in indices.items()}, years))

    def joined(*pieces: np.ndarray) -> np.ndarray:
        return (pieces[0] if len(pieces) == 1 else np.concatenate(pieces, 1))[:, :count]

    surface, closes_itself = jax.tree.map(joined, *(own for own, _ in parts)), parts[0][1]
    return surface._replace(closed=surface.rates if closes_itself else None)


def _surfaces(
    parameters: Any, indices: Any, years: Any, *, model: Any, ages: Ages, lanes: int
) -> tuple[Surface, bool]:
    def one(path: Any) -> Surface:
        return model.surface(parameters, path, ages, years)

    surface = jax.vmap(one, out_axes=1, axis_size=lanes)(indices)
    return surface._replace(closed=None), surface.closed is not None
