"""Whole simulations, beside those of an earlier release.

`python -m bench.paths` takes that release from git, and runs each side in turn in its own process.
"""

import cProfile
import io
import json
import pstats
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import jaxmort as jm
from bench.harness import compare, england_and_wales, hmd_folder, once, report

RELEASE, COMMIT = "0.2.0", "410e969"
ROOT = Path(__file__).parent.parent
_UNTIMED_CALLS = 3  # a job of this size is compiled by its third call


def workloads() -> dict[str, Callable[[], float]]:
    """Each gives one number, by which the two sides are compared."""
    men, hmd = england_and_wales(), jm.read_hmd(hmd_folder())
    lee_carter = jm.fit(jm.LeeCarter(), men)
    m7 = jm.fit(jm.M7(), men.select(ages=range(55, 90)).clip_cohorts(3))
    couple = hmd.select("GBRTENW", ages=range(55, 101), years=range(1961, 2012))
    both, random = jm.fit(jm.LeeCarter(), couple), np.random.default_rng(0)
    columns = {"sex": random.choice(["female", "male"], 1000), "age": random.uniform(60, 95, 1000)}
    members = pd.DataFrame(columns).assign(amount=1.0)
    world = hmd.select(ages=range(101), years=range(1960, 2020))

    def sweep(paths: int = 1000) -> float:
        found = jm.sweep(
            jm.LeeCarter(), world, [(1960, 2009)], horizon=10, paths=paths, progress=False
        )
        return found.scores["value"].sum()

    sweep(0)  # so that neither side's first call compiles the fits

    return {
        "5000 paths to life expectancy, ages 0-100": lambda: (
            lee_carter.simulate(50).life_expectancy(0)["upper"].sum()
        ),
        "5000 paths to a cohort annuity, M7": lambda: (
            m7.simulate(50).annuity(65, 0.03)["upper"].sum()
        ),
        "5000 paths to the value of 1,000 pensions": lambda: jm.value(
            members, both.simulate(55), 0.03
        )["upper"].sum(),
        "A sweep of 90 series with 1000 paths, scored": sweep,
    }


def one_side() -> None:
    found = {}
    for name, work in workloads().items():
        first = once(work)
        for _ in range(0 if "sweep" in name else _UNTIMED_CALLS):
            work()
        found[name] = (
            first,
            statistics.median(once(work) for _ in range(3 if "sweep" in name else 9)),
            work(),
        )
    print(json.dumps(found))


def side(folder: Path) -> dict[str, list[float]]:
    """The jaxmort in `folder` comes first on the path, and `bench` is always this one."""
    code = f"import sys; sys.path[:0] = [{str(folder)!r}, {str(ROOT)!r}]\n"
    code += "from bench.paths import one_side; one_side()"
    done = subprocess.run([sys.executable, "-c", code], stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)


def host_share() -> None:
    """On one thread, so that what is not spent waiting for XLA is the host's."""
    simulate = jm.fit(jm.LeeCarter(), england_and_wales()).simulate
    with mock.patch("jaxmort.runtime.workers.worker_count", return_value=1):
        simulate(50, 50_000).life_expectancy(0)
        with cProfile.Profile() as profile:
            simulate(50, 50_000).life_expectancy(0)
    functions = pstats.Stats(profile).get_stats_profile()
    share = 1 - functions.func_profiles["on_device"].cumtime / functions.total_tt
    report("50,000 paths to life expectancy: the share of NumPy and Python", f"{share:.0%}")


def main() -> None:
    archive = subprocess.check_output(["git", "archive", COMMIT, "jaxmort"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        theirs, ours = side(Path(folder)), side(ROOT)
    for name, (first, later, value) in ours.items():
        assert abs(value / theirs[name][2] - 1) < 1e-8, name
        compare(name, later, f"jaxmort {RELEASE}", theirs[name][1])
        compare(f"{name}, first call", first, f"jaxmort {RELEASE}", theirs[name][0])
    host_share()


if __name__ == "__main__":
    main()
