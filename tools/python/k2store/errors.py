"""What k2store raises and warns with. What the operating system refuses is a plain `OSError`."""


class Error(Exception):
    """The base of k2store's own exceptions."""


class ArgumentError(Error, ValueError):
    """An argument makes no sense, whatever the data."""


class InputError(Error, ValueError):
    """A file or an object cannot be taken as it is."""


class UnknownNameError(Error, LookupError):
    """The store has no layer or field of this name."""


class DamagedError(Error):
    """The store's bytes are not those that were written."""


class TooNewError(Error):
    """The store needs a later release."""


class K2Warning(UserWarning):
    """Something that the user should know, though the work goes on."""
