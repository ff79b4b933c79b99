"""Valuation and the one-year risk: python -m bench.valuation"""

import functools
from collections.abc import Callable

import numpy as np
import pandas as pd
import pystmomo

import jaxmort as jm
from bench import baselines
from bench.harness import (
    compare,
    duration,
    england_and_wales,
    hmd_folder,
    in_new_process,
    in_turns,
    numbers_from,
    once,
    report,
)

PRELUDE = """
import jaxmort as jm
from bench.harness import once, peak_gigabytes
from bench.valuation import dutch_fit, made_up_members
fit = dutch_fit()
"""


def dutch_fit() -> jm.Fit:
    data = jm.read_hmd(hmd_folder(), "NLD").select(ages=range(101), years=range(1970, 2020))
    return jm.fit(jm.LeeCarter(), data)


def made_up_members(count: int) -> pd.DataFrame:
    """Aged 55 to 100, with deferred starts and escalation."""
    generator = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "sex": generator.choice(["female", "male"], count),
            "age": generator.uniform(55, 100, count),
            "amount": generator.lognormal(9, 1, count),
            "start_age": generator.choice([60, 65, 67], count),
            "escalation": generator.choice([0, 0.02, 0.03], count),
        }
    )


def with_spouses(members: pd.DataFrame) -> pd.DataFrame:
    """Husbands are three years older on average, and some couples are twenty years apart."""
    gap = np.random.default_rng(1).normal(0, 4, len(members)) + np.where(
        members["sex"] == "male", -3, 3
    )
    spouse_age = np.clip(members["age"] + gap, 30, 105)
    return members.assign(
        spouse_age=spouse_age, spouse_amount=0.7 * members["amount"], spouse_probability=0.8
    )


def _in_turns(*works: Callable[[], object]) -> list[float]:
    """One call a round, after one that is not counted, as each takes up to a second."""
    for work in works:
        work()
    return in_turns(*(functools.partial(once, work) for work in works))


def one_year() -> None:
    data = england_and_wales()
    members = made_up_members(1000).assign(sex="male")
    peer = baselines.pystmomo_lee_carter(baselines.counts(data))
    for model, paths in ((jm.LeeCarter(), 1600), (jm.RenshawHaberman(), 200)):
        own = data if paths > 200 else data.clip_cohorts(3)
        fit = jm.fit(model, own)
        risk, plain, theirs = _in_turns(
            lambda fit=fit, paths=paths: jm.one_year_risk(fit, members, 0.03, paths),
            lambda model=model, own=own: [jm.fit(model, own) for _ in range(20)],
            lambda: pystmomo.semiparametric_bootstrap(peer, 5, seed=0),
        )
        name = f"A {type(model).__name__} path of one_year_risk"
        compare(name, risk / paths, "one jm.fit", plain / 20)
        compare(name, risk / paths, "a pystmomo Lee-Carter refit", theirs / 5)


def many_members() -> None:
    paths = dutch_fit().simulate(60, 5000)
    few, many = made_up_members(1000), made_up_members(1_000_000)
    small, large = _in_turns(
        lambda: jm.value(few, paths, 0.03), lambda: jm.value(many, paths, 0.03)
    )
    report(
        "A million members on 5000 paths",
        f"{duration(large)}; a thousand {duration(small)}; {large / small:.3g} times as long",
    )


def spouses() -> None:
    paths, single = dutch_fit().simulate(81, 5000), made_up_members(1_000_000)
    married = with_spouses(single)
    for frequency in (1, 12):
        value = functools.partial(jm.value, projection=paths, interest=0.03, frequency=frequency)
        with jm.compilation("always"):
            alone, together = _in_turns(
                *(functools.partial(value, own) for own in (single, married))
            )
        report(
            f"A million members with spouses on 5000 paths, paid {frequency} times a year",
            f"{duration(together)}; without {duration(alone)}; "
            f"{together / alone:.3g} times as long",
        )


def memory() -> None:
    for work in (
        "jm.one_year_risk(fit, made_up_members(1000), 0.03, 10_000)",
        "jm.value(made_up_members(1_000_000), fit.simulate(60, 5000), 0.03)",
    ):
        code = f"print(once(lambda: {work}), peak_gigabytes())"
        seconds, peak = numbers_from(in_new_process(PRELUDE + code))
        report(work, f"{peak:.2f} GB at the peak, {seconds:.3g} s from cold")


if __name__ == "__main__":
    one_year()
    many_members()
    spouses()
    memory()
