"""`decompose`, against DemoDecomp and LEdecomp, and through identities."""

import numpy as np
import pytest

import jaxmort as jm
from jaxmort.kernels.life_tables import Intervals

GROUPS = [0, 1, 15, 40, 65, 80]


@pytest.fixture(scope="module")
def france(hmd):
    data = hmd("FRATNP").select(sex="female", years=[1970, 2019]).group_ages(range(101))
    return [rows for _, rows in data.life_table().groupby("year")]


@pytest.fixture(scope="module")
def sexes():
    return [rows for _, rows in jm.synthetic(1).select(years=2000).life_table().groupby("sex")]


def grouped(parts):
    return np.add.reduceat(np.asarray(parts), GROUPS)


def horiuchi(first, second, steps):
    """Central differences at the midpoints of a straight path, as DemoDecomp takes them."""
    step = (second.mx.to_numpy() - first.mx.to_numpy()) / steps
    points = first.mx.to_numpy()[:, None, None] + step[:, None, None] * (np.arange(steps) + 0.5)
    up, down = (
        Intervals(
            points + side * np.diag(step)[:, :, None], tuple(first.age), 0.0
        ).remaining_years()
        for side in (0.5, -0.5)
    )
    return (up[0] - down[0]).sum(1)


def test_it_matches_the_r_packages(france, reference):
    figures = reference("r-packages.json")["cases"]["decomposition"]["figures"]
    expected = {name: list(f.values()) for name, f in figures.items() if isinstance(f, dict)}
    forth, back = jm.decompose(*france).value, jm.decompose(*france[::-1]).value
    assert grouped(forth) == pytest.approx(expected["arriaga"], abs=1e-7)
    assert grouped((forth - back) / 2) == pytest.approx(expected["arriaga_symmetric"], abs=1e-7)
    # The package's 20 steps miss the whole gap by 0.0009; their error falls as the square.
    coarse, fine = (horiuchi(*france, steps) for steps in (20, 200))
    assert grouped(coarse) == pytest.approx(expected["horiuchi_20"], abs=1e-7)
    found = jm.decompose(*france, "continuous").value
    np.testing.assert_allclose(found, (100 * fine - coarse) / 99, atol=1e-7)


@pytest.mark.parametrize("method", ["arriaga", "continuous"])
def test_the_parts_sum_to_the_gap_between_any_two_ages(sexes, method):
    for ages in ("age >= 0", "65 <= age <= 90"):
        women, men = (table.query(ages) for table in sexes)
        parts = jm.decompose(women, men.iloc[::-1], method)
        assert parts.age.tolist() == women.age.tolist()
        assert parts.value.sum() == pytest.approx(men.ex.iloc[0] - women.ex.iloc[0], abs=1e-9)


def test_the_figure_has_a_bar_for_each_age(sexes):
    parts = jm.decompose(*sexes)
    (panel,) = jm.plot.decomposition(parts).axes
    assert sum(bar.get_height() for bar in panel.patches) == pytest.approx(parts.value.sum())
    with pytest.raises(jm.DataError, match=r"jm\.decompose"):
        jm.plot.decomposition(sexes[0])


def test_what_is_not_two_like_tables_is_refused(sexes, small):
    women, men = sexes
    for other, message in (
        (small.life_table(), "more than one life table"),
        (men.query("year == 1"), "no life table"),
        (men.query("age > 0"), "only one has 0"),
        (small.rates(), "rows of life_table"),
        (men.assign(ex=men.ex.where(men.age != 7)), "at ages 7"),
    ):
        with pytest.raises(jm.DataError, match=message):
            jm.decompose(women, other)
    with pytest.raises(jm.DataError, match="arriaga"):
        jm.decompose(women, men.assign(ex=men.ex + 1), "continuous")
