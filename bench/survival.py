"""The search for zeta, against a NumPy loop over the same grid.

Both sides start from the four series of Liu (2021) and end with the best zeta of each.
"""

import functools
from typing import Any

import numpy as np

import jaxmort as jm
from bench.harness import compare, hmd_folder, once, report, warm, warm_in_turns
from jaxmort.runtime.compiled import release

GRID = np.arange(-200, 401) / 100
STRUCTURES = "quadratic", "bilinear"


def numpy_profile(curves: np.ndarray, link: str, structure: str) -> np.ndarray:
    """The MAPE at each zeta. All that does not depend on zeta is kept out of the loop."""
    n = np.arange(1.0, len(curves) + 1)[:, None]
    p = curves ** (1 / n)
    plain = -np.log(-np.log(p)) if link == "gevit" else np.log(-np.log1p(-p))
    basis = np.vander(n[:, 0] - n.mean(), 3)
    solver = np.linalg.pinv(basis)
    errors = []
    with np.errstate(all="ignore"):
        for shape in GRID if link == "gevit" else -GRID:
            linked = np.expm1(shape * plain) / shape if shape else plain
            if structure == "quadratic":
                fitted = basis @ (solver @ linked)
            else:
                level = linked.mean(1, keepdims=True)
                u, s, v = np.linalg.svd(linked - level, full_matrices=False)
                fitted = level + s[0] * np.outer(u[:, 0], v[0])
            if shape:
                fitted = np.log(np.maximum(1 + shape * fitted, 0)) / shape
            if link == "gevit":
                survival = np.exp(-n * np.exp(-fitted))
            else:
                survival = (1 - np.exp(-np.exp(fitted))) ** n
            errors.append(100 * np.abs(survival / curves - 1).mean())
    return np.array(errors)


def race(data: jm.MortalityData, link: Any, structure: Any, label: str) -> None:
    curves = [
        rows.pivot(index="age", columns="year", values="value").to_numpy()
        for _, rows in data.survival().groupby(["population", "sex"])
    ]
    ours = functools.partial(jm.fit, jm.SurvivalLink(link, structure), data)

    def theirs() -> np.ndarray:
        return np.array([numpy_profile(own, link, structure) for own in curves])

    name = f"zeta search, {link}, {structure}, {label}"
    release()  # or one series would reuse the program compiled for four
    report(f"{name}, first call", once(ours))
    fit, profiles = ours(), theirs()
    zetas = fit.parameters().query("parameter == 'zeta'")["value"]
    np.testing.assert_allclose(zetas, GRID[profiles.argmin(1)], atol=1e-9)
    profile = functools.partial(fit.details, "zeta_profile")
    np.testing.assert_allclose(profile()["value"], profiles.ravel(), rtol=1e-5)
    search, loop = warm_in_turns(ours, theirs)
    compare(name, search, "NumPy loop", loop)
    compare(f"{name}, the whole profile", warm(profile, 0.5), "NumPy loop", loop)


def main() -> None:
    data = jm.read_hmd(hmd_folder(), ["AUS", "NZL_NP"])
    data = data.select(ages=range(60, 100), years=range(1970, 2018))
    for structure in STRUCTURES:
        for link in ("gevmin", "gevit"):
            race(data, link, structure, "4 series")
        race(data.select("AUS", "female"), "gevmin", structure, "1 series")


if __name__ == "__main__":
    main()
