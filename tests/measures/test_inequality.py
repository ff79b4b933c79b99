"""Lifespan disparity, the Gini coefficient and standardised rates, against their definitions."""

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.helpers import first, from_rates, matrix

AGES = np.arange(111)


def rates_only(rates):
    frame = pd.DataFrame({"age": AGES, "year": 2000, "rate": rates})
    return jm.MortalityData.from_frame(frame)


def logistic_rates(ages):
    return 1 / (1 + np.exp(-0.1 * (ages - 100)))


@pytest.mark.parametrize("age", [0, 65])
def test_they_match_integrals_over_a_continuous_life(age):
    step = 0.005
    times = np.arange(age + step / 2, 150, step)
    hazard = logistic_rates(times)
    alive = np.exp(-step * (hazard.cumsum() - hazard / 2))
    density = alive * hazard * step
    disparity = -(alive * np.log(alive)).sum() * step
    # The mean difference between two lives, over twice the mean.
    gini = (density * (times - age) * (1 - 2 * alive)).sum() / (alive.sum() * step)
    data = rates_only(logistic_rates(AGES + 0.5))
    assert data.lifespan_disparity(age).value.item() == pytest.approx(disparity, rel=3e-3)
    assert data.gini(age).value.item() == pytest.approx(gini, rel=3e-3)


def test_an_open_group_is_an_exponential_life():
    data = from_rates(np.full((31, 1), 0.2), AGES[80:], [2000]).group_ages(range(80, 86))
    assert data.lifespan_disparity(85).value.item() == pytest.approx(5)
    assert data.gini(85).value.item() == pytest.approx(0.5)


def test_abridged_tables_and_lists_of_ages_agree_with_single_ones(hmd):
    data = hmd("FRATNP").select(years=[1900, 2019])
    abridged = data.group_ages([0, 1, *range(5, 105, 5)])
    for name, tolerance in (("lifespan_disparity", 0.015), ("gini", 0.005)):
        single, grouped = (getattr(d, name)([0, 65]) for d in (data, abridged))
        np.testing.assert_allclose(grouped.value, single.value, rtol=tolerance)
        np.testing.assert_allclose(single.query("age == 65").value, getattr(data, name)(65).value)


def test_a_standard_with_the_datas_own_groups_gives_the_direct_rate(small):
    data, people = first(small), np.linspace(3, 1, 30)
    expected = people @ matrix(data.rates()) / people.sum()
    for standard in (
        people,
        pd.Series(people, data.ages),
        dict(zip(data.ages, people, strict=True)),
    ):
        np.testing.assert_allclose(data.standardised_rate(standard).value, expected)
    part = data.standardised_rate(dict.fromkeys(range(70, 75), 1)).value
    np.testing.assert_allclose(part, matrix(data.rates())[10:15].mean(0))
    grouped = data.group_ages(range(60, 90, 5))
    with pytest.warns(jm.DataWarning, match="cut to the ages 60-89"):
        european = grouped.standardised_rate("european").value
    people = np.array([6000, 5500, 5000, 4000, 2500, 1500])
    np.testing.assert_allclose(european, people @ matrix(grouped.rates()) / people.sum())


@pytest.mark.filterwarnings("error:The rates do not cover")
@pytest.mark.parametrize("standard", ["european", "who"])
def test_single_ages_are_close_to_the_standards_own_groups(hmd, standard):
    data = hmd("SWE").select(years=range(2000, 2020))
    official = data.group_ages([0, 1, *range(5, 100, 5)]).standardised_rate(standard).value
    for source in (data, data.select(ages=range(101)), data.group_ages(range(101))):
        np.testing.assert_allclose(source.standardised_rate(standard).value, official, rtol=0.03)


def test_one_open_group_gives_the_crude_rate_of_a_stationary_population():
    rates = logistic_rates(AGES + 0.5)
    found = rates_only(rates).standardised_rate({"0+": 1}).value.item()
    assert 1 / found == pytest.approx(rates_only(rates).life_expectancy().value.item(), rel=1e-3)


@pytest.mark.parametrize(
    ("standard", "message"),
    [
        ("world", "european"),
        ([1, 2], "each of the 30 ages"),
        ({60: 1, 65: -1}, "numbers of people"),
        ({65: 1, 60: 1}, "rising order"),
        ({"60-64": 1}, "whole number"),
        ({0: 1, 5: 1}, "No group"),
        (pd.DataFrame({"age": [60, 61], "people": [1, 2]}), "numbers of people"),
    ],
)
def test_a_bad_standard_is_refused(small, standard, message):
    with pytest.raises(ValueError, match=message):
        small.standardised_rate(standard)
