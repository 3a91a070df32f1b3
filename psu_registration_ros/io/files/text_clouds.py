"""Clouds as text: a point a line, with or without a header that names the columns."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...geometry import Array
from .columns import Columns
from .tables import cells_of

_UNIT = re.compile(r"\s*[(\[]([^)\]]*)[)\]]")
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048}
_PREFIX = re.compile(r"^(points?|pos|position|scalar)[._ ](?=[a-z]+$)")
_PARAVIEW = re.compile(r"points\w*[:_]([012])")
_OTHER_NAMES = {"easting": "x", "northing": "y", "elevation": "z", "height": "z"}


def read_text_cloud(text: str) -> Columns:
    lines = text.split("\n")
    first = next((n for n, line in enumerate(lines) if _is_point(line)), None)
    if first is None:
        raise InputError("no rows of numbers; expected x, y and z on each line")
    cells = cells_of(lines[first])
    remarks = [column for column, cell in enumerate(cells) if column > 2 and not _is_number(cell)]
    rows = read_rows(lines[first:], first + 1, len(cells), remarks)
    above = [line for line in lines[:first] if line.strip(" \t,;")]
    if above and above[-1].strip().isdecimal() and int(above[-1]) != len(rows):  # As in .pts.
        raise InputError(f"it has {len(rows)} points, but its count says {int(above[-1])}")
    for line in reversed(above):
        if named := _named(line, rows):
            return named
    headers = [_labels(line) for line in above[-1:] if not line.lstrip().startswith(("#", "//"))]
    if rows.shape[1] > 3 and [len(labels) for labels in headers] == [rows.shape[1]]:
        raise InputError(f"the header names no x, y and z: it has {', '.join(headers[0])}")
    return Columns.by_position(rows)


def read_rows(
    lines: list[str], first_number: int, width: int, remarks: Sequence[int] = ()
) -> Array:
    """Lines of `width` numbers each. NaN and infinity are missing returns, and are kept.

    The columns in `remarks` may hold words, which are read as NaN.
    """
    for delimiter in (None, ","):  # Plain files are read ten times faster this way.
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Of no lines at all.
                rows = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
        except ValueError:
            continue
        if rows.shape[1] == width:
            return rows
    found = []
    for number, line in enumerate(lines, first_number):
        if cells := cells_of(line):
            if len(cells) != width:
                raise InputError(f"line {number} has {len(cells)} values, but {width} are expected")
            cells = [c if _is_number(c) or n not in remarks else "nan" for n, c in enumerate(cells)]
            if (bad := next((cell for cell in cells if not _is_number(cell)), None)) is not None:
                what = f"{bad[:40]!r} is not a number" if bad else "a value is missing"
                raise InputError(f"line {number}: {what}")
            found.append([float(cell) for cell in cells])
    return np.array(found).reshape(-1, width)


def _is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True


def _is_point(line: str) -> bool:
    """Mostly numbers, so that a damaged first point is reported and not taken for a title."""
    cells = cells_of(line)
    return len(cells) >= 3 and 2 * sum(map(_is_number, cells)) > len(cells)


def _labels(line: str) -> list[str]:
    line = _UNIT.sub(lambda unit: f"~{unit[1].replace(' ', '')}", line.strip().lstrip("#/% "))
    cells = line.split("\t") if "\t" in line else re.split("[,;]", line.rstrip(",; "))
    return [cell.strip(" \"'").lower() for cell in (cells if len(cells) > 1 else line.split())]


def _named(line: str, rows: Array) -> Columns | None:
    """The columns by this header's names, if it is a header that has x, y and z."""
    labels, values = _labels(line), {}
    if len(labels) != rows.shape[1]:
        return None
    for label, column in zip(labels, rows.T, strict=True):
        name, _, unit = label.partition("~")
        axis = _PARAVIEW.fullmatch(name)
        name = "xyz"[int(axis[1])] if axis else _PREFIX.sub("", name)
        values[name] = column * _METRES.get(unit, 1.0)
    for other, name in _OTHER_NAMES.items():
        if other in values:
            values.setdefault(name, values[other])
    return Columns(values) if values.keys() >= {"x", "y", "z"} else None
