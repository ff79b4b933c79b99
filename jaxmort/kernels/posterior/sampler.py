"""BlackJAX's Hamiltonian Monte Carlo on a whitened density.

A standard normal forgets its start after a quarter turn, so every trajectory is about that long,
and only the step is tuned, by dual averaging. A series' chains share their step, so they run as
one vectorised program, and none waits for another as it would under NUTS.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxmort.kernels.posterior.density import PosteriorDensity
from jaxmort.kernels.precision import kernel

_FIRST_STEP = 0.3
_TRAJECTORY = 1.7
_MOST_STEPS = 64
_JITTER = 0.3  # of the step, so that no coordinate keeps returning to where it began


class PosteriorSample(NamedTuple):
    """What the chains did.

    Attributes:
        positions: By draw and chain. The density's `draw` turns one into parameters.
        divergent: Whether the trajectory to each draw broke down.
        acceptance: Each proposal's probability of being accepted.
        step_size: As tuned.
    """

    positions: Float[Array, "draw chain size"]
    divergent: Bool[Array, "draw chain"]
    acceptance: Float[Array, "draw chain"]
    step_size: Float[Array, ""]


class Chains(NamedTuple):
    """All that is needed to go on."""

    positions: Float[Array, "chain size"]
    tuning: tuple[Array, ...]  # the state of dual averaging
    iteration: Int[Array, ""]


@kernel("draws", "chains", "warmup")
def sample_posterior(
    density: PosteriorDensity,
    key: PRNGKeyArray,
    draws: int = 1000,
    chains: int = 4,
    warmup: int = 200,
    acceptance: float = 0.9,
) -> PosteriorSample:
    """Draw from one series' posterior. `jax.vmap` batches it over series.

    Args:
        density: From `gapc_posterior`.
        key: A JAX key.
        draws: How many each chain keeps.
        chains: How many chains to run.
        warmup: The iterations before those, in which the step is tuned.
        acceptance: The share of proposals to accept. A higher one takes shorter steps.

    Returns:
        The draws.
    """
    start, total = start_chains(density, key, chains), warmup + draws
    _, sample = run_chains(density, key, start, total, warmup, acceptance, capacity=total)
    return PosteriorSample._make([*(part[warmup:] for part in sample[:3]), sample.step_size])


def start_chains(density: PosteriorDensity, key: PRNGKeyArray, chains: int) -> Chains:
    """From independent draws of the Gaussian approximation."""
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    positions = jax.random.normal(jax.random.fold_in(key, 2**31), (chains, density.size))
    tuning = dual_averaging_adaptation(0.0)[0](_FIRST_STEP)
    # Dual averaging would otherwise begin by trying ten times the step, as suits a blind guess.
    tuning = tuning._replace(mu=tuning.log_step_size, log_step_size_avg=tuning.log_step_size)
    return Chains(positions, tuple(jnp.asarray(part, float) for part in tuning), jnp.zeros((), int))


def run_chains(
    density: PosteriorDensity,
    key: PRNGKeyArray,
    chains: Chains,
    iterations: Array | int,
    warmup: Array | int,
    acceptance: Array | float,
    capacity: int,
) -> tuple[Chains, PosteriorSample]:
    """Go on for `iterations`, which fill the first rows of a sample of `capacity` draws.

    Each iteration has a key of its own, so a run gives the same draws however it is cut up.
    """
    from blackjax.adaptation.step_size import (
        DualAveragingAdaptationState,
        dual_averaging_adaptation,
    )
    from blackjax.mcmc import hmc

    transition: Any = hmc.build_kernel()
    count = len(chains.positions)
    _, adapt, _ = dual_averaging_adaptation(acceptance, gamma=0.2)  # pyright: ignore
    unit_mass = jnp.ones(density.size)

    def iterate(row: Array, carried: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        states, tuning, records = carried
        iteration = chains.iteration + row
        keys = jax.random.split(jax.random.fold_in(key, iteration), count)
        warming = iteration < warmup
        step = jnp.exp(jnp.where(warming, tuning.log_step_size, tuning.log_step_size_avg))
        steps = jnp.clip(jnp.ceil(_TRAJECTORY / step), 1, _MOST_STEPS)
        even_spread = (iteration.astype(float) * 0.618033988749895) % 1
        step = jnp.minimum(step, _TRAJECTORY / steps) * (1 + _JITTER * (2 * even_spread - 1))

        def move(key: PRNGKeyArray, state: Any) -> Any:
            return transition(key, state, density.log_density, step, unit_mass, steps.astype(int))

        states, info = jax.vmap(move)(keys, states)
        tuned = adapt(tuning, info.acceptance_rate.mean())
        tuning = jax.tree.map(lambda new, old: jnp.where(warming, new, old), tuned, tuning)
        latest = states.position, info.is_divergent, info.acceptance_rate
        return (
            states,
            tuning,
            [own.at[row].set(new) for own, new in zip(records, latest, strict=True)],
        )

    states = jax.vmap(lambda position: hmc.init(position, density.log_density))(chains.positions)
    records = [
        jnp.zeros((capacity, count, density.size)),
        jnp.zeros((capacity, count), bool),
        jnp.zeros((capacity, count)),
    ]
    # BlackJAX is not written for JAX's strict promotion rules.
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        first = states, DualAveragingAdaptationState._make(chains.tuning), records
        states, tuning, records = lax.fori_loop(0, iterations, iterate, first)
    after = Chains(states.position, tuple(tuning), chains.iteration + iterations)
    return after, PosteriorSample._make([*records, jnp.exp(tuning.log_step_size_avg)])
