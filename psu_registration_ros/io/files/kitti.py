"""KITTI's calibration and OXTS files."""

import re
from pathlib import Path

import numpy as np

from ...geometry import Array, as_transform, from_xyz_rpy, inverse, rigid
from ...settings.errors import InputError, naming
from ...settings.text import read_text
from .tables import Table
from .trajectories import read_transform

_EARTH_RADIUS = 6378137.0
_ENTRY = re.compile(r"""[\s"']*(Tr(?:_velo_to_cam)?|image_00|R|T)\b["']?\s*[:=]?[,;\s]*(.*)""")


class NoTransformError(InputError):
    """A calibration file is sound, but holds only the cameras' projections."""


def read_calibration(path: Path) -> Array:
    """The transform in it: a sequence's `Tr`, a raw drive's R and T, or KITTI-360's camera."""
    entries = {}
    with naming(path):
        for number, line in enumerate(read_text(path).split("\n"), 1):
            if found := _ENTRY.match(line):
                key, row = (
                    found[1] if len(found[1]) == 1 else "Tr",
                    Table(found[2], first_line=number),
                )
                if len(row.numeric) != (wanted := {"Tr": 12, "R": 9, "T": 3}[key]):
                    raise InputError(f"line {number}: {key} has {row.filled} values, not {wanted}")
                entries[key] = row.numbers(row.numeric).reshape(3, -1)
        if "Tr" not in entries and not entries.keys() >= {"R", "T"}:
            raise NoTransformError("no 'Tr:' line, nor 'R:' and 'T:' lines")
        matrix = entries["Tr"] if "Tr" in entries else np.hstack([entries["R"], entries["T"]])
        return as_transform(rigid(matrix[:, :3], matrix[:, 3]), "the calibration")


def read_oxts(files: list[Path]) -> tuple[Array, Array]:
    """The IMU's poses, and rows of its angular velocity and specific force in its own axes.

    The poses are east-north-up, in a Mercator projection that is true to scale at the start.
    """
    rows = _oxts_rows(files)
    latitude, longitude = np.radians(rows[:, :2].T)
    radius = _EARTH_RADIUS * np.cos(latitude[0])
    rows[:, 0], rows[:, 1] = radius * longitude, radius * np.arcsinh(np.tan(latitude))
    rows[:, :3] -= rows[0, :3].copy()
    return np.array([from_xyz_rpy(row[:6]) for row in rows]), rows[:, [17, 18, 19, 11, 12, 13]]


def _oxts_rows(files: list[Path]) -> Array:
    """One table of them all, in which a line's number is its file's."""
    with naming(f"{files[0].parent}, a line for each file"):
        table = Table("\n".join(read_text(file).strip().split("\n")[-1] for file in files))
        if len(table.numeric) != 30 or len(table.lines) != len(files):
            raise InputError("expected 30 values that begin with lat, lon, alt, roll, pitch, yaw")
        rows = table.numbers(table.numeric)
        table.require(np.isfinite(rows[:, :6]).all(axis=1), "a value is missing")
    return rows


def mount_for(poses: Path) -> Array | None:
    """T_frame_lidar, where one of KITTI's layouts shows a pose file to be of another frame."""
    poses = poses.absolute()
    candidates = [poses.parent.parent / "sequences" / poses.stem / "calib.txt"]
    if poses.name == "poses.txt":
        candidates.append(poses.with_name("calib.txt"))
        folder = poses.parent.parent.parent / "calibration"  # KITTI-360's poses are the IMU's.
        files = folder / "calib_cam_to_pose.txt", folder / "calib_cam_to_velo.txt"
        if all(file.is_file() for file in files):
            return read_calibration(files[0]) @ inverse(read_transform(files[1]))
    return next((read_calibration(path) for path in candidates if path.is_file()), None)
