"""The age-period-cohort family on England and Wales males, ages 0-100, 1961-2011."""

from typing import Any

import numpy as np
import pystmomo

import jaxmort as jm
from bench import baselines
from bench.harness import (
    compare,
    england_and_wales,
    in_new_process,
    numbers_from,
    once,
    report,
    warm,
    warm_in_turns,
)

GLMS = {
    "APC": "gnm(D ~ year + cohort, eliminate = age, offset = log(E), family = poisson, data = d)",
    "M7": "glm(D / (E + D / 2) ~ 0 + year + year:x + year:I(x^2) + cohort, "
    "weights = E + D / 2, family = binomial, data = d)",
}
PRELUDE = """
import jaxmort as jm
from bench.harness import *
data = england_and_wales()
"""


def fit_time(model: Any, data: jm.MortalityData) -> tuple[float, float]:
    """The warm time and the deviance. Also reports the first call."""
    report(f"{model!r}, first call", once(lambda: jm.fit(model, data)))
    return warm(lambda: jm.fit(model, data)), jm.fit(model, data).summary().deviance.item()


def against_r(work: str, ours: tuple[float, float], call: str, data: jm.MortalityData) -> None:
    runs = baselines.in_r(call, data, 3)
    if runs is None:
        report(f"{work} in R", "R or gnm is not installed, or failed")
    else:
        gap = runs[:, 1].max() - ours[1]
        compare(
            work,
            ours[0],
            f"R's {call[:3]} (deviance {gap:+.1g})",
            float(np.median(runs[:, 0])),
        )


def fits(data: jm.MortalityData) -> None:
    cells = baselines.counts(data)
    lc, rh = (fit_time(model, data) for model in (jm.LeeCarter(), jm.RenshawHaberman()))
    ours, peer = warm_in_turns(
        lambda: jm.fit(jm.LeeCarter(), data), lambda: baselines.pystmomo_lee_carter(cells)
    )
    lc = ours, lc[1]
    gap = baselines.pystmomo_lee_carter(cells).deviance - lc[1]
    compare("Lee-Carter", lc[0], f"pystmomo (deviance {gap:+.1g})", peer)
    against_r("Lee-Carter", lc, baselines.LEE_CARTER, data)
    compare("Renshaw-Haberman", rh[0], "pystmomo's Lee-Carter", peer)
    for name, ours, cohorts in (("Lee-Carter", lc, False), ("Renshaw-Haberman", rh, True)):
        found, sweeps = baselines.appendix_b(*cells[:2], cohorts)
        peer = warm(lambda cohorts=cohorts: baselines.appendix_b(*cells[:2], cohorts))
        compare(
            name, ours[0], f"Appendix B ({sweeps} sweeps, deviance {found - ours[1]:+.3g})", peer
        )
    for model in (jm.APC(), jm.M7()):
        name = type(model).__name__
        against_r(name, fit_time(model, data), GLMS[name], data)


def uncertainty(data: jm.MortalityData) -> None:
    fit, peer = jm.fit(jm.LeeCarter(), data), baselines.pystmomo_lee_carter(baselines.counts(data))

    def paths() -> object:
        return fit.simulate(50, 5000).rates(draws=True)

    report("5000 paths, first call", once(paths))
    ours, theirs = warm_in_turns(
        paths, lambda: pystmomo.simulate(peer, 5000, 50).rates, mode="auto"
    )
    compare("5000 paths of 50 years of rates", ours, "pystmomo", theirs)
    semiparametric, residual, theirs = warm_in_turns(
        lambda: jm.bootstrap(fit, 1000, method="semiparametric"),
        lambda: jm.bootstrap(fit, 1000, method="residual"),
        lambda: pystmomo.semiparametric_bootstrap(peer, 20, seed=0),
    )
    against = "pystmomo, semiparametric", theirs / 20
    compare("Each of 1000 semiparametric replicates", semiparametric / 1000, *against)
    compare("Each of 1000 residual replicates", residual / 1000, *against)


def one_core() -> None:
    """Handing a call to XLA's threads and back is a large part of so small a fit."""
    code = """
from bench.baselines import counts, pystmomo_lee_carter
cells = counts(data)
print(warm(lambda: jm.fit(jm.LeeCarter(), data)), warm(lambda: pystmomo_lee_carter(cells)))
"""
    ours, theirs = numbers_from(in_new_process(PRELUDE + code, cores=1))
    compare("Lee-Carter, both held to one core", ours, "pystmomo", theirs)


def processes() -> None:
    for work in (
        "fit.simulate(50, 100_000).life_expectancy(0)",
        "jm.bootstrap(fit, 5000).simulate(50).life_expectancy(0)",
    ):
        code = f"fit = jm.fit(jm.LeeCarter(), data)\nprint(once(lambda: {work}), peak_gigabytes())"
        seconds, peak = numbers_from(in_new_process(PRELUDE + code))
        report(work, f"{peak:.2f} GB at the peak, {seconds:.3g} s with compilation")
    code = PRELUDE + "print(warm(lambda: jm.fit(jm.RenshawHaberman(), data), 6))"
    (alone,) = numbers_from(in_new_process(code))
    slower = max(numbers_from(each)[0] for each in [in_new_process(code) for _ in range(2)])
    report("Two processes fitting at once", f"{slower / alone:.2f} times as slow as alone")


if __name__ == "__main__":
    fits(england_and_wales())
    uncertainty(england_and_wales())
    one_core()
    processes()
