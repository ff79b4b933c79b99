"""Run every benchmark of speed, and write the tables of docs/performance.md."""

import importlib.metadata
import json
import os
import platform
import subprocess
import sys
import tempfile
from pathlib import Path

from bench.harness import ROWS_FILE, real_folder

PAGE = Path(__file__).parent.parent / "docs" / "performance.md"
START, END = "<!-- written by python -m bench -->", "<!-- end -->"
BENCHMARKS = {
    "first_call": "Exploring, from a new process",
    "command_line": "Whole commands",
    "family": "One series: England and Wales males, ages 0-100, 1961-2011",
    "scale": "Many series: all 90 of the HMD, ages 0-100, 1960-2019",
    "floors": "One core, against only the unavoidable operations in NumPy and LAPACK",
    "smoothing speed": "Smoothing",
    "posterior": "Bayesian fits: Lee-Carter at ages 50-90, four chains of 1,000 draws",
    "pooled": "PooledTrend",
    "valuation": "Valuation and the one-year risk",
    "processes": "Order searches",
    "survival": "The search for ζ",
    "code": "CoDe",
    "cohort_survival": "Cohort survival",
    "reading": "Reading",
}


def table(command: str, title: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        rows = Path(folder) / "rows"
        arguments = [sys.executable, "-m", *f"bench.{command}".split()]
        subprocess.run(arguments, check=True, env=os.environ | {ROWS_FILE: str(rows)})
        lines = [f"| {' | '.join(json.loads(line))} |" for line in rows.read_text().splitlines()]
    return "\n".join([f"### {title}", "", f"| `bench.{command}` | Result |", "|---|---|", *lines])


def main() -> None:
    real_folder()
    versions = (
        f"{name} {importlib.metadata.version(name)}" for name in ("jax", "numpy", "pystmomo")
    )
    machine = (
        f"Measured on {os.cpu_count()} cores ({platform.system()}, {platform.machine()}), with "
        f"Python {platform.python_version()}, {', '.join(versions)}."
    )
    tables = [table(command, title) for command, title in BENCHMARKS.items()]
    before, rest = PAGE.read_text().split(START)
    PAGE.write_text("\n\n".join([before + START, machine, *tables, END + rest.split(END)[1]]))


if __name__ == "__main__":
    main()
