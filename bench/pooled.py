"""PooledTrend's fit against Lee-Carter's, and its growth to 900 series."""

import dataclasses

import jaxmort as jm
from bench.harness import duration, hmd_folder, once, peak_gigabytes, report, warm


def main() -> None:
    data = jm.read_hmd(hmd_folder()).select(ages=range(101))
    report("First fit of 90 series", once(lambda: jm.fit(jm.PooledTrend(), data)))
    ours = warm(lambda: jm.fit(jm.PooledTrend(), data))
    theirs = warm(lambda: jm.fit(jm.LeeCarter(), data))
    times = f"{duration(ours)}; Lee-Carter {duration(theirs)}; {ours / theirs:.3g} times"
    report("Warm fit of 90 series", f"{times} (target: at most 50)")
    copies = [
        dataclasses.replace(one, population=f"{one.population}-{number}")
        for one in data._series
        for number in range(10)
    ]
    many = data._with_series(sorted(copies, key=lambda one: one.key))
    large = once(lambda: jm.fit(jm.PooledTrend(), many))
    report("Fit of 900 series", f"{duration(large)}; {large / ours:.3g} times that of 90")
    report("Peak memory", f"{peak_gigabytes():.2f} GB (target: under 2)")


if __name__ == "__main__":
    main()
