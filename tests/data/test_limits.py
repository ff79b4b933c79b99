import gzip
import tracemalloc

import openpyxl
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.data import limits


def test_a_file_past_the_limit_is_not_opened(tmp_path):
    path = tmp_path / "Mx_1x1.txt"
    with path.open("wb") as file:
        file.truncate(limits.MOST_BYTES + 1)
    for read in (jm.read_table, jm.read_hmd):
        with pytest.raises(jm.DataError, match="limit of 1,000 MB"):
            read(path)


def test_unzipped_size(save, monkeypatch, tmp_path):
    text = "0" * 300_000
    pd.DataFrame({"age": range(5000)}).to_excel(tmp_path / "a.xlsx")
    monkeypatch.setattr(limits, "MOST_BYTES", 200_000)
    packed = save({"A/Mx_1x1.txt": text}, "a.zip")
    halves = save({"a.csv": text[::2], "b.csv": text[::2]}, "b.zip")
    for path in (packed, halves, save(gzip.compress(text.encode()), "a.gz"), tmp_path / "a.xlsx"):
        with pytest.raises(jm.DataError, match="unzipped, is larger"):
            jm.read_table(path)
    with pytest.raises(jm.DataError, match="unzipped, is larger"):
        jm.read_hmd(packed)


def test_too_many_files(fake, save, monkeypatch):
    monkeypatch.setattr(limits, "MOST_FILES", 3)
    for name in ("hmd", "hmd.zip"):
        with pytest.raises(jm.DataError, match="limit of 3 files"):
            jm.read_hmd(save(fake.files(), name))


def test_a_sparse_table_is_refused_before_its_grids_are_made(save):
    rows = [(n, n % 100, year, 0.1) for n in range(2000) for year in (1100, 2000)]
    frame = pd.DataFrame(rows, columns=["population", "age", "year", "rate"])
    path = save(frame.to_csv(index=False))
    tracemalloc.start()
    try:
        for read in (lambda: jm.read_table(path), lambda: jm.MortalityData.from_frame(frame)):
            with pytest.raises(jm.DataError, match="2,000 series with 180,200,000 cells"):
                read()
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()
    with pytest.raises(jm.DataError, match="limit"):
        jm.synthetic(100_000)


def test_a_stray_cell_far_out_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["age", "year", "rate"])
    book.active["XFD100000"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(jm.DataError, match="Clear stray cells"):
        jm.read_table(tmp_path / "a.xlsx")
