"""The layouts of statistics offices, DataFrames, and jaxmort's own files."""

import inspect
import io
import re

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm


def workbook(**sheets):
    content = io.BytesIO()
    with pd.ExcelWriter(content) as writer:
        for title, rows in sheets.items():
            name = title.strip("_").replace("_", "-")
            pd.DataFrame(rows).to_excel(writer, sheet_name=name, header=False, index=False)
    return content.getvalue()


def cells(data, column):
    return data.to_frame().groupby(["population", "sex"])[column].agg(list).to_dict()


@pytest.mark.parametrize("corner", [["AGE (Labels)"], ["GEO (Labels)", "AGE (Labels)"]])
def test_eurostat_with_flags_and_a_sheet_a_sex(save, corner):
    def sheet(dataset, sex, value):
        place = ["Examplia"] * (len(corner) - 1)
        return [
            ["Data extracted on 06/05/2024 11:44:30 from [ESTAT]"],
            ["Dataset: ", dataset],
            ["Sex", None, sex],
            *([] if place else [["Geopolitical entity (reporting)", None, "Examplia"]]),
            [*["TIME"] * len(corner), "2011", None, "2012", None],
            corner,
            [*place, "Total", 3 * value, None, 3 * value, "p"],
            [*place, "Less than 1 year", value, "b", value, "p"],
            [*place, "Open-ended age class", 2 * value, None, 2 * value, "ep"],
            ["Special value"],
            [":", "not available"],
            ["p", "provisional"],
        ]

    files = [
        save(workbook(A=sheet(name, "Males", 2 * n), B=sheet(name, "Females", n)), f"{n}.xlsx")
        for name, n in (("Deaths by age and sex", 5), ("Population on 1 January by age", 500))
    ]
    data = jm.read_table(*files)
    assert cells(data, "deaths") == {
        ("Examplia", "female"): [5, 10],
        ("Examplia", "male"): [10, 20],
    }
    assert data.years.tolist() == [2011]


def test_eurostats_bulk_life_tables(save):
    text = "freq,indic_de,sex,age,geo\\TIME_PERIOD\t2012 \t2011 \n" + "".join(
        f"A,{measure},T,{age},{geo}\t{value} ep\t{value if geo == 'XA' else ': c'}\n"
        for measure, value in (("DEATHRATE", 0.01), ("LIFEXP", 80), ("PROBDEATH", 0.02))
        for age in ("Y1", "Y_LT1")
        for geo in ("XA", "XB")
    )
    assert cells(jm.read_table(save(text)), "rate") == {
        ("XA", "total"): [0.01] * 4,
        ("XB", "total"): [0.01] * 2,
    }
    resaved = workbook(Sheet=[["A title"], *(line.split("\t") for line in text.splitlines())])
    assert cells(jm.read_table(save(resaved)), "rate") == cells(jm.read_table(save(text)), "rate")
    q = jm.read_table(save(text), values="probability").death_probabilities().value
    np.testing.assert_allclose(q, 0.02)


@pytest.mark.parametrize("order", [("Year", "Sex", "Ages"), ("Ages", "Year", "Sex")])
def test_cdc_wonder_with_totals(save, order):
    names = {"Year": "Year", "Sex": "Sex", "Ages": "Five-Year Age Groups"}
    labels = {"Year": ["2011", "2012 (provisional)"], "Sex": ["Female", "Male"]}
    labels["Ages"] = ["< 1 year", "1-4 years", "Not Stated"]
    lines = [["Notes", *(names[key] + end for key in order for end in ("", " Code")), "Deaths"]]
    lines[0] += ["Population", "Crude Rate", "% of Total Deaths"]

    def add(*own):
        padded = [cell for label in (*own, "", "", "")[:3] for cell in (label, label[:1])]
        people = "Not Applicable" if "Not Stated" in own else "1000"
        lines.append(["Total" * (len(own) < 3), *padded, "12", people, "Unreliable", "0.1%"])

    for first in labels[order[0]]:
        for second in labels[order[1]]:
            for third in labels[order[2]]:
                add(first, second, third)
            add(first, second)
        add(first)
    add()
    text = "".join("\t".join(line) + "\n" for line in lines) + '"---"\n"Dataset: made up"\n'
    expected = {("population", sex): [12] * 4 for sex in ("female", "male")}
    assert cells(jm.read_table(save(text)), "deaths") == expected


TABLE = ["mx", "qx", "lx", "dx", "ex"]
MEN = [[0.02, 0.0198, 1e5, 1980, 14], [0.03, 0.0296, 98020, 2901, 13]]
WOMEN = [[0.01, 0.00995, 1e5, 995, 17], [0.015, 0.0149, 99005, 1475, 16]]
TWO_AGES = [[70 + n, *MEN[n], None, 70 + n, *WOMEN[n]] for n in range(2)]
ONE_AGE = [[70 + n, *MEN[n], None, *WOMEN[n]] for n in range(2)]
GAP = [None] * 5
SIDE_BY_SIDE = {
    "own ages": [["Males", *GAP, None, "Females"], ["age", *TABLE, None, "age", *TABLE], *TWO_AGES],
    "titles over values": [
        [None, "Men", *GAP, None, "Women"],
        ["x", *TABLE, None, "x", *TABLE],
        *TWO_AGES,
    ],
    "titles below": [["Age", "Males", *GAP, "Females"], [None, *TABLE, None, *TABLE], *ONE_AGE],
    "two names for age": [["Age", "Males", *GAP, "Females"], ["x", *TABLE, None, *TABLE], *ONE_AGE],
    "title over the age": [
        ["Males", *GAP, None, "Females"],
        ["age", *TABLE, None, *TABLE],
        *ONE_AGE,
    ],
    "long titles": [
        [None, "Life table, males", *GAP, "Life table, females"],
        ["age", *TABLE, None, *TABLE],
        *ONE_AGE,
    ],
}


@pytest.mark.parametrize("form", SIDE_BY_SIDE)
def test_life_tables_side_by_side(save, form):
    rows = [["National life tables, 1980-1982 to 2018-2020"], *SIDE_BY_SIDE[form]]
    book = workbook(Contents=[["Tables"], ["2018-2020"]], _2018_2020=rows, _2017_2019=rows)
    data = jm.read_table(save(book, "a.xlsx"))
    assert data.years.tolist() == [2018, 2019]
    assert list(cells(data, "rate").values()) == [
        [0.01, 0.01, 0.015, 0.015],
        [0.02, 0.02, 0.03, 0.03],
    ]
    rows[0] = ["Life tables for Examplia, 2011"]
    text = pd.DataFrame(rows).to_csv(header=False, index=False)
    assert list(cells(jm.read_table(save(text)), "rate").values()) == [[0.01, 0.015], [0.02, 0.03]]


LIFE_TABLES = {
    "units under the names": "Age,lx,qx,Lx,ex\n,no.,rate,years,years\n0,1000,0.01,995,81\n",
    "descriptions over symbols": "Age (years),Probability of dying between ages x and x + 1,"
    "Number surviving to age x,Number dying,Person-years lived\n,qx,lx,dx,Lx\n0,0.01,1000,10,995\n",
    "names with footnotes": "Exact age,Death probability a,Number of lives b,Life expectancy\n"
    "0,0.01,1000,81\n",
}


@pytest.mark.parametrize("form", LIFE_TABLES)
def test_a_life_tables_other_columns_are_no_counts(save, form):
    data = jm.read_table(save(LIFE_TABLES[form]), year=2020)
    assert "rates without counts" in repr(data)
    assert data.death_probabilities().value.tolist() == pytest.approx([0.01])


def test_deaths_beside_populations(save):
    text = (
        "Deaths,,,,Population\nage,2011,2012,,age,2011,2012\n0,4,5,,0,900,800\n1,1,2,,1,700,600\n"
    )
    frame = jm.read_table(save(text)).to_frame()
    assert (frame.deaths.tolist(), frame.exposure.tolist()) == ([4, 5, 1, 2], [900, 800, 700, 600])


def test_numbered_populations_in_two_files(tidy, same):
    both = pd.concat([tidy.assign(population=code) for code in (208, 752)])
    same(jm.read_table(both.drop(columns="exposure"), both.drop(columns="deaths")), both)


def test_survivors_in_any_layout(save):
    wide = pd.DataFrame(
        {2000: [1000, 900, 810, 0], 2001: [1, 0.9, 0.81, 0]}, ["0", "1-4", "5-9", "10+"]
    )
    expected = np.repeat([0.1, 0.1, 1], 2)
    titled = jm.read_table(save("Number of survivors\n" + wide.to_csv()))
    for data in (jm.read_table(wide, values="survivors"), titled):
        np.testing.assert_allclose(data.death_probabilities().value, expected)
    table = pd.DataFrame(
        {"age": [0, 1], "lx": [100, 90], "Lx": [95, 85], "Tx": [180, 85], "ex": [1.8, 0.9]}
    )
    assert jm.read_table(table, year=2000).death_probabilities().value.item() == pytest.approx(0.1)
    with pytest.raises(jm.DataError, match="survivors rise after age 0"):
        jm.read_table(table.assign(lx=[90, 100]), year=2000)


def test_deaths_of_periods_need_the_person_years_of_the_same_periods():
    deaths = pd.DataFrame({"age": [60, 61], "year": "2015-19", "deaths": 50})
    assert jm.read_table(deaths.assign(exposure=5000)).years.tolist() == [2017]
    with pytest.raises(jm.DataError, match=r'person-years.*exposure_kind="central"'):
        jm.read_table(deaths.assign(population=1000))
    for year in (2017, "2016-2018"):
        with pytest.raises(jm.DataError, match="not for the same periods"):
            jm.read_table(deaths, pd.DataFrame({"age": [60, 61], "year": year, "exposure": 1000}))


def test_populations_at_the_end_of_the_year(tidy, save, same):
    people = tidy.drop(columns="deaths").rename(columns={"exposure": "value"}).to_csv(index=False)
    data = jm.read_table(
        tidy.drop(columns="exposure"), save("Population on 31 December\n" + people)
    )
    same(data, tidy[tidy.year > 2000].assign(exposure=tidy.exposure - 14))  # 28 more each year


@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_a_title_is_read_to_its_end(tidy, save, same, separator):
    rates = tidy[["sex", "year", "age"]].assign(value=tidy.deaths / tidy.exposure)
    title = separator.join([*"abcdefghijk", "Death rates (period 1x1)\n"])
    path = save(title + rates.to_csv(index=False, sep=separator))
    same(jm.read_table(path, tidy.drop(columns="deaths")), tidy)


def test_options_beat_titles_and_names(save):
    table = "age,value\n60,0.01\n61,0.02\n"
    path = save("Office for women's population statistics 2019\n" + table)
    data = jm.read_table(path, values="rate", sex="male", year=2011)
    assert (data.series, data.years.tolist()) == ((("population", "male"),), [2011])
    for name in ("deaths", "qx"):
        data = jm.read_table(save(table.replace("value", name)), values="rate", year=2011)
        assert data.to_frame().rate.tolist() == [0.01, 0.02]


def test_year_keeps_one_of_a_tables_own(tidy, same):
    same(jm.read_table(tidy, year=2001), tidy[tidy.year == 2001])
    with pytest.raises(jm.DataError, match="no data for"):
        jm.read_table(tidy, year=1990)


def test_regions_in_a_column_with_no_name(save):
    text = ",,,2011,2012\n" + "".join(
        f"{region},,,,\n,{sex},,,\n,,0 years,{rate},{rate}\n,,1 year,{rate},{rate}\n"
        for region, sex, rate in (("North", "Men", 0.01), ("South", "Men", 0.02))
    )
    expected = {("North", "male"): [0.01] * 4, ("South", "male"): [0.02] * 4}
    assert cells(jm.read_table(save(text), values="rate"), "rate") == expected


@pytest.mark.parametrize("counts", [[900, 800, 700, 600], [1000] * 4])
@pytest.mark.parametrize("order", ["year", "age"])
def test_counts_called_population_are_not_names(tidy, same, counts, order):
    table = tidy.assign(deaths=9.0, exposure=counts * 6).sort_values(order)
    named = table.rename(columns={"exposure": "population"}).eval("rate = deaths / population")
    same(jm.read_table(named), table)
    if counts[0] != counts[1]:
        same(jm.read_table(named.drop(columns="deaths")), table)


FRAMES = {
    "tidy": lambda f: [f.sample(frac=1, random_state=0)],
    "other names": lambda f: [f.set_axis(["Gender", "Calendar year", "x", "Dx", "ETR"], axis=1)],
    "any dtype": lambda f: [f.convert_dtypes().astype({"sex": "category", "age": str})],
    "dates": lambda f: [f.assign(year=pd.to_datetime(f.year.astype(str)))],
    "index": lambda f: [f.set_index(["sex", "year", "age"])],
    "two header rows": lambda f: [f.pivot(index=["year", "age"], columns="sex")],
    "reset header rows": lambda f: [f.pivot(index=["year", "age"], columns="sex").reset_index()],
    "wide": lambda f: [
        f.pivot(index=["sex", "age"], columns="year", values=m) for m in f.columns[3:]
    ],
    "ages across": lambda f: [
        f.pivot(index="year", columns=["sex", "age"], values=m) for m in f.columns[3:]
    ],
    "measure by name": lambda f: [f.melt(["sex", "year", "age"], var_name="name")],
}


@pytest.mark.parametrize("form", FRAMES)
def test_frames(tidy, same, form):
    same(jm.read_table(*FRAMES[form](tidy)), tidy)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize(
    "names", [["-5"], ["007", "12"], ["=1+1", "'-5", "+A", "@x", "Total", "NA"]]
)
def test_jaxmorts_own_files_read_back(tidy, tmp_path, same, names, suffix):
    data = jm.MortalityData.from_frame(pd.concat([tidy.assign(population=name) for name in names]))
    path = tmp_path / f"own.{suffix}"
    jm.plot.export(data.to_frame(), path)
    same(jm.read_table(path), data)
    jm.plot.export(data.rates(), path, overwrite=True)
    same(jm.read_table(path, values="rate"), data.rates().rename(columns={"value": "rate"}))


@pytest.mark.parametrize(
    "others",
    [
        {"value": 0.02, "lower": 0.01, "upper": 0.03},
        {"mx": 0.02, "lx": 900, "dx": 18, "Lx": 890, "ex": 20},
    ],
)
def test_a_row_for_each_quantity(others):
    rows = [(name, age, value, value) for name, value in others.items() for age in (60, 61)]
    table = pd.DataFrame(rows, columns=["quantity", "age", 2020, 2021])
    assert jm.read_table(table, values="rate").to_frame().rate.tolist() == [0.02] * 4


def test_read_hmd_advises_only_its_own_options(fake, save):
    files = {name: text.encode() for name, text in fake.files().items()}
    name = next(iter(files))
    files[name] = ("é" * 9).encode() + files[name] + b"\xe9"
    with pytest.raises(jm.DataError, match="not UTF-8") as refusal:
        jm.read_hmd(save(files, "hmd"))
    assert set(re.findall(r"(\w+)=", str(refusal.value))) <= set(
        inspect.signature(jm.read_hmd).parameters
    )
