"""How many of the HMD's series fail their checks under each model, 30 years ahead."""

import sys
import warnings
from typing import Any

import jaxmort as jm
from bench.harness import hmd_folder
from jaxmort.studies.backtest import accepted_series

SERIES = ["population", "sex"]
OLD, ALL = range(55, 96), range(101)
RESIDUAL: dict[str, Any] = {"cohort_fit": "residual"}
# Each model with its ages, and the first year fitted.
CASES = [
    *((model, ALL, 1970) for model in (jm.PooledTrend(), jm.Ensemble(), jm.LeeCarter())),
    (jm.LeeCarter(smooth=True), ALL, 1970),
    (jm.LiLee("population"), ALL, 1970),
    (jm.LeeCarter(rotate=True), ALL, 1970),
    (jm.LeeCarter("svd", "poisson", period="linear"), ALL, 1970),
    *((model, ALL, 1970) for model in (jm.Functional(), jm.Functional(coherent="population"))),
    (jm.Compositional(), ALL, 1970),
    *((jm.Law(name), OLD, 1970) for name in ("gompertz", "makeham", "kannisto")),
    *((jm.Law(name), ALL, 1970) for name in ("siler", "heligman_pollard")),
    (jm.Law("heligman_pollard", hump_ages=(15, 35)), ALL, 1970),
    *((model, OLD, 1970) for model in (jm.Ensemble(), jm.LeeCarter(), jm.CBD())),
    *(
        (kind(**settings), OLD, 1970)
        for kind in (jm.RenshawHaberman, jm.APC, jm.M6, jm.M7, jm.M8, jm.Plat)
        for settings in ({}, RESIDUAL)
    ),
    (jm.SurvivalLink(), range(60, 100), 1970),
    (jm.SurvivalRandomWalk(), range(60, 100), 1970),
    (jm.HybridSurvival(), range(60, 91), 1970),
    (jm.HybridSurvival(projection="period"), range(60, 91), 1970),
    (jm.CoDe(), ALL, 1970),
    (jm.CoDe(projection="local_level"), ALL, 1970),
    (jm.CohortSurvival(), ALL, 1750),
    (jm.CohortSurvival(completion="period"), ALL, 1750),
]


def outcome(model: Any, data: jm.MortalityData) -> tuple[str, int]:
    """`failed (absurd)`, and how many absurd series passed. The checks do not judge the absurd."""
    if hasattr(model, "cohort_fit"):
        data = data.clip_cohorts(3)
    data = accepted_series(model, data, repr(model))
    simulation = jm.fit(model, data).simulate(30, 500)
    start, end = (own.life_expectancy().groupby(SERIES).last() for own in (data, simulation))
    change, width = end["median"] - start["value"], end["upper"] - end["lower"]
    absurd = ~change.between(-2, 10) | ~(width <= 15)
    passed = simulation.checks().groupby(SERIES)["passed"].all()
    of = "" if len(data) == 90 else f" of {len(data)}"
    return f"{(~passed).sum()} ({absurd.sum()}){of}", int((absurd & passed).sum())


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore")
    hmd, missed = jm.read_hmd(hmd_folder()), 0
    print("| Model | Ages | To 2019 | To the latest year | The same, shocks marked |")
    print("|---|---|---|---|---|")
    for model, ages, first_year in CASES:
        if names and not repr(model).startswith(tuple(names)):
            continue
        latest = hmd.select(ages=ages, years=range(first_year, hmd.years[-1] + 1))
        sets = latest.select(years=range(first_year, 2020)), latest, latest.mark_shocks()
        cells, slipped = zip(*(outcome(model, data) for data in sets), strict=True)
        print(f"| `{model!r}` | {ages[0]}-{ages[-1]} | {' | '.join(cells)} |", flush=True)
        missed += sum(slipped)
    print(f"\nAbsurd forecasts that passed their checks: {missed}")


if __name__ == "__main__":
    main(sys.argv[1:])
