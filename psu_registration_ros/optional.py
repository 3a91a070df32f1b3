"""Libraries that only some features need, imported when they are first used."""

from typing import Any

from .errors import PsuError


def import_open3d() -> Any:
    try:
        import open3d
    except (ImportError, OSError) as error:
        raise PsuError(
            f"this needs Open3D, which cannot be loaded ({error}). Install it with 'pip install"
            " open3d', and its libraries with 'apt install libusb-1.0-0 libegl1 libgl1'"
        ) from error
    return open3d
