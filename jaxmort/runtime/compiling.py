"""The one rule for whether a job is compiled, or runs the same source on NumPy's arrays.

A job is compiled once the work that NumPy has done on its kind, with the job at hand, would have
paid for the compiler. Work is counted and never timed, so a program always gives the same results.
"""

import collections
import threading
from collections.abc import Hashable
from typing import Literal

from jaxmort.errors import check_choice
from jaxmort.runtime import devices

Mode = Literal["auto", "always"]
# Work is counted in NumPy operations on one number. A small program compiles in about this many.
SMALL_PROGRAM = 4e8

_mode: Mode = "auto"
_work_done: collections.Counter[Hashable] = collections.Counter()
_lock = threading.Lock()


class compilation:
    """Choose when jaxmort compiles: for the whole process, or within a `with` block.

    Args:
        mode: With `"auto"`, small jobs run on NumPy until compiling would repay itself, and the
            two agree to rounding. `"always"` compiles small jobs too, so that a series gives the
            same bits alone as in a batch. On an accelerator every job is compiled.

    Examples:
        >>> with jm.compilation("always"):
        ...     pass
    """

    def __init__(self, mode: Mode) -> None:
        global _mode
        check_choice("mode", mode, ("auto", "always"))
        self._before, _mode = _mode, mode

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        global _mode
        _mode = self._before


def worth_compiling(kind: Hashable, work: float, cost: float = SMALL_PROGRAM) -> bool:
    """Whether to compile a job of this much `work`, when compiling its `kind` takes `cost`.

    Ask once for the whole job, before it is shared among threads.
    """
    if _mode == "always" or devices.on_accelerator():
        return True
    with _lock:
        _work_done[kind] += int(work)
        return _work_done[kind] >= cost
