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

FIRST_RELEASE = {1: "0.1.0", 2: "0.2.0", 3: "0.3.0"}


def folder_of(number):
    return Path(__file__).parent / f"format-{number}"


def fit_of(saved):
    return saved.fit if isinstance(saved, jm.Posterior) else saved


def results_of(saved):
    fit = fit_of(saved)
    return {
        "parameters": float(fit.parameters().value.abs().sum()),
        "deaths": float(fit.data.to_frame().deaths.sum()),
        "central": fit.forecast(5).life_expectancy(65).value.tolist(),
        "upper": saved.simulate(5, 100, seed=1).life_expectancy(65).upper.tolist(),
    }


def _fits():
    both = jm.synthetic(2, seed=1, ages=range(60, 90), years=range(1990, 2020))
    data, frame = both.select("synthetic-1", "female"), both.to_frame()
    frame.loc[frame.year == 2019, "deaths"] *= 1.25
    both = jm.MortalityData.from_frame(frame)
    shocked, other = (both.select(f"synthetic-{number}", "female") for number in (1, 2))
    from_birth = jm.synthetic(1, seed=1, ages=range(90), years=range(2000, 2020))
    return {
        "lasting": jm.fit(jm.LeeCarter(), shocked.mark_shocks(lasting=True)),
        "rotate": jm.fit(jm.LeeCarter(rotate=True), from_birth.select(sex="female")),
        "Functional": jm.fit(jm.Functional(3), data),
        "Compositional": jm.fit(jm.Compositional(), data),
        "Law": jm.fit(jm.Law("makeham"), data),
        "PooledTrend": jm.fit(jm.PooledTrend(other), shocked),
        "posterior": jm.posterior(jm.fit(jm.LeeCarter(), data), draws=400, chains=2),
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
