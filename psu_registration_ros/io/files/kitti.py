"""KITTI's calibration, time and OXTS files."""

import calendar
import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry import Array, as_transform, from_xyz_rpy, rigid
from ...text import read_text
from .tables import cells_of, numbers_in, read_table

_EARTH_RADIUS = 6378137.0
_DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)[ T](\d\d):(\d\d):(\d\d)([.,]\d+)?")


class NoTransformError(InputError):
    """A calibration file is sound, but holds only the cameras' projections."""


def read_calibration(path: Path) -> Array:
    """The transform in a file: `Tr` of an odometry sequence, or a raw drive's R and T."""
    entries = {}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if found := re.match(
            r"""[\s"']*(Tr|Tr_velo_to_cam|R|T)\b["']?\s*[:=]?[,;\s"']*(.*)""", line
        ):
            key = "Tr" if found[1].startswith("Tr") else found[1]
            values, wanted = (
                numbers_in(cells_of(found[2]), path, number),
                {"Tr": 12, "R": 9, "T": 3}[key],
            )
            if len(values) != wanted:
                raise InputError(
                    f"{path}, line {number}: {key} has {len(values)} values, not {wanted}"
                )
            entries[key] = np.array(values).reshape(3, -1), number
    if "Tr" in entries:
        matrix, number = entries["Tr"]
        T = rigid(matrix[:, :3], matrix[:, 3])
    elif "R" in entries and "T" in entries:
        T, number = rigid(entries["R"][0], entries["T"][0].ravel()), entries["R"][1]
    else:
        raise NoTransformError(f"{path}: no 'Tr:' line, nor 'R:' and 'T:' lines")
    return as_transform(T, f"{path}, line {number}: the calibration")


def read_times(path: Path) -> Array:
    """Seconds, one a line: as numbers, or as the dates of a raw drive, which are taken for UTC."""
    text = read_text(path)
    lines = [(n, line.strip(" \t\"',;")) for n, line in enumerate(text.split("\n"), 1)]
    dated = [n for n, line in lines if _DATE.fullmatch(line)]
    if not dated:
        return read_table(path, [1], "one time a line, in seconds with a decimal point").values[
            :, 0
        ]
    stamps = []
    for number, line in lines[dated[0] - 1 :]:
        if found := _DATE.fullmatch(line):
            try:
                whole = calendar.timegm(tuple(int(part) for part in found.groups()[:6]))
            except ValueError as error:
                raise InputError(f"{path}, line {number}: {error}") from error
            stamps.append(whole + float((found[7] or "0").replace(",", ".")))
        elif cells_of(line):
            raise InputError(
                f"{path}, line {number}: {line[:40]!r} is not like 2011-09-26 13:02:25.96"
            )
    return np.array(stamps)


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
    what = "30 values that begin with lat, lon, alt, roll, pitch, yaw"
    return np.array([read_table(file, [30], what).values[0] for file in files])


def calibration_for(poses: Path) -> Path | None:
    """The calib.txt that puts a pose file in the camera's frame, by KITTI's layouts."""
    poses = poses.absolute()
    candidates = [poses.parent.parent / "sequences" / poses.stem / "calib.txt"]
    if poses.name == "poses.txt":
        candidates.append(poses.with_name("calib.txt"))
    return next((path for path in candidates if path.is_file()), None)
