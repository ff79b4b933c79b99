import pytest

import jaxmort as jm


@pytest.fixture(scope="session")
def fitted(small):
    return jm.fit(jm.LeeCarter(), small)


@pytest.fixture(scope="session")
def paths(fitted):
    return fitted.simulate(10, paths=100)


@pytest.fixture(scope="session")
def renamed(small):
    """renamed("a", "b") is `small` with those names for its two populations."""

    def rename(first, second):
        frame = small.to_frame()
        names = frame["population"].map({"synthetic-1": first, "synthetic-2": second})
        return jm.MortalityData.from_frame(frame.assign(population=names))

    return rename
