"""Keeps a URL's password and query out of exceptions, whichever library raised them."""

import functools
from collections.abc import Callable, Iterator
from typing import ParamSpec, TypeVar

from ._native import without_secrets

P = ParamSpec("P")
R = TypeVar("R")


def discreet(function: Callable[P, R]) -> Callable[P, R]:
    """For a public call. NumPy, GDAL and Python itself all quote an argument that they cannot use."""

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        try:
            return function(*args, **kwargs)
        except Exception as error:
            _clean(error)
            raise

    return call


def _clean(error: Exception) -> None:
    error.args = tuple(without_secrets(part) if isinstance(part, str) else part for part in error.args)
    if isinstance(error, OSError) and isinstance(error.filename, str):
        error.filename = without_secrets(error.filename)
    if any(without_secrets(str(cause)) != str(cause) for cause in _causes(error)):
        error.__cause__ = error.__context__ = None


def _causes(error: BaseException) -> Iterator[BaseException]:
    seen = {id(error)}
    while (cause := error.__cause__ or error.__context__) and id(cause) not in seen:
        seen.add(id(cause))
        yield cause
        error = cause
