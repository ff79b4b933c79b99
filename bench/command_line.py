"""`jaxmort fit --tables-only` as a whole process, against importing JAX and pandas."""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from bench.harness import duration, hmd_folder, once, report

ROUNDS, TARGET = 7, 2.0
DATA = ("--population", "GBRTENW", "--sex", "male", "--ages", "0-100", "--years", "1961-2011")


def process(*words: str, cache: Path) -> float:
    environment = {name: own for name, own in os.environ.items() if not name.startswith("JAX_")}
    environment["JAXMORT_CACHE_DIR"] = str(cache)
    command = [sys.executable, *words]
    return once(lambda: subprocess.run(command, env=environment, check=True, capture_output=True))


def main() -> None:
    times: dict[str, list[float]] = {"import": [], "cold": [], "warm": [], "help": []}
    with tempfile.TemporaryDirectory() as folder:
        # In turns, so that a change in the machine's load touches all alike.
        for number in range(ROUNDS):
            cache = Path(folder, f"cache-{number}")
            times["import"].append(process("-c", "import jax, pandas", cache=cache))
            for state in ("cold", "warm"):
                out = f"{folder}/{state}-{number}"
                words = "fit", str(hmd_folder()), *DATA, "--tables-only", "--out", out
                times[state].append(process("-m", "jaxmort", *words, cache=cache))
            times["help"].append(process("-m", "jaxmort", "--help", cache=cache))
    medians = {name: statistics.median(own) for name, own in times.items()}
    report("Importing jax and pandas", medians["import"])
    for state in ("cold", "warm"):
        ratio = medians[state] / medians["import"]
        verdict = f"target at most {TARGET:g}: {'met' if ratio <= TARGET else 'MISSED'}"
        report(
            f"jaxmort fit --tables-only, {state} compilation cache",
            f"{duration(medians[state])}; {ratio:.3g} times the import ({verdict})",
        )
    report("jaxmort --help", medians["help"])


if __name__ == "__main__":
    main()
