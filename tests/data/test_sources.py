import pytest

import jaxmort as jm
from jaxmort.data.sources import read_source


def test_downloads_are_told_from_tables(fake, save, tidy, same):
    folder = save(fake.files(), "hmd")
    fake.check(read_source(folder, sheet=None, columns={}))
    fake.check(read_source(save(fake.files("pooled"), "hmd.zip"), populations=["AAA"]), ["AAA"])
    fake.check(read_source(folder / "AAA/STATS/Deaths_1x1.txt"), ["AAA"])
    own = {
        "deaths.csv": tidy.drop(columns="exposure").to_csv(index=False),
        "population.csv": tidy.drop(columns="deaths").to_csv(index=False),
    }
    same(read_source(save(own, "own.zip")), tidy)
    same(read_source(*(save(text, name) for name, text in own.items())), tidy)


def test_options_for_the_other_reader_are_refused(fake, save, tidy):
    with pytest.raises(jm.DataError, match="sheet= applies only to tables"):
        read_source(save(fake.files(), "hmd"), sheet="a")
    with pytest.raises(jm.DataError, match="files= chooses"):
        read_source(save(tidy.to_csv()), files="5x1")
