"""Match files: a source point and its target point on each line."""

import re
from pathlib import Path

import numpy as np

from ...geometry import Array
from ...settings.errors import InputError, naming
from ...settings.text import read_text
from .headers import Header, Label, not_understood, unknown_header, vectors
from .tables import Table

_SOURCE = re.compile(r"\b(source|src|from|moving|query)\b")
_TARGET = re.compile(r"\b(target|tgt|dst|dest\w*|to|ref\w*|fixed)\b")


def read_matches(path: Path) -> tuple[Array, Array]:
    with naming(path):
        table = Table(read_text(path))
        header = Header.of(table, _columns)
        if not header.labels and any(each.axis == "x" for each in unknown_header(table)):
            raise not_understood(unknown_header(table), "x, y and z of two points")
        columns = _columns(header.labels) or table.numeric
        if len(columns) != 6:
            what = "expected 6 a line: source x y z, then target x y z"
            raise InputError(f"line {table.lines[0]}: {len(columns)} values, but {what}")
        values = table.numbers(columns) * (header.scales(columns[:3]) + header.scales(columns[3:]))
        table.require(np.isfinite(values).all(axis=1), "a value is missing, or is not finite")
    return values[:, :3], values[:, 3:]


def _columns(labels: list[Label]) -> list[int]:
    """The source's x, y and z, then the target's. Unless their names tell, the source is first."""
    points = sorted(
        (bool(_TARGET.search(name)) - bool(_SOURCE.search(name)), name * (len(name) == 1), xyz)
        for name, axes in vectors(labels).items()
        if not re.search(r"^n\b|\bn$|normal", name)
        for xyz in zip(*(axes[axis] for axis in "xyz"), strict=False)
    )
    return [column for *_, xyz in points for column in xyz] if len(points) == 2 else []
