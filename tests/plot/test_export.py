import csv
import os

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.export.files import safe_names

LABELS = ["=1+1", "+1", "-x", "@SUM(A1)", " =A1", "#N/A", "a\r=b", 'say "hi", twice', "Åland"]


def read(path):
    """With Python's own float, which reads every digit."""
    exact = ["value", *map(str, range(2020, 2030))]
    return pd.read_csv(path, converters=dict.fromkeys(exact, float))


def test_a_forecast_gives_its_tables_with_every_digit(fitted, tmp_path):
    forecast = fitted.forecast(10)
    written = jm.plot.export(forecast, tmp_path / "new")
    names = ["rates", "death_probabilities", "life_expectancy", "life_table"]
    assert [path.stem for path in written] == names
    pd.testing.assert_frame_equal(read(written[0]), forecast.rates(), check_exact=True)
    assert set(read(written[2])["from_age"]) == {60}
    jm.plot.export(forecast, tmp_path / "all.xlsx")
    sheets = pd.read_excel(tmp_path / "all.xlsx", sheet_name=None)
    assert list(sheets) == names
    pd.testing.assert_frame_equal(sheets["rates"], forecast.rates(), rtol=1e-14, atol=0)


def test_wide_tables_lose_nothing(paths, tmp_path):
    rates = paths.rates()
    (path,) = jm.plot.export(rates, tmp_path / "wide.csv", wide=True)
    wide = read(path).set_index(["quantity", "population", "sex", "age"]).sort_index()
    assert list(wide) == [str(year) for year in range(2020, 2030)]
    for name in ("value", "lower", "median", "upper"):
        np.testing.assert_array_equal(wide.loc[name].to_numpy().ravel(), rates[name])


def test_labels_are_never_formulas(tmp_path):
    table = pd.DataFrame({"population": LABELS, "=head": -1.5})
    jm.plot.export(table, tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(newline="", encoding="utf-8-sig") as file:
        header, *rows = csv.reader(file)
    assert header == ["population", "'=head"]
    assert [row[0] for row in rows] == [f"'{label}" for label in LABELS[:5]] + LABELS[5:]
    assert {row[1] for row in rows} == {"-1.5"}
    assert table["population"].tolist() == LABELS

    jm.plot.export(table.replace({"a\r=b": "bell\a"}), tmp_path / "t.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert {cell.data_type for cell in (*sheet["A"], sheet["B1"])} == {"s"}
    assert [cell.value for cell in sheet["A"][1:8]] == [*LABELS[:6], "bell\ufffd"]
    assert sheet["B2"].value == -1.5


def test_each_series_gets_its_own_file_and_sheet(tmp_path):
    labels = ["a/b", "a\\b", "A:B", "../../up", "x" * 300 + "1" + "x" * 300, "x" * 601]
    table = pd.DataFrame({"population": labels, "sex": "male", "value": range(len(labels))})
    written = jm.plot.export(table, tmp_path / "out", by_series=True)
    assert sorted(written) == sorted(tmp_path.rglob("*.csv"))
    assert {path.parent for path in written} == {tmp_path / "out"}
    assert [read(path)["population"].item() for path in written] == labels
    jm.plot.export(table, tmp_path / "t.xlsx", by_series=True)
    sheets = pd.read_excel(tmp_path / "t.xlsx", sheet_name=None)
    assert [sheet["population"].item() for sheet in sheets.values()] == labels
    assert max(map(len, sheets)) <= 31


def test_names_never_collide():
    random = np.random.default_rng(0)
    pieces = ["a", "A", "-2", "/", ".", " ", "é", "e\u0301", "con", "x" * 20]
    names = safe_names(("".join(random.choice(pieces, n % 4)) for n in range(500)), 31)
    assert len({name.casefold() for name in names}) == 500
    assert all(0 < len(name) <= 31 and not set(name) & set("/. ") for name in names)
    assert "con" not in names


def test_nothing_is_written_if_anything_would_be_overwritten(tmp_path):
    tables = {"a": pd.DataFrame({"x": [1]}), "b": pd.DataFrame({"x": [2]})}
    (tmp_path / "b.csv").write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        jm.plot.export(tables, tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    jm.plot.export(tables, tmp_path, overwrite=True)
    assert read(tmp_path / "b.csv")["x"].item() == 2


def test_what_does_not_fit_is_refused(tmp_path):
    one = pd.DataFrame({"x": [1]})
    with pytest.raises(ValueError, match="holds one table"):
        jm.plot.export({"a": one, "b": one}, tmp_path / "t.csv")
    with pytest.raises(ValueError, match="a sheet holds 1,048,575"):
        jm.plot.export(pd.DataFrame({"x": np.zeros(2**20)}), tmp_path / "t.xlsx")
    assert not list(tmp_path.iterdir())


def test_csv_files_are_those_that_pandas_would_write(tmp_path):
    table = pd.DataFrame(
        {
            "text": ["a,b", None, 'say "hi"', "two\nlines"],
            "kind": pd.Categorical(["x", "y", None, "x"]),
            "whole": [1, -2, 3, 2**60],
            "some": pd.array([1, None, 3, 4], "Int64"),
            "flag": [True, False, True, True],
            "value": [0.1 + 0.2, np.nan, -np.inf, 1e-300],
            "day": pd.to_datetime(["2020-01-01", None, "2020-01-03", "2020-01-04"]),
        }
    )
    for number, part in enumerate([table, table[["value"]], table[:0]]):
        (path,) = jm.plot.export(part, tmp_path / f"{number}.csv")
        assert path.read_bytes() == part.to_csv(index=False, lineterminator="\r\n").encode()


def test_a_generational_table_has_a_column_for_each_year_of_birth(fitted, tmp_path):
    table = fitted.forecast(60).generational_table([1950, 1960])
    (path,) = jm.plot.export(table, tmp_path / "wide.csv", wide=True)
    wide = pd.read_csv(path, float_precision="round_trip")
    assert list(wide) == ["population", "sex", "quantity", "age", "1950", "1960"]
    np.testing.assert_array_equal(
        wide.query("quantity == 'qx'")["1960"], table.query("born == 1960").qx
    )


def test_only_text_beyond_ascii_gets_the_mark_that_excel_needs(tmp_path):
    table = pd.DataFrame({"population": "Türkiye", "year": 2000, "age": [60, 61], "rate": 0.01})
    (marked,) = jm.plot.export(table, tmp_path / "a.csv")
    (plain,) = jm.plot.export(table.assign(population="Chile"), tmp_path / "b.csv")
    assert marked.read_bytes().startswith(b"\xef\xbb\xbfpopulation")
    assert plain.read_bytes().startswith(b"population")
    assert jm.read_table(marked).series == (("Türkiye", "total"),)
    pd.testing.assert_frame_equal(pd.read_csv(marked), table)


def test_bands_and_other_objects_go_to_a_workbook_as_text(tmp_path):
    table = pd.DataFrame({"band": pd.cut([65, 75], [60, 70, 80]), "value": np.float32([1, np.inf])})
    table["period"] = pd.period_range("2020", periods=2, freq="Y")
    table["when"] = pd.date_range("2020", periods=2, tz="UTC")
    jm.plot.export(table, tmp_path / "t.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "t.xlsx").active.values)
    assert [row[:3] for row in rows[1:]] == [("(60, 70]", 1, "2020"), ("(70, 80]", "inf", "2021")]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such rights")
@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
def test_a_private_file_stays_private(tmp_path, name):
    (tmp_path / name).touch(0o600)
    jm.plot.export(pd.DataFrame({"a": [1]}), tmp_path / name, overwrite=True)
    assert (tmp_path / name).stat().st_mode & 0o777 == 0o600
