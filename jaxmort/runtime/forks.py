"""Noticing a process that was forked after JAX had started, in which JAX would hang."""

import functools
import os
import time
from pathlib import Path

import jax

_FORKED_WITHOUT_EXEC = 0x40  # among Linux's flags of a process
_NAMING_SECONDS = 1.0  # for new threads to take their names


def refuse_fork() -> None:
    if _owner() != os.getpid():
        raise RuntimeError(
            "JAX hangs in a process forked after it has run. Start workers by spawning: "
            'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
        )


@functools.cache
def _owner() -> int | None:
    """The process in which jaxmort first ran; None if JAX had started in its parent."""
    try:
        return None if _is_forked() and _lacks_xla_threads() else os.getpid()
    except OSError:  # not Linux, and elsewhere Python does not fork unless told to
        return os.getpid()


def _is_forked() -> bool:
    flags = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6]
    return bool(int(flags) & _FORKED_WITHOUT_EXEC)


def _lacks_xla_threads() -> bool:
    """Starting JAX starts XLA's threads. A fork keeps JAX started, and keeps no thread."""
    if jax.default_backend() != "cpu":
        return False  # an accelerator's driver refuses a fork itself
    deadline = time.monotonic() + _NAMING_SECONDS
    while not any(b"XLA" in own.read_bytes() for own in Path("/proc/self/task").glob("*/comm")):
        if time.monotonic() > deadline:
            return True
        time.sleep(0.01)
    return False
