"""JAX's persistent compilation cache, in a folder private to the user."""

import os
import platform
import stat
from pathlib import Path

import jax

from jaxmort.errors import warn
from jaxmort.version import __version__


def enable_compilation_cache(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep compiled code between processes. Call it before the first fit.

    This sets JAX's cache for the whole process. The code goes under `folder`, else
    `$JAXMORT_CACHE_DIR`, else `~/.cache/jaxmort`, by version. Returns the folder in use, or None
    with a warning if it cannot be made private: whoever can write to it can run code as you.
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
    jax.config.update("jax_compilation_cache_dir", str(own))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    return own


def _require_private(path: Path, forbidden: int) -> None:
    status = path.stat()
    if hasattr(os, "getuid") and (
        status.st_uid != os.getuid() or stat.S_IMODE(status.st_mode) & forbidden
    ):
        raise PermissionError(f"other users have access to {path}. Make it yours, with mode 700.")
