"""Clouds as text: a point a line. A header is either understood, or the file is refused."""

import contextlib
import re

import numpy as np

from ...geometry import Array
from ...settings.errors import InputError
from .cells import row_lines
from .columns import USED_FIELDS, Columns
from .headers import Header, Label, not_understood, position_columns, unknown_header
from .tables import Table
from .units import agreed, metres_in

_LONGEST_TITLE = 10_000  # Letters before the first count.
_COUNT = re.compile(r'\n[ "]*(\d{1,18})[ "]*(?=\n)')
_MADE_UP = re.compile(r"(v|x|var|col|column|field|c|xyz|location|points?\w*?)[ _:]?(\d+)", re.I)


def read_text_cloud(text: str, time_field: str = "") -> Columns:
    if not _COUNT.search(f"\n{text[:_LONGEST_TITLE]}"):
        return Columns(_read_scan(Table(text), time_field))
    above, *parts = _COUNT.split(f"\n{text}\n")
    scans, line = [], above.count("\n") + 1  # As in .pts, each scan follows its count.
    for count, body in zip(parts[::2], parts[1::2], strict=True):
        scan = {}
        if any(row_lines(body)):
            scan = _read_scan(Table(above + body, 3, line - above.count("\n")), time_field)
            scans.append(scan)
        if (found := len(scan.get("x", ()))) != int(count):
            raise InputError(f"line {line}: {found} points follow, but its count says {count}")
        line += 1 + body.count("\n")
    shared = set.intersection(*map(set, scans or [{}]))
    return Columns({name: np.concatenate([scan[name] for scan in scans]) for name in shared})


def _read_scan(table: Table, time_field: str) -> dict[str, Array]:
    header = Header.of(table, _axes)
    if header.labels:
        axes = _axes(header.labels)
        names = {name: n for n, label in enumerate(header.labels) for name in label[:2] if name}
        if (z := header.labels[axes[2]]).name.startswith(f"{z.axis}_") and z.vector:
            metres_in(z.vector)  # What follows the axis can only be its unit.
    elif labels := unknown_header(table):
        raise not_understood(labels, "x, y and z")
    else:
        columns = table.numeric[table.numbers_its_rows() :]
        axes, names = columns[:3], dict(zip(["intensity"], columns[3:], strict=False))
    if len(axes) < 3:
        raise InputError("fewer than three columns hold numbers; expected x, y and z")
    scales, unit = header.scales(axes), names.get("unit", names.get("units"))
    if unit is not None and unit not in table.numeric and scales == [1.0] * 3:
        scales = [agreed(map(metres_in, table.words(unit))) or 1.0] * 3
    values = {}
    for name, column in names.items():
        if column in table.numeric and (time_field or name in USED_FIELDS):
            with contextlib.suppress(InputError):  # The points do without a damaged column.
                values[name] = table.numbers([column])[:, 0]
    return values | dict(zip("xyz", (table.numbers(axes) * scales).T, strict=True))


def _axes(labels: list[Label]) -> list[int]:
    """By their names, or by those that R, MATLAB and ParaView make up, such as V1 and Points:0."""
    found = {int(m[2]): n for n, each in enumerate(labels) if (m := _MADE_UP.fullmatch(each.text))}
    first = [found.get(min(found, default=0) + step, -1) for step in range(3)]
    return position_columns(labels) or (first if min(first) >= 0 else [])
