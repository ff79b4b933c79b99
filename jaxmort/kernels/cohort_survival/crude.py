"""Crude cohort survival, from Lexis triangles or from rates."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmort.kernels.precision import kernel

Table = Float[Array, "age year"]


@kernel()
def lexis_hazards(lower: Table, upper: Table, before: Table, after: Table) -> Table:
    """-log p of those who reach age x in year t, with p = P- / (P- + D_L) * (P+ - D_U) / P+.

    Args:
        lower: Each year's deaths in the lower triangle, by age and year.
        upper: Those in the upper triangle.
        before: The population on 1 January, before any change of territory on that day.
        after: The population after such a change.

    Returns:
        Hazards that are infinite where all died, and NaN in the last year and where nobody was at
        risk.
    """
    upper, before, after = (_next_year(cells) for cells in (upper, before, after))
    reaching = before / (before + lower)
    staying = jnp.where(upper == 0, 1.0, jnp.maximum(1 - upper / after, 0.0))
    return -jnp.log(jnp.where(reaching == 0, 0.0, reaching * staying))


@kernel()
def period_hazards(rates: Table) -> Table:
    """The hazard of those who reach age x in year t, from period rates.

    Args:
        rates: By age and year.

    Returns:
        The mean over the two years in which the age is lived; NaN in the last year.
    """
    return (rates + _next_year(rates)) / 2


def _next_year(cells: Table) -> Table:
    return jnp.pad(cells[:, 1:], ((0, 0), (0, 1)), constant_values=jnp.nan)
