"""Loading JAX, which a command puts off until its options have passed their checks."""

import gc
import importlib
import importlib.util
import sys
import traceback
from collections.abc import Iterable
from pathlib import Path

from jaxmort.cli.options import Output

_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # Python's 700 would walk tracing's objects again and again


def start(output: Output) -> None:
    if "jax" not in sys.modules:
        # Modules live for ever, so collecting while they load, and again at exit, is wasted time.
        gc.disable()
        try:
            importlib.import_module("jaxmort.results.fit")
        finally:
            gc.freeze()
            gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
            gc.enable()
    if output.xlsx:
        from jaxmort.export.sheets import require_excel

        require_excel()
    if not output.no_cache:
        from jaxmort.runtime.cache import enable_compilation_cache

        enable_compilation_cache()


def load_model_files(paths: Iterable[Path] | None) -> None:
    """Import the user's own files, whose `register` calls make their models known."""
    for path in paths or ():
        if not path.is_file():
            raise FileNotFoundError(f"There is no file {path}.")
        # Under its own name, a file called random.py would displace Python's module.
        name = f"jaxmort_model_file_{path.stem}"
        found = importlib.util.spec_from_file_location(name, path)
        if found is None or found.loader is None:
            raise ValueError(f"--model-file takes a Python file, ending in .py; got {path}.")
        sys.modules[name] = importlib.util.module_from_spec(found)
        try:
            found.loader.exec_module(sys.modules[name])
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == found.origin]
            place = f"{path}, line {lines[-1]}" if lines else path
            raise ImportError(f"{place}: {type(error).__name__}: {error}") from error
        finally:
            # A cluster's workers cannot import it, so Dask must send its classes whole.
            del sys.modules[name]
