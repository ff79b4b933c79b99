"""Small made-up data, and writers of it in HMD's layouts."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm

AGES = [*map(str, range(110)), "110+"]
YEARS = {"AAA": range(2000, 2004), "BBB_N": range(1998, 2003)}
SUBJECTS = {"Deaths": "Deaths", "Exposures": "Exposure to risk"}


class FakeHmd:
    """Each value encodes its population, sex, age and year, so none can be misplaced unseen."""

    def value(self, kind, code, sex, age, year):
        deaths = 1000 * (code != "AAA") + 500 * (sex == "male") + age + (year - 1990) / 100
        return deaths + (20_000 if kind == "Exposures" else 0)

    def rows(self, kind, code):
        for year in YEARS[code]:
            for age, label in enumerate(AGES):
                female, male = (self.value(kind, code, s, age, year) for s in ("female", "male"))
                yield f"  {year}{label:>13}{female:20.2f}{male:16.2f}{female + male:16.2f}\n"

    def text(self, kind, code=None):
        title = f"Land of {code}, {SUBJECTS[kind]} (period 1x1), \tLast modified: 1 May 2020\n\n"
        header = "  Year          Age             Female            Male           Total\n"
        if code:
            return title + header + "".join(self.rows(kind, code))
        body = (f"{code:<8}{row}" for code in YEARS for row in self.rows(kind, code))
        return title + "PopName " + header + "".join(body)

    def files(self, layout="country"):
        if layout == "pooled":
            return {f"{k.lower()}/{k}_1x1/{k}_1x1.txt": self.text(k) for k in SUBJECTS}
        pattern = {"country": "{c}/STATS/{k}_1x1.txt", "statistic": "{k}_1x1/{c}.{k}_1x1.txt"}
        return {pattern[layout].format(c=c, k=k): self.text(k, c) for k in SUBJECTS for c in YEARS}

    def check(self, data, codes=tuple(YEARS)):
        assert data.series == tuple((code, sex) for code in codes for sex in ("female", "male"))
        assert "0-110+" in repr(data)
        for (code, sex), own in data.to_frame().groupby(["population", "sex"]):
            assert len(own) == len(AGES) * len(YEARS[code])
            for kind, column in (("Deaths", "deaths"), ("Exposures", "exposure")):
                expected = self.value(kind, code, sex, own.age, own.year)
                np.testing.assert_allclose(own[column], expected, rtol=1e-13)


@pytest.fixture(scope="session")
def fake():
    return FakeHmd()


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, or a mapping of them to a folder or a zip."""

    def write(content, name="table.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if not isinstance(content, dict):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        elif name.endswith(".zip"):
            with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
                for member, own in content.items():
                    archive.writestr(member, own)
        else:
            for member, own in content.items():
                write(own, f"{name}/{member}")
        return path

    return write


@pytest.fixture
def tidy():
    """Two sexes, four ages and three years, with no two values alike."""
    keys = [["female", "male"], [2000, 2001, 2002], [60, 61, 62, 63]]
    frame = pd.MultiIndex.from_product(keys, names=["sex", "year", "age"]).to_frame(index=False)
    return frame.assign(deaths=990.0 + 3 * frame.index, exposure=101_000.25 + 7 * frame.index)


@pytest.fixture(scope="session")
def same():
    """Assert that data equal other data, or what `from_frame` makes of a frame."""

    def check(data, expected, rtol=1e-13):
        if isinstance(expected, pd.DataFrame):
            expected = jm.MortalityData.from_frame(expected)
        assert data._ages == expected._ages
        pd.testing.assert_frame_equal(data.to_frame(), expected.to_frame(), rtol=rtol, atol=0)

    return check
