"""The paper's Eq. 5 as a sum of squares, and its Gauss-Newton model."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxmort.kernels.code.curve import HIGHEST_Q, YEARLY, CodeParameters, ParameterTable, curve
from jaxmort.kernels.logarithm import fast_log

Table = Float[Array, "age year"]
_FEWEST_AGES = 80
_FEWEST_CELLS = 12  # with deaths, for the ten parameters of a year


class Targets(NamedTuple):
    """Observed log q, q and d, and the weights that make Eq. 5 a plain sum of squares."""

    log_q: Table
    q: Table
    d: Table
    log_q_weight: Table
    q_weight: Table
    d_weight: Table

    @property
    def used(self) -> Bool[Array, "age year"]:
        return self.q_weight > 0


class Quadratic(NamedTuple):
    """For each year, loss(step) = loss + 2 gradient . step + step . curvature . step."""

    loss: Float[Array, " year"]
    gradient: ParameterTable
    curvature: Float[Array, "parameter parameter year"]


def observed_targets(deaths: Table, exposures: Table, weights: Table) -> Targets:
    """Cells with no deaths leave the log q term, and cells with no exposure all three.

    A year needs half of its cells, and twelve with deaths. Rows above 79 count only up to the
    last that has weight, so that padding changes nothing.
    """

    def add_age(carry: tuple[Array, Array], cells: tuple[Array, ...]) -> tuple[tuple, tuple]:
        (alive, moments), (dead, exposed, weight) = carry, cells
        usable = (weight > 0) & (exposed > 0) & (dead >= 0) & jnp.isfinite(dead + exposed)
        dying = usable & (dead > 0)
        q = -jnp.expm1(-jnp.where(usable, dead, 0.0) / jnp.where(usable, exposed, 1.0))
        values = jnp.stack([jnp.log(jnp.where(dying, q, 1.0)), q, alive * q])
        kept = jnp.stack([dying, usable, usable])
        shares = jnp.where(kept, weight[None], 0.0)
        moments += jnp.stack([kept.astype(float), shares, shares * values, shares * values**2])
        return (alive * (1 - q), moments), (values, shares)

    # One loop compiles much faster than a reduction for each moment.
    ages, years = deaths.shape
    start = jnp.ones(years), jnp.zeros((4, 3, years))
    (_, moments), (values, shares) = lax.scan(add_age, start, (deaths, exposures, weights))
    count, total, first, second = moments
    spread = second * total - first**2
    varying = (spread > 1e-12 * second * total).all(0)
    weighted = (weights > 0).any(1) | (jnp.arange(ages) < _FEWEST_AGES)
    rows = (ages - jnp.argmax(weighted[::-1])).astype(float)
    kept = ((2 * count[1] >= rows) & (count[0] >= _FEWEST_CELLS) & varying)[None]
    # total * variance, with the variance's ddof = 1
    scale = jnp.where(kept, spread * count, 1.0) / jnp.where(kept, total * (count - 1), 1.0)
    scale = jnp.where(kept, 1 / (3 * jnp.maximum(kept.sum(), 1).astype(float) * scale), 0.0)
    return Targets(*values.swapaxes(0, 1), *(shares * scale[None]).swapaxes(0, 1))


def estimable(targets: Targets) -> Bool[Array, "parameter year"]:
    """False for the parameters of years that are left out."""
    shared = jnp.arange(len(CodeParameters._fields)) >= YEARLY
    return shared[:, None] | targets.used.any(0)[None]


def linearise(table: ParameterTable, targets: Targets) -> Quadratic:
    """Gauss and Newton's model, from the Jacobians of q and of d = l q in each year.

    With l the product of 1 - q over younger ages, the derivative of d is l (dq - q dH), where dH is
    the sum over those ages of dq / (1 - q). Unused cells are skipped, as they are in the data's l.
    Arrays are [year, age] or [year, parameter, age] here, so that sums over ages are products.
    """
    size, ages = len(table), len(targets.q)
    target = Targets(*(cells.T for cells in targets))
    q, derivatives = curve(table[:, :, None], jnp.arange(ages, dtype=float)[None, :])
    slopes = jnp.where(q[:, None] < HIGHEST_Q, jnp.stack(derivatives, 1), 0.0)
    younger = np.triu(np.ones((ages, ages)), 1)
    alive = jnp.exp(jnp.where(target.used, fast_log(1 - q), 0.0) @ younger)
    hazard_slopes = jnp.tensordot(
        slopes * jnp.where(target.used, 1 / (1 - q), 0.0)[:, None], younger, 1
    )
    log_error, error, d_error = fast_log(q) - target.log_q, q - target.q, alive * q - target.d

    # Each weighted Jacobian is followed by its residual. log q and q have parallel derivatives, so
    # they share the first.
    root = jnp.sqrt(target.log_q_weight / q**2 + target.q_weight)
    pull = (target.log_q_weight * log_error / q + target.q_weight * error) / jnp.maximum(
        root, 1e-300
    )
    q_rows = jnp.concatenate([slopes * root[:, None], pull[:, None]], 1)
    d_slopes = alive[:, None] * (slopes - q[:, None] * hazard_slopes)
    d_rows = jnp.concatenate([d_slopes, d_error[:, None]], 1) * jnp.sqrt(target.d_weight)[:, None]
    q_part, d_part = (jnp.einsum("yia,yja->yij", rows, rows) for rows in (q_rows, d_rows))
    products = (q_part + d_part).transpose(1, 2, 0)
    loss = _squares(target, log_error, error, d_error).sum(1)
    return Quadratic(loss, products[size, :size], products[:size, :size])


def yearly_losses(table: ParameterTable, targets: Targets) -> Float[Array, " year"]:
    """Each year's share of Eq. 5, in a form to differentiate."""
    q = curve(table[:, None], jnp.arange(len(targets.q), dtype=float)[:, None])[0]
    hazards = -jnp.log1p(-jnp.where(targets.used, q, 0.0))
    d = q * jnp.exp(hazards - jnp.cumsum(hazards, 0))
    return _squares(targets, jnp.log(q) - targets.log_q, q - targets.q, d - targets.d).sum(0)


def _squares(target: Targets, log_error: Array, error: Array, d_error: Array) -> Array:
    return (
        target.log_q_weight * log_error**2
        + target.q_weight * error**2
        + target.d_weight * d_error**2
    )
