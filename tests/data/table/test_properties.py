"""Seeded property tests: any mix of ordinary forms is read rightly, and damage never crashes."""

import contextlib
import csv
import io

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import jaxmort as jm

seeded = settings(
    max_examples=150,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
AGES = [
    (["60", "61", "62"], [60, 61, 62]),
    (["Less than 1 year", "1 to 4", "5 years and over"], [0, 1, 5]),
    (["80-84", "85-89", "90+"], [80, 85, 90]),
]
styles = st.fixed_dictionaries(
    {
        "separator": st.sampled_from(",;\t|"),
        "marks": st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), ("\xa0", ",")]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "line_end": st.sampled_from(["\n", "\r\n", "\r"]),
        "missing": st.sampled_from([".", ":", "NA", ""]),
        "across": st.sampled_from([None, "age", "year"]),
        "case": st.sampled_from([str.lower, str.upper, str.title]),
        "once": st.booleans(),
        "notes": st.booleans(),
    }
)


def written(cells, ages, years, name, style):
    marks = str.maketrans(dict(zip(",.", style["marks"], strict=True)))
    shown = [
        [style["missing"] if np.isnan(x) else f"{x:,.2f}".translate(marks) for x in row]
        for row in cells
    ]
    if style["across"] == "year":
        rows = [["age", *years], *([age, *row] for age, row in zip(ages, shown, strict=True))]
    elif style["across"] == "age":
        rows = [["year", *ages], *zip(years, *shown, strict=True)]
    else:
        rows = [["year", "age", name]]
        for t, year in enumerate(years):
            rows += [["" if x and style["once"] else year, ages[x], shown[x][t]] for x in range(3)]
    rows[0] = [style["case"](str(cell)) for cell in rows[0]]
    if style["notes"]:
        rows = [["Table 2; Côte, all causes"], [], *rows, [], ["Source: office", "2020"]]
    text = io.StringIO()
    csv.writer(text, delimiter=style["separator"], lineterminator=style["line_end"]).writerows(rows)
    return text.getvalue().encode(style["encoding"])


@seeded
@given(
    styles,
    styles,
    st.sampled_from(AGES),
    st.sets(st.integers(2000, 2015), min_size=3),
    st.integers(0, 99),
)
def test_any_mix_of_forms_gives_the_values_that_were_written(save, one, other, ages, years, seed):
    random, years = np.random.default_rng(seed), sorted(years)
    deaths = np.round(10 ** random.uniform(-3, 4, (3, len(years))), 2)
    exposures = np.round(10 ** random.uniform(4, 8, deaths.shape), 2)
    deaths[random.integers(3), random.integers(len(years))] = np.nan
    frame = jm.read_table(
        save(written(deaths, ages[0], years, "deaths", one), "1.csv"),
        save(written(exposures, ages[0], years, "exposure", other), "2.csv"),
    ).to_frame()
    np.testing.assert_array_equal(frame.age, np.repeat(ages[1], len(years)))
    np.testing.assert_array_equal(frame.year, years * 3)
    np.testing.assert_array_equal(frame.deaths, deaths.ravel())
    np.testing.assert_array_equal(frame.exposure, exposures.ravel())


pieces = st.sampled_from(
    [*(bytes([b]) for b in b'\n\r\t ,;."-+09a\xff'), b"", b"Total", b"age", b"1e999"]
)
edits = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 40), pieces), min_size=1, max_size=4)


def damaged(content, changes):
    for share, length, piece in changes:
        start = int(share * len(content))
        content = content[:start] + piece + content[start + length :]
    return content


@seeded
@given(styles, edits)
def test_a_damaged_table_gives_data_or_a_data_error(save, style, changes):
    content = written(np.full((3, 3), 0.25), AGES[1][0], [2000, 2001, 2002], "rate", style)
    with contextlib.suppress(jm.DataError):
        frame = jm.read_table(save(damaged(content, changes)), values="rate").to_frame()
        assert (frame.rate[frame.weight > 0] >= 0).all()


@pytest.mark.parametrize("layout", ["statistic", "pooled"])
@settings(seeded, max_examples=60)
@given(share=st.floats(0, 1, exclude_max=True))
def test_an_hmd_file_cut_anywhere_is_refused(fake, save, layout, share):
    files = fake.files(layout)
    name = next(iter(files))
    files[name] = files[name][: int(share * (len(files[name]) - 1))]
    with pytest.raises(jm.DataError, match="Deaths_1x1"):
        jm.read_hmd(save(files, "hmd"))


@pytest.mark.parametrize("layout", ["statistic", "pooled"])
@settings(seeded, max_examples=60)
@given(changes=edits)
def test_a_damaged_hmd_file_gives_every_cell_or_a_data_error(fake, save, layout, changes):
    files = fake.files(layout)
    name = next(iter(files))
    files[name] = damaged(files[name].encode(), changes)
    with contextlib.suppress(jm.DataError):
        assert len(jm.read_hmd(save(files, "hmd")).to_frame()) == 2 * 111 * 9
