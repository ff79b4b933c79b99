"""One writer for a folder. The lock is the system's, so it ends when its process does."""

import contextlib
import contextvars
import errno
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from jaxmort.errors import DataError, warn
from jaxmort.runtime.files import remove_scratch

_NAME = ".jaxmort.lock"
_HELD: contextvars.ContextVar[tuple[Path, ...]] = contextvars.ContextVar("held", default=())
_DESCRIPTORS: set[int] = set()


@contextlib.contextmanager
def sole_writer(folder: Path, lend: bool = False) -> Iterator[None]:
    """Make and lock `folder`, or refuse at once. With `lend`, calls from inside share the lock."""
    if not lend and folder.resolve() in _HELD.get():
        yield
        return
    is_new, path = not folder.exists(), folder / _NAME
    folder.mkdir(parents=True, exist_ok=True)
    descriptor = _acquire(path)
    _DESCRIPTORS.add(descriptor)
    token = _HELD.set((*_HELD.get(), folder.resolve()) if lend else _HELD.get())
    try:
        remove_scratch(folder)
        yield
    finally:
        _HELD.reset(token)
        _release(descriptor, path)
        if is_new:
            with contextlib.suppress(OSError):
                folder.rmdir()  # only if nothing was written


def require_idle(folder: Path) -> None:
    """Refuse a folder that another run is writing to."""
    if (folder / _NAME).exists():
        with sole_writer(folder):
            pass


def _acquire(path: Path) -> int:
    while True:
        descriptor = _open(path)
        try:
            _lock(descriptor)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                os.close(descriptor)
                raise DataError(
                    f"Another run is writing to {path.parent}, and a folder takes one writer. "
                    "Wait for it to end, or choose another folder."
                ) from None
            warn(f"{path.parent} cannot be locked, so let no other run write to it.", UserWarning)
        # The last writer may have removed the file after it was opened here.
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)


def _open(path: Path) -> int:
    """A killed run leaves its file behind, so other users of the folder must be able to lock it."""
    while True:
        with contextlib.suppress(FileExistsError):
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
            with contextlib.suppress(OSError, AttributeError):  # Windows has no such rights
                os.fchmod(descriptor, 0o666)  # whatever the umask
            return descriptor
        try:
            return os.open(path, os.O_RDWR if os.access(path, os.W_OK) else os.O_RDONLY)
        except PermissionError:
            raise DataError(
                f"{path} is another user's lock. If no run is writing to the folder, delete it."
            ) from None
        except FileNotFoundError:
            if path.is_symlink():  # otherwise its run has just ended
                raise


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _release(descriptor: int, path: Path) -> None:
    """Windows removes no open file; elsewhere it must go while it is still locked."""
    if descriptor not in _DESCRIPTORS:  # this is a forked child
        return
    _DESCRIPTORS.remove(descriptor)
    if sys.platform == "win32":
        os.close(descriptor)
    with contextlib.suppress(OSError):
        path.unlink()
    if sys.platform != "win32":
        os.close(descriptor)


def _close_inherited() -> None:
    """A forked worker that outlived a killed run would otherwise keep the folder locked."""
    while _DESCRIPTORS:
        os.close(_DESCRIPTORS.pop())


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_close_inherited)
