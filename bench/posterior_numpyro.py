"""The posterior of Poisson Lee-Carter as a NumPyro model, written without jaxmort's kernels.

Its parameters are the usual ones, with sum beta = 1 and sum kappa = 0, in float64.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_value

import jaxmort as jm

Draws = dict[str, np.ndarray]  # each [chain, draw, ...]


def lee_carter(deaths: Any, exposures: Any, priors: jm.Priors) -> None:
    ages, years = deaths.shape

    def sums_to_zero(name: str, size: int) -> Any:
        return numpyro.sample(name, dist.ImproperUniform(dist.constraints.zero_sum(1), (), (size,)))

    alpha: Any = numpyro.sample("alpha", dist.Normal(0.0, priors.level).expand([ages]))
    beta: Any = numpyro.deterministic("beta", 1 / ages + sums_to_zero("tilt", ages))
    kappa = sums_to_zero("kappa", years)
    drift: Any = numpyro.sample("drift", dist.Normal(0.0, priors.drift))
    sigma: Any = numpyro.sample("sigma", dist.LogNormal(np.log(priors.volatility), priors.spread))
    # The priors are for a beta with a mean square of 1, which points in any direction alike.
    size = jnp.sqrt(jnp.mean(beta**2))
    walk = dist.Normal(drift / size, sigma / size).log_prob(jnp.diff(kappa)).sum()
    numpyro.factor("walk", walk - ages * jnp.log(size))
    numpyro.deterministic("kappa_drift", drift / size)
    numpyro.deterministic("kappa_sigma", sigma / size)
    eta = alpha[:, None] + jnp.outer(beta, kappa)
    numpyro.factor("deaths", (deaths * eta - exposures * jnp.exp(eta)).sum())


def nuts(fit: jm.Fit, draws: int, warmup: int, **options: Any) -> Callable[[], Draws]:
    """A function, already compiled, that runs four chains from the fit of one series."""
    cells = fit.data.to_frame().pivot(index="age", columns="year")
    deaths, exposures = (cells[name].to_numpy() for name in ("deaths", "exposure"))
    values = {name: rows.to_numpy() for name, rows in fit.parameters().groupby("parameter").value}
    beta, steps = values["beta"], np.diff(values["kappa"]) * np.sqrt(np.mean(values["beta"] ** 2))
    start = {"alpha": values["alpha"], "tilt": beta - beta.mean(), "kappa": values["kappa"]}
    start |= {"drift": steps.mean(), "sigma": steps.std()}

    def chain(key: jax.Array) -> Any:
        kernel = NUTS(lee_carter, init_strategy=init_to_value(values=start), **options)
        run = MCMC(kernel, num_warmup=warmup, num_samples=draws, progress_bar=False)
        run.run(key, deaths, exposures, jm.Priors())
        return run.get_samples()

    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
    ):
        compiled = jax.jit(chain).lower(jax.random.key(0)).compile()

    def run() -> Draws:
        with jax.enable_x64(True):
            chains = [compiled(jax.random.key(number)) for number in range(4)]
        names = "alpha", "beta", "kappa", "kappa_drift", "kappa_sigma"
        return {name: np.stack([one[name] for one in chains]) for name in names}

    return run
