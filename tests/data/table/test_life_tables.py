"""A life table is checked by its own columns, and keeps its values."""

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.projection.assumptions.base_table import BaseTable

GROUPS = [0, 1, *range(5, 86, 5)]


def life_table(starts, seed=0, share=None):
    """With an open last row, and an `a` that follows no rule of jaxmort's."""
    random, starts = np.random.default_rng(seed), np.array(starts)
    widths = np.diff(starts, append=starts[-1] + 1)
    hazards = widths * (3e-4 + 3e-5 * np.exp(0.095 * (starts + widths / 2)))
    q = np.append(np.round(1 - np.exp(-hazards[:-1] * random.uniform(0.9, 1.1)), 6), 1)
    a = widths * (share or random.uniform(0.46, 0.54, len(q)))
    a[-1] = np.round(0.6 / hazards[-1], 2)
    alive = 1e5 * np.cumprod([1, *(1 - q[:-1])])
    lived = alive * (widths * (1 - q) + a * q)
    ages = [f"{x}-{x + n - 1}" if n > 1 else str(x) for x, n in zip(starts, widths, strict=True)]
    table = {"age": [*ages[:-1], f"{starts[-1]}+"], "qx": q, "ax": a.round(3), "lx": alive.round()}
    table |= {"dx": (alive * q).round(), "Lx": lived.round()}
    return pd.DataFrame(table | {"ex": (lived[::-1].cumsum()[::-1] / alive).round(2)})


def read(table, **options):
    return jm.read_table(table, year=2020, sex="male", **options)


@pytest.mark.parametrize("starts", [GROUPS, range(101), range(60, 81), range(111)], ids=len)
@pytest.mark.parametrize(
    "others", [[], ["ex"], ["ax"], ["lx", "Lx"], ["ax", "lx", "dx", "Lx", "ex"]], ids="".join
)
def test_a_table_gives_back_its_q_and_e(starts, others):
    table = life_table(starts)
    data = read(table[["age", "qx", *others]])
    found = data.life_table()
    np.testing.assert_allclose(found.qx, table.qx, rtol=1e-12)
    np.testing.assert_allclose(data.death_probabilities().value, table.qx, rtol=1e-12)
    assert np.isfinite(found.ex).all()
    if others:
        rows = table.lx > 1000
        np.testing.assert_allclose(found.ex[rows], table.ex[rows], atol=0.007)


def test_a_table_of_survivors_gives_back_its_l():
    table = life_table(GROUPS)
    data = read(table[["age", "lx", "ex"]])
    np.testing.assert_allclose(data.life_table().lx, table.lx, rtol=1e-12)
    np.testing.assert_allclose(data.life_table().ex, table.ex, atol=0.007)
    np.testing.assert_allclose(data.survival().value, table.lx[1:] / 1e5, rtol=1e-12)


@pytest.mark.parametrize("last", [0.5, 1])
@pytest.mark.parametrize("oldest", [105, 110, 119])
def test_the_closure_leaves_the_oldest_ages_alone(oldest, last):
    q = np.append(np.minimum(0.01 * 1.1 ** np.arange(oldest - 60), 0.45), last)
    data = read(pd.DataFrame({"age": range(60, oldest + 1), "qx": q}))
    np.testing.assert_allclose(data.life_table().qx[: len(q)], q, rtol=1e-12)
    np.testing.assert_allclose(data.death_probabilities().value, q, rtol=1e-12)


def test_a_table_that_stops_early_keeps_its_e():
    table = life_table(range(111))[:91]
    np.testing.assert_allclose(read(table).life_table().ex[:91], table.ex, atol=0.007)


def test_the_same_q_gives_the_same_rate_as_a_base_table():
    table = life_table(range(101))[["age", "qx"]][:100]
    data = read(table)
    base = BaseTable.read(table.assign(year=2020)).rates_for(data._series[0], data._ages)[1]
    np.testing.assert_allclose(data.rates().value, base, rtol=1e-12)


@pytest.mark.parametrize("others", [["lx"], ["dx"], ["ex"], ["lx", "dx"]], ids="".join)
def test_q_must_agree_with_the_other_columns(others):
    table = life_table(range(101))[["age", "qx", *others]].assign(year=2020)
    wrong = table.assign(qx=table.qx / 4)
    for reader in (read, BaseTable.read):
        with pytest.raises(jm.DataError, match="disagrees with itself"):
            reader(wrong)
    found = read(wrong, labels=dict.fromkeys(others, "unused"), rates_per=1).death_probabilities()
    np.testing.assert_allclose(found.value[:-1], wrong.qx[:-1], rtol=1e-12)


def test_a_tables_own_values_outlive_a_selection_and_a_saved_fit(tmp_path):
    tables = [life_table(range(60, 101), n).assign(year=2000 + n) for n in range(8)]
    data = jm.read_table(pd.concat(tables))
    jm.fit(jm.LeeCarter("svd"), data).save(tmp_path / "fit.jaxmort")
    again = jm.load(tmp_path / "fit.jaxmort").data.select(years=2003).life_table()
    np.testing.assert_allclose(again.qx, tables[3].qx, rtol=1e-12)
    np.testing.assert_allclose(again.ex, tables[3].ex, atol=0.007)


def test_cohorts_and_improvements_follow_the_tables_own_q():
    tables = [life_table(range(80, 91), n)[:10].assign(year=2000 + n) for n in range(12)]
    data, q = jm.read_table(pd.concat(tables)), np.array([table.qx for table in tables])
    alive = data.survival(basis="cohort").query("year == 1920").value
    np.testing.assert_allclose(alive, np.cumprod(1 - np.diag(q)), rtol=1e-12)
    lived = [1, *alive[:-1]] * (1 - np.diag(q) * (1 - np.diag([table.ax for table in tables])))
    e = data.life_expectancy(basis="cohort", to_age=90).value[0]
    assert e == pytest.approx(lived.sum(), abs=0.01)
    expected = (1 - q[1:] / q[:-1]).T.ravel()
    np.testing.assert_allclose(data.improvements().value, expected, atol=1e-12)


def test_a_base_table_gets_the_same_checks_whatever_gives_its_year():
    table = life_table(range(101))
    assert BaseTable.read(table, year=2020).tables[0].open
    low = table[["age", "qx"]][:100].assign(qx=table.qx / 100, year=2020)
    with pytest.raises(jm.DataError, match=r"no population has had.*rates_per=1.*read_table"):
        BaseTable.read(low)
    (meant,) = BaseTable.read(jm.read_table(low, rates_per=1)).tables
    np.testing.assert_allclose(meant.values, low.qx, rtol=1e-12)
