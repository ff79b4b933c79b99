"""Derivatives of the optimum by the implicit function theorem, never through the iterations."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxmort.kernels.code.curve import ParameterTable
from jaxmort.kernels.code.objective import Targets, yearly_losses
from jaxmort.kernels.code.system import diagonal, pooled, solve


@jax.custom_jvp
def at_optimum(
    table: ParameterTable, objective: Array, targets: Targets, free: Bool[Array, "parameter year"]
) -> tuple[ParameterTable, Array]:
    """Returns its first two arguments, which then follow `targets` and the entries not `free`."""
    return table, objective


@at_optimum.defjvp
def _follow(primals: Any, tangents: Any) -> tuple[Any, Any]:
    """The free entries move so that their gradient stays zero."""
    _, _, targets, free = primals
    table, objective = at_optimum(*primals)
    held_change, target_change = jnp.where(free, 0.0, tangents[0]), tangents[2]
    both = jax.value_and_grad(lambda *inputs: yearly_losses(*inputs).sum())
    objective_change, pull = jax.jvp(both, (table, targets), (held_change, target_change))[1]

    def hessian_row(direction: Array) -> Array:
        """Years do not interact, so one product gives this row of every year's block."""
        change = jnp.broadcast_to(direction[:, None], table.shape)
        return jax.jvp(lambda point: both(point, targets)[1], (table,), (change,))[1]

    hessian = jax.vmap(hessian_row)(jnp.eye(len(table)))
    # Others can switch a parameter off, as beta2 = 0 does h2; it then stays where it is.
    moving = free & (pooled(diagonal(hessian)) != 0)
    change = held_change + solve(hessian, jnp.zeros_like(table), moving, -pull)
    return (table, objective), (change, objective_change)
