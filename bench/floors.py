"""Each kernel on one core, against only its unavoidable operations in NumPy and LAPACK.

Our times are through the public interface, so they include the host layer.
"""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

import jaxmort as jm
from bench.baselines import counts
from bench.harness import duration, england_and_wales, hmd_folder, in_turns, report, warm
from jaxmort.kernels import graduate_cohorts
from jaxmort.runtime.batching import map_series

GENERATOR = np.random.default_rng(0)
AGES, YEARS = 101, 51


def each(function: Callable[..., Any], count: float) -> float:
    """The time of `count` exponentials or logarithms, on data that stay in the cache."""
    values, out = GENERATOR.uniform(0.5, 2, 8192), np.empty(8192)
    return count * warm(lambda: [function(values, out=out) for _ in range(100)], 0.1) / 819_200


def product(rows: int, columns: int) -> float:
    matrix = GENERATOR.normal(size=(rows, columns))
    return warm(lambda: matrix.T @ matrix, 0.1) if rows else 0.0


def cholesky(size: int) -> float:
    matrix = np.eye(size) + 0.1
    return warm(lambda: linalg.cho_factor(matrix, check_finite=False), 0.1)


def show(
    work: str,
    ours: Callable[[], object],
    floor: Callable[[], float],
    made_of: str,
    mode: str = "always",
) -> None:
    seconds, least = in_turns(lambda: warm(ours, 0.3, mode), floor)
    report(work, f"{duration(seconds)}; {made_of} {duration(least)}; {seconds / least:.1f} times")


def newton(data: jm.MortalityData, model: Any, by_age: int, indices: int) -> None:
    steps = jm.fit(model, data).summary().iterations.item()
    if isinstance(model, jm.LeeCarter):
        steps = 3  # of Newton's method alone; the fit takes cheaper sweeps in place of two

    def floor() -> float:
        step = each(np.exp, AGES * YEARS) + product(by_age * AGES, indices) + cholesky(indices)
        return steps * step

    made_of = f"exponentials, Schur product and Cholesky of {steps} steps"
    show(repr(model), lambda: jm.fit(model, data), floor, made_of)


def family(data: jm.MortalityData) -> None:
    cohorts = AGES + YEARS - 1
    newton(data, jm.LeeCarter(), 2, YEARS)
    newton(data, jm.RenshawHaberman(), 2, YEARS + cohorts)
    newton(data, jm.APC(), 1, YEARS + cohorts)
    newton(data, jm.M7(), 0, 3 * YEARS + cohorts)


def paths(data: jm.MortalityData) -> None:
    fit, cells, deaths = jm.fit(jm.LeeCarter(), data), 5000 * AGES * 50, counts(data)[0]
    show(
        "5000 paths of rates",
        lambda: fit.simulate(50).rates(draws=True),
        lambda: each(np.exp, cells) + warm(lambda: np.ones(cells), 0.1),
        "exponentials and filling memory",
        "auto",
    )
    show(
        "5000 paths of life expectancy",
        lambda: fit.simulate(50).life_expectancy(0),
        lambda: each(np.exp, cells) + each(np.reciprocal, cells) + each(np.log, cells * 21 / AGES),
        "exponentials, divisions, logs",
    )
    show(
        "200 bootstrap replicates",
        lambda: jm.bootstrap(fit, 200),
        lambda: 200 * warm(lambda: GENERATOR.poisson(deaths), 0.1),
        "Poisson draws",
    )


def curves(data: jm.MortalityData) -> None:
    old, cells = data.select(ages=range(60, 100)), AGES * YEARS
    show(
        "zeta search",
        lambda: jm.fit(jm.SurvivalLink(), old),
        lambda: each(np.exp, 601 * 40 * YEARS),
        "one exponential a cell",
    )
    steps = jm.fit(jm.CoDe(), data).details("starts").iterations.sum()
    show(
        "CoDe",
        lambda: jm.fit(jm.CoDe(), data),
        lambda: steps * (each(np.exp, 3 * cells) + each(np.log, cells) + product(3 * cells, 10)),
        f"exponentials, logs and Gram matrices of {steps} steps",
    )


def graduation(_: jm.MortalityData) -> None:
    data = jm.read_hmd(hmd_folder(), "SWE", "female").select(ages=range(100))
    table = data.survival("cohort").query("1846 <= year <= 1908")
    curves = table.pivot(index="age", columns="year", values="value").to_numpy()[None]

    def ours() -> Any:
        return map_series(graduate_cohorts, curves, np.array([True]))

    steps = int(ours().iterations.sum())
    show(
        "Graduating 63 cohorts",
        ours,
        lambda: each(np.exp, 200 * steps) + product(101 * steps, 9),
        f"exponentials and Gram matrices of {steps} steps",
    )


if __name__ == "__main__":
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])
    with threadpool_limits(1):
        for part in (family, paths, curves, graduation):
            part(england_and_wales())
