"""Series from a user's arrays or tidy DataFrame."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.data.age_axis import Place, age_axis, label_with_width
from jaxmort.data.amounts import DISPERSION
from jaxmort.data.exposure import from_initial
from jaxmort.data.grid import Grid, group_records, make_series, to_grid
from jaxmort.data.labels import parse_sex, plain
from jaxmort.data.series import Series
from jaxmort.errors import DataError, check_choice, listing
from jaxmort.kernels.ages import Ages

ExposureKind = Literal["central", "initial"]


def series_from_arrays(
    matrices: dict[str, ArrayLike],
    age_labels: ArrayLike,
    year_labels: ArrayLike,
    key: tuple[str, str],
    exposure: ExposureKind,
) -> tuple[Ages, Series]:
    labels = np.asarray(age_labels, dtype=object).tolist()
    years = _numbers(year_labels, "years")
    if np.ndim(labels) != 1 or years.ndim != 1 or not len(labels) or not len(years):
        raise DataError("ages and years must each be a list with at least one value.")
    shape = (len(labels), len(years))
    values = {name: _numbers(matrix, name) for name, matrix in matrices.items()}
    for name, matrix in values.items():
        if matrix.shape != shape:
            hint = " Transpose it: ages go down the rows." if matrix.shape == shape[::-1] else ""
            raise DataError(
                f"{name} has shape {matrix.shape}, which does not match {shape[0]} ages by "
                f"{shape[1]} years.{hint}"
            )
    ages, rows = age_axis(labels, lambda position: f"ages[{position}]")
    grid = to_grid(
        ages,
        np.repeat(rows, shape[1]),
        np.tile(years, shape[0]),
        np.stack([matrix.ravel() for matrix in values.values()], 1),
        lambda cell: f"Row {cell // shape[1]}, column {cell % shape[1]}",
    )
    return ages, _series((str(key[0]), _sex(key[1])), ages, grid, exposure, ["weight"])


def series_from_frame(
    frame: pd.DataFrame, exposure: ExposureKind
) -> tuple[Ages, list[Series], bool]:
    """Also says whether the frame has counts, rather than rates alone."""
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(
            f"frame must be a DataFrame; got {type(frame).__name__}. Read files with jm.read_table."
        )
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise DataError(f"The table has two columns called {twice}. Keep one.")
    from_rates = "rate" in frame and "deaths" not in frame
    has_counts = not from_rates or "exposure" in frame
    measured = ["rate"] if from_rates else ["deaths", "exposure"]
    absent = [name for name in ("age", "year", *measured) if name not in frame]
    if absent:
        raise DataError(
            f"The table lacks the columns {listing(absent)}; it has {listing(list(frame), 12)}. "
            "It needs age, year, and either deaths and exposure, or rate. For other names and "
            "shapes, use jm.read_table(frame)."
        )
    if frame.empty:
        raise DataError("The table has no rows.")
    frame = frame.assign(
        population=frame.get("population", "population"),
        sex=frame.get("sex", "total"),
        **({} if has_counts else {"exposure": 1.0}),
    )

    def place(position: Any) -> str:
        return f"Row {frame.index[position]}"

    for name in ("population", "sex", "age", "year"):
        blank = np.flatnonzero(frame[name].isna())
        if len(blank):
            raise DataError(f"{place(blank[0])} has no {name}. Fill it in or remove the row.")
    codes, labels = _age_labels(frame, place)
    ages, rows = age_axis(labels, lambda label: place(np.argmax(codes == label)))
    years = _numeric_column(frame, "year", place)
    names = [measured[0], "exposure", *(name for name in ("weight", DISPERSION) if name in frame)]
    values = np.stack([_numeric_column(frame, name, place) for name in names], 1)
    if from_rates and has_counts:
        if exposure != "central":
            raise DataError("Rates go with central exposure. Give deaths, or use jm.read_table.")
        values[:, 0] *= values[:, 1]
    owners, populations = _text_codes(frame["population"], str)
    kinds, sexes = _text_codes(frame["sex"], _sex)
    series = []
    for own in group_records(owners * len(sexes) + kinds, years, len(ages), place):
        key = populations[owners[own[0]]], sexes[kinds[own[0]]]
        named = _within(place, own, " ".join(key))
        grid = to_grid(ages, rows[codes[own]], years[own], values[own], named)
        series.append(_series(key, ages, grid, exposure, names[2:]))
    return ages, series, has_counts


def _age_labels(frame: pd.DataFrame, place: Place) -> tuple[np.ndarray, list[object]]:
    codes, labels = pd.factorize(frame["age"])
    if "age_width" not in frame:
        return codes, list(labels)
    sizes, widths = pd.factorize(_numeric_column(frame, "age_width", place), use_na_sentinel=False)
    pairs, codes = np.unique(codes * len(widths) + sizes, return_inverse=True)
    return codes, [
        label_with_width(labels[n // len(widths)], float(widths[n % len(widths)])) for n in pairs
    ]


def _text_codes(column: Any, read: Callable[[Any], str]) -> tuple[np.ndarray, list[str]]:
    codes, labels = pd.factorize(column)
    merged, texts = pd.factorize(np.array([read(label) for label in labels], dtype=object))
    return merged[codes], list(texts)


def _sex(label: object) -> str:
    """V is for women in Dutch and for men in Spanish, so it is left to be refused."""
    return str(label) if plain(label) == "v" else parse_sex(label) or str(label)


def _within(place: Place, positions: np.ndarray, name: str) -> Place:
    return lambda position: f"{place(positions[position])} ({name})"


def _series(
    key: tuple[str, str], ages: Ages, grid: Grid, exposure: ExposureKind, further: list[str]
) -> Series:
    """`further` names the grid's values after the deaths and exposures."""
    check_choice("exposure", exposure, ("central", "initial"))
    deaths, exposures, *others = grid.values
    extras = dict(zip(further, others, strict=False))
    if exposure == "initial":
        ages.require_single("Initial exposure")
        exposures = from_initial(" ".join(key), ages, grid, exposures)
    weights = extras.pop("weight", None)
    return make_series(*key, grid, deaths, exposures, weights, extras)


def _numbers(values: ArrayLike, name: str) -> np.ndarray:
    try:
        return np.ma.asarray(values, dtype=float).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold numbers only: {error}") from None


def _numeric_column(frame: pd.DataFrame, name: str, place: Place) -> np.ndarray:
    column: Any = frame[name]
    if column.dtype.kind in "mM":
        raise DataError(f"{name} holds dates. Give numbers, such as frame[{name!r}].dt.year.")
    numbers: Any = pd.to_numeric(column, errors="coerce")
    wrong = np.flatnonzero(numbers.isna() & column.notna())
    if len(wrong):
        raise DataError(
            f"{place(wrong[0])}: {name} is {column.iloc[wrong[0]]!r}, which is not a number. "
            "Correct it, or use NaN for a missing value."
        )
    return numbers.to_numpy(dtype=float, na_value=np.nan)
