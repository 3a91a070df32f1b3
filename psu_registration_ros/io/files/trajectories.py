"""Pose files: KITTI's rows of a matrix, and TUM's stamp, position and quaternion."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...errors import InputError, naming
from ...geometry import Array, from_quaternion, is_rotation, quaternion
from ...text import read_text
from .headers import Header, position_columns
from .tables import Table


class Trajectory(NamedTuple):
    poses: Array
    """(N, 4, 4)."""
    stamps: Array | None = None

    def of_frame(self, T_old_new: Array) -> "Trajectory":
        """The same motion, for a frame that is mounted on the old one."""
        return self._replace(poses=np.linalg.inv(T_old_new) @ self.poses @ T_old_new)


def read_trajectory(path: Path) -> Trajectory:
    with naming(path):
        table = Table(read_text(path))
        if len(table.numeric) not in (8, 12, 16):
            raise InputError(f"{table.filled} values a line, but expected 12 (KITTI) or 8 (TUM)")
        header = Header.of(table, position_columns)
        axes = "".join(label.axis for label in header.labels)
        if len(table.numeric) == 8 and axes not in ("", "xyzxyzw"):
            raise InputError("the columns are in another order than t x y z qx qy qz qw")
        if header.scales(position_columns(header.labels)) != [1.0] * 3:
            raise InputError("poses must be in metres")
        values = table.numbers(table.numeric)
        if len(table.numeric) != 8:
            return Trajectory(_matrices(values, table))
        unit = np.abs(np.linalg.norm(values[:, 4:], axis=1) - 1) < 0.02
        table.require(unit, "the quaternion's length is not 1")
    poses = [from_quaternion(row[1:4], row[4:]) for row in values.tolist()]
    return Trajectory(np.array(poses), values[:, 0])


def read_transform(path: Path) -> Array:
    """One 4x4 or 3x4 matrix, on as many lines or on one."""
    with naming(path):
        table = Table(read_text(path))
        if (values := table.numbers(table.numeric)).size not in (12, 16):
            raise InputError(f"{values.size} values, but expected one 4x4 or 3x4 matrix")
        return _matrices(values.reshape(1, -1), table)[0]


def _matrices(values: Array, table: Table) -> Array:
    table.require(np.isfinite(values).all(axis=1), "a value is missing, or is not finite")
    poses = np.tile(np.eye(4), (len(values), 1, 1))
    poses[:, : values.shape[1] // 4] = values.reshape(len(poses), -1, 4)
    rigid = is_rotation(poses[:, :3, :3]) & (np.abs(poses[:, 3] - [0, 0, 0, 1]).max(axis=1) < 1e-6)
    table.require(rigid, "not a rigid transform in row-major order")
    poses[:, :3, :3] = Rotation.from_matrix(poses[:, :3, :3]).as_matrix()
    return poses


def kitti_line(pose: Array) -> str:
    return " ".join(f"{value:.9e}" for value in pose[:3].ravel()) + "\n"


def tum_line(stamp: float, pose: Array) -> str:
    return " ".join(f"{value:.9f}" for value in (stamp, *pose[:3, 3], *quaternion(pose))) + "\n"
