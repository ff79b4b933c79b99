"""What a command prints: progress, each warning once, results, and errors with no traceback."""

import contextlib
import os
import re
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

import typer
from rich.console import Console
from rich.text import Text

from jaxmort.errors import Remedy, as_list, message_of
from jaxmort.notebook.progress import without_progress

if TYPE_CHECKING:
    import pandas as pd

    from jaxmort.findings.wording import TextTable

_MOST_ROWS = 12
# Python's arguments whose flags have other names.
_FLAGS = {
    "columns": "column",
    "covariates": "gdp",
    "files": "hmd-files",
    "last_fit_years": "last-fit-year",
    "populations": "population",
}
_NOT_FLAGS = {"checks": "checks.csv", "summary": "summary.csv", "to_age": "to_age= (in Python)"}


class Terminal:
    """Results go to standard output, and all else to standard error."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self.notices: list[str] = []
        self._topics: set[str] = set()
        self._out = Console(highlight=False, quiet=quiet)
        self._err = Console(highlight=False, stderr=True)

    def say(self, text: str) -> None:
        self._out.print(Text(_printable(text)), soft_wrap=True)

    def alert(self, kind: str, colour: str, text: str) -> None:
        line = Text.assemble((f"{kind}: ", f"bold {colour}"), _printable(text))
        self._err.print(line, soft_wrap=True)

    def warn(self, message: Warning | str, *_: object, **__: object) -> None:
        """Stands in for `warnings.showwarning`. Each topic is shown once."""
        message = message_of(message)
        topic = message.topic or message
        if topic not in self._topics:
            self._topics.add(topic)
            self.notices.append(message.worded(as_flag))
            self.alert("Warning", "yellow", self.notices[-1])

    @contextlib.contextmanager
    def muted(self, topic: str) -> Iterator[None]:
        self._topics.add(topic)
        try:
            yield
        finally:
            self._topics.discard(topic)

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
        with Progress(*columns, console=self._err, transient=True) as progress, without_progress():
            progress.add_task(_printable(text), total=None)
            yield

    def show(self, title: str, table: "pd.DataFrame | TextTable") -> None:
        from rich import box
        from rich.table import Table

        from jaxmort.findings.wording import text_table

        text = text_table(table)
        shown = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for name, numeric in zip(text["headings"], text["numeric"], strict=True):
            shown.add_column(Text(name), justify="right" if numeric else "left", overflow="fold")
        count = len(text["rows"]) + text["hidden"]
        most = count if count <= 2 * _MOST_ROWS else _MOST_ROWS
        for row in text["rows"][:most]:
            shown.add_row(*(Text(_printable(cell)) for cell in row))
        self.say(f"\n{title}")
        self._out.print(shown)
        if count > most:
            self.say(f"and {count - most:,} more rows")

    def show_checks(self, checks: "pd.DataFrame | None") -> None:
        """The checks that failed, or that none did."""
        if checks is None:
            return
        failed = checks.loc[~checks["passed"]].drop(columns="passed")
        # The rarest first, or a check that most series fail would fill the rows that are shown.
        failed = failed.sort_values(
            "check", key=lambda names: names.map(names.value_counts()), kind="stable"
        )
        count, troubled = (len(t.drop_duplicates(["population", "sex"])) for t in (checks, failed))
        if troubled:
            self.show(f"{troubled:,} of {count:,} series FAILED a check", failed)
        else:
            self.say(f"\n{count:,} of {count:,} series passed every check.")


@contextlib.contextmanager
def reporting(quiet: bool) -> Iterator[Terminal]:
    """Run a command. Any failure becomes a message and exit status 1."""
    terminal = Terminal(quiet)
    try:
        with warnings.catch_warnings(), without_progress() if quiet else contextlib.nullcontext():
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
        return message_of(error).worded(as_flag)
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer series or paths, or jaxmort sweep, which works in chunks."
    return f"{type(error).__name__}: {error} (Set JAXMORT_TRACEBACK=1 to see where.)"


def as_flag(remedy: Remedy) -> str:
    """The library's remedies name Python arguments; here they are options."""
    if remedy.argument in _NOT_FLAGS:
        return _NOT_FLAGS[remedy.argument]
    flag = f"--{_FLAGS.get(remedy.argument, remedy.argument.replace('_', '-'))}"
    match remedy.value:
        case None | True:
            return flag
        case range() as span:
            return f"{flag} {span[0]}-{span[-1]}"
        case dict() as pairs:
            each = ((key, value) for key in pairs for value in as_list(key, pairs[key]))
            return " ".join(f"{flag} {_quoted(key)}={_quoted(value)}" for key, value in each)
        case list() | tuple() as values:
            return " ".join(f"{flag} {_quoted(value)}" for value in values)
        case value:
            return f"{flag} {_quoted(value)}"


def _quoted(value: object) -> str:
    return str(value) if re.fullmatch(r"\w[\w.,:=-]*", str(value)) else f'"{value}"'


def _printable(text: str) -> str:
    """A label in a file must not be able to send control codes to the terminal."""
    text = text.replace("★", "*")  # which not every terminal's encoding has
    return re.sub("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", " ", text)
