"""A sweep's rows, as plain values and as tables."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

TABLES = ("fits", "forecasts", "scores")
Rows = dict[str, list[dict[str, list[Any]]]]  # by table, pieces of plain columns

KEYS = ["population", "sex", "model", "first_fit_year", "last_fit_year"]
_STATISTICS = ["iterations", "objective", "deviance", "loglik", "n_params", "n_obs", "aic", "bic"]
_YEARS = ["first_year_fitted", "last_year_fitted"]
_OWN_KEYS = {"fits": [], "forecasts": ["measure", "age", "year"], "scores": ["measure", "metric"]}
_TEXTS = ["notes", "failed_checks"]
_TOLERANCE = 1e-6  # above the rounding of another machine


def frames(rows: Rows) -> dict[str, list[pd.DataFrame]]:
    """Compact, since a large sweep's rows would not fit in memory as lists."""
    return {
        table: [pd.DataFrame(piece) for piece in rows.get(table, []) if piece["population"]]
        for table in TABLES
    }


def joined(
    chunks: Iterable[dict[str, list[pd.DataFrame]]], bounded: bool, first_format: bool = False
) -> dict[str, pd.DataFrame]:
    """The same columns, types and order however the rows arrived."""
    chunks = list(chunks)
    values = {
        "fits": ["status", *_STATISTICS, "notes"],
        "forecasts": ["value", "lower", "median", "upper"] if bounded else ["value"],
        "scores": ["value"],
    }
    if not first_format:
        values["fits"] += [*_YEARS, "failed_checks"]
    tables = {}
    for name in TABLES:
        pieces, keys = [piece for chunk in chunks for piece in chunk[name]], KEYS + _OWN_KEYS[name]
        table = pd.concat(pieces) if pieces else pd.DataFrame()
        table = table.reindex(columns=keys + values[name])
        if name == "fits":
            table = table.astype(dict.fromkeys(_STATISTICS, float))
            for column in table.columns.intersection(_TEXTS):
                table[column] = [text if isinstance(text, str) else "" for text in table[column]]
        tables[name] = table.sort_values(keys, ignore_index=True)
    return tables


def is_whole(rows: Any) -> bool:
    """Whether JSON that was read has the form of rows."""

    def whole(table: str, piece: Any) -> bool:
        needed = {*KEYS, *_OWN_KEYS[table], "status" if table == "fits" else "value"}
        if not isinstance(piece, dict) or not needed <= piece.keys():
            return False
        lengths = {len(own) if isinstance(own, list) else None for own in piece.values()}
        return len(lengths) == 1 and None not in lengths

    return isinstance(rows, dict) and all(
        isinstance(rows.get(table), list) and all(whole(table, piece) for piece in rows[table])
        for table in TABLES
    )


def series_in(rows: Rows, fitted_only: bool = False) -> set[tuple[str, str]]:
    return {
        (population, sex)
        for own in rows["fits"]
        for population, sex, status in zip(
            own["population"], own["sex"], own["status"], strict=True
        )
        if not (fitted_only and status.startswith("failed"))
    }


def agree(stored: Rows, found: Rows, series: Collection[tuple[str, str]]) -> bool:
    """Whether the rows of these series hold the same results, to rounding."""
    before, now = (joined([frames(rows)], bounded=True) for rows in (stored, found))
    for name in TABLES:
        old, new = (_results_of(tables[name], series) for tables in (before, now))
        if old.shape != new.shape or not np.allclose(old, new, _TOLERANCE, 1e-12, equal_nan=True):
            return False
    return True


def _results_of(table: pd.DataFrame, series: Collection[tuple[str, str]]) -> np.ndarray:
    wanted = np.array(
        [key in series for key in zip(table.population, table.sex, strict=True)], bool
    )
    numbers = {*_STATISTICS, *_YEARS, "value", "lower", "median", "upper"} - {"iterations"}
    return table.loc[wanted, [name for name in table if name in numbers]].to_numpy(float)
