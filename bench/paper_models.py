"""How many series fail their checks 30 years ahead, under the papers' models and the Ensemble.

python -m bench.paper_models [NAME ...]
"""

import sys
import warnings
from typing import NamedTuple

import jaxmort as jm
from bench.harness import hmd_folder


class Case(NamedTuple):
    model: jm.CoDe | jm.Ensemble | jm.HybridSurvival | jm.CohortSurvival
    ages: range
    first_year: int
    fewest_years: int = 0


CASES = {
    "ensemble-old": Case(jm.Ensemble(), range(55, 96), 1970),
    "ensemble-all": Case(jm.Ensemble(), range(101), 1970),
    "code": Case(jm.CoDe(), range(101), 1970),
    "code-local-level": Case(jm.CoDe(projection="local_level"), range(101), 1970),
    "hybrid": Case(jm.HybridSurvival(), range(60, 91), 1940, 40),
    "hybrid-period": Case(jm.HybridSurvival(projection="period"), range(60, 91), 1940, 40),
    "cohort": Case(jm.CohortSurvival(), range(100), 1846, 120),
    "cohort-period": Case(jm.CohortSurvival(completion="period"), range(100), 1846, 120),
}
ABSURD = ("life_expectancy_gain", "life_expectancy_loss", "interval_width")


def report(name: str, data: jm.MortalityData, last_year: int) -> None:
    case = CASES[name]
    data = data.select(ages=case.ages, years=range(case.first_year, last_year + 1))
    years = data.to_frame().groupby("population")["year"].nunique()
    data = data.select(years.index[years >= case.fewest_years].tolist()).mark_shocks()
    checks = jm.fit(case.model, data).simulate(30, 1000).checks()
    failed = checks[~checks["passed"]]
    series = failed["population"] + " " + failed["sex"]
    absurd = series[failed["check"].isin(ABSURD)].nunique()
    print(f"{name} to {last_year}: of {len(data)}, {series.nunique()} fail, {absurd} as absurd")
    for check, own in failed.assign(series=series).groupby("check"):
        cases = (f"{one} ({value:.1f})" for one, value in zip(own.series, own.value, strict=True))
        print(f"  {check}: {', '.join(cases)}")


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore")  # the failures are counted, and printed
    data = jm.read_hmd(hmd_folder())
    for name in names or CASES:
        for last_year in (2019, int(data.years[-1])):
            report(name, data, last_year)


if __name__ == "__main__":
    main(sys.argv[1:])
