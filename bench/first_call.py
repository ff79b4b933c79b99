"""Exploring from a new process, in units of the time that importing JAX and pandas takes."""

import subprocess
import sys
import tempfile

from bench.harness import duration, hmd_folder, in_turns, once, report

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


def python(code: str, *arguments: str) -> str:
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        programs = python(EXPLORING, str(hmd_folder()), cache).strip()
        unit, cold, cached = in_turns(
            lambda: once(lambda: python("import jax, pandas")),
            lambda: once(lambda: python(EXPLORING, str(hmd_folder()), "")),
            lambda: once(lambda: python(EXPLORING, str(hmd_folder()), cache)),
            rounds=3,
        )
    report("Importing JAX and pandas (the unit)", unit)
    report("Exploring, programs compiled", f"{programs} (target 12)")
    report("Exploring, cold", f"{duration(cold)}; {cold / unit:.1f} units (target 7)")
    report("Exploring, cached", f"{duration(cached)}; {cached / unit:.1f} units (target 3)")


if __name__ == "__main__":
    main()
