"""The output folder. It is checked before the work starts, and written when the work is done."""

import contextlib
import dataclasses
import functools
import itertools
import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from jaxmort.cli.options import Output
from jaxmort.cli.terminal import Terminal
from jaxmort.errors import DataError, listing
from jaxmort.runtime.files import Batch, atomic_write
from jaxmort.runtime.locks import require_idle, sole_writer

SAVED_FIT = "fit.jaxmort"
_RECORD, _REPORT, _WORKBOOK, _FIGURES = "run.json", "report.html", "tables.xlsx", "figures"
_SWEEP_RECORD, _CHUNKS = "sweep.json", "chunks"
_SWEEP_TABLES = ("fits.csv", "forecasts.csv", "scores.csv")
_PROVISIONAL = "chunks/provisional"  # is there while a sweep's tables lack a lost chunk
_NEXT = ".jaxmort-next"  # holds a sweep until it can replace the earlier output

Writer = Callable[[Path], object]


class Folder:
    """Collects a run's files, and `finish` writes them together or not at all."""

    _resumed = False

    def __init__(
        self, command: str, options: Output, files: Iterable[str], inputs: Iterable[Path | None]
    ) -> None:
        """`files` are those that the command may write, besides its figures and report."""
        self.command, self.options = command, options
        self.path = options.out or _default(command, options.overwrite)
        self._inputs = {path.resolve() for path in inputs if path is not None}
        self._writers: dict[str, Writer] = {}
        self._written: list[str] = []
        self._expected = [*files, _RECORD]
        if options.xlsx:
            self._expected.append(_WORKBOOK)
        if not options.tables_only:
            self._expected.append(_REPORT)
        self._check_access()
        require_idle(self.path)
        self._check_replacing(self._expected)

    def save_fit(self, fit: Any) -> None:
        self._writers[SAVED_FIT] = fit.save

    def write_tables(
        self, tables: Mapping[str, Any], written: Mapping[str, Any] | None = None
    ) -> None:
        """`written` are tables whose CSV files are there already."""
        from jaxmort.export.sheets import write_file

        write = functools.partial(write_file, wide=self.options.wide)
        self._written += [f"{name}.csv" for name in written or ()]
        for name, table in tables.items():
            self._writers[f"{name}.csv"] = functools.partial(write, {name: table})
        if self.options.xlsx:
            self._writers[_WORKBOOK] = functools.partial(write, {**(written or {}), **tables})

    def finish(self, findings: Any, settings: dict[str, object], terminal: Terminal) -> None:
        """Write the tables, the figures, the report and the record of the run."""
        from jaxmort.findings.tables import versions
        from jaxmort.plot.documents import report_files

        with sole_writer(self.path), Batch(self.path) as batch:
            with terminal.step("Writing the tables"):
                for name, write in self._writers.items():
                    self._add(batch, name, write)
            if not (self.options.tables_only or self._keeps(_REPORT)):
                with terminal.step("Drawing the figures and the report"):
                    for name, content in report_files(findings, terminal.notices, settings):
                        self._add(batch, name, functools.partial(_write_bytes, content))
            if self._resumed and not batch.names:
                return
            self._written += batch.names
            self._add_staged(batch)
            earlier = self._earlier_files() if self.options.overwrite else []
            # An earlier run's fit that this one read stays, and belongs with this run's files.
            kept = [path for path in earlier if path.resolve() in self._inputs]
            record = {
                "job": self.command,
                "settings": findings.settings() | settings,
                "versions": versions(),
                "warnings": terminal.notices,
                "files": self._written,
                "kept": [path.name for path in kept if path.name == SAVED_FIT],
            }
            text = json.dumps(record, indent=2, default=str) + "\n"
            name = next(name for name in _record_names() if not self._keeps(name))
            self._add(batch, name, functools.partial(_write_bytes, text.encode()))
            self._check_replacing(batch.names)  # the figures' names are new, and time has passed
            batch.commit([path for path in earlier if path not in kept], name)
            self._written = [*self._written, name]

    def announce(self, terminal: Terminal) -> None:
        names = dict.fromkeys(name.partition("/")[0] for name in self._written)
        terminal.say(f"\n{'In' if self._resumed else 'Wrote to'} {self.path}: {', '.join(names)}")
        if not self.options.tables_only:
            terminal.say(f"Open {self.path / _REPORT} to see it all.")

    def _add(self, batch: Batch, name: str, write: Writer) -> None:
        if not self._keeps(name):
            with batch.file(name) as path:
                write(path)

    def _add_staged(self, batch: Batch) -> None:
        """Files that were written elsewhere, and take their places with the rest."""

    def _keeps(self, name: str) -> bool:
        """A resumed run adds what is missing, and leaves the rest alone."""
        return self._resumed and os.path.lexists(self.path / name)

    def _check_access(self) -> None:
        for folder in (self.path, *([] if self.options.tables_only else [self.path / _FIGURES])):
            nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
            if not nearest.is_dir():
                raise NotADirectoryError(f"{nearest} is a file. Give --out a folder.")
            if not os.access(nearest, os.W_OK | os.X_OK):
                raise PermissionError(f"You cannot write to {nearest}. Choose another --out.")

    def _check_replacing(self, names: Iterable[str]) -> None:
        existing = [name for name in names if os.path.lexists(self.path / name)]
        for path in (self.path / name for name in existing):
            if path.resolve() in self._inputs:
                raise FileExistsError(f"The output would replace the input {path}. Change --out.")
        if self.command != "sweep" and (self.path / _SWEEP_RECORD).exists():
            existing.append(_SWEEP_RECORD)
        if existing and not (self.options.overwrite or self._resumed):
            raise FileExistsError(
                f"{self.path} already holds {listing(existing, 3)}. "
                "Choose another --out, or add --overwrite."
            )

    def _earlier_files(self) -> list[Path]:
        """What earlier runs wrote here, by their own records. It would pass for this run's."""
        names: list[str] = []
        for record in self.path.glob("run*.json"):
            with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
                earlier = json.loads(record.read_bytes())
                if earlier["job"] and record.stem.partition("-")[0] == "run":
                    names += [*earlier["files"], *earlier.get("kept", ()), record.name]
        if (self.path / _SWEEP_RECORD).exists():
            chunks = self.path.glob(f"{_CHUNKS}/[0-9]*.json")
            names += [*_SWEEP_TABLES, *(f"{_CHUNKS}/{path.name}" for path in chunks)]
            names += [_PROVISIONAL, _SWEEP_RECORD]
        # A record is only text, so it is matched against what is really in the folder.
        places = "*", f"{_FIGURES}/*", f"{_CHUNKS}/*"
        present = {
            path.relative_to(self.path).as_posix(): path
            for place in places
            for path in self.path.glob(place)
            if path.is_file()
        }
        return [present[name] for name in dict.fromkeys(map(str, names)) if name in present]


class SweepFolder(Folder):
    """The library writes a sweep's chunks and tables, and refuses a folder of other work."""

    _staged: Path | None = None

    def __init__(self, options: Output, inputs: Iterable[Path | None]) -> None:
        path = options.out or Path("jaxmort-sweep")
        self._resumed = (path / _SWEEP_RECORD).exists() and not options.overwrite
        files = [*_SWEEP_TABLES, "mean_scores.csv"]
        super().__init__("sweep", dataclasses.replace(options, out=path), files, inputs)

    @contextlib.contextmanager
    def writing(self, terminal: Terminal) -> Iterator[None]:
        """Hold the folder from the first chunk to the report."""
        with sole_writer(self.path, lend=True):
            if self.options.overwrite:
                try:
                    yield
                except Exception:  # after Ctrl-C it stays, to be resumed
                    shutil.rmtree(self.path / _NEXT, ignore_errors=True)
                    raise
                shutil.rmtree(self.path / _NEXT, ignore_errors=True)
                return
            if self._resumed:
                terminal.say(
                    f"Resuming the sweep in {self.path}. To start afresh, add --overwrite."
                )
            summaries = ("mean_scores.csv", _WORKBOOK, _REPORT, _FIGURES)
            stale = [name for name in summaries if self._keeps(name)]
            was_provisional = (self.path / _PROVISIONAL).exists()
            yield
            if was_provisional and stale:
                terminal.warn(
                    f"{listing(stale)} in {self.path} date from a run that lost some fits. Move "
                    "them away and run the same command again, to have them anew."
                )

    def run(self, sweep: Callable[[Path], Any]) -> Any:
        """With `--overwrite`, the sweep runs out of sight, so a failure leaves the earlier one."""
        paths = [*super()._earlier_files(), *(self.path / name for name in self._expected)]
        earlier = {
            path.name for path in paths if path.exists() and path.resolve() not in self._inputs
        }
        if not (self.options.overwrite and earlier):
            return sweep(self.path)
        names = {path.name for path in self.path.glob("[!.]*")} - earlier - {_FIGURES, _CHUNKS}
        if names:
            raise DataError(
                f"{self.path} also holds {listing(sorted(names))}. Choose another --out."
            )
        self._staged = self.path / _NEXT
        if self._staged.exists():
            with contextlib.suppress(DataError):  # it is of other data or settings
                return sweep(self._staged)
            shutil.rmtree(self._staged)
        self._staged.mkdir(0o700)
        return sweep(self._staged)

    def _add_staged(self, batch: Batch) -> None:
        if self._staged is not None:
            chunks = [f"{_CHUNKS}/{path.name}" for path in (self._staged / _CHUNKS).iterdir()]
            for name in (_SWEEP_RECORD, *chunks, *_SWEEP_TABLES):
                self._add(batch, name, (self._staged / name).rename)

    def _earlier_files(self) -> list[Path]:
        """A sweep that ran in the folder itself found none there."""
        return super()._earlier_files() if self._staged else []


def _write_bytes(content: bytes, path: Path) -> None:
    with atomic_write(path) as file:
        file.write(content)


def _record_names() -> Iterator[str]:
    return itertools.chain([_RECORD], (f"run-{number}.json" for number in itertools.count(2)))


def _default(command: str, overwrite: bool) -> Path:
    """`jaxmort-fit`, then `jaxmort-fit-2`, and so on."""
    first = Path(f"jaxmort-{command}")
    paths = itertools.chain([first], (Path(f"{first}-{n}") for n in itertools.count(2)))
    return first if overwrite else next(path for path in paths if not os.path.lexists(path))
