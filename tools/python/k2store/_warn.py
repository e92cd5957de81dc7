"""Issues warnings, the engine's included, from the line that called into the package."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .errors import K2Warning, WarningKind

# Python's own filters are shared by all threads, so they cannot silence one call.
_ignored: ContextVar[tuple[WarningKind, ...]] = ContextVar("ignored", default=())


def warn(message: str, kind: WarningKind = "input") -> None:
    if kind not in _ignored.get():
        issue(K2Warning(message, kind))


def issue(warning: Warning) -> None:
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("k2store."):
        frame = frame.f_back
        level += 1
    warnings.warn(warning, stacklevel=level)


@contextmanager
def ignoring(*kinds: WarningKind) -> Iterator[None]:
    """Drops the warnings of these kinds, where they would be true of a step but not of the whole."""
    token = _ignored.set(_ignored.get() + kinds)
    try:
        yield
    finally:
        _ignored.reset(token)
