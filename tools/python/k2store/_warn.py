"""Issues warnings, the engine's included, from the line that called into the package."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .errors import K2Warning, WarningKind

# Python's own filters are shared by all threads, so they cannot silence one call.
_ignored: ContextVar[tuple[WarningKind, ...]] = ContextVar("ignored", default=())
_collected: ContextVar[list[K2Warning] | None] = ContextVar("collected", default=None)


def warn(message: str, kind: WarningKind = "input") -> None:
    if kind in _ignored.get():
        return
    collected = _collected.get()
    (issue if collected is None else collected.append)(K2Warning(message, kind))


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


@contextmanager
def collecting() -> Iterator[list[K2Warning]]:
    """Gathers warnings instead of issuing them."""
    collected: list[K2Warning] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)
