import numpy as np
import pandas as pd
import pytest

from jaxmort.runtime.csv_writing import write_csv

pytestmark = pytest.mark.by_libraries


def test_every_number_reads_back_to_the_bit(tmp_path):
    generator = np.random.default_rng(0)
    numbers = generator.normal(size=(400, 3)) * 10.0 ** generator.integers(-300, 300, (400, 3))
    numbers[:200] = generator.uniform(size=(200, 3)) * 10.0 ** generator.integers(-8, 8, (200, 3))
    numbers[:4] = [[np.nan] * 3, [np.inf, np.nan, 1], [0, -np.inf, 5e-324], [2, 1e16, np.nan]]
    table = pd.DataFrame(numbers, columns=["a", "b", "c"])
    table.insert(2, "name", np.resize(["null and void", "],[", 'a "b"'], len(table)))
    write_csv(table, tmp_path / "t.csv")
    back = pd.read_csv(tmp_path / "t.csv", float_precision="round_trip")
    pd.testing.assert_frame_equal(back, table, check_exact=True)


def test_a_lone_column_keeps_its_missing_values(tmp_path):
    write_csv(pd.DataFrame({"value": [np.nan, 0.5]}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_bytes() == b'value\r\n""\r\n0.5\r\n'
