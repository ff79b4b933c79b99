"""Loading JAX, which a command puts off until its options have passed their checks."""

import gc
import importlib
import sys

from jaxmort.cli.options import Output


def start(output: Output) -> None:
    if "jax" not in sys.modules:
        # Modules live for ever, so collecting while they load, and again at exit, is wasted time.
        gc.disable()
        try:
            importlib.import_module("jaxmort.results.fit")
        finally:
            gc.freeze()
            gc.enable()
    if output.xlsx:
        from jaxmort.plot.sheets import require_excel

        require_excel()
    if not output.no_cache:
        from jaxmort.runtime.cache import enable_compilation_cache

        enable_compilation_cache()
