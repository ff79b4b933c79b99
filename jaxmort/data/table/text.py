"""Splitting a text file into cells, by whichever separator shows a header."""

import csv
import functools
import io
import re
from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxmort.data import limits
from jaxmort.data.labels import parse_age
from jaxmort.data.table.sheet import HEAD_ROWS, NoTableError, Sheet
from jaxmort.errors import DataError

_SPACES, _WIDE_GAPS = " ", "  "
_SEPARATORS = ("\t", ";", "|", ",", _SPACES, _WIDE_GAPS)
_HEAD_BYTES = 4_000_000
_NO_BREAK_SPACE = "\xa0".encode()


def split_text(content: bytes, name: str, header_width: Callable[[Sheet], int]) -> Sheet:
    """`header_width` counts the columns of a file's first rows, or raises NoTableError."""
    if _NO_BREAK_SPACE * 2 in content[:_HEAD_BYTES]:  # as in a table copied from a web page
        content = content.replace(_NO_BREAK_SPACE, b" ")
    lines = content[:_HEAD_BYTES].split(b"\n", HEAD_ROWS)[:HEAD_ROWS]
    if not any(line.strip() for line in lines):
        raise NoTableError(f"{name} is empty. Download or save it again.")
    if _in_one_column(lines):
        unquoted = re.sub(rb'(?m)^"(.*)"\r?$', rb"\1", content).replace(b'""', b'"')
        content, lines = unquoted, unquoted[:_HEAD_BYTES].split(b"\n", HEAD_ROWS)[:HEAD_ROWS]
    head = b"\n".join(lines).decode(errors="ignore").encode()
    heads = {separator: _head_rows(head, separator, name) for separator in _SEPARATORS}
    failures = []
    for separator in sorted(heads, key=lambda separator: -_evenness(heads[separator])):
        rows, corner = heads[separator], b""
        if _lacks_corner(rows):
            rows, corner = [["", *rows[0]], *rows[1:]], b'""' + separator.encode()
        try:
            width = header_width(_padded(rows, name))
        except NoTableError as failure:
            failures.append(failure)
        else:
            # One column more shows rows that are too long.
            return _parse(*_prepared(corner + content, separator), name, width + 1)
    raise failures[0]


def _in_one_column(lines: list[bytes]) -> bool:
    """Whether a spreadsheet held each line in one cell, and so put quotes around it."""
    quoted = sum(bool(re.fullmatch(rb'"(?:[^"]|"")*+"\r?', line)) for line in lines)
    return quoted > 1 and quoted >= 0.9 * sum(bool(line.strip()) for line in lines)


def _lacks_corner(rows: list[list[str]]) -> bool:
    """R writes a matrix with no cell above its row names."""
    longer = len(rows) > 1 and len(rows[1]) == len(rows[0]) + 1 > 2 and rows[1][-1] != ""
    return longer and all(map(parse_age, rows[0]))


def _prepared(content: bytes, separator: str) -> tuple[bytes, str]:
    if separator == _WIDE_GAPS:
        return re.sub(rb"[ \t]{2,}|\t", b"\t", re.sub(rb"(?m)^[ \t]+", b"", content)), "\t"
    return content, separator


def _head_rows(head: bytes, separator: str, name: str) -> list[list[str]]:
    head, separator = _prepared(head, separator)
    lines = head.decode().split("\n")
    if separator == _SPACES:
        lines = [line.replace("\t", " ").strip() for line in lines]
    try:
        return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [[""]]


def _evenness(rows: list[list[str]]) -> int:
    """How many rows share the commonest number of fields."""
    split = (row for row in rows if len(row) > 1 and not row[0].endswith((",", ";", "|")))
    return max(Counter(map(len, split)).values(), default=0)


def _padded(rows: list[list[str]], name: str) -> Sheet:
    width = max(1, *map(len, rows))
    limits.check_table(len(rows), width, name)
    cells = np.array([row + [""] * (width - len(row)) for row in rows], dtype=object)
    return Sheet(name, cells, np.arange(1, len(rows) + 1), True)


def _parse(content: bytes, separator: str, name: str, width: int) -> Sheet:
    ends_in_line = not content.endswith(b"\n")
    count = content.count(b"\n") + ends_in_line
    limits.check_table(count, width, name)
    names = separator.join(map(str, range(width))).encode() + b"\n"
    try:
        cells = pd.read_csv(
            io.BytesIO(names + content),
            sep=r"\s+" if separator == _SPACES else separator,
            usecols=range(width),
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        ).to_numpy()
    except pd.errors.ParserError as error:
        row = re.search(r"inside string starting at row (\d+)", str(error))
        problem = f", line {row[1]}: a quotation mark is never closed" if row else f": {error}"
        raise DataError(f"{name}{problem}. The file may be cut short or damaged.") from None
    lines = np.arange(1, len(cells) + 1)
    if len(cells) < count:  # some cells hold line breaks
        breaks = np.vectorize(lambda cell: cell.count("\n"), otypes=[int])(cells).sum(1)
        lines += np.cumsum(breaks) - breaks
    counter = functools.partial(_count_fields, content, separator, cells, lines)
    whole_line, marked = _line_reader(content, lines), b"#" in content
    return Sheet(
        name, cells, lines, True, counter, ends_in_line, whole_line, may_hold_errors=marked
    )


def _line_reader(content: bytes, lines: np.ndarray) -> Callable[[int], str]:
    edges = functools.cache(lambda: _line_edges(content))

    def read(row: int) -> str:
        start, stop = edges()[lines[row] - 1 : lines[row] + 1]
        return content[start:stop].decode(errors="ignore")

    return read


def _line_edges(content: bytes) -> np.ndarray:
    breaks = np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n"))
    return np.concatenate([[0], breaks, [len(content)]])


def _count_fields(
    content: bytes, separator: str, cells: np.ndarray, lines: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """pandas fills a short row with empty cells, so only the line itself shows that it is short."""
    if separator == _SPACES:
        return (cells[rows] != "").sum(1)
    edges = _line_edges(content)
    last_lines = np.append(lines[1:] - 1, len(edges) - 1)
    spans = zip(edges[lines[rows] - 1].tolist(), edges[last_lines[rows]].tolist(), strict=True)
    quoted = [sum(cell.count(separator) for cell in cells[row]) for row in rows]
    return np.array([content.count(separator.encode(), *span) + 1 for span in spans]) - quoted
