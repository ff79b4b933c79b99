import warnings

import pytest

import jaxmort as jm


@pytest.fixture(scope="session")
def fitted(small):
    return jm.fit(jm.LeeCarter(), small)


@pytest.fixture(scope="session")
def paths(fitted):
    return fitted.simulate(10, paths=100)


@pytest.fixture(scope="session")
def troubled(small):
    """A fit and paths in which only the last series, whose name is hostile, has no deaths."""
    frame = small.to_frame()
    last = (frame["population"] == "synthetic-2") & (frame["sex"] == "male")
    frame.loc[last, ["population", "deaths"]] = "z</script><img src=x onerror=alert(1)>", 0.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        fit = jm.fit(jm.LeeCarter(), jm.MortalityData.from_frame(frame))
        return fit, fit.simulate(10, paths=100)


@pytest.fixture(scope="session")
def renamed(small):
    """renamed("a", "b") is `small` with those names for its two populations."""

    def rename(first, second):
        frame = small.to_frame()
        names = frame["population"].map({"synthetic-1": first, "synthetic-2": second})
        return jm.MortalityData.from_frame(frame.assign(population=names))

    return rename
