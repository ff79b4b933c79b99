"""Members' records: python -m bench.records [coverage]

Without an argument it times a million records. `coverage` draws funds with skewed pensions, and
counts how often the 95% intervals by amounts hold the true ratio.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmort as jm
from bench.harness import duration, in_new_process, in_turns, numbers_from, once, report

YEARS = range(2010, 2020)
RATIO, LEVEL, SLOPE = 0.8, 0.01, 0.1  # the table's force is LEVEL at 65, and rises by SLOPE a year
# Members, the spread of log pensions, and the power of the pension that mortality goes as.
FUNDS = ((1000, 1.0, 0.0), (5000, 1.0, 0.0), (5000, 1.0, -0.2), (5000, 1.5, -0.2))


def made_up_records(
    count: int, seed: int = 0, spread: float = 1.0, power: float = 0.0
) -> pd.DataFrame:
    """Pensioners aged 60-85 at the start. Each has its own `multiple` of the table's force."""
    generator = np.random.default_rng(seed)
    age, size = generator.uniform(60, 85, count), generator.lognormal(0, spread, count)
    multiple = RATIO * size**power
    force = multiple * LEVEL * np.exp(SLOPE * (age - 65))
    lived = np.log1p(SLOPE * generator.exponential(size=count) / force) / SLOPE
    start = np.datetime64(f"{YEARS[0]}-01-01")
    return pd.DataFrame(
        {
            "sex": generator.choice(["F", "M"], count),
            "birth_date": start - (365.25 * age).astype(int),
            "entry_date": start,
            "exit_date": start + (365.2 * np.minimum(lived, len(YEARS))).astype(int),
            "died": lived < len(YEARS),
            "amount": (10_000 * size).round(2),
            "multiple": multiple,
        }
    )


def gompertz_table() -> jm.Forecast:
    ages = np.arange(60, 111)
    base = pd.DataFrame({"age": ages, "m": LEVEL * np.exp(SLOPE * (ages + 0.5 - 65))})
    return jm.project_table(base, 0, 1, year=YEARS[0])


def coverage(funds: int, members: int, spread: float, power: float) -> dict[str, float]:
    """The truth is the members' mean multiple, weighted by the amounts expected on the table."""
    records = made_up_records(funds * members, 0, spread, power)
    records = records.assign(sex="M", fund=np.arange(len(records)) // members)
    entry, leaving = (
        (records[name] - records["birth_date"]).dt.days / 365.25
        for name in ("entry_date", "exit_date")
    )
    expected = records["amount"] * (np.exp(SLOPE * leaving) - np.exp(SLOPE * entry))
    totals = [
        own.groupby(records["fund"]).sum() for own in (expected * records["multiple"], expected)
    ]
    truth = (totals[0] / totals[1]).rename(str)
    data = jm.read_records(records, YEARS, by="fund", weight="amount")
    level, smooth = (jm.fit(jm.Relative(gompertz_table(), s), data) for s in ("level", "smooth"))
    tables = {
        "actual against expected": level.details("actual_expected", by=None),
        "level": level.details("ratio").query("age == 75"),
        "smooth at 75": smooth.details("ratio").query("age == 75"),
    }
    return {
        name: float(table["population"].map(truth).between(table["lower"], table["upper"]).mean())
        for name, table in tables.items()
    }


def speed() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "records.csv"
        records = made_up_records(1_000_000).drop(columns="multiple")
        records["entry_date"] -= pd.to_timedelta(np.arange(len(records)) % 5000, "D")
        records.to_csv(path, index=False)
        plain, lives, amounts = in_turns(
            lambda: once(lambda: pd.read_csv(path)),
            lambda: once(lambda: jm.read_records(path, YEARS)),
            lambda: once(lambda: jm.read_records(path, YEARS, weight="amount")),
            rounds=3,
        )
        code = (
            "import jaxmort as jm; from bench.harness import peak_gigabytes\n"
            f"jm.read_records({str(path)!r}, {YEARS}, weight='amount'); print(peak_gigabytes())"
        )
        (peak,) = numbers_from(in_new_process(code))
    for kind, time in (("lives", lives), ("amounts", amounts)):
        report(
            f"A million records over ten years, by {kind}",
            f"{duration(time)}; pandas.read_csv {duration(plain)}; "
            f"{time / plain:.2g} times as long",
        )
    report("The same by amounts, from a new process", f"{peak:.2f} GB at the peak")


if __name__ == "__main__":
    if sys.argv[1:] == ["coverage"]:
        for fund in FUNDS:
            held = coverage(1000, *fund)
            report(f"{fund}", ", ".join(f"{name} {share:.1%}" for name, share in held.items()))
    else:
        speed()
