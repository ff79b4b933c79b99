"""Every cell of the paper's tables, as the reproduction script computes it."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm

SCRIPT = Path(__file__).parents[2] / "scripts" / "reproduce" / "liu_2021.py"
KEYS = ["table", "metric", "population", "sex", "last_fit_year"]
KEYS += ["model", "structure", "annualised", "gdp"]


@pytest.fixture(scope="module")
def cells(real):
    script = runpy.run_path(str(SCRIPT))
    gdp = jm.read_world_bank(next((real / "data" / "gdp").glob("API_*.csv")))
    computed = script["tables"](script["read"](real / "data" / "hmd"), gdp)
    expected = pd.read_csv(real / "reference" / "liu-2021.csv")
    for table in (computed, expected):
        table[KEYS] = table[KEYS].map(lambda key: "" if pd.isna(key) else str(key))
    return expected.merge(computed, "outer", KEYS, validate="one_to_one")


def test_all_792_cells_match_the_independent_values(cells):
    assert len(cells) == 792
    projected_gdp = cells["table"].isin(["5", "6"]) & (cells["gdp"] == "True")
    close = (cells["value"] - cells["independent"]).abs() <= np.where(projected_gdp, 0.05, 0.005)
    assert close.all(), cells[~close].to_string()


def test_annualised_quadratic_gevmin_fits_best_in_every_series(cells):
    fits = cells.query("table == '1'")
    best = fits.loc[fits.groupby(["population", "sex"])["value"].idxmin()]
    assert best[KEYS[-4:-1]].to_numpy().tolist() == [["gevmin", "quadratic", "True"]] * 4
    assert best["value"].round(2).tolist() == [0.73, 0.93, 1.18, 1.68]
