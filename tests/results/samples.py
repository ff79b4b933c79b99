"""The frozen samples of the newest format of saved fits, and the results that they must give.

`python -m tests.results.samples` writes them, until the release that first writes that format.
After it they stand for users' files, and must never be written again.
"""

import json
import shutil
import sys
from pathlib import Path

import jaxmort as jm
from jaxmort.results.storage.fit_file import FORMAT

FIRST_RELEASE = {1: "0.1.0", 2: "0.2.0"}


def folder_of(number):
    return Path(__file__).parent / f"format-{number}"


def results_of(fit):
    return {
        "parameters": float(fit.parameters().value.abs().sum()),
        "deaths": float(fit.data.to_frame().deaths.sum()),
        "central": fit.forecast(5).life_expectancy(65).value.tolist(),
        "upper": fit.simulate(5, 100, seed=1).life_expectancy(65).upper.tolist(),
    }


def _fits():
    both = jm.synthetic(2, seed=1, ages=range(60, 90), years=range(1990, 2020))
    data, frame = both.select("synthetic-1", "female"), both.to_frame()
    frame.loc[frame.year == 2019, "deaths"] *= 1.25
    both = jm.MortalityData.from_frame(frame)
    shocked, other = (both.select(f"synthetic-{number}", "female") for number in (1, 2))
    reference = jm.fit(jm.LeeCarter(), shocked.mark_shocks())
    return {
        "shocks": jm.fit(jm.LeeCarter(), shocked.mark_shocks([2005, 2019], half_life=2)),
        "smooth": jm.fit(jm.LeeCarter(smooth=True), data),
        "residual-cohorts": jm.fit(jm.APC(cohort_fit="residual"), data.clip_cohorts(3)),
        "Ensemble": jm.fit(jm.Ensemble(), data),
        "PooledTrend": jm.fit(jm.PooledTrend(other), shocked),
        "Relative": jm.fit(jm.Relative(reference), other),
    }


def main():
    if jm.__version__ != FIRST_RELEASE[FORMAT]:
        sys.exit(f"Format {FORMAT} was released in {FIRST_RELEASE[FORMAT]}: its samples stay.")
    fits, folder = _fits(), folder_of(FORMAT)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, fit in fits.items():
        fit.save(folder / f"{name}.jaxmort")
    lines = [f"{json.dumps(name)}: {json.dumps(results_of(fit))}" for name, fit in fits.items()]
    (folder / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
