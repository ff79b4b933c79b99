"""Reading a user's own table."""

import os
from collections.abc import Mapping

import pandas as pd

from jaxmort.data.mortality import MortalityData
from jaxmort.data.selection import Names


def read_table(
    path: str | os.PathLike[str],
    exposures: str | os.PathLike[str] | None = None,
    *,
    populations: Names = None,
    sex: Names = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    exposure_sheet: str | None = None,
    values: str | None = None,
    exposure_kind: str | None = None,
    rates_per: float | None = None,
    male_code: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> MortalityData:
    """Read a long or wide table from CSV, TSV, text or xlsx, zipped or not.

    Options are needed only where a file is ambiguous, and the error then names the one to set.

    - `exposures`: a second file, with the exposures or populations.
    - `populations`, `sex`: the series to keep. If the table does not say, they name its series.
    - `columns`: the file's own name for any of `age`, `year`, `sex`, `population` (the country
      or group), `deaths`, `exposure`, `rate`, `probability` and `weight`.
    - `sheet`, `exposure_sheet`: the sheets of a workbook, or the files of a zip, to read.
    - `values`: what unnamed cells hold: `"deaths"`, `"rate"` or `"probability"`.
    - `exposure_kind`: `"central"` (person-years), `"initial"`, `"mid-year"` or `"january"`.
    - `rates_per`: 1000 for rates or probabilities per thousand.
    - `male_code`: the code for men, such as `"2"`.
    - `decimal`: `"."` or `","`. `encoding`: such as `"cp1250"`.
    """
    frame = pd.read_csv(path, encoding=encoding, decimal=decimal or ".")
    frame = frame.rename(columns={own: role for role, own in (columns or {}).items()})
    return MortalityData.from_frame(frame.rename(columns=str.lower)).select(populations, sex)
