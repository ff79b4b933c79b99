"""One thread for BLAS while jaxmort runs."""

import contextlib
import functools
import importlib
import sys
import threading
from collections.abc import Iterator
from typing import Any

import numpy  # noqa: F401  (its BLAS must be loaded to be found)
from threadpoolctl import ThreadpoolController

_SCIPY_LAPACK = "scipy.linalg.cython_lapack"


class _BlasLimit:
    """Holds BLAS to one thread while any jaxmort call runs.

    Its threads spin while they wait, so on a busy machine a small Cholesky factorisation
    takes a hundred times longer with them than without.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._before: dict[Any, int] = {}

    @contextlib.contextmanager
    def single_threaded(self) -> Iterator[None]:
        with self._lock:
            if self._users == 0:
                self._limit()
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                while self._users == 0 and self._before:
                    library, threads = self._before.popitem()
                    library.set_num_threads(threads)

    def include_lapack(self) -> None:
        """JAX calls SciPy's LAPACK, which is slow to import, and can be limited only after."""
        importlib.import_module(_SCIPY_LAPACK)
        with self._lock:
            if self._users:
                self._limit()

    def _limit(self) -> None:
        limited = {library.filepath for library in self._before}
        for library in _libraries():
            if library.filepath not in limited:
                self._before[library] = library.get_num_threads()
                library.set_num_threads(1)


def _libraries() -> list[Any]:
    return _find_libraries("scipy.special" in sys.modules, _SCIPY_LAPACK in sys.modules)


@functools.cache
def _find_libraries(with_special: bool, with_lapack: bool) -> list[Any]:
    """Those that are loaded. Looking takes milliseconds, so it is done again only for SciPy's."""
    if with_lapack:
        importlib.import_module(_SCIPY_LAPACK)  # another thread may be halfway through it
    return ThreadpoolController().select(user_api="blas").lib_controllers


_libraries()  # now, since looking takes longer than a small fit
_BLAS = _BlasLimit()
single_threaded_blas = _BLAS.single_threaded
include_lapack = _BLAS.include_lapack
