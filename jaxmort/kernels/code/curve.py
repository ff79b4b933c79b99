"""The CoDe curve, its derivatives and the bounds of its parameters.

Inside the solver the parameters are one table, with a row a parameter and a column a year.
Shared parameters repeat along their rows. `curve` and the solver hold B as its logarithm.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmort.kernels.precision import kernel

ParameterTable = Float[Array, "parameter year"]
YEARLY = 4  # the first parameters vary by year, and the rest are shared
B_ROW = 4
HIGHEST_Q = 1 - 1e-9  # the three terms can add up to more than 1


class CodeParameters(NamedTuple):
    """The first four are vectors by year and the rest scalars; a scalar stands for all years.

    h1 is zero here. Adding it to both `M` and `h2` gives the paper's values.
    """

    log_A: Any
    a: Any
    M: Any
    beta3: Any
    B: Any
    z: Any
    g: Any
    h2: Any
    beta1: Any
    beta2: Any


# The paper's Table 3.
LOWER = CodeParameters(-10.0, -10.0, 70.0, 0.0, math.exp(-10), 12.0, 0.4, 0.0, 0.0, 0.0)
UPPER = CodeParameters(math.log(0.05), math.log(0.01), 100.0, 0.5, 5.0, 18.0, 1.0, 100.0, 0.5, 1.0)


@kernel()
def code_probabilities(
    parameters: CodeParameters, ages: Float[Array, " age"]
) -> Float[Array, "age year"]:
    """q = A / (x/B + 1) + exp(a) logistic(x - z) + y / (1 + y/g), where y = b exp(b (x - M))
    and b = beta1 + (beta3 - beta1) logistic(beta2 (x - M + h2)).

    Args:
        parameters: With h1 = 0.
        ages: The ages x.

    Returns:
        q by age and year.
    """
    rows = [jnp.asarray(value, float).reshape(1, -1) for value in parameters]
    rows[B_ROW] = jnp.log(rows[B_ROW])
    return curve(rows, jnp.asarray(ages, float)[:, None])[0]


def curve(rows: Any, age: Array) -> tuple[Array, list[Array]]:
    """q, and its derivative by each row of the table."""
    log_a0, a, mode, beta3, log_b, z, g, h2, beta1, beta2 = rows
    remaining = 1 / (age * jnp.exp(-log_b) + 1)
    infant = jnp.exp(log_a0) * remaining
    onset = jax.nn.sigmoid(age - z)
    background = jnp.exp(a) * onset
    past_mode = age - mode
    older = jax.nn.sigmoid(beta2 * (past_mode + h2))
    slope = beta1 + (beta3 - beta1) * older
    growth = jnp.exp(jnp.minimum(slope * past_mode, 100.0))
    levelling = 1 / (1 + slope * growth / g)
    adult = slope * growth * levelling
    by_slope = levelling**2 * growth * (1 + slope * past_mode)
    by_switch = by_slope * (beta3 - beta1) * older * (1 - older)
    derivatives = [
        infant,
        background,
        -adult * levelling * slope - by_switch * beta2,
        by_slope * older,
        infant * (1 - remaining),
        -background * (1 - onset),
        (adult / g) ** 2,
        by_switch * beta2,
        by_slope * (1 - older),
        by_switch * (past_mode + h2),
    ]
    return jnp.minimum(infant + background + adult, HIGHEST_Q), derivatives


def stacked(parameters: CodeParameters, years: int) -> ParameterTable:
    return jnp.stack(
        [jnp.broadcast_to(jnp.asarray(value, float), (years,)) for value in parameters]
    )


def named_rows(table: Any) -> CodeParameters:
    """For one table, or a stack of them."""
    yearly = (table[..., row, :] for row in range(YEARLY))
    return CodeParameters(*yearly, *(table[..., row, 0] for row in range(YEARLY, len(LOWER))))
