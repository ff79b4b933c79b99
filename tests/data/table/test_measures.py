"""Populations, rates and probabilities in place of deaths and exposures."""

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm


@pytest.fixture
def read(save):
    return lambda frame, **options: jm.read_table(save(frame.to_csv(index=False)), **options)


@pytest.fixture
def rates(tidy):
    return tidy[["sex", "year", "age"]].assign(rate=tidy.deaths / tidy.exposure)


@pytest.mark.parametrize(
    ("name", "message"),
    [("Population", 'taken to be mid-year.*exposure_kind="january"'), ("Mid-year pop", "Mid-year")],
)
def test_mid_year_populations(tidy, read, same, name, message):
    with pytest.warns(jm.DataWarning, match=message):
        same(read(tidy.rename(columns={"exposure": name})), tidy)


def test_january_populations(tidy, read, save, same):
    expected = tidy[tidy.year < 2002].assign(exposure=tidy.exposure + 14)  # 28 more each year
    with pytest.warns(jm.DataWarning, match="Last years .* left out"):
        same(read(tidy.rename(columns={"exposure": "Population on 1 January"})), expected)
    deaths = save(expected.drop(columns="exposure").to_csv(index=False), "d.csv")
    people = tidy.drop(columns="deaths").rename(columns={"exposure": "value"}).to_csv(index=False)
    with pytest.warns(jm.DataWarning, match=r'deaths cover 2000-2001.*exposure_kind="january"'):
        jm.read_table(deaths, save(people))
    with pytest.warns(jm.DataWarning, match="made from 1 January populations"):
        same(jm.read_table(deaths, save(people), exposure_kind="january"), expected)
    same(jm.read_table(deaths, save("Population on 1 January\n" + people)), expected)
    with pytest.raises(jm.DataError, match="no population for 1 January 2001"):
        read(tidy[tidy.year != 2001], exposure_kind="january")


@pytest.mark.parametrize("title", ["Last modified: 01 Jan 2020", "Initial figures, January 2020"])
def test_a_date_of_release_is_not_that_of_the_populations(tidy, save, same, title):
    text = tidy.rename(columns={"exposure": "population"}).to_csv(index=False)
    same(jm.read_table(save(f"{title}\n{text}")), tidy)


def test_initial_exposures_and_thousands(tidy, read, same):
    counts = tidy.drop(columns="exposure")
    same(read(counts.assign(initial_exposure=tidy.exposure + tidy.deaths / 2)), tidy)
    with pytest.warns(jm.DataWarning, match="in thousands"):
        same(read(counts.assign(**{"Exposure (thousands)": tidy.exposure / 1000})), tidy)
    with pytest.raises(jm.DataError, match="swapped, or the exposures in thousands"):
        read(counts.assign(exposure=tidy.exposure / 1000))


def test_rates_in_any_unit(rates, tidy, read, same):
    keys = rates.drop(columns="rate")
    same(read(keys.assign(mx=rates.rate)), rates)
    same(read(keys.assign(**{"Death rate per 100,000": rates.rate * 1e5})), rates)
    same(read(keys.assign(**{"Deaths per 1,000 population": rates.rate * 1e3})), rates)
    same(read(keys.assign(m=[f"{100 * rate}%" for rate in rates.rate])), rates)
    with pytest.raises(jm.DataError, match="rates_per=1000"):
        read(keys.assign(rate=rates.rate * 1000))
    same(read(keys.assign(rate=rates.rate * 1000), rates_per=1000), rates)
    same(read(rates.assign(exposure=tidy.exposure)), tidy)
    same(read(tidy.assign(rate="Unreliable")), tidy)


def test_a_percent_sign_in_both_heading_and_cell_divides_once(rates, read, same, tmp_path):
    named = rates.rename(columns={"rate": "Rate (%)"})
    texts = [f"{100 * rate}{'%' * (row % 2)}" for row, rate in enumerate(rates.rate)]
    same(read(named.assign(**{"Rate (%)": texts})), rates)
    for number_format, scale in (("0.00%", 1), ('0.00"%"', 100), ("General", 100)):
        with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
            named.assign(**{"Rate (%)": scale * rates.rate}).to_excel(book, index=False)
            for cell in list(book.sheets["Sheet1"].columns)[named.columns.get_loc("Rate (%)")]:
                cell.number_format = number_format
        same(jm.read_table(tmp_path / "book.xlsx"), rates)


def test_a_life_table_has_no_counts(rates, read, same):
    same(read(rates.rename(columns={"rate": "mx"}).assign(qx=0.1, lx=9, dx=1, ex=20)), rates)


def test_probabilities(read):
    table = pd.DataFrame({"year": 2000, "age": ["0", "1-4", "5+"], "qx": [0.1, 0.04, 1]})
    with pytest.warns(jm.DataWarning, match="Age 5 was left out"):
        q = read(table).death_probabilities().value
    np.testing.assert_allclose(q, [0.1, 0.04])
    with pytest.raises(jm.DataError, match="line 2, column 3: 100 is not a probability"):
        read(table.assign(qx=table.qx * 1000))
    assert read(table.assign(qx=0.1)).ages.tolist() == [0, 1]


def test_unnamed_values_need_an_option_or_a_title(rates, save, same):
    text = rates.pivot(index=["sex", "age"], columns="year", values="rate").to_csv()
    with pytest.raises(jm.DataError, match="Set values="):
        jm.read_table(save(text))
    same(jm.read_table(save(text), values="rate"), rates)
    same(jm.read_table(save("Probabilities\n" + text), values="rate"), rates)
    for path in (save("Central death rates\n" + text), save(text, "mx.csv")):
        with pytest.warns(jm.DataWarning, match='values="rate"'):
            same(jm.read_table(path), rates)


def test_a_matrix_as_r_writes_it(rates, save, same):
    men = rates[rates.sex == "male"]
    matrix = men.pivot(index="age", columns="year", values="rate").add_prefix("X")
    path = save(matrix.to_csv(sep=" ", index_label=False, quoting=1))
    same(jm.read_table(path, values="rate", sex="male"), men)


def test_gaps_in_years_keep_their_length(read):
    years = np.array([1990, 1995, 2000, 2002, 2010])
    cells = pd.MultiIndex.from_product([range(60, 90), years], names=["age", "year"])
    table = cells.to_frame(index=False).eval("rate = exp(0.1 * age - 10 - 0.02 * (year - 2010))")
    forecast = jm.fit(jm.LeeCarter(method="svd"), read(table)).forecast(horizon=5).rates()
    expected = forecast.eval("exp(0.1 * age - 10 - 0.02 * (year - 2010))")
    assert set(forecast.year) == set(range(2011, 2016))
    np.testing.assert_allclose(forecast.value, expected, rtol=1e-8)


def test_models_with_cohorts_refuse_age_groups(tidy, read):
    groups = tidy.assign(age=[f"{5 * age - 240} to {5 * age - 236}" for age in tidy.age])
    with pytest.raises(jm.DataError, match="single years of age"):
        jm.fit(jm.RenshawHaberman(), read(groups))


def test_models_that_need_counts_refuse_rates(rates, read):
    with pytest.raises(jm.DataError, match="rates alone"):
        jm.fit(jm.LeeCarter(), read(rates))
