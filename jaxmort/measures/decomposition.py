"""Each age's part of the gap in life expectancy between two life tables."""

from typing import Literal

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxmort.errors import DataError, check_choice, listing
from jaxmort.kernels.life_tables import Intervals
from jaxmort.runtime.batching import map_series

_NEEDED = {"arriaga": ["age", "lx", "ex"], "continuous": ["age", "mx", "ax", "ex"]}
_NODES = 32
_MOST_MISMATCH = 0.02  # years; published tables are rounded


def decompose(
    first: pd.DataFrame, second: pd.DataFrame, method: Literal["arriaga", "continuous"] = "arriaga"
) -> pd.DataFrame:
    """Split the gap in life expectancy between two life tables by age.

    Args:
        first: The rows of `life_table()` for one series and year, or of `generational_table` for
            one year of birth. The life expectancy is that at their lowest age.
        second: Another table, with the same ages.
        method: `"arriaga"` changes the rates age by age, from the oldest down. `"continuous"`
            moves all of them together along a straight line, so that swapping the tables only
            changes the sign.

    Returns:
        `age, value`: the years that each age adds to the second's life expectancy over the first's.

    Examples:
        >>> tables = jm.synthetic(1).select(sex="male").life_table()
        >>> first, second = tables.query("year == 1990"), tables.query("year == 2010")
        >>> gap = second.ex.iloc[0] - first.ex.iloc[0]
        >>> bool(abs(jm.decompose(first, second).value.sum() - gap) < 1e-9)
        True
    """
    check_choice("method", method, tuple(_NEEDED))
    before, after = _one_table("first", first, method), _one_table("second", second, method)
    if not np.array_equal(before["age"], after["age"]):
        alone = np.setxor1d(before["age"], after["age"]).astype(int).tolist()
        raise DataError(f"The tables need the same ages, and only one has {listing(alone)}.")
    parts = (_arriaga if method == "arriaga" else _continuous)(before, after)
    return pd.DataFrame({"age": before["age"].astype(int), "value": parts})


def _one_table(name: str, table: pd.DataFrame, method: str) -> dict[str, np.ndarray]:
    needed = _NEEDED[method]
    if not isinstance(table, pd.DataFrame) or not set(needed) <= set(table):
        raise DataError(f"{name} must be rows of life_table(), with the columns {listing(needed)}.")
    if table.empty or not table["age"].is_unique:
        raise DataError(
            f"{name} holds {'no' if table.empty else 'more than one'} life table. Take the rows of "
            "one series and year, as with .query(\"sex == 'male' and year == 2019\")."
        )
    columns = dict(zip(needed, table.sort_values("age")[needed].to_numpy(float).T, strict=True))
    unknown = columns["age"][~np.isfinite(sum(columns.values()))]
    if len(unknown):
        raise DataError(
            f"{name} has missing values, at ages {listing([f'{a:g}' for a in unknown])}."
        )
    return columns


def _arriaga(before: dict[str, np.ndarray], after: dict[str, np.ndarray]) -> np.ndarray:
    """What all ages from each one up add, less what those above it add."""
    from_each_age = before["lx"] / before["lx"][0] * (after["ex"] - before["ex"])
    return from_each_age - np.append(from_each_age[1:], 0.0)


def _continuous(before: dict[str, np.ndarray], after: dict[str, np.ndarray]) -> np.ndarray:
    """The gradient of life expectancy, integrated along the path by Gauss and Legendre's rule."""
    # The last row stands for all older ages, whether or not the table goes on.
    ends = np.array([[t["ax"][0], *t["mx"][:-1], 1 / t["ex"][-1]] for t in (before, after)])
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    change = ends[1] - ends[0]
    path = ends[0][:, None] + change[:, None] * (nodes + 1) / 2
    ages = tuple(before["age"].astype(int).tolist())
    infants, *parts = map_series(_gradients, path[None], ages=ages)[0] @ weights / 2 * change
    parts[0] += infants
    if not abs(sum(parts) - (after["ex"][0] - before["ex"][0])) < _MOST_MISMATCH:
        raise DataError(
            "These tables' rates do not give their life expectancies, as when ages are left out or "
            'the columns are means over paths. Use method="arriaga".'
        )
    return np.array(parts)


def _gradients(path: Array, *, ages: tuple[int, ...]) -> Array:
    """At each point [infants' a and then the rates, point]."""

    def life_expectancies(path: Array) -> Array:
        return Intervals(path[1:], ages, known_infant_a=path[0]).remaining_years()[0].sum()

    return jax.grad(life_expectancies)(path)
