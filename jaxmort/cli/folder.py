"""The output folder. It is checked before the work starts, and written when the work is done."""

import itertools
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from jaxmort.cli.options import Output
from jaxmort.cli.terminal import Terminal
from jaxmort.errors import listing

SAVED_FIT = "fit.jaxmort"
_RECORD, _REPORT, _WORKBOOK, _FIGURES = "run.json", "report.html", "tables.xlsx", "figures"


class Folder:
    def __init__(
        self, command: str, options: Output, files: Iterable[str], inputs: Iterable[Path | None]
    ) -> None:
        """`files` are those that the command may write, besides its figures and report."""
        self.command, self.options = command, options
        self.path = options.out or _default(command, options.overwrite)
        self._inputs = {path.resolve() for path in inputs if path is not None}
        self._written: list[Path] = []
        names = [*files, _RECORD, *([_WORKBOOK] if options.xlsx else [])]
        targets = [self.path / name for name in names]
        if not options.tables_only:
            targets += [self.path / _REPORT, *sorted((self.path / _FIGURES).glob("*.png"))]
        self._check([path for path in targets if os.path.lexists(path)])

    def _check(self, existing: list[Path]) -> None:
        for folder in (self.path, *([] if self.options.tables_only else [self.path / _FIGURES])):
            nearest = next(own for own in (folder, *folder.absolute().parents) if own.exists())
            if not nearest.is_dir():
                raise NotADirectoryError(f"{nearest} is a file. Give --out a folder.")
            if not os.access(nearest, os.W_OK | os.X_OK):
                raise PermissionError(f"You cannot write to {nearest}. Choose another --out.")
        for path in existing:
            if path.resolve() in self._inputs:
                raise FileExistsError(f"The output would replace the input {path}. Change --out.")
        if existing and not self.options.overwrite:
            raise FileExistsError(
                f"{self.path} already holds {listing([path.name for path in existing], 3)}. "
                "Choose another --out, or add --overwrite."
            )

    def save_fit(self, fit: Any) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        fit.save(self.path / SAVED_FIT, overwrite=self.options.overwrite)
        self._written.append(self.path / SAVED_FIT)

    def write_tables(
        self, tables: Mapping[str, Any], written: Mapping[str, Any] | None = None
    ) -> None:
        """`written` are tables whose CSV files are there already."""
        from jaxmort.plot.sheets import export

        options = {"wide": self.options.wide, "overwrite": self.options.overwrite}
        self._written += [self.path / f"{name}.csv" for name in written or ()]
        for name, table in tables.items():
            self._written += export(table, self.path / f"{name}.csv", **options)
        if self.options.xlsx:
            sheets = {**(written or {}), **tables}
            self._written += export(sheets, self.path / _WORKBOOK, **options)

    def finish(self, findings: Any, settings: dict[str, object], terminal: Terminal) -> None:
        """Write the figures, the report and the record of the run."""
        from jaxmort.plot.findings import versions

        if not self.options.tables_only:
            self._write_report(findings, settings, terminal)
        for path in set(self.earlier_files()) - {*self._written, self.path / _RECORD}:
            path.unlink()  # it would pass for a result of this run
        record = {
            "job": self.command,
            "settings": findings.settings() | settings,
            "versions": versions(),
            "warnings": terminal.notices,
            "files": [path.relative_to(self.path).as_posix() for path in self._written],
        }
        self._write(_RECORD, json.dumps(record, indent=2, default=str).encode() + b"\n")

    def announce(self, terminal: Terminal) -> None:
        names = [path.relative_to(self.path).parts[0] for path in self._written]
        terminal.say(f"\nWrote to {self.path}: {', '.join(dict.fromkeys(names))}")
        if not self.options.tables_only:
            terminal.say(f"Open {self.path / _REPORT} to see it all.")

    def _write_report(self, findings: Any, settings: dict[str, object], terminal: Terminal) -> None:
        from jaxmort.plot.gallery import exhibits, render
        from jaxmort.plot.page import page, page_tables

        pictures, planned = [], exhibits(findings)
        for number, exhibit in enumerate(planned, 1):
            with terminal.step(f"Drawing figure {number} of {len(planned)}"):
                pictures += render(exhibit)
        for picture in pictures:
            self._write(f"{_FIGURES}/{picture.name}.png", picture.png)
        with terminal.step("Writing the report"):
            tables = page_tables(findings)
            text = page(findings, tables, pictures, terminal.notices, settings)
            self._write(_REPORT, text.encode(errors="replace"))

    def _write(self, name: str, content: bytes) -> None:
        from jaxmort.runtime.files import atomic_write

        path = self.path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as file:
            file.write(content)
        self._written.append(path)

    def earlier_files(self) -> list[Path]:
        """What the same command wrote here last time, by its own record."""
        try:
            earlier = json.loads((self.path / _RECORD).read_bytes())
            names = {*earlier["files"], _RECORD} if earlier["job"] == self.command else set()
        except (OSError, ValueError, KeyError, TypeError):
            return []
        return [
            path
            for path in (*self.path.glob("*.*"), *self.path.glob(f"{_FIGURES}/*.png"))
            if path.relative_to(self.path).as_posix() in names
            and path.is_file()
            and path.resolve() not in self._inputs
        ]


def _default(command: str, overwrite: bool) -> Path:
    """`jaxmort-fit`, then `jaxmort-fit-2`, and so on."""
    first = Path(f"jaxmort-{command}")
    paths = itertools.chain([first], (Path(f"{first}-{n}") for n in itertools.count(2)))
    return first if overwrite else next(path for path in paths if not os.path.lexists(path))
