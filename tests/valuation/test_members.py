import traceback

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm

GOOD = {"sex": "F", "age": 70.25, "amount": 1234.5, "start_age": 65, "escalation": 0.01}


@pytest.fixture(scope="module")
def forecast(couple_fit):
    return couple_fit.forecast(60)


def test_a_file_is_read_as_people_write_it(tmp_path):
    lines = [
        "Mitglieder der Kasse",
        "Nr;Geschlecht;Alter;Jahresrente;Retirement age;Indexation (%)",
        "7;männlich;66,5;12.000,50;;2",
        "",
        "9;w;61;800;67;1,5",
        "Total;;;12.800,50;;",
    ]
    (tmp_path / "members.csv").write_bytes("\r\n".join(lines).encode("cp1252"))
    with pytest.warns(jm.DataWarning) as notices:
        members = jm.read_members(tmp_path / "members.csv")
    assert any("line 6" in str(notice.message) for notice in notices)
    assert members.index.tolist() == [3, 5]
    assert members.sex.tolist() == ["male", "female"]
    numbers = members[["age", "amount", "start_age", "escalation"]]
    np.testing.assert_allclose(numbers, [[66.5, 12000.5, 66.5, 0.02], [61, 800, 67, 0.015]])


def test_a_workbook_and_named_columns_give_the_frames_value(members, forecast, tmp_path):
    expected = jm.value(members, forecast, 0.03)
    coded = members.assign(sex=members.sex.map({"male": 2, "female": 1}))
    with pd.ExcelWriter(tmp_path / "members.xlsx") as book:
        pd.DataFrame({"note": ["Made up"]}).to_excel(book, sheet_name="Notes")
        coded.rename(columns={"amount": "OP"}).to_excel(book, sheet_name="All", index=False)
    read = jm.read_members(tmp_path / "members.xlsx", columns={"amount": "OP"}, male_code="2")
    pd.testing.assert_frame_equal(jm.value(read, forecast, 0.03), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("age", 59.875, "outside 60-110"),
        ("age", 113.625, "outside 60-110"),
        ("age", np.nan, "age is missing"),
        ("amount", -987.25, "missing or negative"),
        ("amount", "SECRET", "not a number"),
        ("sex", "SECRET", "sex is missing or unclear"),
        ("sex", None, "sex is missing or unclear"),
        ("sex", "unisex", "not among the series"),
        ("population", "SECRET", "not among the series"),
        ("start_age", 2031, "start age"),
        ("escalation", 2.125, "yearly rate"),
    ],
)
def test_a_bad_row_is_named_and_not_shown(forecast, tmp_path, column, cell, message):
    good = GOOD | {"population": forecast.data.series[0][0]}
    frame = pd.DataFrame([good, good, good | {column: cell}, good])
    frame.to_csv(tmp_path / "members.csv", index=False)
    for source, place in ((frame, "row 2"), (tmp_path / "members.csv", "line 4")):
        with pytest.raises(jm.DataError, match=f"{place}.*{message}") as caught:
            jm.value(source, forecast, 0.03)
        assert str(cell) not in "".join(traceback.format_exception(caught.value, limit=0))


def test_a_file_with_no_header_shows_no_member(tmp_path):
    (tmp_path / "members.csv").write_text("SECRET,F,70,100\nSECRET,M,71,200\n")
    with pytest.raises(jm.DataError, match="no header with the columns sex, amount") as caught:
        jm.read_members(tmp_path / "members.csv")
    assert "SECRET" not in str(caught.value)


def test_doubtful_columns_are_reported(small, forecast):
    frame = pd.DataFrame([GOOD])
    with pytest.warns(jm.DataWarning, match="'escalaton' play no part"):
        jm.value(frame.rename(columns={"escalation": "escalaton"}), forecast, 0.03)
    with pytest.raises(jm.DataError, match="no columns for amount"):
        jm.value(frame.rename(columns={"amount": "monthly pension"}), forecast, 0.03)
    with pytest.raises(jm.DataError, match="no rows"):
        jm.value(frame[:0], forecast, 0.03)
    with pytest.raises(jm.DataError, match="needs a column `population`"):
        jm.value(frame, jm.fit(jm.LeeCarter(), small).forecast(60), 0.03)
