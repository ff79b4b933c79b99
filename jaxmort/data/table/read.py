"""Reading a user's own table."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from jaxmort.data.files import read_file
from jaxmort.data.mortality import MortalityData, assemble
from jaxmort.data.notices import each_notice_once, notice
from jaxmort.data.selection import Names, chosen_names, name_list
from jaxmort.data.series import SEXES, Series
from jaxmort.data.table.gather import gather
from jaxmort.data.table.measures import to_series
from jaxmort.data.table.names import words
from jaxmort.data.table.options import Options
from jaxmort.data.table.parts import Part, find_parts, named_part
from jaxmort.data.table.records import Block
from jaxmort.data.table.rows import Coded
from jaxmort.errors import DataError, listing
from jaxmort.measures.ages import Ages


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
    dash: str | None = None,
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
    - `decimal`: `"."` or `","`. `dash`: `"missing"` or `"zero"`. `encoding`: such as `"cp1250"`.
    """
    options = Options(
        dict(columns or {}), values, exposure_kind, rates_per, male_code, decimal, dash, encoding
    )
    with each_notice_once():
        second = None if exposures is None else Path(exposures)
        blocks = _read_blocks(Path(path), second, sheet, exposure_sheet, options)
        blocks = _chosen(blocks, "population", populations, "population")
        blocks = _chosen(blocks, "sex", sex, "total")
        by_measure: dict[str, list[Block]] = {}
        for block in blocks:
            measure = block.facts["measure"]
            by_measure.setdefault("exposure" if measure == "people" else measure, []).append(block)
        ages, series, has_counts = to_series(by_measure, options)
        if "probability" in by_measure:
            ages, series = _without_closing_age(ages, series)
        if any("year" in block.facts for block in blocks):
            series = _without_empty_ends(series)
        return assemble(series, ages, has_counts)


def _read_blocks(
    path: Path, second: Path | None, sheet: str | None, exposure_sheet: str | None, options: Options
) -> list[Block]:
    parts, seen = _parts(path, options), set()
    exposed = parts if second is None else _parts(second, options)
    if exposure_sheet is not None:
        exposed = [named_part(exposed, exposure_sheet, str(second or path))]
        parts = [part for part in parts if part is not exposed[0]]
    if sheet is not None:
        parts = [named_part(parts, sheet, str(path))]
    if second is None and exposure_sheet is None:
        blocks = gather(path, parts, options, "both", seen)
    else:
        blocks = gather(path, parts, options, "deaths", seen)
        blocks += gather(second or path, exposed, options, "exposure", seen)
    for role, name in options.columns.items():
        if words(name) not in seen:
            raise DataError(
                f"{path} has no column {name!r}, which columns= gives for {role}. It has "
                f"{listing(sorted(seen - {''}), 20)}."
            )
    return blocks


def _parts(path: Path, options: Options) -> list[Part]:
    return find_parts(read_file(path), str(path), options.encoding)


def _chosen(blocks: list[Block], role: str, wanted: Names, default: str) -> list[Block]:
    """Keep the wanted populations or sexes, and name those of tables that do not say."""
    wanted = None if wanted is None else name_list(wanted)
    known = {label for block in blocks for label in block.labels[role].labels} - {""}
    if not known and wanted is not None and len(wanted) == 1:
        known = set(chosen_names(role, wanted, SEXES) if role == "sex" else wanted)
    unsaid = next(iter(known)) if len(known) == 1 else default
    named = []
    for block in blocks:
        codes, labels = block.labels[role]
        coded = Coded(codes, [label or unsaid for label in labels])
        named.append(dataclasses.replace(block, labels=block.labels | {role: coded}))
    kept = set(chosen_names(role, wanted, (x for b in named for x in b.labels[role].labels)))
    blocks = [block.take(block.labels[role].where(kept.__contains__)) for block in named]
    return [block for block in blocks if len(block.values)]


def _without_closing_age(ages: Ages, series: list[Series]) -> tuple[Ages, list[Series]]:
    """A last age at which all die has no rate, so the life table is closed without it."""
    if len(ages) == 1 or not all(np.isnan(one.deaths[-1]).all() for one in series):
        return ages, series
    notice(f"Age {ages.starts[-1]} was left out, as all die in it, which gives no rate.")
    cuts = [one.cut(slice(-1), one.listed) for one in series]
    return Ages(ages.starts[:-1], ages.starts[-1]), [cut for cut in cuts if cut is not None]


def _without_empty_ends(series: list[Series]) -> list[Series]:
    """With a column a year, a series has cells even for years before and after its own."""
    kept, shortened = [], []
    for one in series:
        filled = np.isfinite(one.deaths).sum(0) > 0
        inside = np.maximum.accumulate(filled) & np.maximum.accumulate(filled[::-1])[::-1]
        shortened += [] if inside.all() else [one.name]
        kept.append(one.cut(slice(None), inside))
    if shortened:
        notice(f"Empty first or last years were left out of {listing(shortened)}.")
    return [one for one in kept if one is not None]
