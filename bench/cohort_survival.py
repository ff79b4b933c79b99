"""Graduation against SciPy's SLSQP, and the whole cohort survival pipeline."""

import resource
import sys
from collections.abc import Callable

import jax
import numpy as np

import jaxmort as jm
from bench import cohort_survival_slsqp as slsqp
from bench.harness import compare, hmd_folder, once, report, warm
from jaxmort.kernels.cohort_survival.graduate import graduate_cohorts
from jaxmort.runtime.batching import map_series

COMPLETE = 63
ACCURACY = 1e-4  # in every coefficient


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 2 ** (20 if sys.platform == "darwin" else 10)


def pipeline(data: jm.MortalityData) -> jm.Fit:
    def fit() -> jm.Fit:
        return jm.fit(jm.CohortSurvival(), data)

    before = peak_megabytes()
    report("Fit of 8 series, first call with compilation", once(fit))
    report("Fit of 8 series, warm", warm(fit))
    report("Peak memory", f"{peak_megabytes():.0f} MB ({before:.0f} MB before the fit)")
    result = fit()
    tasks: dict[str, Callable[[], object]] = {
        "Life expectancy of every cohort": lambda: result.life_expectancy(0, "cohort", 100),
        "Its intervals from 500 paths": lambda: result.simulate(100, 500).life_expectancy(
            0, "cohort", 100
        ),
    }
    for name, task in tasks.items():
        report(f"{name}, first call", once(task))
        report(f"{name}, warm", once(task))
    return result


def graduation(fit: jm.Fit) -> None:
    crude = fit.details("curves")["crude"].to_numpy().reshape(len(fit.data), 100, -1)
    crude = np.ascontiguousarray(crude[:, :, :COMPLETE])
    female = np.array([sex == "female" for _, sex in fit.data.series])

    def ours() -> np.ndarray:
        return np.asarray(map_series(graduate_cohorts, crude, female).coefficients)

    def one_by_one() -> list[np.ndarray]:
        with jax.enable_x64(True):
            pairs = zip(crude, female, strict=True)
            return [np.asarray(graduate_cohorts(*pair).coefficients) for pair in pairs]

    def theirs(tolerance: float) -> np.ndarray:
        pairs = zip(crude, female.tolist(), strict=True)
        return np.array([[slsqp.graduate(c, f, tolerance)[0] for c in own.T] for own, f in pairs])

    report("Graduation, first call with compilation", once(ours))
    tight = theirs(1e-15)
    error = np.abs(ours() - tight).max()
    limits = [slsqp.design(own)[1:] for own in female.tolist()]
    slack = min((b @ rows.T - low).min() for b, (rows, low) in zip(ours(), limits, strict=True))
    report("Largest distance from a tight SLSQP", f"{error:.1e}; worst constraint {slack:.1e}")
    if error > ACCURACY:
        sys.exit("The graduation is not accurate enough to be timed.")
    tolerances = 10.0 ** np.arange(-8, -16, -1)
    loosest = next(t for t in tolerances if np.abs(theirs(t) - tight).max() <= ACCURACY)
    peer, seconds = f"SLSQP at ftol {loosest:.0e}", warm(lambda: theirs(loosest))
    compare(f"Graduating {crude[:, 0].size} cohorts", warm(ours), peer, seconds)
    compare("The same, a series at a time", warm(one_by_one), peer, seconds)


def main() -> None:
    data = jm.read_hmd(hmd_folder(), ["DNK", "GBRTENW", "NOR", "SWE"])
    graduation(pipeline(data.select(ages=range(100), years=range(1846, 2009))))


if __name__ == "__main__":
    main()
