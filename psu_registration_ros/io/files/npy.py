"""NumPy's own files, alone or in an archive."""

import math
from pathlib import Path
from typing import IO

import numpy as np

from ...geometry import Array
from ...settings.errors import InputError
from .columns import Columns
from .limits import require_held, require_room

_MOST_COLUMNS = 100


def read_npy(path: Path) -> Columns:
    with path.open("rb") as file:
        array = read_array(file, path.stat().st_size)
    if array.dtype.names:
        return Columns.of_records(array.ravel())
    if _has_a_row_an_axis(array.shape):
        array = array.T
    if array.ndim not in (2, 3) or not 3 <= array.shape[-1] <= _MOST_COLUMNS:
        raise InputError(f"expected rows of x, y and z, not an array of shape {array.shape}")
    if array.dtype.kind not in "fiu":
        raise InputError(f"expected real numbers, not values of type {array.dtype}")
    return Columns.by_position(array.reshape(-1, array.shape[-1]))


def read_array(file: IO[bytes], size: int) -> Array:
    """From a file of `size` bytes. NumPy would first allocate whatever the header asks for."""
    formats = np.lib.format
    is_first_version = formats.read_magic(file) == (1, 0)
    reader = formats.read_array_header_1_0 if is_first_version else formats.read_array_header_2_0
    shape, _, kind = reader(file)
    if shape and not kind.hasobject:
        columns = 1 if kind.names or len(shape) == 1 else shape[-1]
        columns = max(shape[0] if _has_a_row_an_axis(shape) else columns, 1)
        points, point_bytes = math.prod(shape) // columns, max(columns * kind.itemsize, 1)
        require_held(points, (size - file.tell()) // point_bytes)
        require_room(points, point_bytes)
    file.seek(0)
    return formats.read_array(file, allow_pickle=False)


def _has_a_row_an_axis(shape: tuple[int, ...]) -> bool:
    return len(shape) == 2 and 3 <= shape[0] <= 6 and shape[1] > _MOST_COLUMNS
