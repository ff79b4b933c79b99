import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.helpers import first, from_rates, matrix

YEARS = range(2000, 2003)


def official(path):
    table = pd.read_csv(path, sep=r"\s+", skiprows=2, na_values=".")
    table["age"] = table.Age.str.extract(r"(\d+)")[0].astype(int)
    return table.rename(columns={"Year": "year"})


@pytest.mark.parametrize("folder", ["hmd/NZL_NP", "hmd/GBRTENW", "hmd-formats/AUS"])
@pytest.mark.parametrize("sex", ["female", "male"])
def test_hmds_official_life_expectancies(real, folder, sex):
    ours = jm.read_hmd(real / "data" / folder, sex=sex).life_table()
    theirs = official(real / "data" / folder / f"{sex[0]}ltper_1x1.txt")
    both = ours.merge(theirs, on=["age", "year"], suffixes=("", "_hmd"))
    assert len(both) == len(theirs)
    assert np.abs(both.ex - both.ex_hmd).max(skipna=False) < 0.02


def test_hmds_official_table_for_both_sexes(real):
    folder = real / "data" / "hmd-formats" / "AUS"
    ours = jm.read_hmd(folder, sex="total").life_table()
    both = ours.merge(
        official(folder / "bltper_1x1.txt"), on=["age", "year"], suffixes=("", "_hmd")
    )
    assert np.abs(both.ex - both.ex_hmd).max(skipna=False) < 0.02
    assert np.abs(both.ax - both.ax_hmd)[both.age == 0].max(skipna=False) < 0.0051


def test_a_constant_rate_has_closed_forms():
    data = from_rates(np.full((51, 3), 0.1), [*range(60, 110), "110+"], YEARS)
    p = 0.95 / 1.05
    np.testing.assert_allclose(data.life_expectancy(60).value, 10, rtol=1e-9)
    np.testing.assert_allclose(data.life_expectancy(60, to_age=70).value, 10 * (1 - p**10))
    due = data.annuity(60, 0.03, "period").value
    np.testing.assert_allclose(due, 1 / (1 - p / 1.03), rtol=1e-5)
    np.testing.assert_allclose(data.annuity(60, 0.03, "period", timing="immediate").value, due - 1)
    np.testing.assert_allclose(data.interquartile_range().value, 10 * np.log(3), atol=0.02)
    np.testing.assert_allclose(data.c50().value, 10 * np.log(2), atol=0.02)
    np.testing.assert_allclose(data.death_probabilities().value, 1 - np.exp(-0.1))


def test_the_columns_of_a_table_agree(small):
    fit = jm.fit(jm.LeeCarter(), first(small))
    table = fit.life_table()
    lx, dx, person_years, ex, mx = (matrix(table, name) for name in ("lx", "dx", "Lx", "ex", "mx"))
    assert (table.age.min(), table.age.max()) == (60, 110)
    np.testing.assert_allclose(dx.sum(0), 1e5)
    np.testing.assert_allclose(dx / person_years, mx)
    np.testing.assert_allclose(person_years[::-1].cumsum(0)[::-1] / lx, ex)
    np.testing.assert_allclose(fit.life_expectancy(65).value, ex[5])
    np.testing.assert_allclose(matrix(fit.age_at_death()), dx / 1e5)


def test_closure_recovers_a_kannisto_curve():
    curve = 1 / (1 + np.exp(3.0 - 0.12 * (np.arange(60, 111) + 0.5 - 80)))
    rates = curve[:30, None] * np.array([1.0, 1.0, 1.0])
    data = from_rates(rates, range(60, 90), YEARS)
    np.testing.assert_allclose(matrix(data.life_table(), "mx")[:, 0], curve, rtol=1e-8)
    alone = jm.MortalityData.from_frame(data.rates().rename(columns={"value": "rate"}))
    np.testing.assert_allclose(matrix(alone.life_table(), "mx")[:, 0], curve, rtol=1e-8)


def test_the_mode_of_a_gompertz_law():
    ages, modes = np.arange(60, 101), np.array([84.3, 85.0, 88.8])
    hazards = np.exp(0.11 * (ages[:, None] - modes)) * np.expm1(0.11)
    fit = jm.fit(jm.LeeCarter(), from_rates(hazards, ages, YEARS))
    np.testing.assert_allclose(fit.modal_age().value, modes, atol=0.02)


def test_no_life_expectancy_is_made_up(small):
    with pytest.raises(jm.DataError, match="age=0 is not among the ages"):
        small.life_expectancy(0)
    young = small.select(ages=range(60, 70))
    with pytest.raises(jm.DataError, match="to_age"):
        young.life_expectancy(60)
    assert young.life_expectancy(60, to_age=70).value.between(8, 10).all()


def test_curves_follow_the_right_cells(small):
    data = first(small).select(ages=range(60, 64))
    m = matrix(data.rates())
    curves = {
        b: data.survival(b).set_index(["age", "year"]).value for b in ("period", "cohort", "hybrid")
    }
    diagonal = np.exp(-(m[0, 5] + m[1, 6] + m[2, 7]))
    assert curves["period"][63, 1995] == pytest.approx(np.exp(-m[:3, 5].sum()))
    assert curves["cohort"][63, 1935] == pytest.approx(diagonal)
    assert curves["hybrid"][63, 1997] == pytest.approx(diagonal)
    assert curves["hybrid"].index.get_level_values("year").min() == 1993
    assert (61, 1959) in curves["cohort"] and (62, 1959) not in curves["cohort"]
    area = np.trapezoid(np.vstack([np.ones(27), matrix(data.survival("hybrid"))]), axis=0)
    np.testing.assert_allclose(data.average_length_of_life().value, area)


def test_a_hybrid_curve_says_how_many_years_it_needs(small):
    with pytest.raises(jm.DataError, match="needs 30 years"):
        small.select(years=range(2000, 2020)).survival("hybrid")


def test_a_missing_cell_gives_nan_with_a_warning(small):
    rates = matrix(first(small).rates()).copy()
    rates[3, 4] = np.nan
    with pytest.warns(jm.DataWarning, match="1 values are NaN"):
        table = from_rates(rates, small.ages, small.years).life_expectancy(60)
    assert table.year[table.value.isna()].tolist() == [1994]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: data.survival("calendar"), "basis must be one of"),
        (lambda data: data.annuity(65, 3), "0.03 for 3%"),
        (lambda data: data.life_expectancy(70, to_age=65), "to_age must be above 70"),
        (lambda data: data.rates(level=95), "level must lie"),
        (lambda data: data.rates(draws=True), "simulate"),
    ],
)
def test_bad_arguments(small, call, message):
    with pytest.raises(ValueError, match=message):
        call(small)
