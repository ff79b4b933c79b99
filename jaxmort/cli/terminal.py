"""What a command prints: progress, each warning once, results, and errors with no traceback."""

import contextlib
import os
import re
import warnings
from collections.abc import Iterator
from typing import Any

import typer
from rich.console import Console
from rich.text import Text

_MOST_ROWS = 12
_KEYWORDS = (
    "decimal|encoding|exposure_kind|exposure_sheet|exposures|male_code|rates_per|sheet|values|sex"
    "|dash|paths|files|populations"
)
_RENAMED = {"files": "hmd-files", "populations": "population"}
# Other libraries' warnings, by how they start.
_REWORDED = {
    "Glyph ": "The figures' font lacks some letters of the labels. The tables have them in full.",
    "Error reading persistent compilation cache": "Some kept code was damaged, and was compiled "
    "again. To stop this warning, delete $JAXMORT_CACHE_DIR, or ~/.cache/jaxmort if that is unset.",
}


class Terminal:
    """Results go to standard output, and all else to standard error."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self.notices: list[str] = []
        self._out = Console(highlight=False, quiet=quiet)
        self._err = Console(highlight=False, stderr=True)

    def say(self, text: str) -> None:
        self._out.print(Text(_printable(text)), soft_wrap=True)

    def alert(self, kind: str, colour: str, text: str) -> None:
        line = Text.assemble((f"{kind}: ", f"bold {colour}"), _printable(text))
        self._err.print(line, soft_wrap=True)

    def warn(self, message: Warning | str, *_: Any, **__: Any) -> None:
        """Stands in for `warnings.showwarning`."""
        reworded = (own for start, own in _REWORDED.items() if str(message).startswith(start))
        text = next(reworded, None) or as_flags(str(message))
        # A projection repeats its fit's warning after a sentence of its own, and each table
        # repeats a warning with a count of its own.
        if not any(_gist(text).endswith(_gist(earlier)) for earlier in self.notices):
            self.notices.append(text)
            self.alert("Warning", "yellow", text)

    @contextlib.contextmanager
    def step(self, text: str) -> Iterator[None]:
        """A spinner and a clock on a terminal, and a plain line in a log."""
        if self.quiet or not self._err.is_terminal:
            if not self.quiet:
                self._err.print(Text(f"{_printable(text)} ..."), soft_wrap=True)
            yield
            return
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        mark = SpinnerColumn("line", finished_text=" ")
        columns = mark, TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
        with Progress(*columns, console=self._err, transient=True) as progress:
            progress.add_task(_printable(text), total=None)
            yield

    def show(self, title: str, table: Any) -> None:
        from rich import box
        from rich.table import Table

        from jaxmort.plot.wording import cell_text

        shown = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        table = table.dropna(axis=1, how="all")
        for name in table:
            side = "right" if table[name].dtype.kind in "iuf" else "left"
            shown.add_column(Text(str(name)), justify=side, overflow="fold")
        most = len(table) if len(table) <= 2 * _MOST_ROWS else _MOST_ROWS
        for row in table.head(most).itertuples(index=False, name=None):
            shown.add_row(*(Text(_printable(t)) for t in map(cell_text, row, table.columns)))
        self.say(f"\n{title}")
        self._out.print(shown)
        if len(table) > most:
            self.say(f"and {len(table) - most:,} more rows")


@contextlib.contextmanager
def reporting(quiet: bool) -> Iterator[Terminal]:
    """Run a command. Any failure becomes a message and exit status 1."""
    terminal = Terminal(quiet)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = terminal.warn
            yield terminal
    except Exception as error:
        if os.environ.get("JAXMORT_TRACEBACK"):
            raise
        terminal.alert("Error", "red", _explained(error))
        raise typer.Exit(1) from None


def _explained(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, ValueError | OSError | ImportError):
        return as_flags(str(error))
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer series or paths, or jaxmort sweep, which works in chunks."
    return f"{type(error).__name__}: {error} (Set JAXMORT_TRACEBACK=1 to see where.)"


def as_flags(message: str) -> str:
    """The library's remedies name Python arguments; here they are options."""

    def flag(match: re.Match[str]) -> str:
        return f"--{_RENAMED.get(match[1], match[1].replace('_', '-'))}{' ' if match[2] else ''}"

    def span(match: re.Match[str]) -> str:
        return f"--{match[1]} {match[2]}-{int(match[3]) - 1}"

    message = re.sub(r"select\((ages|years)=range\((\d+), (\d+)\)\)", span, message)
    message = re.sub(r"""columns=\{["'](\w+)["']: ([^}]*)\}""", r"--column \1=\2", message)
    message = message.replace("(populations= ", "(--population ")
    message = re.sub(r"(?<=\s)columns=", "--column", message)
    message = message.replace('such as LeeCarter(method="svd")', "such as --model lc:method=svd")
    message = message.replace("select(ages=range(101))", "--ages 0-100")
    message = message.replace("last_fit_years", "--last-fit-year")
    return re.sub(rf"""(?<!\S)({_KEYWORDS})=(?=(["'\w])?)""", flag, message)


def _gist(message: str) -> str:
    return re.sub(r"[\d,]+ (?=values are NaN|cells, which)", "", message)


def _printable(text: str) -> str:
    """A label in a file must not be able to send control codes to the terminal."""
    return re.sub("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", " ", text)
