"""Pose files. A header says which column is which; without one, they are KITTI's or TUM's."""

import re
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ...geometry import Array, is_rotation, quaternion
from ...settings.errors import InputError, naming
from ...settings.text import read_text
from ..trajectory import Trajectory
from .headers import Header, Label, not_understood, unknown_header
from .pose_columns import pose_columns, rotations_in
from .tables import Table
from .times import SCAN_NUMBER, dated_table, stamp_columns, stamps_in

_ORDERED = re.compile(r"(^|_)(q(uat\w*)?_?[\d_ijkr]?|[xyzw]|north\w*|roll|yaw|heading)(_|$)")
"""Names that must not be passed over, since they may show another order than TUM's."""
_W_FIRST = re.compile(r"\bq?_?w\W*q?_?x\W*q?_?y\W*q?_?z|\b(scalar|w)[- ]first", re.IGNORECASE)
_MOST_SCANS = 10**8  # A larger whole number before a matrix is a stamp.


def read_trajectory(path: Path) -> Trajectory:
    with naming(path):
        table = dated_table(path, least=3)
        header = Header.of(table, _wanted)
        poses, clock = _by_name(table, header) if header.labels else _by_position(table, header)
        stamps = numbers = None
        if clock and not _counts_scans(table, header.labels, clock[0]):
            stamps = stamps_in(table, header.labels, clock)
        elif clock:
            numbers = table.numbers(clock)[:, 0].astype(int)
        # A tracker that has lost its target logs rows with no pose, which are gaps.
        known = np.isfinite(poses.sum(axis=(1, 2)))
        table.require(known | bool(clock and known.any()), "a value is missing, or is not finite")
        poses = _rigid(np.where(known[:, None, None], poses, np.eye(4)), table)
    return Trajectory(
        poses[known], *(None if it is None else it[known] for it in (stamps, numbers))
    )


def read_transform(path: Path) -> Array:
    """One 4x4 or 3x4 matrix, on as many lines or on one."""
    with naming(path):
        table = Table(read_text(path))
        if (values := table.numbers(table.numeric)).size not in (12, 16):
            raise InputError(f"{values.size} values, but expected one 4x4 or 3x4 matrix")
        table.require(np.isfinite(values).all(axis=1), "a value is missing, or is not finite")
        return _rigid(_matrices(values.reshape(1, -1)), table)[0]


def _wanted(labels: list[Label]) -> list[int]:
    position, rotation = pose_columns(labels)
    return [*stamp_columns(labels), *position, *rotation] if position and rotation else []


def _by_name(table: Table, header: Header) -> tuple[Array, list[int]]:
    """The poses, and the columns of their stamps or numbers."""
    labels, poses = header.labels, np.tile(np.eye(4), (len(table.lines), 1, 1))
    position, rotation = pose_columns(labels)
    poses[:, :3, 3] = table.numbers(position) * header.scales(position)
    poses[:, :3, :3] = rotations_in(table.numbers(rotation), [labels[n] for n in rotation], table)
    numbered = [n for n in table.numeric if SCAN_NUMBER.fullmatch(labels[n].name)][:1]
    others = [n for n in table.numeric if n not in position + rotation]
    # evo's stamps have no name. Where they are the only other column, any name will do.
    unnamed = [n for n in others[:1] if len(others) == 1 or not labels[n].text]
    is_index = unnamed and np.array_equal(table.numbers(unnamed)[:, 0], range(len(poses)))
    return poses, stamp_columns(labels) or numbered or unnamed * (not is_index)


def _by_position(table: Table, header: Header) -> tuple[Array, list[int]]:
    labels, count = unknown_header(table), len(table.numeric)
    is_matrix = count in (12, 13, 16, 17)
    has_w_first = any(map(_W_FIRST.search, table.above))  # As a comment may say, in its own words.
    if not is_matrix and any(_ORDERED.search(each.name) for each in labels):
        raise not_understood(labels, "position x, y, z and rotation qx, qy, qz, qw")
    if not is_matrix and count != 8:
        what = "12 (KITTI), 8 (TUM: t x y z qx qy qz qw), or a header that names them"
        raise InputError(f"line {table.lines[0]}: {count} values, but expected {what}")
    values = table.numbers(table.numeric)
    if is_matrix:
        poses = _matrices(values[:, count % 4 :])
    else:
        poses = np.tile(np.eye(4), (len(values), 1, 1))
        poses[:, :3, 3] = values[:, 1:4]
        poses[:, :3, :3] = rotations_in(np.roll(values[:, 4:], -has_w_first, axis=1), [], table)
    poses[:, :3, 3] *= header.scales([])
    return poses, table.numeric[: count not in (12, 16)]


def _counts_scans(table: Table, labels: list[Label], column: int) -> bool:
    """Whether it holds the scans' numbers, as in KITTI-360, and no stamps."""
    values = table.numbers([column])
    are_whole = bool(np.all((values == values.round()) & (values >= 0) & (values < _MOST_SCANS)))
    return are_whole and (column not in stamp_columns(labels) if labels else len(table.numeric) > 8)


def _matrices(values: Array) -> Array:
    poses = np.tile(np.eye(4), (len(values), 1, 1))
    poses[:, : values.shape[1] // 4] = values.reshape(len(poses), -1, 4)
    return poses


def _rigid(poses: Array, table: Table) -> Array:
    """With the rounding taken out of their rotations."""
    rigid = is_rotation(poses[:, :3, :3]) & (np.abs(poses[:, 3] - [0, 0, 0, 1]).max(axis=1) < 1e-6)
    table.require(rigid, "not a rigid transform in row-major order")
    poses[:, :3, :3] = Rotation.from_matrix(poses[:, :3, :3]).as_matrix()
    return poses


def kitti_line(pose: Array) -> str:
    return " ".join(f"{value:.9e}" for value in pose[:3].ravel()) + "\n"


def tum_line(stamp: float, pose: Array) -> str:
    return " ".join(f"{value:.9f}" for value in (stamp, *pose[:3, 3], *quaternion(pose))) + "\n"
