import numpy as np
import pandas as pd
import pytest

import jaxmort as jm


@pytest.fixture(scope="session")
def couple(small):
    """Both sexes of one population."""
    return small.select(small.series[0][0])


@pytest.fixture(scope="session")
def couple_fit(couple):
    return jm.fit(jm.LeeCarter(), couple)


@pytest.fixture(scope="session")
def members():
    generator = np.random.default_rng(0)
    age = np.append(generator.uniform(60, 104, 21), [60, 75, 110])
    return pd.DataFrame(
        {
            "sex": generator.choice(["female", "male"], len(age)),
            "age": age,
            "amount": generator.lognormal(9, 1, len(age)),
            "start_age": generator.choice([np.nan, 67, 72.5, 80], len(age)),
            "escalation": generator.choice([np.nan, 0.02, 0.035, -0.01], len(age)),
        }
    )
