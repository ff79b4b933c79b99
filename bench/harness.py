"""What every benchmark shares: the data folder, timing, and the form of the report."""

import os
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import jaxmort as jm

warnings.simplefilter("ignore", jm.DataWarning)


def real_folder() -> Path:
    """The folder that holds `data/` and `reference/`."""
    folder = os.environ.get("JAXMORT_TEST_DATA")
    if not folder:
        sys.exit("Set JAXMORT_TEST_DATA to the folder that holds data/hmd and reference.")
    return Path(folder)


def hmd_folder() -> Path:
    return real_folder() / "data" / "hmd"


def once(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def warm(work: Callable[[], object], seconds: float = 2.0) -> float:
    """The median time of repeated calls, after one that is not counted."""
    work()
    times = [once(work)]
    while len(times) < 3 or (sum(times) < seconds and len(times) < 300):
        times.append(once(work))
    return statistics.median(times)


def duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def compare(work: str, ours: float, peer: str, theirs: float, target: float | None = None) -> None:
    line = f"{work}: {duration(ours)}; {peer} {duration(theirs)}; {theirs / ours:.3g} times"
    if target is not None:
        line += f" (target {target:g}: {'met' if theirs / ours >= target else 'MISSED'})"
    print(line, flush=True)


def report(what: str, value: float | str) -> None:
    print(f"{what}: {value if isinstance(value, str) else duration(value)}", flush=True)
