"""Joint against residual cohort terms: forecasts that run away, and the leaderboard's error."""

import warnings
from typing import Any

import pandas as pd

import jaxmort as jm
from bench.harness import hmd_folder

KINDS = (jm.RenshawHaberman, jm.APC, jm.Plat, jm.M6, jm.M7, jm.M8)
ORIGINS = (1989, 1994, 1999, 2004, 2009)
KEYS = ["population", "sex"]


def absurd(model: Any, data: jm.MortalityData) -> int:
    """How many series' e55 changes in 30 years by an amount outside -2 to 10."""
    fit = jm.fit(model, data)
    tables = (own.life_expectancy(55) for own in (fit, fit.forecast(30)))
    before, after = (table.groupby(KEYS).value.last(skipna=False) for table in tables)
    return int((~(after - before).between(-2, 10)).sum())


def error(model: Any, data: jm.MortalityData) -> float:
    """The leaderboard's MAPE of life expectancy: means over series, then over origins."""
    means = []
    for origin in ORIGINS:
        window = data.select(years=range(origin - 29, 2020))
        scores = jm.backtest(model, window, origin, 20, measures="life_expectancy", metrics="mape")
        means.append(scores.value.mean())
    return sum(means) / len(means)


def main() -> None:
    warnings.simplefilter("ignore", jm.ForecastWarning)
    warnings.simplefilter("ignore", jm.ConvergenceWarning)
    data = jm.read_hmd(hmd_folder())
    latest = data.select(ages=range(55, 96), years=range(1970, 2100))
    board = data.select(ages=range(60, 90), years=range(1930, 2020))
    years = board.to_frame().query("year >= 1970").groupby("population").year.nunique()
    board = board.select(populations=years.index[years == 50].tolist())
    baseline = error(jm.LeeCarter(), board)
    rows = [
        {
            "model": kind.__name__,
            "cohort_fit": cohort_fit,
            "absurd to 2019": absurd(model, latest.select(years=range(2020)).clip_cohorts(3)),
            "absurd to the latest year": absurd(model, latest.clip_cohorts(3)),
            "error to Lee-Carter's": round(error(model, board.clip_cohorts(3)) / baseline, 3),
        }
        for kind in KINDS
        for cohort_fit in ("joint", "residual")
        for model in [kind(cohort_fit=cohort_fit)]
    ]
    print(pd.DataFrame(rows).to_string(index=False))


if __name__ == "__main__":
    main()
