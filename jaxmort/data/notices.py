"""Notices of how a file was read, each given once however many sheets or columns raise it."""

import contextlib
import contextvars
from collections.abc import Iterator

from jaxmort.errors import Message, is_quiet, listing, warn

# The places and the causes of each message and its advice.
_Pending = dict[tuple[str, str], tuple[dict[str, None], dict[str, None]]]
_PENDING: contextvars.ContextVar[_Pending] = contextvars.ContextVar("notices")


def notice(message: str, place: str = "", cause: str = "", advice: str = "") -> None:
    """A guess has a `cause`: the words of the file that led to it."""
    if is_quiet():
        return
    with each_notice_once():
        places, causes = _PENDING.get().setdefault((message, advice), ({}, {}))
        places[place] = causes[cause[:120]] = None


@contextlib.contextmanager
def each_notice_once() -> Iterator[None]:
    """Hold the notices back until the outermost reading ends."""
    if _PENDING.get(None) is not None:
        yield
        return
    pending: _Pending = {}
    token = _PENDING.set(pending)
    try:
        yield
    finally:
        _PENDING.reset(token)
        for (message, advice), (places, causes) in pending.items():
            where = listing([place for place in places if place], 1)
            words = listing([repr(cause) for cause in causes if cause], 3)
            said = Message(f"{where}: " if where else "", message, f" {words}." if words else "")
            warn(Message(said, " ", advice) if advice else said)
