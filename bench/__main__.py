"""Run the named benchmarks of speed, or all, and write their tables of docs/performance.md."""

import importlib.metadata
import json
import os
import platform
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from bench.harness import ROWS_FILE, real_folder
from jaxmort.version import __version__

PAGE = Path(__file__).parent.parent / "docs" / "performance.md"
START, END = "<!-- written by python -m bench -->", "<!-- end -->"
_TABLE = re.compile(r"(### .*?`bench\.([^`]+)`.*? \|)\n\n", re.DOTALL)
BENCHMARKS = {
    "first_call": "From a new process",
    "command_line": "Whole commands",
    "family": "One series: England and Wales males, ages 0-100, 1961-2011",
    "scale": "Many series: all 90 of the HMD, ages 0-100, 1960-2019",
    "paths": "Simulations",
    "accelerator": "Whole jobs, on synthetic data",
    "floors": "One core, against only the unavoidable operations in NumPy and LAPACK",
    "smoothing speed": "Smoothing",
    "posterior": "Bayesian fits: Lee-Carter at ages 50-90, four chains of 1,000 draws",
    "standard speed": "The standard methods: all 90 series, 1960-2019",
    "pooled": "PooledTrend",
    "valuation": "Valuation and the one-year risk",
    "processes": "Order searches",
    "survival": "The search for ζ",
    "code": "CoDe",
    "cohort_survival": "Cohort survival",
    "reading": "Reading",
    "records": "Members' records",
}


def table(command: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        rows = Path(folder) / "rows"
        arguments = [sys.executable, "-m", *f"bench.{command}".split()]
        subprocess.run(arguments, check=True, env=os.environ | {ROWS_FILE: str(rows)})
        lines = [f"| {' | '.join(json.loads(line))} |" for line in rows.read_text().splitlines()]
    heading = [f"### {BENCHMARKS[command]}", "", machine(), "", f"| `bench.{command}` | Result |"]
    return "\n".join([*heading, "|---|---|", *lines])


def machine() -> str:
    found = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    processor = found[1] if found else platform.machine()
    jax = importlib.metadata.version("jax")
    return f"jaxmort {__version__} and jax {jax}, on {os.cpu_count()} cores of {processor}."


def main() -> None:
    real_folder()
    for command in sys.argv[1:] or BENCHMARKS:
        measured = table(command)
        before, rest = PAGE.read_text().split(START)
        old, after = rest.split(END)
        kept = {found[2]: found[1] for found in _TABLE.finditer(old)} | {command: measured}
        tables = [kept[name] for name in BENCHMARKS if name in kept]
        PAGE.write_text("\n\n".join([before + START, *tables, END + after]))


if __name__ == "__main__":
    main()
