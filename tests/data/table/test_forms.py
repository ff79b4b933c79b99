"""An ordinary file gives the same data as a clean one."""

import gzip
import io
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm


def csv(frame, **options):
    return frame.to_csv(**{"index": False} | options)


def wide(frame, values, across="year"):
    down = [name for name in ("sex", "year", "age") if name != across]
    return frame.pivot(index=down, columns=across, values=values).reset_index()


def by_sex(frame):
    return frame.pivot(index=["year", "age"], columns="sex", values=["deaths", "exposure"])


def flat(frame):
    table = by_sex(frame)
    table.columns = ["Female deaths", "deaths_m", "ExposureFemales", "Exposure (men)"]
    return table.to_csv()


def once(frame):
    first = frame.age == 60
    return frame.assign(
        sex=frame.sex.where(first & (frame.year == 2000), ""),
        year=frame.year.astype(str).where(first, ""),
    )


def grouped(frame, thousands, decimal, separator):
    marks = str.maketrans({",": thousands, ".": decimal})
    deaths = [f"{value:,.0f}".translate(marks) for value in frame.deaths]
    exposure = [f"{value:,.2f}".translate(marks) for value in frame.exposure]
    return csv(frame.assign(deaths=deaths, exposure=exposure), sep=separator)


def sections(frame, key):
    return "\n".join(f"{name}\n{csv(own.drop(columns=key))}" for name, own in frame.groupby(key))


def book(**sheets):
    content = io.BytesIO()
    with pd.ExcelWriter(content) as writer:
        for title, table in sheets.items():
            table.to_excel(
                writer, sheet_name=title, index=table.index.nlevels > 1, startrow=2, startcol=1
            )
    return content.getvalue()


NAMES = ["GENDER", " Calendar Year ", "Age (years)", "Number of deaths", "Person-years"]
NOTES = '\n\nSource: office, 2020, table 3\n"1 Provisional; see ""notes"""\n© Crown\n'
FORMS = {
    "tabs": lambda f: csv(f, sep="\t"),
    "bars": lambda f: csv(f, sep="|"),
    "spaces": lambda f: f.to_string(index=False),
    "spaces within cells": lambda f: csv(f.assign(age=f.age.astype(str) + " years")).replace(
        ",", "   "
    ),
    "no-break spaces": lambda f: f.to_string(index=False).replace(" ", "\xa0"),
    "padded": lambda f: csv(f).replace(",", " , "),
    "quoted": lambda f: csv(f, quoting=1),
    "row numbers": lambda f: f.to_csv(),
    "trailing separators": lambda f: csv(f).replace("\n", ",,\n"),
    "no last line end": lambda f: csv(f).rstrip(),
    "bom and crlf": lambda f: csv(f, lineterminator="\r\n").encode("utf-8-sig"),
    "utf-16": lambda f: csv(f, sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda f: csv(f).encode("utf-16-be"),
    "gzip": lambda f: gzip.compress(csv(f).encode()),
    "excel hint": lambda f: "sep=;\n" + csv(f, sep=";", decimal=","),
    "english": lambda f: grouped(f, ",", ".", ","),
    "german": lambda f: grouped(f, ".", ",", ";"),
    "french": lambda f: grouped(f, "\u202f", ",", ";"),
    "swiss": lambda f: grouped(f, "'", ".", ";"),
    "synonyms": lambda f: csv(f, header=NAMES),
    "symbols": lambda f: csv(f, header=["sex", "t", "x", "Dx", "Ex"]),
    "line break in a name": lambda f: csv(f, header=[*NAMES[:3], "Number of\ndeaths", "ETR"]),
    "titles and notes": lambda f: (
        "Table 1: deaths, by age\nAge,All\nYear,2000\n\n" + csv(f) + NOTES
    ),
    "empty rows": lambda f: csv(f).replace("\nmale", "\n,,,,\n\nmale"),
    "repeated header": lambda f: csv(f[:12]) + csv(f[12:]),
    "letters": lambda f: csv(f.assign(sex=f.sex.str[0].str.upper())),
    "words": lambda f: csv(f.replace({"female": "Women", "male": "MALES"})),
    "labels once": lambda f: csv(once(f)),
    "labels in rows of their own": lambda f: csv(once(f)).replace(",60,", ",,,\n,,60,"),
    "sections by sex": lambda f: sections(f, "sex"),
    "sections by year": lambda f: sections(f[["age", "sex", *f.columns[[1, 3, 4]]]], "year"),
    "a column a sex": flat,
    "two header rows": lambda f: (
        "Year,Age,Deaths,,Exposure,\n,,F,M,F,M\n" + by_sex(f).to_csv(header=False)
    ),
    "spanning row": lambda f: (
        ",,Deaths,,Exposure,\nYear,Age,F,M,F,M\n" + by_sex(f).to_csv(header=False)
    ),
    "pandas header": lambda f: by_sex(f).to_csv(),
    "measure column": lambda f: csv(f.melt(["sex", "year", "age"])),
    "stacked wide": lambda f: (
        f"Deaths\n{csv(wide(f, 'deaths'))}\nExposures\n{csv(wide(f, 'exposure'))}"
    ),
    "workbook": lambda f: book(Notes=pd.DataFrame({"About": ["this"]}), Data=f),
    "merged cells": lambda f: book(Data=f.set_index(["sex", "year", "age"])),
    "merged header": lambda f: book(Data=by_sex(f)),
    "a sheet a measure": lambda f: book(
        Exposures=wide(f, "exposure"), Deaths=wide(f, "deaths", "age")
    ),
    "a sheet a sex": lambda f: book(
        **{sex: own.drop(columns="sex") for sex, own in f.groupby("sex")}
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(tidy, save, same, form):
    content = FORMS[form](tidy)
    same(jm.read_table(save(content)), tidy)
    if form != "gzip":
        same(jm.read_table(save({"data/a.csv": content, "__MACOSX/._a.csv": "\0"}, "a.zip")), tidy)


def test_a_clean_file_needs_no_notice(tidy, save):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        jm.read_table(save(csv(tidy)))


@pytest.mark.parametrize("across", ["year", "age"])
@pytest.mark.parametrize("corner", ["", "Age\\Year", "age", "year"])
def test_two_wide_files(tidy, save, same, across, corner):
    men = tidy[tidy.sex == "male"]
    paths = []
    for n, measure in enumerate(["deaths", "exposure"]):
        table = wide(men, measure, across).drop(columns="sex")
        table = table.assign(Total=table.iloc[:, 1:].sum(axis=1))
        paths.append(save(csv(table, header=[corner, *table.columns[1:]]), f"{n}.csv"))
    with pytest.warns(jm.DataWarning, match="columns of totals"):
        data = jm.read_table(*paths, populations="fund", sex="male")
    same(data, men.assign(population="fund"))


def test_sheets_and_columns_by_name(tidy, save, same):
    path = save(book(A=wide(tidy, "deaths"), B=wide(tidy, "exposure"), C=tidy), "a.xlsx")
    same(jm.read_table(path, sheet="a", exposure_sheet="B"), tidy)
    same(jm.read_table(path, sheet="C"), tidy)
    with pytest.raises(jm.DataError, match=r"no sheet 'D'\. It has 'A', 'B', 'C'"):
        jm.read_table(path, sheet="D")
    names = {"sex": "S", "year": "Rok", "age": "Věk", "deaths": "Zemřelí", "exposure": "N"}
    path = save(csv(tidy.rename(columns=names).assign(deaths=1)))
    with pytest.warns(jm.DataWarning, match="'deaths' were not used"):
        same(jm.read_table(path, columns=names), tidy)
    paths = [
        save(csv(tidy.drop(columns=c), header=[*["sex", "year", "age", "Z"]]), c)
        for c in ("exposure", "deaths")
    ]
    same(jm.read_table(*paths, columns={"deaths": "z", "exposure": "z"}), tidy)


@pytest.mark.parametrize(
    ("name", "encoding", "given"),
    [
        ("Österreich", "cp1252", None),
        ("Российская Федерация", "cp1251", None),
        ("Łódź", "cp1250", "cp1250"),
    ],
)
def test_code_pages(tidy, save, same, name, encoding, given):
    tidy = tidy.assign(population=name)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        same(jm.read_table(save(csv(tidy).encode(encoding)), encoding=given), tidy)
    assert [f"read as {encoding}" in str(one.message) for one in caught] == [True] * (not given)


@pytest.mark.parametrize("mark", [".", ":", "NA", "", "..", "n/a", "#N/A", "-"])
def test_missing_values(tidy, save, same, mark):
    tidy.loc[5, "deaths"] = tidy.loc[7, "exposure"] = np.nan
    with pytest.warns(jm.DataWarning, match="2 cells get zero weight"):
        same(jm.read_table(save(csv(tidy, na_rep=mark))), tidy)


def test_one_name_however_it_is_typed(tidy, save, same):
    names = ["La Réunion", "La\xa0Réunion", "La Re\u0301union "] * 8
    same(jm.read_table(save(csv(tidy.assign(population=names)))), tidy.assign(population=names[0]))


def test_dashes_may_be_nil(tidy, save, same):
    tidy.loc[5, "deaths"] = np.nan
    path = save(csv(tidy, na_rep="–"))
    with pytest.warns(jm.DataWarning, match='line 7, column 4.*dash="zero"'):
        jm.read_table(path)
    same(jm.read_table(path, dash="zero"), tidy.fillna(0))


def test_totals_and_unknown_ages_are_left_out_with_a_notice(tidy, save, same):
    lines = csv(once(tidy)).splitlines(keepends=True)
    lines[5:5] = [",,Age not stated,3,\n", ",,All ages,3981,404043\n", ",2000 Total,,9,99\n"]
    with pytest.warns(jm.DataWarning, match=r"left out: 4, first at .*line 6"):
        same(jm.read_table(save("".join(lines) + "Grand Total,,,9,99\n")), tidy)


def test_sex_codes(tidy, save, same):
    def coded(female, male):
        return save(csv(tidy.assign(sex=np.where(tidy.sex == "male", male, female))))

    with pytest.warns(jm.DataWarning, match='1 was read as male and 2 as female.*male_code="2"'):
        same(jm.read_table(coded(2, 1)), tidy)
    same(jm.read_table(coded(1, 2), male_code="2"), tidy)
    with pytest.warns(jm.DataWarning, match="H was read as male and M as female"):
        same(jm.read_table(coded("M", "H")), tidy)
    with pytest.warns(jm.DataWarning, match='V as female.*male_code="V"'):
        same(jm.read_table(coded("V", "M")), tidy)
    same(jm.read_table(coded("M", "V"), male_code="V"), tidy)
    same(jm.read_table(coded("M", "H"), male_code="H"), tidy)
    with pytest.raises(jm.DataError, match="male_code="):
        jm.read_table(coded(0, 1))
    same(jm.read_table(coded(0, 1), male_code="1"), tidy)
    same(jm.read_table(coded(1, 0), male_code="0"), tidy)


def test_series_are_chosen_and_keep_their_own_years(tidy, save, same):
    both = pd.concat([tidy.assign(population="A"), tidy[tidy.year > 2000].assign(population="NA")])
    paths = [
        save(both.pivot(index=["population", "sex", "age"], columns="year", values=m).to_csv(), m)
        for m in ("deaths", "exposure")
    ]
    same(jm.read_table(*paths), both)
    same(
        jm.read_table(*paths, populations="NA", sex="male"),
        both.query("population == 'NA' and sex == 'male'"),
    )
    with pytest.raises(jm.DataError, match="Unknown population 'B'"):
        jm.read_table(*paths, populations="B")
