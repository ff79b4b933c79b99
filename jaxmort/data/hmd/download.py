"""An HMD download as tables by kind and population."""

import functools
import threading
from collections.abc import Sequence
from concurrent.futures import Executor, Future
from pathlib import Path

from jaxmort.data.hmd.layout import HmdFile
from jaxmort.data.hmd.table import HmdTable, TableReader, read_tables
from jaxmort.errors import DataError


class Download:
    """A table is parsed when it is asked for, and is not kept."""

    def __init__(self, path: Path, files: Sequence[HmdFile], decimal: str | None) -> None:
        self.path = path
        self.files = files
        self._decimal = decimal
        self._index: dict[str, dict[str, TableReader]] = {}
        self._begun: dict[tuple[str, str], Future[HmdTable | None]] = {}
        self._locks = {file.kind: threading.Lock() for file in files}

    def has(self, kind: str) -> bool:
        return kind in self._locks

    def populations(self, kind: str) -> list[str]:
        return list(self._readers(kind))

    def table(self, kind: str, population: str) -> HmdTable | None:
        begun = self._begun.pop((kind, population), None)
        return self._parse(kind, population) if begun is None else begun.result()

    def begin(self, pool: Executor, kinds: Sequence[str], population: str) -> None:
        """Start parsing these tables side by side."""
        for kind in dict.fromkeys(kinds):
            self._begun[kind, population] = pool.submit(self._parse, kind, population)

    def _parse(self, kind: str, population: str) -> HmdTable | None:
        reader = self._readers(kind).get(population)
        return None if reader is None else reader()

    def _readers(self, kind: str) -> dict[str, TableReader]:
        if not self.has(kind):
            return {}
        with self._locks[kind]:
            if kind not in self._index:
                self._index[kind] = self._find_readers(kind)
        return self._index[kind]

    def _find_readers(self, kind: str) -> dict[str, TableReader]:
        files = [file for file in self.files if file.kind == kind]
        # Only a file that is alone of its kind may hold every country. If it lies among other
        # countries' folders it holds one, and need not be opened to learn so.
        if len(files) == 1 and len({file.population for file in self._counts}) <= 1:
            return read_tables(files[0], self._decimal)
        first: dict[str, HmdFile] = {}
        for file in files:
            if first.setdefault(file.population, file) is not file:
                raise DataError(
                    f"{file.name} and {first[file.population].name} both hold {file.population}. "
                    "Keep one release in the folder."
                )
        return {code: functools.partial(self._read_one, file) for code, file in first.items()}

    @property
    def _counts(self) -> list[HmdFile]:
        return [file for file in self.files if file.kind == "Deaths_1x1"]

    def _read_one(self, file: HmdFile) -> HmdTable:
        readers = read_tables(file, self._decimal)
        if file.population not in readers and len(readers) > 1:
            raise DataError(
                f"{file.name} holds many populations, and {self.path} has other {file.kind} "
                "files too. Keep one download in the folder."
            )
        return readers.get(file.population, next(iter(readers.values())))()
