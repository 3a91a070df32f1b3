"""The vertices of PLY files. The small library for these, plyfile, is under the GPL."""

import re
from typing import BinaryIO

import numpy as np

from ...errors import InputError
from ...geometry import Array
from .columns import Columns
from .text_clouds import read_rows

_HEADER = re.compile(rb"(\xef\xbb\xbf)?ply\s.*?^end_header[ \t]*\r?\n", re.DOTALL | re.MULTILINE)
_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
# Other types have NumPy's own names, such as uint16.
_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"float": "f4", "double": "f8"}


def read_ply(data: bytes) -> Columns:
    if not (header := _HEADER.match(data)):
        raise InputError("damaged, cut short or not PLY (no whole header)")
    lines = [line.split() for line in header[0].decode("utf-8", "replace").splitlines()]
    order = _ORDERS[next(words[1] for words in lines if words[:1] == ["format"])]
    elements: list[tuple[str, int, list[list[str]]]] = []
    for words in lines:
        if words[:1] == ["element"]:
            elements.append((words[1], int(words[2]), []))
        elif words[:1] == ["property"]:
            elements[-1][2].append(words[1:])

    body, rows_before, bytes_before = data[header.end() :], 0, 0
    for name, count, properties in elements:
        if any(words[0] == "list" for words in properties):
            raise InputError(f"the list in '{name}' comes before the vertices end; drop it")
        kinds = [(label, np.dtype(_TYPES.get(kind, kind))) for kind, label in properties]
        record = np.dtype(kinds).newbyteorder(">" if order == ">" else "<")
        if name != "vertex":
            rows_before, bytes_before = rows_before + count, bytes_before + count * record.itemsize
        elif order:
            return Columns.of_records(np.frombuffer(body, record, count, bytes_before))
        else:
            text = body.decode("ascii", "replace").splitlines()[rows_before:][:count]
            rows = read_rows(text, len(lines) + rows_before + 1, len(kinds))
            if len(rows) != count:
                raise InputError(f"damaged or cut short: it has {len(rows)} of {count} points")
            return Columns(dict(zip(record.names or (), rows.T, strict=True)))
    raise InputError("it has no vertices")


def write_ply(file: BinaryIO, points: Array) -> None:
    axes = "".join(f"property double {axis}\n" for axis in "xyz")
    header = (
        f"ply\nformat binary_little_endian 1.0\nelement vertex {len(points)}\n{axes}end_header\n"
    )
    file.write(header.encode() + points.astype("<f8").tobytes())
