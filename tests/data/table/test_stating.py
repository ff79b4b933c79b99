"""Any layout can be stated, and following a refusal's advice gives the right result."""

import io
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

import jaxmort as jm
from jaxmort.valuation.interest import YieldCurve

CASES = Path(__file__).parent / "cases" / "misread"
AGES = np.arange(60, 91)
Q = np.round(0.008 * 1.1 ** (AGES - 60), 5)


def lines(head, *columns, separator=";"):
    rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([*filter(None, [head]), *rows]) + "\n"


def probabilities(data):
    groups = data.death_probabilities().groupby(["population", "sex"]).value
    return {key: pytest.approx(own.tolist(), rel=1e-12) for key, own in groups}


def followed(path, filling=None, **options):
    """The data, after setting whatever the refusal advises first."""
    with pytest.raises(jm.DataError, match="Understood: ") as refusal:
        jm.read_table(path, **options)
    remedy = refusal.value.remedies[0]
    value = remedy.value if filling is None else filling
    if isinstance(remedy.value, dict) and filling is not None:
        value = dict(zip(remedy.value, filling, strict=True))
    return jm.read_table(path, **options | {remedy.argument.removeprefix("table_"): value})


SEXES = {("population", "female"): list(Q / 2), ("population", "male"): list(Q)}
REGIONS = {("Lappi", "total"): list(Q), ("Savo", "total"): list(Q / 2)}
ONE = {("population", "total"): list(Q)}
STATED = {
    "no header": (lines("", AGES, Q), {"header": 0, "columns": {"age": 1, "probability": 2}}, ONE),
    "no header, under a title": (
        lines("Taulu 1", AGES, AGES * 7, Q, Q / 2),
        {"header": 0, "columns": {"age": 1, "male probability": 3, "female probability": 4}},
        SEXES,
    ),
    "positions": (
        lines("Ikä;Vaara ‰", AGES, Q * 1000),
        {"columns": {"age": 1, "probability": 2}},
        ONE,
    ),
    "a header below a decoy": (
        lines("age;qx\n0;0.5\nIkä;Vaara", AGES, Q),
        {"header": 3, "columns": {"age": "Ikä", "probability": "Vaara"}},
        ONE,
    ),
    "labels in the header": (
        lines("Ikä;Miehet;Naiset", AGES, Q, Q / 2),
        {"labels": {"Ikä": "age", "Miehet": "male", "Naiset": "female"}, "values": "probability"},
        SEXES,
    ),
    "several rows": (
        lines(";Miehet;;Naiset;\nIkä;Vaara;Muu;Vaara;Muu\n;a;b;c;d", AGES, Q, AGES, Q / 2, AGES),
        {
            "header": [1, 2, 3],
            "columns": {"age": 1, "probability": "Vaara"},
            "labels": {"Miehet": "male", "Naiset": "female"},
        },
        SEXES,
    ),
    "a column a region": (
        lines("age;Lappi;Savo", AGES, Q, Q / 2),
        {"columns": {"probability": [2, 3]}},
        REGIONS,
    ),
    "regions over columns": (
        lines(";Lappi;;Savo;\nage;n;Vaara;n;Vaara", AGES, AGES, Q, AGES, Q / 2),
        {"header": range(1, 3), "columns": {"probability": [3, 5]}},
        REGIONS,
    ),
    "codes": (
        lines("sex;age;qx", [7] * 31 + [8] * 31, [*range(31)] * 2, [*Q, *Q / 2]),
        {"labels": {7: "male", "8": "female", "age": {n: 60 + n for n in range(31)}}},
        SEXES,
    ),
}


@pytest.mark.parametrize("form", STATED)
def test_stated_layouts(save, form):
    text, options, expected = STATED[form]
    data = jm.read_table(save(text), year=2020, **options)
    assert data.ages.tolist() == AGES.tolist()
    assert probabilities(data) == expected


BY_SEX = [*AGES, *AGES], [*Q, *Q / 2]
ADVISED = {
    "no header": (lines("", AGES, Q), {"columns": {"age": 1, "probability": 2}}, None, ONE),
    "an unknown name": (lines("Ikä;qx", AGES, Q), {}, [1], ONE),
    "per thousand": (lines("age;qx", AGES, Q * 1000), {}, None, ONE),
    "percent": (lines("age;qx", AGES, Q * 100), {}, None, ONE),
    "per 100,000": (lines("age;qx", AGES, Q * 10**5), {}, None, ONE),
    "unknown sexes": (
        lines("sex;age;qx", ["Miehet"] * 31 + ["Naiset"] * 31, *BY_SEX),
        {},
        ["male", "female"],
        SEXES,
    ),
    "no sex by elimination": (
        lines("sex;age;qx", ["Miehet"] * 31 + ["Yhteensä"] * 31, *BY_SEX),
        {"male_code": "Miehet"},
        ["total"],
        {("population", "male"): list(Q), ("population", "total"): list(Q / 2)},
    ),
    "coded sexes": (lines("sex;age;qx", [1] * 31 + [0] * 31, *BY_SEX), {}, "1", SEXES),
    "an unknown age": (lines("age;qx", [*AGES[:-1], "90 v."], Q), {}, ["90"], ONE),
    "an unknown column": (
        lines("age;Men;Naiset", AGES, Q, Q / 2),
        {"values": "probability"},
        ["female"],
        SEXES,
    ),
    "a column of regions": (
        lines("alue;age;qx", ["Lappi"] * 31 + ["Savo"] * 31, *BY_SEX),
        {},
        None,
        REGIONS,
    ),
}


@pytest.mark.parametrize("form", ADVISED)
def test_advice_that_is_followed_gives_the_right_table(save, form):
    text, options, filling, expected = ADVISED[form]
    assert probabilities(followed(save(text), filling, year=2020, **options)) == expected


def test_advice_on_the_cases():
    assert len(followed(CASES / "two_keys.csv", year=2015)) == 6
    assert followed(CASES / "partial_year.txt").years.tolist() == [2019, 2020]
    rates = followed(CASES / "tilde_ages.csv", values="rate").to_frame().rate
    assert rates.sum() == pytest.approx(0.5771)


def test_a_life_that_nobody_has_had_is_refused_unless_it_is_meant(save):
    path = save(lines("age;qx", AGES, Q / 100))
    with pytest.raises(jm.DataError, match="no population has had"):
        jm.read_table(path, year=2020)
    assert probabilities(followed(path, year=2020)) == {("population", "total"): list(Q / 100)}


def test_positions_count_from_one(save):
    with pytest.raises(ValueError, match="counted from 1"):
        jm.read_table(save(lines("age;qx", AGES, Q)), columns={"age": 0})


@pytest.mark.parametrize(
    ("title", "per"),
    [
        ("Probabilities of death (%)", 100),
        ("Life table; q in percent", 100),
        ("Unit: per cent", 100),
        ("Table 3 per 1,000", 1000),
        ("Factors at 3.5 percent interest", 1),
        ("Factors at 2,75 %", 1),
        ("Factors at three per cent", 1),
        ("Interest rate (%);3", 1),
        ("With 95% limits", 1),
        ("110 percent of the standard table", 1),
        ("Premiums per 1,000 assured", 1),
        ("Loaded by 2 per 1,000", 1),
        ("Percent Island life table", 1),
        ("Thousand Oaks life table", 1),
    ],
)
def test_only_a_line_that_states_a_unit_gives_one(save, title, per):
    assert (
        probabilities(jm.read_table(save(lines(f"{title}\nage;qx", AGES, Q * per)), year=2020))
        == ONE
    )


@pytest.mark.parametrize(
    "name",
    [
        "m.e.(qx)",
        "M.E.",
        "m_e",
        "s.e.(ex)",
        "SE(qx)",
        "qx [lower]",
        "Var(qx)",
        "e(x) m.e.",
        "p(x)",
        "N(x)",
    ],
)
def test_letters_in_a_name_give_no_role(save, name):
    data = jm.read_table(save(lines(f"age;qx;{name}", AGES, Q, Q / 10)), year=2020)
    assert "rates without counts" in repr(data)
    assert probabilities(data) == ONE


@pytest.mark.parametrize("date", ["31.12.{}", "{}-12-31", "12/31/{}", "31 December {}"])
def test_populations_dated_by_row(tidy, same, date):
    people = tidy.drop(columns="deaths").rename(columns={"exposure": "population"})
    data = jm.read_table(
        tidy.drop(columns="exposure"), people.assign(year=people.year.map(date.format))
    )
    same(data, tidy[tidy.year > 2000].assign(exposure=tidy.exposure - 14))


def test_a_last_year_with_half_its_deaths_gives_a_warning(tidy):
    with pytest.warns(jm.DataWarning, match="2002 has far fewer deaths.*unfinished"):
        jm.read_table(tidy.assign(deaths=tidy.deaths / (1 + (tidy.year == 2002))))


def old_workbook(rows, formats=()):
    book, content = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Males 2020")
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            style = xlwt.easyxf(num_format_str=dict(formats).get(column, "General"))
            if cell == "#DIV/0!":
                sheet.row(row).set_cell_error(column, cell)
            else:
                sheet.write(row, column, cell, style)
    book.save(content)
    return content.getvalue()


def test_old_workbooks(save):
    rows = [("age", "qx (%)"), *zip(AGES.tolist(), Q.tolist(), strict=True)]
    data = jm.read_table(save(old_workbook(rows, {1: "0.00%"}), "a.xls"))
    assert (probabilities(data), data.years.tolist()) == ({("population", "male"): list(Q)}, [2020])
    with pytest.raises(jm.DataError, match=r"row 33, column 2.*#DIV/0!"):
        jm.read_table(save(old_workbook([*rows, (91, "#DIV/0!")]), "a.xls"))


@pytest.mark.parametrize(
    ("cell", "cause"), [("=B2*1.1", "no stored value"), ("#N/A", "error #N/A")]
)
@pytest.mark.parametrize("stored", [b"", b"0"])
def test_errors_and_formulas_in_a_table(save, cell, cause, stored):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in [("age", "qx", "note"), (60, 0.01, "=1+1"), (61, cell), (62, 0.012)]:
        book.active.append(row)
    book.save(content)
    with zipfile.ZipFile(content) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    files = {n: re.sub(rb"<v ?/>|<v></v>", b"<v>%s</v>" % stored, xml) for n, xml in files.items()}
    with pytest.raises(jm.DataError, match=f"row 3, column 2.*{cause}"):
        jm.read_table(save(files, "a.zip"), year=2020)


@pytest.mark.parametrize(
    ("head", "cells", "expected"),
    [
        ("sex;age;Pension (£000)", [14, 9.5], [14_000, 9500]),
        ("sex;age;amount (kEUR)", [14, 9.5], [14_000, 9500]),
        ("Amounts in thousands of dollars\nsex;age;amount", [14, 9.5], [14_000, 9500]),
        ("sex;age;amount", ["$14,000", "$950"], [14_000, 950]),
        ("Thousand Oaks plan\nsex;age;amount", [14, 9.5], [14, 9.5]),
        ("Assets in millions\nsex;age;amount", [14, 9.5], [14, 9.5]),
        ("sex;age;Annual pension (EUR p.a.)", ["14.000,50 €", "950 €"], [14_000.5, 950]),
        ("sex;age;amount", ["CHF 14'000.50", "CHF 950"], [14_000.5, 950]),
    ],
)
def test_units_of_amounts(save, head, cells, expected):
    assert jm.read_members(save(lines(head, "FM", [70, 71], cells))).amount.tolist() == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lines("sex;age;amount", "FM", [70, 71], ["£1.50", "€2.50"]), "line 3.*another currency"),
        (lines("sex;age;amount;nra", "FM", [50, 51], [1, 2], [65, "#N/A"]), "line 3.*#N/A"),
        (lines("sex;age;amount;cola", "FM", [70, 71], [1, 2], [0, 0.2]), "line 3.*implausible"),
        (lines("sex;age;amount (monthly)", "FM", [70, 71], [1, 2]), "no columns for amount"),
        (lines("sex;age (months);amount", "FM", [70, 71], [1, 2]), "no columns for age"),
        (
            lines("id;sex;age;amount", ["a", "b", "Total"], "FMF", [70] * 3, [1, 2, 9]),
            "line 4 is called a total",
        ),
    ],
)
def test_doubtful_members_are_refused(save, text, cause):
    with pytest.raises(jm.DataError, match=cause):
        jm.read_members(save(text))


def test_subtotals_go_and_members_who_only_sound_like_them_stay(save):
    names = ["a", "Total disability", "Subtotal", "c", "d", "Total North", "Grand total"]
    path = save(lines("id;sex;age;amount", names, "F" * 7, [70] * 7, [1, 2, 3, 4, 5, 9, 12]))
    assert jm.read_members(path).amount.tolist() == [1, 2, 4, 5]


def test_a_high_escalation_with_its_sign_is_kept_when_it_is_read_again(save):
    members = jm.read_members(save("sex,age,amount,escalation\nF,70,1,20%\n"))
    assert jm.read_members(save(members.to_csv(index=False))).equals(members)


def test_every_unused_column_of_numbers_is_named(save):
    from jaxmort.valuation.members import load_members

    frame = pd.DataFrame({"sex": ["F"], "age": 70, "amount": 1, "branch": "a"})
    with pytest.warns(jm.DataWarning, match="columns 'n0', .*'n8' play no part"):
        load_members(frame.assign(**{f"n{n}": 0.03 for n in range(9)}))


def test_a_curves_title_about_something_else_gives_no_unit(save):
    text = "Curve with a 0.5% spread\nterm,rate\n1,0.01\n5,0.02\n"
    assert YieldCurve.of(save(text)).rates.tolist() == [0.01, 0.02]


def test_a_curves_unit_may_stand_in_a_footnote_but_not_in_some_cells_alone(save):
    assert YieldCurve.of(save("term,rate\n1,0.1\nRates are in percent\n")).rates.tolist() == [0.001]
    with pytest.raises(jm.DataError, match=r"line 2.*percent sign"):
        YieldCurve.of(save("term,rate\n1,0.1\n5,0.5%\n"))


@pytest.mark.parametrize("head", ["x;qx;Dx;Mx", "x;q_x;N_x;M_x", "X;QX;NX;MX", "x;qx;Tx;Mx"])
def test_commutation_functions_are_no_rates(save, head):
    path = save(lines(head, AGES, Q, 9000 - AGES, 5000 - AGES))
    assert probabilities(jm.read_table(path, year=2020)) == ONE


def test_ex_beside_q_is_an_exposure_if_it_counts_lives(save):
    data = jm.read_table(save(lines("age;qx;Ex", AGES, Q, AGES * 100)), year=2020)
    assert data.to_frame().exposure.tolist() == list(AGES * 100)


def test_a_row_for_each_element_of_a_life_table():
    elements = {
        "Death probability between age x and x+1 (qx)": Q,
        "Margin of error of the death probability (m.e.(qx))": Q / 20,
        "Probability of survival between age x and x+1 (px)": 1 - Q,
    }
    table = pd.DataFrame({"age": AGES} | elements).melt("age", var_name="Element")
    assert probabilities(jm.read_table(table, year=2020)) == ONE


def test_amounts_are_not_made_small_by_another_columns_decimal_mark(save):
    path = save(lines("sex;age;amount", "FM", [70.5, 71], ["14.000", "9.250"]))
    with pytest.raises(jm.DataError, match=r"line 2.*may be thousands"):
        jm.read_members(path)
    assert jm.read_members(path, decimal=".").amount.tolist() == [14, 9.25]
