"""What k2store raises and warns with. What the operating system refuses is a plain `OSError`."""

from typing import Literal

WarningKind = Literal["input", "crs", "layers_apart", "empty_features", "partly_off", "measure", "output", "system"]


class Error(Exception):
    """The base of k2store's own exceptions."""


class ArgumentError(Error, ValueError):
    """An argument makes no sense, whatever the data."""


class InputError(Error, ValueError):
    """A file or an object cannot be taken as it is."""


class MissingFileError(InputError, FileNotFoundError):
    """rasterstats' functions were given a vector file that is not there, which rasterstats takes for a ValueError."""


class ChangedError(InputError):
    """Another file took the place of one that was in use."""


class UnknownNameError(Error, LookupError):
    """The store has no layer or field of this name."""


class DamagedError(Error):
    """The store's bytes are not those that were written."""


class TooNewError(Error):
    """The store needs a later release."""


class K2Warning(UserWarning):
    """Something that the user should know, though the work goes on. `kind` says what it is about."""

    def __init__(self, message: str = "", kind: WarningKind = "input") -> None:
        super().__init__(message)
        self.kind = kind
