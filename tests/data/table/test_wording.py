"""What other offices write in titles, headers and labels is read rightly, or refused."""

import numpy as np
import pytest

import jaxmort as jm
from jaxmort.projection.assumptions.base_table import BaseTable


def wide(values, title="", ages=(60, 61, 62), years=(2018, 2019), below=""):
    rows = [[age, *[value] * len(years)] for age, value in zip(ages, values, strict=True)]
    lines = [";".join(map(str, row)) for row in [["Age", *years], *rows]]
    return "\n".join([title, *lines, below])


@pytest.fixture
def read(save):
    def both(deaths, exposures=None, **layout):
        exposures = exposures or wide([1000] * 3, **layout)
        return jm.read_table(save(deaths), save(exposures, "second.csv"))

    return both


@pytest.mark.parametrize(
    ("title", "per"),
    [
        ("France, Civilian Population, Death rates (period 1x1)", 1),
        ("Sterberaten nach Alter", 1),
        ("Death rates, from a life table per 100,000 born alive", 1),
        ("Taux de mortalité pour 1 000 habitants", 1000),
        ("Gestorbene je 1 000 Einwohner", 1000),
        ("Tasas de mortalidad. Defunciones por mil habitantes", 1000),
        ("Death rates (‰)", 1000),
        ("Death rates x 1000", 1000),
        ("Deaths per 100k", 10**5),
        ("Deaths per million", 10**6),
    ],
)
def test_titles_of_rates(read, title, per):
    data = read(wide([per / 100] * 3, title))
    np.testing.assert_allclose(data.to_frame().deaths, 10)


@pytest.mark.parametrize(
    ("unit", "times"),
    [
        ("('000)", 1000),
        ("(x 1 000)", 1000),
        ("(1000s)", 1000),
        ("(en milliers)", 1000),
        ("(1,000 persons)", 1000),
        ("in millions", 10**6),
        ("of towns over 1,000", 1),
        ("of towns over one million", 1),
        ("rounded to the nearest thousand", 1),
        ("of towns over 100'000", 1),
    ],
)
def test_titles_of_populations(read, unit, times):
    data = read(wide([10] * 3), wide([2000 // times or "0.0020"] * 3, f"Population {unit}"))
    np.testing.assert_allclose(data.to_frame().exposure, 2000)


@pytest.mark.parametrize("name", ["qx (‰)", "1000qx", "1000 q(x)"])
def test_probabilities_per_thousand(save, name):
    data = jm.read_table(save(f"age,{name}\n20,0.5\n21,0.6\n"), year=2019)
    np.testing.assert_allclose(data.to_frame().rate, -np.log1p([-0.0005, -0.0006]))


def test_m_and_w_are_the_sexes(save):
    path = save("Alter;m;w\n60;0,02;0,01\n61;0,04;0,03\n")
    rates = jm.read_table(path, values="rate", year=2019).to_frame().groupby("sex").rate.agg(list)
    assert rates.to_dict() == {"female": [0.01, 0.03], "male": [0.02, 0.04]}


def test_a_ratio_is_no_exposure(tidy, same):
    table = tidy.rename(columns={"exposure": "population"}).assign(**{"A/E": 1.01})
    same(jm.read_table(table), tidy)


@pytest.mark.parametrize(
    "ages",
    [
        ["0 år", "1-4 år", "5 år eller eldre"],
        ["0 jaar", "1 tot 5 jaar", "5 jaar of ouder"],
        ["Menores de un año", "De 1 a 4 años", "5 y más años"],
        ["Moins d'un an", "De 1 à 4 ans", "5 ans ou plus"],
        ["Y0", "Y1T4", "Y_GE5"],
        ["[0,1)", "[1,5)", "[5,Inf)"],
        [f"Age at time of death, {age}" for age in ("under 1 year", "1 to 4", "5 years and over")],
    ],
)
def test_ages(read, ages):
    data = read(wide([10, 20, 30], ages=ages, below="No consta;1;1\n"), ages=ages)
    assert (data.ages.tolist(), data._ages.end) == ([0, 1, 5], None)
    assert data.to_frame().deaths.sum() == 120


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("63 a více;60;60;60", "not an age"),  # the sum of the others, by chance
        ("Note: oldest;5;;", "not an age"),
        ("Total of older;5;5;5", "the total is 5, but the ages sum to 60"),
    ],
)
def test_rows_that_are_no_totals(read, row, cause):
    years = (2017, 2018, 2019)
    with pytest.raises(jm.DataError, match=cause):
        read(wide([10, 20, 30], years=years, below=row + "\n"), years=years)


def test_a_total_above_every_age(read):
    ages = ("0", "1-4", "5+")
    with pytest.raises(jm.DataError, match="the total is 90"):
        read(wide([10, 20, 30], ages=ages, below="Total;90;90\n"), ages=ages)
    for totals in ("61;62", "60;90"):  # unstated ages, and a slip in one year
        with pytest.warns(jm.DataWarning, match="the ages sum to 60"):
            read(wide([10, 20, 30], ages=ages, below=f"Total;{totals}\n"), ages=ages)


@pytest.mark.parametrize("names", ["deaths,,exposure", "Male deaths,Naiset,Male exposure"])
def test_columns_that_may_hold_counts(save, names):
    with pytest.raises(jm.DataError, match=r"column 4.*holds numbers"):
        jm.read_table(save(f"year,age,{names}\n2000,60,5,7,900\n2000,61,6,8,900\n"))


@pytest.mark.parametrize(
    "title",
    [
        "Deaths by age on 31 December",
        "Décès par âge atteint dans l'année",
        "Döda efter ålder vid årets slut",
        "Overledenen, leeftijd (op 31 december)",
        "Defunciones por año de nacimiento",
    ],
)
def test_years_of_birth(read, title):
    with pytest.raises(jm.DataError, match="by year of birth"):
        read(wide([10] * 3, title))
    with pytest.warns(jm.DataWarning, match="by year of birth"):
        read(wide([10] * 3, below=f"Note: {title}\n"))


def test_populations_by_age_at_the_end_of_the_year(read):
    people = wide([1000] * 3, "Population by age on 31 December", years=(2017, 2018, 2019))
    assert read(wide([10] * 3), people).to_frame().exposure.sum() == 6000


@pytest.mark.parametrize(
    ("dates", "cause"),
    [
        (("2020-W01", "2020-W02"), "week"),
        (("2020M01", "2020M02"), "month"),
        (("2010-11", "2010-12"), "month"),
    ],
)
def test_parts_of_years(save, read, dates, cause):
    long = "time,age,deaths,exposure\n" + "".join(f"{date},60,1,90\n" for date in dates)
    for attempt in (lambda: read(wide([10] * 3, years=dates)), lambda: jm.read_table(save(long))):
        with pytest.raises(jm.DataError, match=f"{cause}.*Only whole years"):
            attempt()


def test_a_column_of_units(read):
    def long(unit, value):
        rows = (f"{year};{age};{unit};{value}\n" for year in (2018, 2019) for age in (60, 61))
        return "REF_DATE;Age group;UOM;VALUE\n" + "".join(rows)

    frame = read(long("Rate per 1,000 population", 10), long("Thousand persons", 2)).to_frame()
    np.testing.assert_allclose(frame[["deaths", "exposure"]], [[20, 2000]] * 4)


@pytest.mark.parametrize("day", ["1 January ", "01.01."])
def test_columns_dated_1_january(read, day):
    people = f"Age;{day}2018;{day}2019\n" + "".join(f"{age};1000;2000\n" for age in (60, 61, 62))
    assert read(wide([10] * 3), people).to_frame().exposure.tolist() == [1500] * 3


def test_one_year_is_not_the_total_of_another(read):
    assert read(wide([10] * 3, years=(2018, "2019 1)"))).years.tolist() == [2018, 2019]
    with pytest.raises(jm.DataError, match="not the total"):
        read(wide([10] * 3, years=(2018, "2019 vorläufig")))


def test_a_column_of_unknown_sex(read):
    data = read("Year,Age,Male,Female,Unknown\n2000,60,5,4,1\n", "Year,Age,F,M\n2000,60,900,900\n")
    assert "10 found, 9 kept, 1 left out" in repr(data)


def test_a_base_table_has_no_option_to_advise(save):
    with pytest.raises(jm.DataError, match="ambiguous") as refusal:
        BaseTable.read(save("age;year;m\n110;2020;1,234\n"))
    assert not refusal.value.remedies
