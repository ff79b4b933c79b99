"""The flags that state a table's layout, as its refusals advise them."""

import re
import shlex
from pathlib import Path

import pandas as pd


def test_the_advised_flags_read_the_table(run):
    table = pd.read_csv("data.csv").drop(columns="population").query("sex == 'male'")
    parts = [table.assign(**{"the plan": a, "form": b}) for a in "AB" for b in "xy"]
    pd.concat(parts).groupby(["the plan", "form", "sex", "age", "year"]).first().to_csv("two.csv")
    command = "fit two.csv --out o --tables-only"
    advice = re.search(r"or set (--.*?)\. Understood", " ".join(run(command, 1).stderr.split()))
    assert shlex.split(advice[1])[1::2] == ["population=the plan", "population=form"]
    run(f"{command} {advice[1]}")
    assert set(pd.read_csv("o/summary.csv").population) == {"A / x", "A / y", "B / x", "B / y"}


def test_a_table_with_no_header_and_its_own_labels(run):
    table = pd.read_csv("data.csv").groupby(["sex", "age", "year"])[["deaths", "exposure"]].sum()
    text = table.to_csv(header=False).replace("female", "Naiset").replace("male", "Miehet")
    Path("bare.csv").write_text(text)
    roles = ("sex", "age", "year", "deaths", "exposure")
    flags = " ".join(f"--column {role}={number}" for number, role in enumerate(roles, 1))
    labels = "--labels Naiset=female --labels Miehet=male"
    run(f"fit bare.csv --out o --tables-only --header 0 {flags} {labels}")
    assert pd.read_csv("o/summary.csv").sex.tolist() == ["female", "male"]
