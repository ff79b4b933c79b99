"""Fit and project human mortality, fast, with JAX.

The public names are in `__init__.pyi`. They load on first use, so importing is instant.
"""

import contextlib
import gc
import sys
from collections.abc import Iterator

import lazy_loader

from jaxmort.version import __version__ as __version__

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    with _collector_paused():
        value = _load(name)
        # Data are read to be fitted. One wait, while JAX loads, spares the first fit another.
        if callable(value) and "jaxmort.data.mortality" in sys.modules:
            _load("fit")
            _load("LeeCarter")
    globals()[name] = value
    return value


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Modules live for ever, so looking for garbage in them only slows their loading by a sixth."""
    if "jaxmort.results.fit" in sys.modules or not gc.isenabled() or gc.get_freeze_count():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        # These two make every object old without visiting it. Nothing stays frozen.
        gc.freeze()
        gc.unfreeze()
        gc.enable()
