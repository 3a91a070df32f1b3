"""The vertices of PLY files. The small library for these, plyfile, is under the GPL."""

import re
from codecs import BOM_UTF8
from typing import BinaryIO, NamedTuple

import numpy as np

from ...geometry import Array
from ...settings.errors import InputError
from ...settings.text import decode_text
from .cells import row_lines
from .columns import Columns
from .limits import require_held
from .tables import read_fields
from .units import axis_scales, stated_units

_HEADER = r"\s*ply\s.{{0,9999}}?\bformat\s+{}.*?[\r\n][ \t]*end_header[ \t]*(\r?\n|\r)"
_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
# Other types have NumPy's own names, such as uint16.
_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"float": "f4", "double": "f8"}


class _Element(NamedTuple):
    name: str
    rows: int
    properties: list[list[str]]

    def record(self, order: str) -> np.dtype:
        if any(words[0] == "list" for words in self.properties):
            raise InputError(f"the list in '{self.name}' comes before the vertices end; drop it")
        kinds = [(label, np.dtype(_TYPES.get(kind, kind))) for kind, label in self.properties]
        return np.dtype(kinds).newbyteorder(">" if order == ">" else "<")


def read_ply(data: bytes) -> Columns:
    binary = re.match(_HEADER.format("binary").encode(), data.removeprefix(BOM_UTF8), re.DOTALL)
    text = decode_text(binary[0] if binary else data)
    if not (header := re.match(_HEADER.format(""), text, re.DOTALL)):
        raise InputError("damaged, cut short or not PLY (no whole header)")
    lines = [line.split() for line in header[0].splitlines()]
    order = _ORDERS[next(words[1] for words in lines if words[:1] == ["format"])]
    elements: list[_Element] = []
    for words in lines:
        if words[:1] == ["element"]:
            elements.append(_Element(words[1], int(words[2]), []))
        elif words[:1] == ["property"]:
            elements[-1].properties.append(words[1:])
    if "vertex" not in (names := [element.name for element in elements]):
        raise InputError("it has no vertices")
    *earlier, vertices = elements[: names.index("vertex") + 1]
    if binary:
        start = binary.end() + sum(each.rows * each.record(order).itemsize for each in earlier)
        record = vertices.record(order)
        require_held(vertices.rows, (len(binary.string) - start) // record.itemsize)
        columns = Columns.of_records(np.frombuffer(binary.string, record, vertices.rows, start))
    else:
        columns = _text_vertices(text[header.end() :], len(lines) + 1, elements, len(earlier))
    remarks = (" ".join(words[1:]) for words in lines if words[:1] in (["comment"], ["obj_info"]))
    return columns.scaled(axis_scales(stated_units(remarks)))


def _text_vertices(body: str, first_line: int, elements: list[_Element], index: int) -> Columns:
    lines, count = row_lines(body), elements[index].rows
    own = np.flatnonzero(list(map(bool, lines)))[sum(each.rows for each in elements[:index]) :]
    require_held(count, len(own))
    if len(own) > count and not any(element.rows for element in elements[index + 1 :]):
        raise InputError(f"damaged: it has {len(own)} points, but its header says {count}")
    start, end = (int(own[0]), int(own[count - 1]) + 1) if count else (0, 0)
    names = elements[index].record("").names or ()
    return Columns(read_fields("\n".join(lines[start:end]), names, first_line + start))


def write_ply(file: BinaryIO, points: Array) -> None:
    kind = "float" if points.dtype == np.float32 else "double"
    axes = "".join(f"property {kind} {axis}\n" for axis in "xyz")
    file.write(f"ply\nformat binary_little_endian 1.0\nelement vertex {len(points)}\n".encode())
    file.write(f"{axes}end_header\n".encode())
    file.write(np.ascontiguousarray(points, f"<{_TYPES[kind]}").reshape(-1).data)
