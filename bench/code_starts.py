"""Do CoDe's five starts find the best optimum? Every series gets 30 more, at random.

Half are drawn from the whole of Table 3's bounds. The others take log A, a and M from the data,
which makes them likelier to end well. This takes a few minutes.
"""

import warnings

import jax
import numpy as np
from jaxtyping import Array

import jaxmort as jm
from bench.harness import hmd_folder, report
from jaxmort.kernels.code.curve import LOWER, UPPER, CodeParameters
from jaxmort.kernels.code.fit import fit_code
from jaxmort.runtime.batching import map_series

STARTS, MARGIN = 30, 0.005


def lowest_objective(deaths: Array, exposures: Array, starts: Array) -> Array:
    def objective(start: Array) -> Array:
        return fit_code(deaths, exposures, start=CodeParameters(*start), tolerance=1e-6).objective

    return jax.numpy.nanmin(jax.lax.map(objective, starts))


def main() -> None:
    warnings.simplefilter("ignore", jm.ConvergenceWarning)
    data = jm.read_hmd(hmd_folder()).select(ages=range(101), years=range(1960, 2015))
    summary = jm.fit(jm.CoDe(), data).summary()
    starts = np.random.default_rng(1).uniform(LOWER, UPPER, (len(data), STARTS, len(LOWER)))
    starts[:, ::2, :3] = np.nan
    panel = data._panel(range(len(data)), 55)
    lowest = map_series(lowest_objective, panel.deaths, panel.exposures, starts)
    summary["gain"] = 1 - lowest / summary["objective"]
    held = int((summary["gain"] < MARGIN).sum())
    report("converged", f"{(summary['status'] == 'converged').sum()} of {len(data)}")
    report(f"improved by less than {MARGIN:.1%}", str(held))
    print(summary.nlargest(5, "gain")[["population", "sex", "objective", "gain"]])


if __name__ == "__main__":
    main()
