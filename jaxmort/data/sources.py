"""One way in for the command line: an HMD download or a user's own table."""

import contextlib
import os
from pathlib import Path
from typing import Any

from jaxmort.data.files import is_zip, read_start
from jaxmort.data.hmd.layout import file_kind, find_files
from jaxmort.data.hmd.read import read_hmd
from jaxmort.data.mortality import MortalityData
from jaxmort.data.selection import Names
from jaxmort.data.table.options import YEAR_OPTION
from jaxmort.errors import DataError, Message, Remedy

_HMD_OPTIONS = {"files", "decimal"}


def read_source(
    path: str | os.PathLike[str],
    exposures: str | os.PathLike[str] | None = None,
    populations: Names = None,
    sex: Names = None,
    **table_options: Any,
) -> MortalityData:
    """The options are those of `read_table` and `read_hmd`; None counts as not given."""
    given: dict[str, Any] = {"exposures": exposures} | table_options
    options = {name: value for name, value in given.items() if value not in (None, {})}
    for_tables = [_option(name) for name in options if name not in _HMD_OPTIONS]
    if Path(path).is_dir() and for_tables:
        raise DataError(
            f"{path} is a folder, which is read as an HMD download, and "
            + Message(
                for_tables[0], " applies only to tables. Leave it out, or give the table's file."
            )
        )
    if not for_tables and _is_hmd(Path(path)):
        return read_hmd(path, populations, sex, **options)
    if "files" in options:
        raise DataError(
            Message(Remedy("files"), f" chooses among HMD's files, and {path} is read as a table.")
        )
    from jaxmort.data.table.read import read_table  # an HMD run does not wait for this

    return read_table(path, populations=populations, sex=sex, **options)


def _option(name: str) -> Remedy:
    return YEAR_OPTION if name == "year" else Remedy(name)


def _is_hmd(path: Path) -> bool:
    """Anyone may call a file population.csv, so only names such as Deaths_1x1 count."""
    if path.is_dir() or "x1" in (file_kind(path.name) or ""):
        return True
    if not path.is_file() or not is_zip(read_start(path)):
        return False
    with contextlib.ExitStack() as archives:
        return any("x1" in file.kind for file in find_files(path, archives))
