"""KITTI's calibration, time and OXTS files."""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError, naming
from ...geometry import Array, as_transform, from_xyz_rpy, rigid
from ...optional import import_reader
from ...text import read_text
from .tables import Table

_EARTH_RADIUS = 6378137.0
_DATE = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d([.,]\d+)?")
_ENTRY = re.compile(r"""[\s"']*(Tr(?:_velo_to_cam)?|R|T)\b["']?\s*[:=]?[,;\s]*(.*)""")


class NoTransformError(InputError):
    """A calibration file is sound, but holds only the cameras' projections."""


def read_calibration(path: Path) -> Array:
    """The transform in a file: `Tr` of an odometry sequence, or a raw drive's R and T."""
    entries = {}
    with naming(path):
        for number, line in enumerate(read_text(path).split("\n"), 1):
            if found := _ENTRY.match(line):
                key, row = found[1][:2], Table(found[2], first_line=number)
                if len(row.numeric) != (wanted := {"Tr": 12, "R": 9, "T": 3}[key]):
                    raise InputError(f"line {number}: {key} has {row.filled} values, not {wanted}")
                entries[key] = row.numbers(row.numeric).reshape(3, -1)
        if "Tr" not in entries and not entries.keys() >= {"R", "T"}:
            raise NoTransformError("no 'Tr:' line, nor 'R:' and 'T:' lines")
        matrix = entries["Tr"] if "Tr" in entries else np.hstack([entries["R"], entries["T"]])
        return as_transform(rigid(matrix[:, :3], matrix[:, 3]), "the calibration")


def read_times(path: Path) -> Array:
    """Seconds, one a line: as numbers, or as the dates of a raw drive, which are taken for UTC."""
    date = import_reader("pandas").Timestamp
    with naming(path):
        text = _DATE.sub(lambda m: str(date(m[0].replace(",", ".")).value / 10**9), read_text(path))
        table = Table(text, least=1)
        table.require(table.filled == 1, f"{table.filled} values, but expected one time")
        table.require(np.isfinite(times := table.numbers([0])[:, 0]), "a value is missing")
    return times


def read_oxts(files: list[Path]) -> Array:
    """The IMU's poses, east-north-up in a Mercator projection true to scale at the start."""
    rows = _oxts_rows(files)[:, :6]
    latitude, longitude = np.radians(rows[:, :2].T)
    radius = _EARTH_RADIUS * np.cos(latitude[0])
    rows[:, 0], rows[:, 1] = radius * longitude, radius * np.arcsinh(np.tan(latitude))
    rows[:, :3] -= rows[0, :3].copy()
    return np.array([from_xyz_rpy(row) for row in rows])


def read_oxts_imu(files: list[Path]) -> Array:
    """Rows of the angular velocity and the specific force, in the unit's own axes."""
    return _oxts_rows(files)[:, [17, 18, 19, 11, 12, 13]]


def _oxts_rows(files: list[Path]) -> Array:
    """One table of them all, in which a line's number is its file's."""
    with naming(f"{files[0].parent}, a line for each file"):
        table = Table("\n".join(read_text(file).strip().split("\n")[-1] for file in files))
        if len(table.numeric) != 30 or len(table.lines) != len(files):
            raise InputError("expected 30 values that begin with lat, lon, alt, roll, pitch, yaw")
        rows = table.numbers(table.numeric)
        table.require(np.isfinite(rows[:, :6]).all(axis=1), "a value is missing")
    return rows


def calibration_for(poses: Path) -> Path | None:
    """The calib.txt that puts a pose file in the camera's frame, by KITTI's layouts."""
    poses = poses.absolute()
    candidates = [poses.parent.parent / "sequences" / poses.stem / "calib.txt"]
    if poses.name == "poses.txt":
        candidates.append(poses.with_name("calib.txt"))
    return next((path for path in candidates if path.is_file()), None)
