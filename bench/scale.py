"""Many series: all of HMD at ages 0-100 in 1960-2019, and thousands of synthetic ones."""

import functools
import time
import warnings
from contextlib import nullcontext
from unittest import mock

import numpy as np

import jaxmort as jm
from bench import baselines
from bench.harness import (
    compare,
    duration,
    hmd_folder,
    in_new_process,
    in_turns,
    numbers_from,
    once,
    report,
    warm,
)
from jaxmort.studies.sweep import chunk as sweep_chunk

PRELUDE = """
import jaxmort as jm
from bench.harness import *
"""
READ = """
MODELS = jm.LeeCarter(), jm.RenshawHaberman()
data = jm.read_hmd(hmd_folder()).select(ages=range(101), years=range(1960, 2020)).clip_cohorts(3)
"""


def all_countries() -> None:
    data = jm.read_hmd(hmd_folder()).select(ages=range(101), years=range(1960, 2020))
    cells = [baselines.counts(data.select(*key)) for key in data.series]
    deviances = jm.fit(jm.LeeCarter(), data).summary().deviance.to_numpy()
    peers = []
    loop = once(lambda: peers.extend(baselines.pystmomo_lee_carter(own) for own in cells))
    gaps = np.array([peer.deviance for peer in peers]) - deviances
    peer = f"a pystmomo loop (deviances {np.nanmin(gaps):+.1g} to {np.nanmax(gaps):+.1g})"
    ours_warm = warm(lambda: jm.fit(jm.LeeCarter(), data))
    compare("Lee-Carter on 90 series", ours_warm, peer, loop)
    code = "print(once(lambda: jm.fit(jm.LeeCarter(), data)))"
    (first,) = numbers_from(in_new_process(PRELUDE + READ.replace(".clip_cohorts(3)", "") + code))
    compare("Lee-Carter on 90 series, first call", first, "that loop", loop)
    # gnm takes seconds a series, so it gets every fifth population, and its time is scaled.
    sample = data.select(sorted({population for population, _ in data.series})[::5], "male")
    runs = baselines.in_r(baselines.LEE_CARTER, sample)
    if runs is not None:
        ours = jm.fit(jm.LeeCarter(), sample).summary().deviance.to_numpy()
        reached = int(np.sum(np.abs(runs[:, 1] - ours) < 1e-3))
        peer = f"R's gnm (scaled from {len(runs)} series, {reached} at our deviance)"
        compare("Lee-Carter on 90 series", ours_warm, peer, runs[:, 0].mean() * len(data))


def cores() -> None:
    def timing(number: int, count: int) -> float:
        code = f"print(warm(lambda: jm.fit(MODELS[{number}], data)))"
        return numbers_from(in_new_process(PRELUDE + READ + code, count))[0]

    for number, name in enumerate(("Lee-Carter", "Renshaw-Haberman")):
        one, two = in_turns(*(functools.partial(timing, number, count) for count in (1, 2)))
        compare(f"{name} on two cores", two, "one core", one)


def growth() -> None:
    code = """
data = jm.synthetic({})
work = lambda data: jm.sweep(jm.LeeCarter(), data, [(1960, 2009)], horizon=10, progress=False)
work(data.select([f"synthetic-{{n}}" for n in range(1, 9)]))
print(once(lambda: jm.fit(jm.LeeCarter(), data)), once(lambda: work(data)), peak_gigabytes())
"""
    rounds = [
        [numbers_from(in_new_process(PRELUDE + code.format(n))) for n in (450, 4500)]
        for _ in range(3)
    ]
    few, many = np.median(rounds, axis=0)
    for number, name in enumerate(("fit", "sweep with forecasts and scores")):
        times = many[number] / few[number]
        ratio = f"{many[number]:.3g} s against {few[number]:.3g} s, {times:.3g} times"
        report(f"9,000 series against 900, Lee-Carter {name}", f"{ratio}")
    report("Peak memory for 9,000 series, data included", f"{many[2]:.2f} GB")


def checks() -> None:
    data = jm.read_hmd(hmd_folder()).select(ages=range(101), years=range(1960, 2020))

    def seconds(paths: int | None, checked: bool) -> float:
        unchecked = mock.patch.object(sweep_chunk, "_failed_checks", return_value="")
        with warnings.catch_warnings(action="ignore"), nullcontext() if checked else unchecked:
            start = time.process_time()
            jm.sweep(jm.LeeCarter(), data, [(1960, 2009)], horizon=10, paths=paths, progress=False)
            return time.process_time() - start

    for paths in (None, 1000):
        timings = (functools.partial(seconds, paths, checked) for checked in (True, False))
        checked, bare = in_turns(*timings, rounds=3 if paths else 9)
        subject = f"The checks' share of a sweep of 90 series with {paths or 'no'} paths"
        report(subject, f"{checked / bare - 1:.0%} more than {duration(bare)} of CPU")


if __name__ == "__main__":
    all_countries()
    cores()
    growth()
    checks()
