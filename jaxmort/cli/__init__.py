"""The `jaxmort` command. JAX and pandas load only once a command has work to do."""

from jaxmort.cli.commands import app


def main() -> None:
    app(prog_name="jaxmort")
