"""Notices of how a file was read, each given once however many columns raise it."""

import contextlib
import contextvars
from collections.abc import Iterator

from jaxmort.errors import warn

_GIVEN: contextvars.ContextVar[set[str]] = contextvars.ContextVar("notices")


def notice(message: str) -> None:
    given = _GIVEN.get(set())
    if message not in given:
        given.add(message)
        warn(message)


@contextlib.contextmanager
def each_notice_once() -> Iterator[None]:
    token = _GIVEN.set(set())
    try:
        yield
    finally:
        _GIVEN.reset(token)
