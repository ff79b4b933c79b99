"""Cairns, Blake and Dowd's own estimator: least squares on logit q, year by year."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmort.kernels.gapc.cells import Support, Table
from jaxmort.kernels.gapc.fit import GapcFit
from jaxmort.kernels.gapc.terms import GapcParameters
from jaxmort.kernels.small import solve_each
from jaxmort.kernels.status import Status


def regress_logit_q(rates: Table, weights: Table, loadings: Float[Array, "term age"]) -> GapcFit:
    """The fit in the family's form, with the sum of squares as its deviance."""
    used = (weights > 0) & (rates > 0)
    years = used.sum(0) >= len(loadings)
    used &= years[None, :]
    weights = jnp.where(used, weights, 0.0)
    logit = jnp.log(jnp.expm1(jnp.where(used, rates, 1.0)))
    normal = jnp.einsum("ix,jx,xt->tij", loadings, loadings, weights)
    normal = jnp.where(years[:, None, None], normal, jnp.eye(len(loadings))[None])
    kappa = solve_each(normal, (loadings @ (weights * logit)).T[..., None])[..., 0].T
    squares = (weights * (logit - loadings.T @ kappa) ** 2).sum()
    by_age, gamma, none = jnp.zeros(len(rates)), jnp.zeros(sum(rates.shape) - 1), jnp.array(jnp.nan)
    status = jnp.where(jnp.isfinite(squares), int(Status.CONVERGED), int(Status.NOT_FINITE))
    return GapcFit(
        GapcParameters(by_age, loadings, kappa, by_age, gamma),
        Support(used.any(1), years, gamma > 0),
        used,
        jnp.where(years.any(), status, int(Status.TOO_FEW_DATA)),
        jnp.array(1),
        squares,
        none,
        len(loadings) * years.sum(),
        none,
    )
