"""The standard methods: `speed` on all 90 series, and the accuracy of `ungrouping`.

The loops of SciPy and statsmodels run on a sample, and their time is scaled to all series.
"""

import functools
import sys
import warnings
from collections.abc import Callable
from typing import Any, cast

import jax
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import jaxmort as jm
from bench import standard_baselines as baselines
from bench.harness import compare, hmd_folder, once, report, warm, warm_in_turns
from jaxmort.data.ungrouping import design_for, standard_rates
from jaxmort.extend import as_panel
from jaxmort.kernels.whittaker import age_differences
from jaxmort.models.standard.laws import FORMULAS, outline

YEARS, ALL = range(1960, 2020), range(101)
LAW_AGES = {"gompertz": range(55, 96), "makeham": range(30, 96), "kannisto": range(80, 101)}
LARGE = ("AUS", "CAN", "DEUTNP", "ESP", "FRATNP", "GBR_NP", "ITA", "JPN", "POL", "RUS", "USA")
ABRIDGED = [0, 1, *range(5, 90, 5)]


def sampled_years(data: jm.MortalityData, step: int) -> tuple[list[Any], pd.Index, float]:
    """Deaths and exposures of every `step`th year of a series, their keys, and the scale."""
    years = list(data.to_frame().fillna(0).groupby(["population", "sex", "year"]))
    keys, tables = zip(*years[::step], strict=True)
    cells = [table[["deaths", "exposure"]].to_numpy().T for table in tables]
    return cells, pd.MultiIndex.from_tuples(keys), len(years) / len(cells)


def timed(works: list[Callable[[], Any]]) -> tuple[float, np.ndarray]:
    results = []
    works[0]()
    return once(lambda: results.extend(work() for work in works)), np.array(results)


def warm_fit(model: Any, data: jm.MortalityData) -> tuple[float, jm.Fit]:
    fits = [jm.fit(model, data.select(["CHL", "SWE"]))]  # a short series and a long one
    return once(lambda: fits.append(jm.fit(model, data))), fits[-1]


def laws(hmd: jm.MortalityData) -> None:
    for name, formula in FORMULAS.items():
        data = hmd.select(ages=LAW_AGES.get(name, ALL))
        ours, fit = warm_fit(jm.Law(cast(Any, name)), data)
        cells, keys, scale = sampled_years(data, 251 if name == "heligman_pollard" else 83)
        ages, works = data.ages.astype(float), []
        for deaths, exposures in cells:
            counts = deaths[exposures > 0], exposures[exposures > 0], ages[exposures > 0]
            if name == "gompertz":
                works.append(functools.partial(baselines.gompertz, *counts))
                continue
            with jax.enable_x64(True):
                starts = np.array(formula.starts(jax.jit(outline)(deaths, exposures, ages)))
            works.append(functools.partial(baselines.law, name, *counts, starts))
        theirs, deviances = timed(works)
        table = fit.details("parameters").set_index(["population", "sex", "year"])
        higher = (table.deviance[keys] > deviances + 0.01).sum()
        peer = "statsmodels" if name == "gompertz" else "SciPy"
        work = f'`Law("{name}")` (a higher deviance in {higher} of {len(keys)} years)'
        compare(work, ours, peer, theirs * scale)


def components(data: jm.MortalityData) -> None:
    models = jm.Functional(smooth=False), jm.Compositional(), jm.LeeCarter("svd", "poisson")
    models += (jm.LeeCarter(rotate=True),)
    fits = (functools.partial(jm.fit, model, data) for model in (jm.LeeCarter(), *models))
    lee_carter, *others = warm_in_turns(*fits)
    for model, ours in zip(models, others, strict=True):
        compare(f"`{model!r}`", ours, "`LeeCarter()`", lee_carter)


def smoothing(data: jm.MortalityData) -> None:
    cells, keys, scale = sampled_years(data, 41)

    def loop(stiffening: float) -> tuple[float, np.ndarray]:
        differences = age_differences(tuple(ALL), ALL.stop, stiffening)
        seconds, found = timed(
            [functools.partial(baselines.whittaker, *c, differences) for c in cells]
        )
        return seconds * scale, found

    compare("`Functional()`", warm_fit(jm.Functional(), data)[0], "SciPy", loop(1.8)[0])
    theirs, log_rates = loop(0.0)
    table = data.graduate().pivot(index=["population", "sex", "year"], columns="age")["value"]
    gap = np.median(np.abs(np.log(table.loc[keys].to_numpy()) - log_rates).max(1))
    compare(f"`graduate()` (median gap {gap:.0e})", once(data.graduate), "SciPy", theirs)
    few, differences = data.select(["FRATNP", "SWE"]), age_differences(tuple(ALL), ALL.stop)
    tables = [(one.deaths, one.exposures, differences) for one in as_panel(few).series]
    theirs, log_rates = timed([functools.partial(baselines.whittaker_table, *t) for t in tables])
    gap = np.abs(np.log(few.graduate(["age", "year"])["value"]) - log_rates.ravel()).max()
    work = f'`graduate(["age", "year"])`, four series (largest gap {gap:.0e})'
    compare(work, warm(lambda: few.graduate(["age", "year"])), "SciPy", theirs)


def groups(data: jm.MortalityData) -> None:
    """The baseline fits each year's two curves, and is spared the carrying of people onward."""
    grouped = data.group_ages(ABRIDGED)
    ours, single = warm(grouped.ungroup_ages), grouped.ungroup_ages()
    standard = standard_rates(single._ages)
    design: Any = design_for(np.searchsorted(ABRIDGED, single.ages, side="right") - 1, single._ages)

    def year(deaths: np.ndarray, exposures: np.ndarray) -> float:
        baselines.composite_link(design.groups @ exposures, np.exp(-standard.cumsum()), design)
        return baselines.composite_link(design.groups @ deaths, exposures * standard, design).sum()

    cells, _, scale = sampled_years(single, 11)
    with threadpool_limits(1):
        theirs = timed([functools.partial(year, *own) for own in cells])[0]
    compare("`ungroup_ages()`", ours, "SciPy", theirs * scale)


def periods(data: jm.MortalityData) -> None:
    ours, fit = warm_fit(jm.LeeCarter("svd", "poisson", period="linear"), data)
    whole = [s for s in as_panel(data).series if (s.deaths > 0).all()]
    works: Any = [
        functools.partial(baselines.straightest_start, s.deaths, s.exposures) for s in whole
    ]
    theirs, starts = timed(works)
    chosen = fit.summary().set_index(["population", "sex"]).first_year
    same = sum(chosen[s.key] == s.first_year + n for s, n in zip(whole, starts, strict=True))
    work = f'`period="linear"` (the same first year in {same} of {len(whole)} series)'
    compare(work, ours, "SciPy", theirs * len(data) / len(whole))


def speed(hmd: jm.MortalityData) -> None:
    hmd = hmd.select(years=YEARS)
    with jm.compilation("always"), np.errstate(all="ignore"):
        for part in (components, smoothing, periods):
            part(hmd.select(ages=ALL))
        laws(hmd)
        groups(hmd)


def ungrouping(hmd: jm.MortalityData) -> None:
    """Errors in e65, against the true single ages."""

    def errors(data: jm.MortalityData, split: bool = True) -> pd.Series:
        grouped = data.group_ages(ABRIDGED)
        found, true = (
            source.life_expectancy(65).set_index(["population", "sex", "year"]).value
            for source in (grouped.ungroup_ages() if split else grouped, data)
        )
        return (found - true).abs()

    hmd = hmd.select(years=range(1950, 2100))
    large = hmd.select(LARGE)
    for title, found in {
        "Large countries": errors(large),
        "Large countries, each year alone": pd.concat(
            errors(large.select(years=year)) for year in range(1950, 2020)
        ),
        "Large countries, not ungrouped": errors(large, split=False),
        "All series": errors(hmd),
    }.items():
        beyond = found[found > 0.15]
        report(
            title,
            f"mean {found.mean():.3f}, largest {found.max():.2f}; {len(beyond)} of {len(found)} "
            f"years beyond 0.15, led by {beyond.nlargest(5).round(2).to_dict()}",
        )


PARTS = {"speed": speed, "ungrouping": ungrouping}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or PARTS:
        PARTS[part](jm.read_hmd(hmd_folder()))
