"""The folder, private to the user, in which compiled code is kept between processes."""

import contextlib
import importlib
import os
import platform
import stat
import time
import zlib
from pathlib import Path

import jax

from jaxmort.errors import warn
from jaxmort.version import __version__

MOST_BYTES = 512 * 2**20
_JAX_ENTRIES = "*-cache"
_CHECKED = ".checked"  # holds the time of the last check of JAX's entries
_CLOCK_SLACK = 2 * 10**9  # nanoseconds; files' times are coarser than the clock
_ZSTANDARD_MAGIC = b"\x28\xb5\x2f\xfd"


def enable_compilation_cache(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep compiled code between processes. Call it before the first fit.

    This sets JAX's cache for the whole process. Each call removes damaged entries, and those
    used longest ago beyond 512 MB.

    Args:
        folder: Where to keep it, by version. The default is `$JAXMORT_CACHE_DIR`, or else
            `~/.cache/jaxmort`.

    Returns:
        The folder in use, or None with a warning if it cannot be made private: whoever can write
        to it can run code as you.
    """
    try:
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        root = Path(folder or os.environ.get("JAXMORT_CACHE_DIR") or Path(home) / "jaxmort")
        own = root / f"{__version__}-jax-{jax.__version__}-{platform.machine()}"
        root.parent.mkdir(parents=True, exist_ok=True)
        for path, forbidden in ((root, 0o022), (own, 0o077)):
            path.mkdir(mode=0o700, exist_ok=True)
            _require_private(path, forbidden)
    except (OSError, RuntimeError) as error:
        warn(f"Compiled code will not be kept: {error}", UserWarning)
        return None
    with contextlib.suppress(OSError):  # another process may be at the same work
        _trim(root)
        _remove_damaged(own)
    jax.config.update("jax_compilation_cache_dir", str(own))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    return own


def _require_private(path: Path, forbidden: int) -> None:
    status = path.stat()
    if hasattr(os, "getuid") and (
        status.st_uid != os.getuid() or stat.S_IMODE(status.st_mode) & forbidden
    ):
        raise PermissionError(f"other users have access to {path}. Make it yours, with mode 700.")


def _trim(root: Path) -> None:
    """The entries of all versions count together, so that those of old ones go first."""
    patterns = f"*-jax-*/{_JAX_ENTRIES}", "*-jax-*/*.program"  # the second are those of 0.2.0
    entries = [(path.stat(), path) for pattern in patterns for path in root.glob(pattern)]
    entries.sort(key=lambda entry: max(entry[0].st_atime, entry[0].st_mtime), reverse=True)
    total = 0
    for status, path in entries:
        total += status.st_size
        if total > MOST_BYTES:
            path.unlink(missing_ok=True)


def _remove_damaged(folder: Path) -> None:
    """JAX never replaces an entry, so one that a kill cut short would warn and compile for ever."""
    marker, since, now = folder / _CHECKED, 0, time.time_ns()
    with contextlib.suppress(FileNotFoundError, ValueError):
        since = int(marker.read_bytes())
    for path in folder.glob(_JAX_ENTRIES):
        status = path.stat()
        if max(status.st_mtime_ns, status.st_ctime_ns) >= since and not _unpacks(path.read_bytes()):
            path.unlink(missing_ok=True)
    marker.write_text(str(now - _CLOCK_SLACK))


def _unpacks(content: bytes) -> bool:
    """JAX packs with Zstandard where Python has it, and otherwise with zlib."""
    packer = zlib
    if content.startswith(_ZSTANDARD_MAGIC):
        for name in ("zstandard", "compression.zstd"):
            with contextlib.suppress(ImportError):
                packer = importlib.import_module(name)
    try:
        return bool(packer.decompress(content))
    except Exception:  # each packer has its own
        return False
