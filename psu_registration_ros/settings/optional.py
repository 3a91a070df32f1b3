"""Importing libraries that may be missing or broken, with an error that says how to mend it."""

import contextlib
import importlib
import io
import os
from typing import Any

from .errors import PsuError


def import_open3d() -> Any:
    try:
        import open3d
    except (ImportError, OSError) as error:
        raise PsuError(
            f"this needs Open3D, which cannot be loaded ({error}). It is an extra: install it with"
            " 'pip install open3d', and its libraries with"
            " 'apt install libusb-1.0-0 libegl1 libgl1'"
        ) from error
    return open3d


def import_gtsam() -> Any:
    try:
        import gtsam
    except ImportError as error:
        raise PsuError(
            f"mapping needs GTSAM, which cannot be loaded ({error}); in this package's source"
            " folder, run 'pip install -r constraints/$ROS_DISTRO.txt', or without ROS"
            " 'pip install \".[mapping]\"'"
        ) from error
    return gtsam


def import_reader(name: str) -> Any:
    """The library for a file format."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise PsuError(
            f"this kind of file needs {name}, which cannot be loaded ({error});"
            f" install it with 'pip install {name}'"
        ) from error


def keep_blas_on_one_thread() -> None:
    """Call this before NumPy is imported.

    Our matrices are small, yet OpenBLAS wakes its threads for some, and they then spin on a core.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def check_numerics() -> None:
    """NumPy, SciPy and Numba break at import when pip has replaced one of apt's."""
    for title, module in (("NumPy", "numpy"), ("SciPy", "scipy.spatial"), ("Numba", "numba")):
        try:
            with contextlib.redirect_stderr(io.StringIO()):  # NumPy prints a page of its own.
                library = importlib.import_module(module)
            if title == "Numba" and tuple(map(int, library.__version__.split(".")[:2])) < (0, 59):
                raise ImportError(f"{library.__version__} is older than 0.59")
        except Exception as error:  # A mismatch of versions can raise anything.
            cause = " ".join(str(error).split())[:100]
            raise PsuError(
                f"{title} cannot be used ({cause}). Install versions that fit together with"
                " 'pip install -r constraints/$ROS_DISTRO.txt' in this package's source folder"
            ) from error
