"""A faulty or ambiguous file gets an error that names the place and the remedy."""

import sys

import pytest

import jaxmort as jm

HEADER = "year,age,deaths,exposure\n"
GOOD = HEADER + "".join(f"{y},{a},1{a},900{a}\n" for y in (2000, 2001) for a in range(4))
WIDE = "Rates\nage,2000,2001\n0,0.1,0.2\n1,0.3,0.4\n2,0.5,0.6\n"
FAULTS = {
    "empty": ("", "is empty"),
    "prose": ("Nothing here\n", "no column was recognised|holds no table"),
    "login page": ("<html><form>Log in</form>", "is a web page"),
    "old workbook": (b"\xd0\xcf\x11\xe0....", "Save it as xlsx"),
    "binary": (bytes(range(256)), "is not text"),
    "half a zip": (b"PK\x03\x04....", "cut short"),
    "mixed encodings": (("é" * 9 + "\n" + GOOD).encode() + b"\xe9", "line 11 is not UTF-8"),
    "header only": (HEADER, "line 1 is a header, but no row"),
    "no header": (GOOD[len(HEADER) :], "needs a header"),
    "unknown name": (GOOD.replace("age", "vek"), """line 1.*'vek'.*columns={"age\""""),
    "data like a header": ("year,z,n,deaths\n2000,1,2001,5\n2000,2,2001,6\n", "line 1.*for age"),
    "no exposures": (GOOD.replace("exposure", "z"), "deaths but no exposures.*exposures="),
    "two of a column": (GOOD.replace("\n", ",1\n").replace("e,1", "e,Deaths"), "appears again"),
    "cut in the labels": (GOOD[:-11], "line 9"),
    "cut in the values": (GOOD[:-6], "line 9 has fewer values"),
    "cut in a number": (GOOD[:-18], "line 8 is the last"),
    "cut between lines": (GOOD[:-30], "line 7 is the last"),
    "cut in quotes": (GOOD + '2002,0,"1', "line 10: a quotation mark"),
    "short wide row": (WIDE.replace("0.3,", ""), "line 4 has fewer values"),
    "unquoted comma": (GOOD.replace("9001", "9,001", 1), "line 3 has more values"),
    "duplicate": (GOOD + "2000,1,5,50\n", "line 10, column 3: age 1 in 2000 .* line 3"),
    "negative": (GOOD.replace(",12,", ",-12,"), "line 4, column 3: -12"),
    "word": (GOOD.replace(",12,", ",<5,"), "line 4, column 3: '<5' is not a number"),
    "after a line break": ('"Two\nlines"\n' + GOOD.replace(",12,", ",z,"), "line 6, column 3"),
    "two decimal marks": (GOOD.replace(",11,", ",1.5,").replace(",12,", ',"1,5",'), "line 4.*mark"),
    "bad age": (WIDE.replace("\n0,", "\n#REF!,"), "line 3: '#REF!' is not an age"),
    "no age": (GOOD.replace("2000,2,", "2000,,"), "line 4 has no age"),
    "no year": (GOOD.replace("2001,0,", ",0,"), "line 6 has no year"),
    "overlap": (GOOD + "2000,0-3,5,50\n", "line 10.*must adjoin"),
    "age code": (GOOD + "2000,999,5,50\n", "line 10.*'999' is not an age"),
    "another header": (WIDE + "age,2002,2003\n0,0.1,0.2\n", "line 6 starts another table"),
    "swapped header": (GOOD + "year,age,exposure,deaths\n2002,0,90,1\n", "line 10 starts another"),
    "rows above the header": ("1999,0,1,90\n1999,1,1,90\n" + GOOD, "line 1 holds numbers"),
    "one unknown sex": ("sex," + GOOD.replace("\n2", "\nz,2"), "which sex 'z' is"),
    "mistyped year": (GOOD.replace("2001,1", "20019,1"), "line 7.*20019 is not a year"),
    "stray year": (GOOD.replace("2001,1", "2091,1"), "line 7.*only row of 2091"),
    "span of years": (GOOD.replace("2001,", "2001-2005,"), "line 6: '2001-2005' is not a year"),
    "mistyped wide year": (WIDE.replace("2001", "20019"), "column 3: 20019 is not a year"),
    "short wide year": (WIDE.replace("2001", "201"), "with the year 20?0?1?0? .*typing error"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_faults(save, fault):
    content, message = FAULTS[fault]
    with pytest.raises(jm.DataError, match=rf"table\.csv.*({message})"):
        jm.read_table(save(content))


@pytest.mark.parametrize(("mark", "other"), [".,", ",."])
def test_an_ambiguous_number_names_the_option_that_settles_it(save, mark, other):
    path = save(f"year;age;deaths;exposure\n2000;0;1;1{mark}234\n")
    with pytest.raises(jm.DataError, match=rf"line 2, column 4: 1{mark}234 is ambiguous.*decimal="):
        jm.read_table(path)
    assert jm.read_table(path, decimal=mark).to_frame().exposure[0] == 1.234
    assert jm.read_table(path, decimal=other).to_frame().exposure[0] == 1234


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("age < 63", "deaths have ages 60-63 and exposures 60-62"),
        ("sex == 'male'", "only the deaths have population female"),
        ("index != 5", "only the deaths have age 61 in 2001"),
    ],
)
def test_deaths_and_exposures_that_do_not_match(tidy, save, query, message):
    deaths = save(tidy.drop(columns="exposure").to_csv(index=False), "d.csv")
    exposures = save(tidy.query(query).drop(columns="deaths").to_csv(index=False), "e.csv")
    with pytest.raises(jm.DataError, match=rf"d\.csv and .*e\.csv.*{message}"):
        jm.read_table(deaths, exposures)
    with pytest.raises(jm.DataError, match="Give deaths first"):
        jm.read_table(exposures, deaths)


def test_bad_paths_and_options(save, tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(jm.DataError, match="cannot be read"):
            jm.read_table(path)
    with pytest.raises(jm.DataError, match="no column 'Region'"):
        jm.read_table(save(GOOD), columns={"population": "Region"})
    for options in (
        {"decimal": ";"},
        {"columns": {"Alter": "age"}},
        {"rates_per": 0},
        {"encoding": "z"},
    ):
        with pytest.raises(ValueError, match=next(iter(options))):
            jm.read_table(save(GOOD), **options)


def test_a_workbook_without_openpyxl(tidy, tmp_path, monkeypatch):
    tidy.to_excel(tmp_path / "a.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(jm.DataError, match="pip install openpyxl"):
        jm.read_table(tmp_path / "a.xlsx")
