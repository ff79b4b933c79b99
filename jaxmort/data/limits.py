"""Limits on input, far above real use. Each is checked before memory is spent on it."""

from jaxmort.errors import DataError

MOST_BYTES = 1_000_000_000  # of a file, and of what is unzipped from it at once
MOST_FILES = 200_000  # in a folder or zip
MOST_CELLS = 100_000_000  # of all series' age-by-year grids together
MOST_TABLE_CELLS = 200_000_000
MOST_COLUMNS = 20_000
MOST_SERIES = 200_000
MOST_YEARS = 1000  # from a series' first year to its last
YEAR_LIMITS = (0, 3000)
OLDEST_AGE = 150


def check_bytes(size: int, subject: str) -> None:
    if size > MOST_BYTES:
        raise DataError(
            f"{subject} is larger than the limit of {MOST_BYTES / 1e6:,.0f} MB. Split it by "
            "population, or leave out the columns that are not needed."
        )


def check_table(rows: int, columns: int, name: str) -> None:
    if columns > MOST_COLUMNS or rows * columns > MOST_TABLE_CELLS:
        raise DataError(
            f"{name} reaches {rows:,} rows by {columns:,} columns, and the limit is "
            f"{MOST_TABLE_CELLS:,} cells in {MOST_COLUMNS:,} columns. Clear stray cells, or "
            "split it."
        )


def check_grids(series: int, cells: int) -> None:
    if series > MOST_SERIES or cells > MOST_CELLS:
        raise DataError(
            f"The data would make {series:,} series with {cells:,} cells by age and year, and the "
            f"limit is {MOST_SERIES:,} series and {MOST_CELLS:,} cells. Check the population and "
            "year columns, or take fewer populations at a time."
        )
