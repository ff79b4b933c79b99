"""CoDe on French women, ages 0-100, 1960-2014, against SciPy.

Differential evolution is slow, so it is timed on every eleventh year and scaled to all 55. The
joint fit that follows it starts from those years' results, interpolated.
"""

import functools
import time
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import optimize, sparse

import jaxmort as jm
from bench.harness import compare, hmd_folder, once, report, warm
from jaxmort.kernels.code.curve import LOWER, UPPER, CodeParameters, code_probabilities
from jaxmort.kernels.code.fit import fit_code
from jaxmort.runtime.workers import single_threaded_blas

AGES, YEARS = np.arange(101.0), 55
SAMPLED = np.arange(5, YEARS, 11)


def measures(q: Array) -> Array:
    """[3, age, year]: log q, q and d."""
    return jnp.stack([jnp.log(q), q, q * jnp.cumprod(1 - q, 0) / (1 - q)])


def scaled_errors(parameters: CodeParameters, observed: Array) -> Array:
    """Their squares sum, for each year, to the paper's first-stage objective."""
    scale = jnp.sqrt(len(AGES) * observed.var(1, ddof=1, keepdims=True))
    return (measures(code_probabilities(parameters, jnp.asarray(AGES))) - observed) / scale


@jax.jit
def joint_residuals(vector: Array, observed: Array) -> Array:
    parameters = CodeParameters(*vector[:-6].reshape(4, YEARS), *vector[-6:])
    return scaled_errors(parameters, observed).ravel() / np.sqrt(3 * YEARS)


@jax.jit
def generation_losses(members: Array, observed: Array) -> Array:
    return (scaled_errors(CodeParameters(*members), observed) ** 2).sum((0, 1))


def flat(parameters: CodeParameters) -> np.ndarray:
    yearly = [np.broadcast_to(values, YEARS) for values in parameters[:4]]
    return np.concatenate([*yearly, parameters[4:]])


@functools.cache
def sparsity() -> Any:
    rows = 3 * len(AGES)
    by_year = sparse.kron(np.ones((rows, 4)), sparse.eye(YEARS))
    return sparse.hstack([by_year, np.ones((rows * YEARS, 6))]).tocsr()


def scipy_joint_fit(start: CodeParameters, observed: Array) -> float:
    fit = optimize.least_squares(
        lambda vector: np.asarray(joint_residuals(vector, observed)),
        flat(start),
        bounds=(flat(LOWER), flat(UPPER)),
        jac_sparsity=sparsity(),
        x_scale="jac",  # pyright: ignore[reportArgumentType]
    )
    return 2 * fit.cost


def evolve(observed: Array) -> np.ndarray:
    """SciPy's defaults, with each generation evaluated in one compiled call."""
    return optimize.differential_evolution(
        lambda members: np.asarray(generation_losses(members, observed)),
        list(zip(LOWER, UPPER, strict=True)),
        vectorized=True,
        updating="deferred",
        polish=False,
        rng=0,
    ).x


def usual_start(observed: np.ndarray) -> CodeParameters:
    log_q, q, d = observed
    mode = np.average(np.tile(AGES[40:, None], YEARS), 0, weights=d[40:] ** 4)
    background = np.log(q[18:30].mean(0) / 2)
    return CodeParameters(log_q[0], background, mode, 0.11, 0.1, 16.0, 0.7, 30.0, 0.1, 0.1)


def main() -> None:
    jax.config.update("jax_enable_compilation_cache", False)
    warnings.simplefilter("ignore", jm.ConvergenceWarning)
    data = jm.read_hmd(hmd_folder()).select(ages=range(101), years=range(1960, 2015))
    women = data.select("FRATNP", "female")
    default_fit = functools.partial(jm.fit, jm.CoDe(), women)
    first, ours = once(default_fit), warm(default_fit)
    report("Compiling the default fit, with the modal age", first - ours)
    objective = default_fit().summary()["objective"][0]
    cells = women.to_frame()
    deaths, exposures = (cells[c].to_numpy().reshape(-1, YEARS) for c in ("deaths", "exposure"))

    with jax.enable_x64(True), single_threaded_blas():
        observed = measures(-jnp.expm1(-deaths / exposures))
        start = usual_start(np.asarray(observed))

        def one_start() -> float:
            return float(fit_code(deaths, exposures, start=start, tolerance=1e-12).objective)

        peer = functools.partial(scipy_joint_fit, start, observed)
        report("Compiling one start", once(one_start) - warm(one_start))
        compare("One start", warm(one_start), "least_squares", warm(peer))
        report("  objectives", f"{one_start():.10f} and {peer():.10f}")

        generation_losses(np.tile(np.array(UPPER)[:, None], 150), observed[..., :1])
        began = time.perf_counter()
        sampled = np.array([evolve(observed[..., year, None]) for year in SAMPLED]).T
        evolution = (time.perf_counter() - began) * YEARS / len(SAMPLED)
        yearly = [np.interp(np.arange(YEARS), SAMPLED, values) for values in sampled[:4]]
        joint = functools.partial(
            scipy_joint_fit, CodeParameters(*yearly, *sampled[4:].mean(1)), observed
        )
        route = f"differential evolution ({len(SAMPLED)} years, scaled to {YEARS}) and a joint fit"
        compare("The default fit", ours, route, evolution + once(joint))
        report("  objectives", f"{objective:.10f} and {joint():.10f}")

    every = functools.partial(jm.fit, jm.CoDe(), data)
    every()
    report(f"All {len(data)} series", once(every))


if __name__ == "__main__":
    main()
