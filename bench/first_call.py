"""Work in a new process: beside pystmomo, and in units of importing JAX and pandas."""

import os
import subprocess
import sys
import tempfile

from bench.harness import Timing, compare, duration, hmd_folder, in_turns, once, report

EXPLORING = """
import sys, warnings
import jax, jaxmort as jm
warnings.simplefilter("ignore")
programs = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: event.endswith("backend_compile_duration") and programs.append(event)
)
if sys.argv[2]:
    jm.enable_compilation_cache(sys.argv[2])
data = jm.read_hmd(sys.argv[1], "SWE", "female")
for ages in (range(101), range(20, 96), range(55, 90), range(60, 100)):
    for first_year in (1960, 1975, 1990):
        fit = jm.fit(jm.LeeCarter(), data.select(ages=ages, years=range(first_year, 2020)))
for horizon in (10, 20, 30, 50, 60):
    forecast = fit.forecast(horizon)
    forecast.life_expectancy(65)
for age in range(60, 70):
    for interest in (0.01, 0.02, 0.03):
        forecast.annuity(age, interest)
for horizon, paths in ((20, 500), (30, 1000), (50, 5000)):
    fit.simulate(horizon, paths).life_expectancy(65)
print(len(programs))
"""

# Each script reads HMD's files, fits Lee-Carter at ages 0-100 and, for one series, forecasts it.
# It prints the seconds of that, the sum of its deviances, and the programs compiled.
OURS = """
import sys, time, warnings
import jaxmort as jm
warnings.simplefilter("ignore")
one = sys.argv[2] == "one"
data = jm.read_hmd(sys.argv[1], "GBRTENW", "male") if one else jm.read_hmd(sys.argv[1])
data = data.select(ages=range(101), years=range(1961, 2012) if one else range(1960, 2020))
programs = []
sys.modules["jax"].monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: event.endswith("backend_compile_duration") and programs.append(event)
)
start = time.perf_counter()
fit = jm.fit(jm.LeeCarter(), data)
if one:
    fit.forecast(50).rates()
print(time.perf_counter() - start, fit.summary().deviance.sum(), len(programs))
"""
THEIRS = r"""
import pathlib, sys, time, warnings
import numpy as np, pandas as pd, pystmomo
warnings.simplefilter("ignore")
one, root = sys.argv[2] == "one", pathlib.Path(sys.argv[1])
first, last = (1961, 2011) if one else (1960, 2019)
def read(path):
    table = pd.read_csv(path, sep=r"\s+", skiprows=2, na_values=".")
    table = table[table.Year.between(first, last)]
    return table.Year.unique(), {s: table[s].to_numpy().reshape(-1, 111).T[:101] for s in sexes}
sexes, series = ["Male"] if one else ["Female", "Male"], []
for folder in [root / "GBRTENW"] if one else sorted(root.glob("*/")):
    years, deaths = read(folder / "Deaths_1x1.txt")
    exposures = read(folder / "Exposures_1x1.txt")[1]
    series += [(deaths[s], exposures[s], np.arange(101), years) for s in sexes]
start = time.perf_counter()
fits = [pystmomo.lc().fit(*cells, wxt=(cells[1] > 0) * 1.0) for cells in series]
if one:
    pystmomo.forecast(fits[0], 50).rates
print(time.perf_counter() - start, sum(fit.deviance for fit in fits), 0)
"""


def python(code: str, *arguments: str) -> str:
    command = [sys.executable, "-c", code, *arguments]
    # No cache of compiled code, but the bytecode that an installed package has.
    left_out = ("JAX_", "PYTHONDONTWRITEBYTECODE")
    environment = {name: text for name, text in os.environ.items() if not name.startswith(left_out)}
    done = subprocess.run(command, env=environment, check=True, capture_output=True, text=True)
    return done.stdout


def script(code: str, size: str) -> list[float]:
    """The seconds of the whole process, and then what it printed."""
    printed: list[str] = []
    whole = once(lambda: printed.append(python(code, str(hmd_folder()), size)))
    return [whole, *map(float, printed[0].split())]


def side_by_side(size: str, rounds: int) -> list[list[Timing]]:
    runs = [[script(code, size) for code in (OURS, THEIRS)] for _ in range(rounds)]
    sides = zip(*runs, strict=True)
    return [[Timing.of(values) for values in zip(*side, strict=True)] for side in sides]


def against_pystmomo() -> None:
    script(OURS, "one")  # writes the bytecode
    ours, theirs = side_by_side("one", 5)
    peer = f"pystmomo (deviance {theirs[2] - ours[2]:+.1g})"
    compare("First Lee-Carter fit and forecast, no cache", ours[1], peer, theirs[1])
    report("Programs compiled for them", f"{ours[3]:g}")
    compare("That script, as a whole process", ours[0], "pystmomo", theirs[0])
    ours, theirs = side_by_side("all", 3)
    peer = f"pandas and pystmomo (deviances {theirs[2] - ours[2]:+.1g} in all)"
    compare("Reading and fitting 90 series, as a whole process", ours[0], peer, theirs[0])


def exploring() -> None:
    with tempfile.TemporaryDirectory() as cache:
        programs = python(EXPLORING, str(hmd_folder()), cache).strip()
        unit, cold, cached = in_turns(
            lambda: once(lambda: python("import jax, pandas")),
            lambda: once(lambda: python(EXPLORING, str(hmd_folder()), "")),
            lambda: once(lambda: python(EXPLORING, str(hmd_folder()), cache)),
            rounds=3,
        )
    report("Importing JAX and pandas (the unit)", unit)
    report("Exploring, programs compiled", f"{programs}")
    report("Exploring, cold", f"{duration(cold)}; {cold / unit:.1f} units")
    report("Exploring, cached", f"{duration(cached)}; {cached / unit:.1f} units")


if __name__ == "__main__":
    against_pystmomo()
    exploring()
