"""The five links of Liu (2021), between the log of a probability and the real line.

They work on log p because annualising is then a division, and because p is often close to 1.
"""

from typing import Any, Literal

import jax.numpy as jnp
import scipy
from jax.scipy import special
from jax.typing import ArrayLike
from jaxtyping import Array

from jaxmort.kernels.arrays import namespace
from jaxmort.kernels.precision import kernel

Link = Literal["gevmin", "gevit", "probit", "logit", "cloglog"]
LINKS: tuple[Link, ...] = ("gevmin", "gevit", "probit", "logit", "cloglog")
SHAPED_LINKS: tuple[Link, ...] = ("gevmin", "gevit")
_SMALL = 0.01  # below this, six terms of a series are exact to 1e-13, and need no division by zeta


@kernel("link")
def survival_link(log_p: Array, link: Link, zeta: ArrayLike = 0.0) -> Array:
    """gevit is ((-log p)^-zeta - 1) / zeta, and gevmin (1 - (-log(1 - p))^-zeta) / zeta.

    Args:
        log_p: The logarithm of a probability.
        link: "gevmin", "gevit", "probit", "logit" or "cloglog".
        zeta: The shape of gevit and gevmin. At 0 they are their limits.

    Returns:
        h(p).
    """
    return bend(plain_link(log_p, link), link, zeta)


@kernel("link")
def inverse_survival_link(value: Array, link: Link, zeta: ArrayLike = 0.0) -> Array:
    """The inverse of `survival_link`.

    Args:
        value: h(p).
        link: "gevmin", "gevit", "probit", "logit" or "cloglog".
        zeta: The shape of gevit and gevmin.

    Returns:
        log p. Beyond the support of gevit and gevmin, p is 0 or 1.
    """
    return inverse_link(value, link, zeta)


def inverse_link(value: Any, link: Link, zeta: ArrayLike) -> Any:
    """`inverse_survival_link` for NumPy's arrays or JAX's."""
    xp = namespace(value)
    if link == "probit":
        below = (special if xp is jnp else scipy.special).ndtr(-xp.abs(value))
        return xp.where(value > 0, xp.log1p(-below), xp.log(below))
    if link == "logit":
        return -xp.logaddexp(0.0, -value)
    if link == "cloglog":
        return -xp.exp(value)
    shape, inverse = link_shape(link, xp.asarray(zeta))
    x = shape * value
    outside = x <= -1
    series = 1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x * (1 / 5 - x / 6))))
    plain = xp.log(xp.where(outside, 1.0, 1 + x)) * inverse
    plain = xp.where(xp.abs(x) < _SMALL, value * series, plain)
    if link == "gevit":
        return xp.where(outside, xp.where(shape > 0, -xp.inf, 0.0), -xp.exp(-plain))
    log_p = xp.log(-xp.expm1(-xp.exp(plain)))
    return xp.where(outside, xp.where(shape > 0, -xp.inf, 0.0), log_p)


def plain_link(log_p: Array, link: Link) -> Array:
    """The link at zeta = 0, which a search over zeta computes only once."""
    if link == "probit":
        return special.ndtri(jnp.exp(log_p))
    if link == "logit":
        return log_p - jnp.log(-jnp.expm1(log_p))
    if link == "gevmin":
        near_one = jnp.log(-jnp.expm1(log_p))
        return jnp.log(-jnp.where(log_p > -1, near_one, jnp.log1p(-jnp.exp(log_p))))
    return jnp.log(-log_p) * (1.0 if link == "cloglog" else -1.0)


def bend(plain: Array, link: Link, zeta: ArrayLike) -> Array:
    """From the link at zeta = 0 to the link at `zeta`."""
    if link not in SHAPED_LINKS:
        return plain
    shape, inverse = link_shape(link, zeta)
    x = shape * plain
    series = 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5 * (1 + x / 6))))
    return jnp.where(jnp.abs(x) < _SMALL, plain * series, (jnp.exp(x) - 1) * inverse)


def link_shape(link: Link, zeta: ArrayLike) -> tuple[Array, Array]:
    """Both shaped links are (exp(shape * plain) - 1) / shape. Returns it and its inverse."""
    xp = namespace(zeta)
    shape = xp.asarray(zeta, dtype=float) * (1.0 if link == "gevit" else -1.0)
    return shape, 1 / xp.where(shape == 0, 1.0, shape)
