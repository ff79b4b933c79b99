"""A small quadratic programme with many constraints, of which few are active.

It is turned into a least-distance problem, whose dual is non-negative least squares (Lawson and
Hanson, 1974). Any non-negative dual is a valid start, so the last solution serves as the next
start, and a problem whose active set has not changed takes one pass.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Int

_TOLERANCE = 1e-11
_MOST_PASSES = 200


class ActiveSet(NamedTuple):
    """A slot for each unknown and one more, which is as many as can be active."""

    rows: Int[Array, " slot"]  # -1 where the slot is empty
    duals: Float[Array, " slot"]


def no_active_set(unknowns: int) -> ActiveSet:
    return ActiveSet(jnp.full(unknowns + 1, -1), jnp.zeros(unknowns + 1))


def nearest_feasible(
    target: Float[Array, " unknown"],
    root: Float[Array, "unknown unknown"],
    rows: Float[Array, "constraint unknown"],
    bounds: Float[Array, " constraint"],
    start: ActiveSet,
) -> tuple[Float[Array, " unknown"], ActiveSet, Bool[Array, ""]]:
    """Minimise |y| over x = target + root @ y, subject to rows @ x >= bounds.

    Returns x, its active set, and whether it was found.
    """
    slots = len(target) + 1
    slot = jnp.arange(slots)
    shortfall = bounds - rows @ target
    goal = (slot == slots - 1).astype(float)

    def improve(state: tuple) -> tuple:
        _, (active, duals), _, passes = state
        filled = active >= 0
        columns = jnp.column_stack([rows[active] @ root, shortfall[active]]).T
        columns = jnp.where(filled[None, :], columns, 0.0)
        # Empty slots get a row of their own, which holds their duals at zero.
        system = jnp.block(
            [[columns, goal[:, None]], [jnp.diag((~filled).astype(float)), jnp.zeros((slots, 1))]]
        )
        r = jnp.linalg.qr(system, mode="r")
        trial = solve_triangular(r[:slots, :slots], r[:slots, slots])
        residual = (columns * trial[None, :]).sum(1) - goal
        x = target - root @ residual[:-1] / residual[-1]
        slack = rows @ x - bounds
        worst = jnp.argmin(slack)

        blocked = filled & ~(trial > 0)
        shares = jnp.where(blocked, jnp.nan_to_num(duals / (duals - trial)), jnp.inf)
        leaving = jnp.argmin(shares)
        retreat = duals + shares[leaving] * jnp.nan_to_num(trial - duals)
        dropped = jnp.where(slot == leaving, -1, active), jnp.where(slot == leaving, 0.0, retreat)
        feasible = (slack[worst] >= -_TOLERANCE) | (active == worst).any()
        entering = (slot == jnp.argmin(filled)) & ~feasible
        added = jnp.where(entering, worst, active), trial
        back = blocked.any()
        following = ActiveSet(*(jnp.where(back, a, b) for a, b in zip(dropped, added, strict=True)))
        return x, following, feasible & ~back, passes + 1

    def unsolved(state: tuple) -> Array:
        return ~state[2] & (state[3] < _MOST_PASSES)

    first = target, start, jnp.array(False), jnp.array(0)
    x, active, solved, _ = lax.while_loop(unsolved, improve, first)
    return x, active, solved
