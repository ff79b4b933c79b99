"""One way in for the command line: an HMD download or a user's own table."""

import os
from pathlib import Path
from typing import Any

from jaxmort.data.hmd import read_hmd
from jaxmort.data.mortality import MortalityData
from jaxmort.data.selection import Names
from jaxmort.data.table.read import read_table


def read_source(
    path: str | os.PathLike[str],
    exposures: str | os.PathLike[str] | None = None,
    populations: Names = None,
    sex: Names = None,
    **table_options: Any,
) -> MortalityData:
    """`table_options` are those of `read_table`; any that is None counts as not given."""
    options = {name: value for name, value in table_options.items() if value not in (None, {})}
    if Path(path).is_dir() or Path(path).suffix == ".zip":
        return read_hmd(path, populations, sex)
    return read_table(path, exposures, populations=populations, sex=sex, **options)
