"""How often `jm.paired_test` tells two equally good models apart, at a level of 5%.

Each model's errors are those of forecasting a random walk, 70% of whose shocks reach all series.
"""

import argparse
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

import jaxmort as jm

# Populations, origins, horizon, and the spread of a model's lasting edge between populations.
DESIGNS = {
    "1 population, 8 origins, no overlap": (1, range(0, 40, 5), 5, 0.0),
    "10 populations, 2 origins, half overlap": (10, [0, 10], 20, 0.0),
    "10 populations, 30 origins, horizon 10": (10, range(30), 10, 0.0),
    "6 populations that favour one model or the other": (6, range(0, 40, 2), 2, 1.0),
}


def p_values(
    random: np.random.Generator, size: int, origins: Sequence[int], horizon: int, edge: float
) -> tuple[float, float]:
    """Of the paired test, and of a t test that takes all cases to be independent."""
    years = origins[-1] + horizon + 1
    shocks = np.sqrt(0.7) * random.normal(size=(2, 1, 1, years))
    shocks = shocks + np.sqrt(0.3) * random.normal(size=(2, size, 2, years))
    ahead = [shocks[..., year + 1 : year + 1 + horizon].cumsum(-1) for year in origins]
    errors = np.moveaxis(np.abs(ahead).mean(-1), 0, -1)
    errors[0] += edge * random.normal(size=(size, 1, 1))
    names = ["model", "population", "sex", "last_fit_year"]
    keys = pd.MultiIndex.from_product([["a", "b"], range(size), ["f", "m"], origins], names=names)
    scores = keys.to_frame(index=False).assign(measure="rates", metric="mape", value=errors.ravel())
    plain = stats.ttest_rel(errors[0].ravel(), errors[1].ravel())
    return jm.paired_test(scores, horizon=horizon)["p_value"].item(), float(plain[1])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    trials = parser.parse_args().trials
    for name, design in DESIGNS.items():
        random = np.random.default_rng(0)
        paired, plain = (np.array([p_values(random, *design) for _ in range(trials)]) < 0.05).mean(
            0
        )
        print(f"{name}: {paired:.1%} by the paired test, {plain:.1%} by a plain t test")
