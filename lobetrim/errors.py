"""The errors that users meet. Each message names its cause."""

import warnings


class LobetrimError(Exception):
    """Base of every error that lobetrim raises on purpose."""


class InputError(LobetrimError):
    """A setup, a file or an argument cannot be used. The command line exits with status 2."""


class InstrumentError(LobetrimError):
    """An instrument failed, refused a command or gave nonsense. The command line exits with status 1."""


class InputWarning(UserWarning):
    """A file was read, and the user should know how. The command line prints it once, as a plain line."""


def warn_of_input(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)
