"""One thread for BLAS while jaxmort runs."""

import contextlib
import functools
import importlib
import threading
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController


class _BlasLimit:
    """Holds BLAS to one thread while any jaxmort call runs.

    Its threads spin while they wait, so on a busy machine a small Cholesky factorisation
    takes a hundred times longer with them than without.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._before: list[int] = []

    @functools.cached_property
    def _libraries(self) -> list[Any]:
        # JAX calls SciPy's LAPACK, and only loaded libraries can be limited.
        importlib.import_module("scipy.linalg.cython_lapack")
        return ThreadpoolController().select(user_api="blas").lib_controllers

    @contextlib.contextmanager
    def single_threaded(self) -> Iterator[None]:
        with self._lock:
            if self._users == 0:
                self._before = [library.get_num_threads() for library in self._libraries]
                self._set([1] * len(self._before))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._set(self._before)

    def _set(self, counts: list[int]) -> None:
        for library, count in zip(self._libraries, counts, strict=True):
            library.set_num_threads(count)


_BLAS = _BlasLimit()
single_threaded_blas = _BLAS.single_threaded
