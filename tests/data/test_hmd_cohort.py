import numpy as np
import pytest

import jaxmort as jm
from jaxmort.data.hmd.cohort import COHORT_RATES, LEXIS

AGES, YEARS = ["0", "1", "2", "3+"], range(1919, 1923)


def text(header, rows):
    """Each row ends in the female value; males have twice as much."""
    lines = [" ".join(map(str, [*row, 2 * row[-1], 3 * row[-1]])) for row in rows]
    return f"Somewhere\n\n  {header} Female Male Total\n" + "\n".join(lines) + "\n"


def lower(year, age):
    return 10 * (year - 1900) + age


def january(label, age):
    return 10 * int(label[:4]) + age + 500 * label.endswith("+")


def download():
    cells = [(year, age, label) for year in YEARS for age, label in enumerate(AGES)]
    triangles = []
    for year, age, label in cells:
        own = [(year - age, lower(year, age)), (year - age - 1, 7)]
        triangles += [(year, label, *row) for row in ([(".", 9)] if age == 3 else own)]
    januaries = ["1919", "1920", "1921-", "1921+", "1922", "1923"]
    return {
        "Deaths_1x1": text("Year Age", [(y, label, lower(y, a) + 7) for y, a, label in cells]),
        "Exposures_1x1": text("Year Age", [(y, label, 20_000) for y, _, label in cells]),
        "Deaths_lexis": text("Year Age Cohort", triangles),
        "Population": text(
            "Year Age",
            [(y, label, january(y, a)) for y in januaries for a, label in enumerate(AGES)],
        ),
        "cMx_1x1": text("Year Age", [(y, label, (y - 1900) / 8 + a) for y, a, label in cells]),
    }


@pytest.fixture
def read(save):
    return lambda files: jm.read_hmd(save({f"X/{k}.txt": v for k, v in files.items()}, "hmd"))


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_values_stand_in_the_year_in_which_they_were_known(read, line_end):
    female, male = read({k: v.replace("\n", line_end) for k, v in download().items()})._series
    below, above, before, after = (female.extras[name] for name in LEXIS)
    np.testing.assert_array_equal(below[:3], [[lower(y, a) for y in YEARS] for a in range(3)])
    assert (above[:3] == 7).all() and np.isnan(below[3]).all()
    np.testing.assert_array_equal(before[1], [19191, 19201, 19211, 19221])
    np.testing.assert_array_equal(after[1], [19191, 19201, 19711, 19221])
    np.testing.assert_array_equal(male.extras[LEXIS[3]], 2 * after)
    # Those born in 1919 finish age 1 in 1921.
    np.testing.assert_array_equal(female.extras[COHORT_RATES][1], [np.nan, np.nan, 3.375, 3.5])


def test_select_cuts_them(read):
    cut = read(download()).select(ages=range(2), years=range(1919, 1921))._series[0]
    assert {cut.extras[name].shape for name in (*LEXIS, COHORT_RATES)} == {(2, 2)}


def test_triangles_without_populations_are_reported(read):
    files = download()
    del files["Population"]
    with pytest.warns(jm.DataWarning, match="Population.txt is missing"):
        assert LEXIS[0] not in read(files)._series[0].extras


def without(content, start):
    return "".join(line for line in content.splitlines(True) if not line.startswith(start))


@pytest.mark.parametrize(
    ("kind", "damage", "message"),
    [
        ("Deaths_lexis", lambda s: s.replace("1920 1 1918", "1920 1 1917"), "line 14: .* 1917"),
        ("Deaths_lexis", lambda s: s.replace("1920 1 1918", "1920 1 1919"), "appears again"),
        ("Deaths_lexis", lambda s: without(s, "1920 1 1918"), "1920 ends with a row missing"),
        ("Deaths_lexis", lambda s: s.replace(" 7 14 21", " 70 140 210"), "does not add up"),
        ("Deaths_lexis", lambda s: s.replace(" 7 14 21", " -7 14 7", 1), "negative"),
        ("Deaths_lexis", lambda s: download()["Deaths_1x1"], "no column Cohort"),
        ("Population", lambda s: without(s, "1921+"), r"1921- but none for 1921\+"),
        ("Population", lambda s: s.replace("1921+ 2", "1921x 2"), "line 18"),
        ("cMx_1x1", lambda s: without(s, "1920 1"), "1920 ends with a row missing for age 1"),
    ],
)
def test_damage_is_named(read, kind, damage, message):
    files = download()
    files[kind] = damage(files[kind])
    with pytest.raises(jm.DataError, match=f"{kind}.*{message}"):
        read(files)
