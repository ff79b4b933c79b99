"""`LeeCarter(smooth=True)`: `python -m bench.smoothing [speed] [accuracy]`."""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd

import jaxmort as jm
from bench.harness import (
    england_and_wales,
    hmd_folder,
    in_new_process,
    numbers_from,
    report,
    warm_in_turns,
)

SMOOTH = jm.LeeCarter(smooth=True)
SOURCES = (("GBRTENW", "female"), ("SWE", "female"), ("USA", "male"), ("RUS", "male"))
SMALL = ("ISL", "LUX", "GBR_NIR")
LARGE = ("USA", "JPN", "GBRTENW", "FRATNP", "ITA", "ESP")
ORIGINS = (1989, 1994, 1999, 2004, 2009)


def source(population: str, sex: str) -> jm.MortalityData:
    """Ages 0-100 in the last 30 years before 2020."""
    data = jm.read_hmd(hmd_folder(), population, sex)
    last = min(int(data.years[-1]), 2019)
    return data.select(ages=range(101), years=range(last - 29, last + 1))


def draws(full: jm.MortalityData, lives: int, count: int) -> jm.MortalityData:
    """Populations of this size, with the age structure and the observed rates of `full`."""
    frame = full.to_frame()
    share = lives * len(full.years) / frame.exposure.sum()
    names = [f"draw-{number:04}" for number in range(count)]
    owners = pd.Categorical.from_codes(np.repeat(np.arange(count), len(frame)), pd.Index(names))
    columns = {name: np.tile(frame[name].to_numpy(), count) for name in ("age", "year")}
    deaths = np.random.default_rng(0).poisson(np.tile(share * frame.deaths.to_numpy(), count))
    columns |= {"deaths": deaths, "exposure": np.tile(share * frame.exposure.to_numpy(), count)}
    labels = {"population": owners, "sex": full.series[0][1]}
    return jm.MortalityData.from_frame(pd.DataFrame(labels | columns, copy=False))


def e0_ahead(fit: Any) -> np.ndarray:
    table = fit.forecast(20).life_expectancy(0)
    return table.value[table.year == table.year.max()].to_numpy()


def small_populations() -> None:
    for population, sex in SOURCES:
        full = source(population, sex)
        target = e0_ahead(jm.fit(jm.LeeCarter(), full))
        for lives in (5_000, 25_000, 250_000):
            fit = jm.fit(SMOOTH, draws(full, lives, 100))
            gaps = np.abs(e0_ahead(fit) - target)
            report(
                f"{population} {sex}, 100 draws of {lives:,}",
                f"{(fit.summary().status == 'converged').sum()} converged; e0 20 years ahead is "
                f"off by {np.median(gaps):.2f} at the median and {gaps.max():.2f} at most",
            )


def backtests() -> None:
    """Mean absolute error of log m where there were deaths, over up to 20 years to 2019."""
    data = jm.read_hmd(hmd_folder(), [*SMALL, *LARGE]).select(ages=range(101))
    observed = data.select(years=range(2020)).rates().query("value > 0")
    errors: dict[Any, Any] = {}
    for model in (jm.LeeCarter(), SMOOTH):
        for origin in ORIGINS:
            fit = jm.fit(model, data.select(years=range(origin - 29, origin + 1)))
            both = fit.forecast(20).rates().merge(observed, on=["population", "sex", "age", "year"])
            gaps = pd.Series(np.abs(np.log(both.value_x / both.value_y)))
            errors[bool(model.smooth), origin] = gaps.groupby(both.population).mean()
    table = pd.DataFrame(errors)
    for population in (*SMALL, *LARGE):
        plain, smooth = (table.loc[population][smooth].mean() for smooth in (False, True))
        report(f"{population}, error in log m", f"{smooth:.3f}, {smooth / plain:.3f} of unsmoothed")


def speed() -> None:
    data = england_and_wales()
    plain, smooth = warm_in_turns(
        lambda: jm.fit(jm.LeeCarter(), data), lambda: jm.fit(SMOOTH, data)
    )
    report("A warm smoothed fit", f"{smooth * 1e3:.1f} ms, {smooth / plain:.1f} plain fits")
    code = """
from bench.harness import once, peak_gigabytes
from bench.smoothing import *
full = source("GBRTENW", "female")
jm.fit(SMOOTH, draws(full, 10_000, 16))
for count in (300, 3000):
    regions, fits = draws(full, 10_000, count), []
    with_table = peak_gigabytes()
    open("/proc/self/clear_refs", "w").write("5")  # the peak starts again from what is held
    print(once(lambda: fits.append(jm.fit(SMOOTH, regions))))
print((fits[0].summary().status == "converged").sum(), peak_gigabytes(), with_table)
"""
    few, many, converged, peak, with_table = numbers_from(in_new_process(code))
    report(
        "3,000 regions of 10,000",
        f"{many:.1f} s, {many / few:.1f} times 300; {converged:.0f} converged; "
        f"{peak:.2f} GB while fitting, {with_table:.2f} GB while made from a long table",
    )


if __name__ == "__main__":
    parts = sys.argv[1:] or ["speed", "accuracy"]
    if "speed" in parts:
        speed()
    if "accuracy" in parts:
        warnings.simplefilter("ignore", jm.ConvergenceWarning)  # of the unsmoothed fits
        warnings.simplefilter("ignore", jm.ForecastWarning)
        small_populations()
        backtests()
