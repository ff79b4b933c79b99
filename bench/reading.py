"""Time and memory of reading, at one and at ten times HMD's 45 populations.

The files are generated, with as many rows as the real ones have on average. Each reading runs in
a fresh process, so that the rise in its peak memory is its own.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
import zipfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmort as jm
from bench.harness import duration, report, warm

POPULATIONS, YEARS = 45, range(1919, 2025)
KINDS = {"Deaths_1x1": "deaths", "Exposures_1x1": "exposure"}
HEADER = "  Year          Age             Female            Male           Total\n"
FORMS = {
    "HMD by country, zipped": "country.zip",
    "HMD with all countries in one file": "pooled",
    "long CSV": "long.csv",
}


def generate(folder: Path, populations: int) -> None:
    frame = jm.synthetic(1, ages=range(111), years=YEARS).to_frame()
    frame = frame.sort_values(["sex", "year", "age"])
    female, male = (own for _, own in frame.groupby("sex"))
    codes = [f"P{number:03}" for number in range(populations)]
    (folder / "pooled").mkdir(parents=True)
    with zipfile.ZipFile(
        folder / "country.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as zipped:
        for kind, column in KINDS.items():
            cells = zip(female["year"], female["age"], female[column], male[column], strict=True)
            rows = [
                f"  {year}{age:12}{'+' if age == 110 else ' '}{f:20.2f}{m:16.2f}{f + m:16.2f}\n"
                for year, age, f, m in cells
            ]
            text = "Generated\n\n" + HEADER + "".join(rows)
            with (folder / "pooled" / f"{kind}.txt").open("w") as pooled:
                pooled.write("Generated\n\nPopName" + HEADER)
                for code in codes:
                    pooled.write(code + code.join(rows))
                    zipped.writestr(f"{code}/STATS/{kind}.txt", text)
    header, *lines = (
        frame.drop(columns=["population", "weight"]).to_csv(index=False).splitlines(True)
    )
    with (folder / "long.csv").open("w") as table:
        table.write("population," + header)
        table.writelines(f"{code}," + f"{code},".join(lines) for code in codes)


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # there, getrusage also counts the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def measure(path: Path, populations: int) -> tuple[float, float, float]:
    read = jm.read_table if path.suffix == ".csv" else jm.read_hmd
    before, clock, cpu = peak_megabytes(), time.perf_counter(), time.process_time()
    data = read(path)
    spent = time.perf_counter() - clock, time.process_time() - cpu
    assert len(data) == 2 * populations
    assert list(data.years) == list(YEARS)
    return *spent, peak_megabytes() - before


def members(folder: Path) -> None:
    """A million members, against pandas reading the same file with no checks."""
    random, count, path = np.random.default_rng(0), 10**6, folder / "members.csv"
    columns = {"id": [f"M{n}" for n in range(count)], "sex": random.choice(["F", "M"], count)}
    columns["age"] = random.uniform(60, 99, count).round(2)
    columns["amount"] = random.uniform(1e3, 3e4, count).round(2)
    pd.DataFrame(columns).to_csv(path, index=False)
    for name, read in (("pd.read_csv", pd.read_csv), ("read_members", jm.read_members)):
        with warnings.catch_warnings(action="ignore"):
            report(f"a million members, {name}", warm(lambda read=read: read(path), 0.5))


def main() -> None:
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as name:
        members(Path(name))
        sizes = {Path(name) / str(times): times * POPULATIONS for times in (1, 10)}
        for folder, populations in sizes.items():
            generate(folder, populations)
        for form, part in FORMS.items():
            if not part.endswith(".csv"):
                path = Path(name) / "1" / part
                report(
                    f"{form}, one population",
                    warm(lambda path=path: jm.read_hmd(path, "P000"), 0.5),
                )
            results = []
            for folder, populations in sizes.items():
                with ProcessPoolExecutor(1, context) as pool:
                    clock, cpu, memory = pool.submit(measure, folder / part, populations).result()
                results.append((clock, memory))
                report(
                    f"{form}, {populations} populations",
                    f"{duration(clock)} ({duration(cpu)} of CPU), {memory:,.0f} MB",
                )
            growth = [large / max(small, 1e-9) for small, large in zip(*results, strict=True)]
            report(
                f"{form}, ten times the data",
                "{:.1f} times the time, {:.1f} the memory".format(*growth),
            )


if __name__ == "__main__":
    main()
