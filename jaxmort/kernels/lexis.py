"""Moves between age-by-year and age-by-cohort matrices, by padding and reshaping.

With A ages and T years, cell (x, t) belongs to cohort t - x + A - 1 of A + T - 1.
"""

from typing import Any

import numpy as np
from jaxtyping import Array, Float

from jaxmort.kernels.arrays import diagonals, namespace


def stagger(matrix: Float[Array, "row column"]) -> Float[Array, "row diagonal"]:
    """Shift row i right by i places, filling with zeros."""
    rows, columns = matrix.shape
    width = rows + columns - 1
    padded = namespace(matrix).pad(matrix, ((0, 0), (0, rows)))
    return padded.ravel()[: rows * width].reshape(rows, width)


def unstagger(matrix: Float[Array, "row diagonal"]) -> Float[Array, "row column"]:
    """The inverse of `stagger`: shift row i left by i places."""
    rows, width = matrix.shape
    flat = namespace(matrix).pad(matrix.ravel(), (0, rows))
    return flat.reshape(rows, width + 1)[:, : width - rows + 1]


def age_by_cohort(cells: Float[Array, "age year"]) -> Float[Array, "age cohort"]:
    return stagger(cells[::-1])[::-1]


def year_by_cohort(cells: Float[Array, "age year"]) -> Float[Array, "year cohort"]:
    return stagger(cells[::-1].T)


def cohort_sums(cells: Float[Array, "age year"]) -> Float[Array, " cohort"]:
    return column_sums(stagger(cells[::-1]))


def column_sums(table: Float[Array, "row column"]) -> Float[Array, " column"]:
    """As a product, which XLA runs several times faster on a CPU than a sum down the rows."""
    return namespace(table).ones(len(table), table.dtype) @ table


def spread_cohorts(values: Float[Array, " cohort"], ages: int) -> Float[Array, "age year"]:
    """Give each cell its cohort's value."""
    return unstagger(namespace(values).broadcast_to(values, (ages, values.shape[0])))[::-1]


def follow_cohorts(cells: Any) -> Any:
    """Column t of [age, ..., year] follows those at the first age in year t; NaN past the end."""
    xp = namespace(cells)
    beyond = xp.full((*cells.shape[:-1], len(cells) - 1), np.nan)
    return diagonals(xp.concatenate([cells, beyond], -1), cells.shape[-1])


def return_to_years(cells: Any) -> Any:
    """The inverse of `follow_cohorts`. Cohorts that began before the first year are NaN."""
    return follow_cohorts(cells[..., ::-1])[..., ::-1]
