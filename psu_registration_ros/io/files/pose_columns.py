"""Which columns of a pose file hold the position and the rotation, by the header's names."""

import itertools
import re

import numpy as np
from scipy.spatial.transform import Rotation

from ...geometry import Array
from ...settings.errors import InputError
from .headers import Label, position_columns, vectors
from .tables import Table

_ENTRY = re.compile(r"[a-z]*_?(\d)_?(\d)")  # Of a matrix, as in r11 or T_0_3.


def pose_columns(labels: list[Label]) -> tuple[list[int], list[int]]:
    """Those of x, y and z, and those of the rotation. Either may be missing.

    The rotation's are qx, qy, qz and qw; or a matrix, row by row; or roll, pitch and yaw.
    """
    axes = [n for n, label in enumerate(labels) if label.axis]
    order, names = "".join(labels[n].axis for n in axes), [labels[n].vector for n in axes]
    # Where no name sets the quaternion apart, as in x y z x y z w, only the order does.
    if order in ("xyzxyzw", "xyzwxyz") and names[order.index("w")] == "" == names[0]:
        return axes[:3], sorted(axes[3:], key=lambda n: "xyzw".index(labels[n].axis))
    position = position_columns(labels)
    turns = [each for name, each in vectors(labels).items() if name and "w" in each]
    if len(turns) > 1:
        raise InputError("the header names several quaternions; keep one")
    if turns:
        return position, [turns[0][axis][0] for axis in "xyzw"]
    found = ((n, _ENTRY.fullmatch(label.name)) for n, label in enumerate(labels))
    entries = {(int(entry[1]), int(entry[2])): n for n, entry in found if entry}
    first = min(entries, default=(0, 0))[0]
    rows = range(first, first + 3)
    if entries.keys() >= set(block := list(itertools.product(rows, rows))):
        last = [entries[row, first + 3] for row in rows if (row, first + 3) in entries]
        return position or last * (len(last) == 3), [entries[each] for each in block]
    angles = (_first_named(labels, name) for name in ("roll", "pitch", "yaw"))
    return position, turn if len(turn := list(itertools.chain(*angles))) == 3 else []


def _first_named(labels: list[Label], word: str) -> list[int]:
    return [n for n, label in enumerate(labels) if word in label.name.split("_")][:1]


def rotations_in(values: Array, labels: list[Label], table: Table) -> Array:
    """(N, 3, 3), from the rotation's columns. Rows with a missing value give NaN."""
    if values.shape[1] == 9:
        return values.reshape(-1, 3, 3)
    known, turns = np.isfinite(values).all(axis=1), np.full((len(values), 3, 3), np.nan)
    if values.shape[1] == 4:
        is_unit = np.abs(np.linalg.norm(values, axis=1) - 1) < 0.02
        table.require(is_unit | ~known, "the quaternion's length is not 1")
    if known.any() and values.shape[1] == 4:
        turns[known] = Rotation.from_quat(values[known]).as_matrix()
    elif known.any():
        turns[known] = Rotation.from_euler("xyz", _radians(values[known], labels)).as_matrix()
    return turns


def _radians(angles: Array, labels: list[Label]) -> Array:
    said = " ".join(label.text + " ".join(label.units) for label in labels).lower()
    if "rad" in said:
        return angles
    if "deg" in said or "\u00b0" in said:
        return np.radians(angles)
    raise InputError("roll, pitch and yaw may be degrees or radians; say which, as in yaw [deg]")
