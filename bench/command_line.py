"""Whole `jaxmort` commands, in units of the time that importing JAX and pandas takes."""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from bench.harness import duration, hmd_folder, once, report


class Case(NamedTuple):
    name: str
    words: str
    rounds: int


_ONE = "--population GBRTENW --sex male --ages 0-100 --years 1961-2011"
CASES = (
    Case("fit of one series, tables only", f"fit {_ONE} --tables-only", 5),
    Case("forecast of one country, with its report", "forecast --population SWE", 5),
    Case("forecast of all 90 series, with its report", "forecast", 3),
)


def process(*words: str, cache: Path) -> float:
    environment = {name: text for name, text in os.environ.items() if not name.startswith("JAX_")}
    environment["JAXMORT_CACHE_DIR"] = str(cache)
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    command = [sys.executable, *words]
    return once(lambda: subprocess.run(command, env=environment, check=True, capture_output=True))


def measure(case: Case, folder: Path, rounds: int) -> None:
    """Runs with a new cache, and with the one that they filled, in turns with the unit."""
    words = [*case.words.split(), str(hmd_folder()), "--out", str(folder / "out"), "--overwrite"]
    runs = ["-c", "import jax, pandas"], ["-m", "jaxmort", *words], ["-m", "jaxmort", *words]
    times = [[process(*run, cache=folder / f"cache-{n}") for run in runs] for n in range(rounds)]
    one, first, cached = map(statistics.median, zip(*times, strict=True))
    cold = f"with an empty cache {duration(first)} ({first / one:.3g} units of {duration(one)})"
    report(f"jaxmort {case.name}", f"{cold}; cached {duration(cached)} ({cached / one:.3g} units)")


def main() -> None:
    """An argument sets the number of rounds of each command."""
    for case in CASES:
        with tempfile.TemporaryDirectory() as folder:
            measure(case, Path(folder), int(sys.argv[1]) if sys.argv[1:] else case.rounds)
    report("jaxmort --help", process("-m", "jaxmort", "--help", cache=Path()))


if __name__ == "__main__":
    main()
