"""PooledTrend's fit against Lee-Carter's, its growth to 900 series, and its one-year risk."""

import dataclasses

import pandas as pd

import jaxmort as jm
from bench.harness import duration, hmd_folder, once, peak_gigabytes, report, warm

COUPLE = pd.DataFrame({"sex": ["female", "male"], "age": 65.0, "amount": 1.0})
PATHS = 1000


def one_year(hmd: jm.MortalityData) -> None:
    hmd = hmd.select(ages=range(50, 100), years=range(1980, 2024))
    dutch = hmd.select("NLD")
    fit = jm.fit(jm.PooledTrend(hmd), dutch)
    path = warm(lambda: jm.one_year_risk(fit, COUPLE, 0.03, PATHS)) / PATHS
    plain = warm(lambda: jm.fit(jm.LeeCarter(), dutch))
    times = f"{duration(path)}; a Lee-Carter fit {duration(plain)}; {path / plain:.3g} times"
    report("A path of a Dutch couple's one-year risk", times)


def main() -> None:
    hmd = jm.read_hmd(hmd_folder())
    data = hmd.select(ages=range(101))
    report("First fit of 90 series", once(lambda: jm.fit(jm.PooledTrend(), data)))
    ours = warm(lambda: jm.fit(jm.PooledTrend(), data))
    theirs = warm(lambda: jm.fit(jm.LeeCarter(), data))
    times = f"{duration(ours)}; Lee-Carter {duration(theirs)}; {ours / theirs:.3g} times"
    report("Warm fit of 90 series", times)
    copies = [
        dataclasses.replace(one, population=f"{one.population}-{number}")
        for one in data._series
        for number in range(10)
    ]
    many = data._with_series(sorted(copies, key=lambda one: one.key))
    large = once(lambda: jm.fit(jm.PooledTrend(), many))
    report("Fit of 900 series", f"{duration(large)}; {large / ours:.3g} times that of 90")
    report("Peak memory of those fits", f"{peak_gigabytes():.2f} GB")
    one_year(hmd)


if __name__ == "__main__":
    main()
