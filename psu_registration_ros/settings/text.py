"""Reading text files as people save them. Launch files use this, so it needs no other package."""

import io
import json
from pathlib import Path

from .errors import InputError


def read_text(path: Path) -> str:
    try:
        text = decode_text(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    return text.replace("\xa0", " ")  # As pasted from a web page.


def decode_text(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with plain line ends.

    Other bytes become U+FFFD: they pass in a comment, and fail in a number or name.
    """
    return io.TextIOWrapper(io.BytesIO(data), json.detect_encoding(data), "replace").read()
