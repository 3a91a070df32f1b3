"""The message builder, for rclpy's types."""

import array
import functools
import importlib
from typing import Any

from ...geometry import Array
from ...io.builders import Builder


@functools.cache
def _find_type(package: str, name: str) -> Any:
    return getattr(importlib.import_module(f"{package}.msg"), name)


def _byte_array(data: Array) -> "array.array[int]":
    """rclpy checks any other container one element at a time."""
    wrapped = array.array("B")
    wrapped.frombytes(data.data)
    return wrapped


build = Builder(_find_type, _byte_array)
