"""What every benchmark shares: the data folder, timing, and the form of the report."""

import functools
import json
import os
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jaxmort as jm

warnings.simplefilter("ignore", jm.DataWarning)
warnings.simplefilter("ignore", jm.ForecastWarning)
ROWS_FILE = "JAXMORT_BENCH_ROWS"  # where `python -m bench` collects the results


class Timing(float):
    """The median of some times, which remembers their spread."""

    spread: float  # half the range of their middle half, as a share of the median

    @classmethod
    def of(cls, times: Sequence[float]) -> "Timing":
        low, middle, high = statistics.quantiles(times, method="inclusive")
        timing = cls(middle)
        timing.spread = (high - low) / 2 / (middle or 1.0)
        return timing

    def __truediv__(self, other: float) -> float:
        """The time of one piece of the work keeps the spread."""
        if not isinstance(other, int):
            return float(self) / other
        timing = Timing(float(self) / other)
        timing.spread = self.spread
        return timing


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


def warm(work: Callable[[], object], seconds: float = 2.0, mode: Any = "always") -> float:
    """The median time of repeated calls, after one that is not counted.

    They are compiled from the start, as they would come to be in a long loop. Work that a loop
    never compiles, such as rates alone, needs the mode "auto".
    """
    with jm.compilation(mode):
        work()
        times = [once(work)]
        while len(times) < 3 or (sum(times) < seconds and len(times) < 300):
            times.append(once(work))
    return Timing.of(times)


def in_turns(*timings: Callable[[], float], rounds: int = 5) -> list[float]:
    """Each timing's median over alternating rounds, so that a slow spell falls on all alike."""
    times = [[timing() for timing in timings] for _ in range(rounds)]
    return [Timing.of(own) if rounds > 1 else own[0] for own in zip(*times, strict=True)]


def warm_in_turns(*works: Callable[[], object], mode: Any = "always") -> list[float]:
    return in_turns(*(functools.partial(warm, work, 0.5, mode) for work in works))


def duration(seconds: float) -> str:
    text = f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"
    return f"{text} ± {seconds.spread:.0%}" if isinstance(seconds, Timing) else text


def compare(work: str, ours: float, peer: str, theirs: float) -> None:
    ratio = f"{float(f'{theirs / ours:.3g}'):,g} times as fast"
    report(work, f"{duration(ours)}; {peer} {duration(theirs)}; {ratio}")


def report(what: str, value: float | str) -> None:
    text = value if isinstance(value, str) else duration(value)
    print(f"{what}: {text}", flush=True)
    if rows := os.environ.get(ROWS_FILE):
        with Path(rows).open("a") as file:
            print(json.dumps([what, text]), file=file)


def in_new_process(code: str, cores: int | None = None) -> subprocess.Popen[str]:
    """Start Python on `code`, held to some cores if asked. What it prints can be read back."""
    pin = f"import os; os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:{cores}])\n"
    command = [sys.executable, "-c", (pin if cores else "") + code]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def numbers_from(process: subprocess.Popen[str]) -> list[float]:
    printed = process.communicate()[0]
    if process.returncode:
        sys.exit("A benchmark's process failed.")
    return [float(word) for word in printed.split()]


def peak_gigabytes() -> float:
    """This process's own peak; getrusage would count its parent's too."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def england_and_wales() -> jm.MortalityData:
    data = jm.read_hmd(hmd_folder(), "GBRTENW", "male")
    return data.select(ages=range(101), years=range(1961, 2012))
