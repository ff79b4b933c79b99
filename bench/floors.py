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
from bench.harness import duration, england_and_wales, hmd_folder, report, warm
from jaxmort.kernels import graduate_cohorts
from jaxmort.runtime.batching import map_series

GENERATOR = np.random.default_rng(0)


def each(function: Callable[..., Any], count: float) -> float:
    """The time of `count` exponentials or logarithms, on data that stay in the cache."""
    values, out = GENERATOR.uniform(0.5, 2, 8192), np.empty(8192)
    return count * warm(lambda: [function(values, out=out) for _ in range(100)], 0.3) / 819_200


def product(rows: int, columns: int) -> float:
    matrix = GENERATOR.normal(size=(rows, columns))
    return warm(lambda: matrix.T @ matrix, 0.3) if rows else 0.0


def cholesky(size: int) -> float:
    matrix = np.eye(size) + 0.1
    return warm(lambda: linalg.cho_factor(matrix, check_finite=False), 0.3)


def show(
    work: str, ours: Callable[[], object], floor: float, made_of: str, mode: str = "always"
) -> None:
    seconds = warm(ours, 1.0, mode)
    report(work, f"{duration(seconds)}; {made_of} {duration(floor)}; {seconds / floor:.1f} times")


def newton(data: jm.MortalityData) -> None:
    ages, years = 101, 51
    cohorts = ages + years - 1
    for model, by_age, indices in (
        (jm.LeeCarter(), 2, years),
        (jm.RenshawHaberman(), 2, years + cohorts),
        (jm.APC(), 1, years + cohorts),
        (jm.M7(), 0, 3 * years + cohorts),
    ):
        steps = jm.fit(model, data).summary().iterations.item()
        if isinstance(model, jm.LeeCarter):
            steps = 3  # of Newton's method alone; the fit takes cheaper sweeps in place of two
        step = each(np.exp, ages * years) + product(by_age * ages, indices) + cholesky(indices)
        made_of = f"exponentials, Schur product and Cholesky of {steps} steps"
        show(repr(model), lambda model=model: jm.fit(model, data), steps * step, made_of)


def paths(data: jm.MortalityData) -> None:
    fit, cells = jm.fit(jm.LeeCarter(), data), 5000 * 101 * 50
    floor = each(np.exp, cells) + warm(lambda: np.ones(cells), 0.5)
    work, made_of = "5000 paths of rates", "exponentials and filling memory"
    show(work, lambda: fit.simulate(50).rates(draws=True), floor, made_of, "auto")
    floor = each(np.exp, cells) + each(np.reciprocal, cells) + each(np.log, cells * 21 / 101)
    work = "5000 paths of life expectancy"
    show(work, lambda: fit.simulate(50).life_expectancy(0), floor, "exponentials, divisions, logs")
    deaths = counts(data)[0]
    floor = 200 * warm(lambda: GENERATOR.poisson(deaths), 0.5)
    show("200 bootstrap replicates", lambda: jm.bootstrap(fit, 200), floor, "Poisson draws")


def curves(data: jm.MortalityData) -> None:
    old = data.select(ages=range(60, 100))
    cells = 601 * 40 * 51
    floor = each(np.exp, cells)
    show("zeta search", lambda: jm.fit(jm.SurvivalLink(), old), floor, "one exponential a cell")
    steps = jm.fit(jm.CoDe(), data).details("starts").iterations.sum()
    floor = steps * (each(np.exp, 3 * 101 * 51) + each(np.log, 101 * 51) + product(303 * 51, 10))
    made_of = f"exponentials, logs and Gram matrices of {steps} steps"
    show("CoDe", lambda: jm.fit(jm.CoDe(), data), floor, made_of)


def graduation(_: jm.MortalityData) -> None:
    data = jm.read_hmd(hmd_folder(), "SWE", "female").select(ages=range(100))
    table = data.survival("cohort").query("1846 <= year <= 1908")
    curves = table.pivot(index="age", columns="year", values="value").to_numpy()[None]

    def ours() -> Any:
        return map_series(graduate_cohorts, curves, np.array([True]))

    steps = int(ours().iterations.sum())
    floor = each(np.exp, 200 * steps) + product(101 * steps, 9)
    show("Graduating 63 cohorts", ours, floor, f"exponentials and Gram matrices of {steps} steps")


if __name__ == "__main__":
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])
    with threadpool_limits(1):
        for part in (newton, paths, curves, graduation):
            part(england_and_wales())
