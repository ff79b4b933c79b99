"""Writing files so that they are either all there and whole, or as they were."""

import contextlib
import errno
import functools
import os
import shutil
import stat
import sys
import uuid
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

_SCRATCH = ".jaxmort-{}.partial"
_ADVICE = {
    errno.EACCES: ". If it is open in another program, such as Excel, close it",
    errno.ENOSPC: ". Free some space, or write elsewhere",
}


@contextlib.contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    partial = _scratch_in(path.parent)
    try:
        with _blaming(path):
            # Until it has the old file's rights, nobody else may open it.
            opener = functools.partial(os.open, mode=0o600 if path.exists() else 0o666)
            with open(partial, "xb", opener=opener) as file:
                _take_rights(partial, path)
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


class Batch:
    """Files that are written out of sight, and then take their places in `folder` together."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.names: list[str] = []
        self._scratch = _scratch_in(folder)

    def __enter__(self) -> "Batch":
        return self

    def __exit__(self, *_: object) -> None:
        shutil.rmtree(self._scratch, ignore_errors=True)

    @contextlib.contextmanager
    def file(self, name: str) -> Iterator[Path]:
        """Where to write what will be `folder / name`. A failure names that file."""
        path = self._scratch / name
        with _blaming(self.folder / name):
            self.folder.mkdir(parents=True, exist_ok=True)
            self._scratch.mkdir(0o700, exist_ok=True)
            path.parent.mkdir(exist_ok=True)
            yield path
            _take_rights(path, self.folder / name)
        self.names.append(name)

    def commit(self, outdated: Sequence[Path] = (), record: str | None = None) -> None:
        """Put the files in place and remove the `outdated`, or fail and change nothing.

        Old files leave before new ones come, so even a kill cannot leave them side by side. The
        `record`, which lists the others, is the last to leave and the first to come.
        """
        names = sorted(self.names, key=lambda name: name != record)
        targets = [self.folder / name for name in names]
        leaving = sorted({*outdated, *targets}, key=lambda path: (path.name == record, path))
        aside = _Aside(self.folder, leaving)
        try:
            for name, target in zip(names, targets, strict=True):
                with _blaming(target):
                    target.parent.mkdir(exist_ok=True)
                    (self._scratch / name).replace(target)
        except BaseException:
            for name, target in reversed(list(zip(names, targets, strict=True))):
                if not (self._scratch / name).exists():
                    target.unlink(missing_ok=True)
            aside.restore()
            raise
        aside.discard()


class _Aside:
    """Moves those of some files in `folder` that exist out of the way: all of them, or none."""

    def __init__(self, folder: Path, paths: Iterable[Path]) -> None:
        self._folder, self._scratch = folder, _scratch_in(folder)
        self._moved: list[tuple[Path, Path]] = []
        try:
            for path in filter(os.path.lexists, paths):
                self._move(path)
        except BaseException:
            self.restore()
            raise

    def _move(self, path: Path) -> None:
        hidden = self._scratch / path.relative_to(self._folder)
        with _blaming(path):
            if path.is_dir() and not path.is_symlink():
                raise IsADirectoryError(errno.EISDIR, "A folder is in this file's place")
            self._scratch.mkdir(0o700, exist_ok=True)
            hidden.parent.mkdir(exist_ok=True)
            self._moved.append((path, hidden))
            path.rename(hidden)

    def restore(self) -> None:
        for path, hidden in reversed(self._moved):
            if os.path.lexists(hidden):
                hidden.rename(path)
        self.discard()

    def discard(self) -> None:
        shutil.rmtree(self._scratch, ignore_errors=True)
        for folder in {path.parent for path, _ in self._moved} - {self._folder}:
            with contextlib.suppress(OSError):
                folder.rmdir()  # only if it is now empty


def remove_scratch(folder: Path) -> None:
    """Clear what a killed writer left. Only the folder's one writer may call this."""
    pattern = _SCRATCH.format("*")
    for path in folder.glob(pattern):
        with contextlib.suppress(OSError):
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()


def _take_rights(new: Path, old: Path) -> None:
    """A file that replaces another is open to the same people, and to no others."""
    with contextlib.suppress(OSError):  # there is no old file, or the file system has no rights
        before = old.stat()
        mode = stat.S_IMODE(before.st_mode)
        if sys.platform != "win32" and new.stat().st_gid != before.st_gid:
            try:
                os.chown(new, -1, before.st_gid)
            except PermissionError:
                mode &= ~stat.S_IRWXG
        new.chmod(mode)


def _scratch_in(folder: Path) -> Path:
    return folder / _SCRATCH.format(uuid.uuid4().hex)


@contextlib.contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Name the user's file in an error of the system, and not the scratch file."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        advice = _ADVICE.get(error.errno, "")
        reason = str(error.strerror).removesuffix(advice) + advice
        raise OSError(error.errno, reason, str(path)) from None
