"""The `jaxmort` command. JAX and pandas load only once a command has work to do."""

import gc

from jaxmort.cli.commands import app


def main() -> None:
    try:
        app(prog_name="jaxmort")
    finally:
        gc.freeze()  # the process is ending, so a last collection would be wasted time
