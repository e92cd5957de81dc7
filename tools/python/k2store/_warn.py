"""Issues warnings, the engine's included, from the line that called into the package."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .errors import K2Warning

EMPTY_FEATURES = "features select no valid cell"
LAYERS_APART = "do not overlap"

# Python's own filters are shared by all threads, so they cannot silence one call.
_ignored: ContextVar[str | None] = ContextVar("ignored", default=None)


def warn(message: str) -> None:
    if (phrase := _ignored.get()) and phrase in message:
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("k2store."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, K2Warning, stacklevel=level)


@contextmanager
def ignoring(phrase: str) -> Iterator[None]:
    """Drops the warnings that hold `phrase`, where they would be true of a step but not of the whole."""
    token = _ignored.set(phrase)
    try:
        yield
    finally:
        _ignored.reset(token)
