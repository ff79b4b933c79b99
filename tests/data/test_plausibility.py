"""Impossible mortality is refused on every way in, and unusual mortality is not."""

import warnings

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.data.mortality import assemble

from_arrays, from_frame = jm.MortalityData.from_arrays, jm.MortalityData.from_frame


def by_arrays(frame):
    deaths, exposures = (
        frame.pivot(index="age", columns="year", values=m) for m in ("deaths", "exposure")
    )
    return from_arrays(deaths, exposures, deaths.index, deaths.columns)


@pytest.fixture(scope="module")
def women():
    frame = jm.synthetic(1, years=range(2000, 2010)).select(sex="female").to_frame()
    return frame[["age", "year", "deaths", "exposure"]].eval("rate = deaths / exposure")


@pytest.mark.parametrize("read", [by_arrays, from_frame, jm.read_table])
@pytest.mark.parametrize("ages", ["age >= 0", "60 <= age < 90", "age >= 90"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.assign(deaths=f.exposure, exposure=f.deaths), "swapped"),
        (lambda f: f.assign(exposure=f.exposure / 1000), "in thousands"),
        (lambda f: f.assign(exposure=f.exposure.where(f.year != 2004, f.deaths / 9)), "in 2004"),
        (lambda f: f.assign(deaths=f.rate), "look like rates"),
    ],
)
def test_wrong_counts(women, read, ages, change, message):
    with pytest.raises(jm.DataError, match=message):
        read(change(women.query(ages)).drop(columns="rate"))


@pytest.mark.parametrize("read", [from_frame, jm.read_table])
@pytest.mark.parametrize("per", [100, 1000, 100_000])
@pytest.mark.parametrize("without", [["deaths"], ["deaths", "exposure"]])
def test_rates_in_other_units(women, read, per, without):
    with pytest.raises(jm.DataError, match="per thousand") as refusal:
        read(women.assign(rate=per * women.rate).drop(columns=without))
    assert ("rates_per" in str(refusal.value)) == (read is jm.read_table)


@pytest.mark.parametrize("ages", [(1, 14), (0, 30), (15, 40), (30, 45), (20, 64), (80, 100)])
def test_rates_per_thousand_at_any_ages(hmd, ages):
    frame = hmd("SWE").select(sex="female", years=range(2010, 2020)).to_frame()
    frame = frame.loc[frame.age.between(*ages), ["age", "year", "deaths", "exposure"]]
    rate = 1000 * frame.deaths / frame.exposure
    for read, wrong in [
        (from_frame, frame[["age", "year"]].assign(rate=rate)),
        (from_frame, frame.drop(columns="deaths").assign(rate=rate)),
        (by_arrays, frame.assign(deaths=rate, exposure=1)),
        (by_arrays, frame.assign(deaths=1000 * frame.deaths)),
    ]:
        with pytest.raises(jm.DataError, match="per thousand") as refusal:
            read(wrong)
        assert not refusal.value.remedies


def test_rates_per_thousand_in_place_of_deaths(women):
    with pytest.raises(jm.DataError, match="look like rates per thousand"):
        by_arrays(women.query("20 <= age < 70").assign(deaths=1000 * women.rate, exposure=1e6))


def test_swapped_columns_of_centenarians():
    lives = 1000 * 0.55 ** np.arange(8)[:, None]
    with pytest.raises(jm.DataError, match="swapped"):
        from_arrays(lives, 0.55 * lives, range(100, 108), [2000])


def test_rates_that_are_said_to_be_right(women):
    rates = women[["age", "year"]].assign(rate=2.0)
    assert set(jm.read_table(rates, rates_per=1).to_frame().rate) == {2}


def test_unheard_of_mortality_gives_a_warning(women):
    with pytest.warns(jm.DataWarning, match="under a twentieth"):
        from_frame(women.assign(exposure=1000 * women.exposure))
    with pytest.warns(jm.DataWarning, match="higher than any country"):
        from_frame(women.query("20 <= age < 40").assign(deaths=6, exposure=10))


def passes(read, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*cells get zero weight")
        return len(read(*arguments))


@pytest.mark.parametrize("years", [range(1720, 2020), range(2400, 2500)])
def test_synthetic_data_of_any_years_pass(years):
    assert passes(lambda: jm.synthetic(1, years=years)) == 2


@pytest.mark.parametrize("ages", [range(20, 40), range(60, 100), range(85, 90), range(100, 111)])
@pytest.mark.parametrize("years", [1, 20])
def test_tiny_funds_pass(ages, years):
    random = np.random.default_rng(0)
    cells = pd.MultiIndex.from_product([range(200), ages, range(2000, 2000 + years)])
    frame = cells.to_frame(index=False, name=["population", "age", "year"])
    rate = np.minimum(5e-5 * np.exp(0.09 * frame.age.to_numpy()), 0.8)
    lifetimes = random.exponential(1 / rate, (3, len(frame)))
    present = random.random(lifetimes.shape) < 0.5
    frame["deaths"] = ((lifetimes < 1) & present).sum(0)
    frame["exposure"] = (np.minimum(lifetimes, 1) * present).sum(0)
    assert passes(from_frame, frame) == 200


@pytest.mark.parametrize(
    "ages", [range(111), range(5), range(15), range(15, 45), range(80, 90), range(100, 111)]
)
def test_every_real_series_passes(hmd, ages):
    data = hmd().select(ages=ages)
    assert passes(lambda: assemble(data._series, data._ages)) == 90


@pytest.mark.parametrize("code", ["ISL", "LUX"])
def test_each_year_of_a_small_country_passes_alone(hmd, code):
    frame = hmd(code).to_frame().query("exposure > 0").assign(population=lambda f: f.year)
    rates = frame.eval("rate = deaths / exposure").drop(columns=["deaths", "exposure"])
    for table in (
        frame,
        rates,
        frame[frame.age >= 80],
        frame[frame.age >= 95],
        rates[rates.age < 15],
    ):
        assert passes(from_frame, table) == len(table.groupby(["year", "sex"]))
