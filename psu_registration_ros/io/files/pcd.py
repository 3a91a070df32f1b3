"""PCL's PCD files, in all three encodings."""

import io
import re
import struct
from typing import Any, BinaryIO

import numpy as np

from ...geometry import Array, from_quaternion
from ...settings.errors import InputError
from ...settings.optional import import_reader
from ...settings.text import decode_text
from ..pointcloud2 import joined_words
from .columns import Columns
from .limits import require_held, require_room
from .tables import read_fields
from .units import axis_scales, stated_units

_HEADER_END = r"\n[ \t]*DATA[ \t]+{}[ \t]*\r?\n"
_MOST_VALUES = 100_000  # A point. PCL's longest descriptors have about 2000.
_LZF_RATIO = 88  # The most that LZF can unpack to: 264 bytes from 3.


def read_pcd(data: bytes) -> Columns:
    library = import_reader("pypcd4")
    binary = re.search(_HEADER_END.format(r"binary\w*").encode(), data)
    text = decode_text(data[: binary.end()] if binary else data)
    if not (end := re.search(_HEADER_END.format(r"\w+"), text)):
        raise InputError("damaged, cut short or not PCD (no DATA line)")
    lines = [line.strip() for line in text[: end.end()].splitlines()]
    # Writers leave out what has a default, and old versions differ in nothing that is read here.
    given = dict(line.split(None, 1) for line in lines if len(line.split()) > 1 and line[0] != "#")
    ones = " 1" * len(given.get("FIELDS", "").split())
    given = {"COUNT": ones, "WIDTH": given.get("POINTS", "")} | given | {"VERSION": "0.7"}
    header = library.MetaData.parse_header([f"{key} {value}" for key, value in given.items()])

    if sum(header.count) > _MOST_VALUES:
        raise InputError(f"damaged: its header promises {sum(header.count)} values a point")
    kind = header.build_dtype()
    if not binary:
        values = read_fields(text[end.end() :], kind.names, len(lines) + 1)
    else:
        body = data[binary.end() :]
        require_held(header.points, _points_held(header, body, kind.itemsize))
        require_room(header.points, 2 * kind.itemsize)
        file = io.BytesIO(header.compose_header().encode() + body)
        values = Columns.of_records(library.PointCloud.from_fileobj(file).pc_data).values
    if (count := len(values[kind.names[0]])) != header.points:
        raise InputError(f"damaged or cut short: it has {count} of {header.points} points")

    for name, size, words in zip(header.fields, header.size, header.count, strict=True):
        if words == 2 and size == 4 and kind[f"{name}__0000"].kind in "ui":
            halves = np.stack([values[f"{name}__{word:04}"] for word in range(2)])
            # Compressed data is stored field by field, and pypcd4 cuts such a field in the middle.
            pairs = halves.T if header.data in ("ascii", "binary") else halves.reshape(-1, 2)
            values[name] = joined_words(pairs[:, 0], pairs[:, 1])
    x, y, z, w, *axis = header.viewpoint
    viewpoint = from_quaternion((x, y, z), [*axis, w if w or any(axis) else 1])
    scales = axis_scales(stated_units(line for line in lines if line.startswith("#")))
    viewpoint[:3, 3] *= scales
    return Columns(values, None if np.allclose(viewpoint, np.eye(4)) else viewpoint).scaled(scales)


def _points_held(header: Any, body: bytes, point_bytes: int) -> int:
    if header.data == "binary" or not body:
        return len(body) // point_bytes
    packed, unpacked = struct.unpack_from("<II", body)
    if packed > len(body) - 8 or unpacked > _LZF_RATIO * packed:
        raise InputError(f"damaged or cut short: it cannot unpack to the {unpacked} bytes promised")
    return int(unpacked // point_bytes)


def write_pcd(file: BinaryIO, points: Array) -> None:
    """PCL and Open3D take only coordinates that are declared as 32-bit floats.

    Others are written as text, whose digits Open3D keeps all the same.
    """
    is_binary = points.dtype == np.float32
    file.write(
        "VERSION 0.7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\n"
        f"WIDTH {len(points)}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {len(points)}\n"
        f"DATA {'binary' if is_binary else 'ascii'}\n".encode()
    )
    if is_binary:
        file.write(np.ascontiguousarray(points, "<f4").reshape(-1).data)
    else:
        np.savetxt(file, points, "%.6f")
