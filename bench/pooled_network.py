"""PooledTrend's linear rule against a small network on the same inputs, and against no learning.

At each origin of the all-ages protocol, the network learns the prior rule's errors from the same
cases, with the same weights. All three leave out the adjustment for coherence.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd

import jaxmort as jm
from bench import all_ages
from bench.leaderboard import show
from jaxmort.extend import as_panel, map_series
from jaxmort.kernels.pooled import hindsight, rule
from jaxmort.kernels.pooled.states import Own, Shared
from jaxmort.models.pooled import age_tables, learning
from jaxmort.models.pooled.estimate import history_of
from jaxmort.models.pooled.states import History

WIDTH, DEPTH, BATCH, CASES = 32, 2, 512, 300_000
STEPS = (200, 2000)  # stopping early is the network's ridge
UNIT = 0.1  # a usual size for a term and for an error


def inputs(terms: np.ndarray, horizons: tuple[int, ...]) -> np.ndarray:
    """[horizon, age, origin, input] from terms [term, horizon, age, origin]."""
    ages = np.linspace(-2, 2, terms.shape[2])[:, None]
    columns = np.broadcast_arrays(*(terms / UNIT), ages, np.array(horizons)[:, None, None] / 10)
    return np.stack(columns, -1, dtype=np.float32)


def cases_of(*arguments: Any) -> tuple[jax.Array, ...]:
    """One series' terms, errors and weights, each with the horizons first."""
    *states, widths = arguments
    return hindsight.map_cases(
        lambda cases: (jnp.stack(cases.terms), *hindsight.errors_of_prior(cases, widths)), *states
    )


def training_cases(history: History, last: int) -> tuple[np.ndarray, np.ndarray]:
    """Cells drawn in proportion to their weight in the linear rule's regression."""
    tables = age_tables.horizons(history.ages, rule.HORIZONS), history.ages.widths.astype(float)
    known_in = np.add.outer(rule.HORIZONS, np.arange(history.counts.deaths.shape[2]))[:, None]
    parts = []
    for _, *states in history.batches(len(history.pooled)):
        for terms, errors, weights in zip(
            *map_series(cases_of, *states, shared=tables), strict=True
        ):
            used, cells = weights > 0, inputs(terms.swapaxes(0, 1), rule.HORIZONS)
            discounted = weights * 0.5 ** ((last - known_in) / learning.MEMORY)
            parts.append((cells[used], errors[used] / UNIT, discounted[used]))
    cells, errors, weights = map(np.concatenate, zip(*parts, strict=True))
    drawn = np.random.default_rng(0).choice(len(errors), CASES, p=weights / weights.sum())
    return cells[drawn], errors[drawn].astype(np.float32)


def correction(network: eqx.nn.MLP, cells: jax.Array) -> jax.Array:
    """Errors grow with the horizon, which is the last input."""
    return jax.vmap(network)(cells) * jnp.sqrt(cells[:, -1])


@eqx.filter_jit
def train(cells: jax.Array, errors: jax.Array, steps: int) -> eqx.nn.MLP:
    start, batches = jax.random.split(jax.random.key(0))
    network = eqx.nn.MLP(cells.shape[1], "scalar", WIDTH, DEPTH, jax.nn.gelu, key=start)
    network = eqx.tree_at(
        lambda n: (n.layers[-1].weight, n.layers[-1].bias), network, replace_fn=jnp.zeros_like
    )
    weights, structure = eqx.partition(network, eqx.is_array)
    optimiser = optax.adamw(optax.cosine_decay_schedule(2e-3, steps), weight_decay=0.1)

    def loss(weights: eqx.nn.MLP, rows: jax.Array) -> jax.Array:
        found = correction(eqx.combine(weights, structure), cells[rows])
        return jnp.mean((found - errors[rows]) ** 2)

    def step(carried: tuple, rows: jax.Array) -> tuple[tuple, None]:
        weights, state = carried
        updates, state = optimiser.update(jax.grad(loss)(weights, rows), state, weights)
        return (eqx.apply_updates(weights, updates), state), None

    rows = jax.random.randint(batches, (steps, BATCH), 0, len(errors))
    (weights, _), _ = jax.lax.scan(step, (weights, optimiser.init(weights)), rows)
    return eqx.combine(weights, structure)


def forecasts(history: History, last: int, horizon: int) -> dict[str, np.ndarray]:
    """Each rule's log m [horizon, age, series], from column `last` of the history."""
    horizons = tuple(range(1, horizon + 1))
    own, pool = history.at(np.arange(len(history.pooled)), last)
    states = Own(*map(np.transpose, own)), Shared(*map(np.transpose, pool))
    ahead = age_tables.horizons(history.ages, horizons)
    terms, baseline = np.stack(rule.terms(*states, ahead)), rule.baseline(*states, ahead)
    prior = baseline + np.tensordot(rule.PRIOR_WEIGHTS, terms, 1)
    linear = baseline + np.einsum("khas,ka->has", terms, learning.learn(history)[..., last])
    found = {"prior weights": prior, "linear rule": linear}
    cases, cells = training_cases(history, last), inputs(terms, horizons).reshape(prior.size, -1)
    for steps in STEPS:
        network = train(jnp.asarray(cases[0]), jnp.asarray(cases[1]), steps)
        added = np.asarray(correction(network, jnp.asarray(cells))).reshape(prior.shape)
        found[f"network, {steps} steps"] = prior + UNIT * added
    return found


def main() -> None:
    data, rows = all_ages.populations(), []
    for origin in all_ages.ORIGINS:
        horizon = min(all_ages.HORIZON, 2019 - origin)
        past = data.select(years=range(all_ages.FIRST_YEAR, origin + 1))
        history, _, first_year = history_of(as_panel(past, detect_shocks=True), None)
        observed = all_ages.outcomes(data, origin, origin + horizon)
        for name, log_rates in forecasts(history, origin - first_year, horizon).items():
            for key, rates in observed.items():
                forecast = np.exp(log_rates[..., past.series.index(key)].T)
                rows.append(
                    {"rule": name, "origin": origin} | all_ages.errors(key, rates, forecast)
                )
    measures = ["e0", "e65", "log m"]
    errors = pd.DataFrame(rows).groupby(["origin", "rule"])[measures].mean()
    base = all_ages.score(jm.LeeCarter(), data).groupby("origin")[measures].mean()
    for title, origins in (
        ("1979-1999", slice(1999)),
        ("2004-2009", slice(2000, None)),
        ("all", slice(None)),
    ):
        shares = errors.loc[origins].groupby("rule").mean() / base.loc[origins].mean()
        show(f"As a share of Lee-Carter's error, origins {title}", shares.round(3))


if __name__ == "__main__":
    main()
