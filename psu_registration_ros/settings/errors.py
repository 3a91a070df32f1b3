"""The package's exceptions. Their messages are written to be shown to users as they are."""

import contextlib
from collections.abc import Iterator


class PsuError(Exception):
    """Root of every error that this package raises on purpose."""


class InputError(PsuError, ValueError):
    """An array, message or file cannot be used."""


class SettingError(PsuError, ValueError):
    """A setting is unknown, or its value is not allowed."""


class TruncatedError(InputError):
    """A recording breaks off. What was read before the break is good."""


@contextlib.contextmanager
def naming(subject: object) -> Iterator[None]:
    """Errors from the block begin with the subject, such as the file that is being read."""
    try:
        yield
    except PsuError as error:
        raise type(error)(f"{subject}: {str(error).removeprefix(f'{subject}: ')}") from error
