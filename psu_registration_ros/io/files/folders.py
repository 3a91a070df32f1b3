"""Folders of scans: a KITTI odometry sequence, a KITTI raw drive, or plain cloud files."""

import contextlib
import functools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...errors import InputError, naming
from ...geometry import Array, inverse, lengths, transform
from ..frame_tree import Link
from ..pointcloud2 import Cloud
from ..readings import ImuReading
from ..recording import BASE_FRAME, Recording, natural_order
from . import kitti
from .binary import detect_layout
from .clouds import FRAME, SUFFIX_GROUPS, read_cloud
from .trajectories import Trajectory, read_trajectory

_IMU_FRAME = "imu_link"
_SCAN_FOLDERS = ("velodyne_points/data", "velodyne")
_NOT_SCANS = re.compile(
    r"\..*|(time|pose|calib|readme|licen[sc]e|dataformat|ground_?truth).*\.(txt|csv|npy)"
)


def open_folder(path: Path, time_field: str, period: float, bin_layout: str) -> Recording:
    root, files = _find_scans(path)

    def clouds() -> Iterator[Cloud]:
        for file, stamp in zip(files, stamps, strict=True):
            cloud = read_cloud(file, float(stamp), time_field, bin_layout)
            if cloud.viewpoint is not None and in_map_frame():
                points = cloud.scan.points  # A missing return is zero, and must stay so.
                moved = transform(inverse(cloud.viewpoint), points) * points.any(1, keepdims=True)
                cloud = cloud._replace(scan=cloud.scan._replace(points=moved), viewpoint=None)
            yield cloud

    in_map_frame = functools.cache(lambda: _is_in_map_frame(files[-1], recording.notes))
    recording = Recording(len(files), clouds)
    if bin_layout == "auto" and files[0].suffix.lower() == ".bin":
        bin_layout = _layout_of(files, recording.notes)
    # These layouts have no robot, so the base is the LiDAR, and other sensors hang under it.
    recording.frames.add(Link(BASE_FRAME, FRAME, np.eye(4)))
    stamps = _stamps(root, files, period, recording.notes)
    raw = (root / "velodyne_points").is_dir()
    poses = _raw_drive_poses(root, recording) if raw else _sequence_poses(root, recording)
    if poses is not None and (rows := _rows_of(files, len(poses))) is not None:
        recording.reference = Trajectory(inverse(poses[rows[0]]) @ poses[rows], stamps)
    elif poses is not None:
        recording.notes.append(f"{len(poses)} poses for {len(files)} scans are no reference")
    return recording


def _find_scans(path: Path) -> tuple[Path, list[Path]]:
    """The recording's top folder, whichever of its folders was named, and the scan files."""
    whole = path.resolve()
    root = path
    for inner in (*_SCAN_FOLDERS, "velodyne_points"):
        if whole.match(inner):
            root = whole.parents[inner.count("/")]
    folder = next((root / inner for inner in _SCAN_FOLDERS if (root / inner).is_dir()), path)
    listed = [f for f in folder.iterdir() if not _NOT_SCANS.fullmatch(f.name.lower())]
    groups = ([f for f in listed if f.suffix.lower() in group] for group in SUFFIX_GROUPS)
    files: list[Path] = next(filter(None, groups), [])
    if not files:
        inside = sorted(f.parent.name for f in path.glob("*/velodyne*") if f.is_dir())
        hint = f"; pick one of the recordings in it, such as {inside[0]}" if inside else ""
        raise InputError(f"{folder}: no .bin, .pcd or .ply scans, other clouds or bag here{hint}")
    if len(kinds := sorted({file.suffix.lower() for file in files})) > 1:
        raise InputError(f"{folder}: mixes {' and '.join(kinds)} files; keep one kind in a folder")
    return root, sorted(files, key=natural_order)


def _layout_of(files: list[Path], notes: list[str]) -> str:
    """One layout for all, from the fullest of the first scans."""
    file = max(files[:20], key=lambda file: file.stat().st_size)
    with naming(file):
        layout = detect_layout(file.read_bytes())
    if layout != "4":
        what = "in NCLT's layout" if layout == "nclt" else f"as {layout} float32 values a point"
        notes.append(f"the scans are read {what}; --bin-layout overrides that")
    return layout


def _is_in_map_frame(file: Path, notes: list[str]) -> bool:
    """Some writers move the points into the map's frame, and some only note the sensor's pose."""
    with contextlib.suppress(InputError):  # The error is reported when that scan is read.
        cloud = read_cloud(file)
        points, viewpoint = cloud.scan.points, cloud.viewpoint
        points = points[np.isfinite(points).all(axis=1) & points.any(axis=1)]
        if viewpoint is not None and len(points):
            there, here = (np.log1p(lengths(points - at)).mean() for at in (viewpoint[:3, 3], 0))
            if here < there:
                notes.append("the scans lie around their origin, so their VIEWPOINT is ignored")
                return False
    notes.append("the scans are in a map's frame, so each is taken back to its VIEWPOINT")
    return True


def _rows_of(files: list[Path], length: int) -> Array | None:
    """Each scan's row in a list of times or poses. Where scans are missing, their names tell."""
    if length == len(files):
        return np.arange(length)
    if all(file.stem.isdecimal() and int(file.stem) < length for file in files):
        return np.array([int(file.stem) for file in files])
    return None


def _stamps(root: Path, files: list[Path], period: float, notes: list[str]) -> Array:
    for name in ("velodyne_points/timestamps.txt", "times.txt", "timestamps.txt"):
        if (root / name).is_file():
            times = kitti.read_times(root / name)
            if (rows := _rows_of(files, len(times))) is None:
                raise InputError(f"{root / name}: {len(times)} times for {len(files)} scans")
            if len(times) > len(files):
                notes.append(f"{len(times)} times for {len(files)} scans are paired by number")
            return times[rows]
    if all(re.fullmatch(r"1\d{9}(\.\d+|\d{3}|\d{6}|\d{9})", file.stem) for file in files):
        notes.append("there is no times.txt, so the files' names are read as epoch times")
        return np.array([float(f"{f.stem[:10]}.{f.stem[10:].lstrip('.')}") for f in files])
    notes.append(f"there is no times.txt, so scans are taken to be {period:g} s apart")
    return np.arange(len(files)) * period


def _sequence_poses(root: Path, recording: Recording) -> Array | None:
    whole = root.resolve()
    official = whole.parent.parent / "poses" / f"{whole.name}.txt"
    file = next((f for f in (root / "poses.txt", official) if f.is_file()), None)
    T_camera_sensor = np.eye(4)
    if (root / "calib.txt").is_file():
        try:
            T_camera_sensor = kitti.read_calibration(root / "calib.txt")
        except kitti.NoTransformError as error:  # The download with the images has such a file.
            recording.notes.append(f"{error}, so there is no reference")
            return None
        recording.frames.add(Link(FRAME, "camera", inverse(T_camera_sensor)))
    elif file == official:
        recording.notes.append(f"calib.txt is missing, so the camera's poses {file} are left out")
        return None
    return read_trajectory(file).of_frame(T_camera_sensor).poses if file else None


def _raw_drive_poses(root: Path, recording: Recording) -> Array | None:
    folders = root, root.resolve().parent
    mounts = {}
    for name, frame in (("calib_velo_to_cam.txt", "camera"), ("calib_imu_to_velo.txt", _IMU_FRAME)):
        if file := next((each / name for each in folders if (each / name).is_file()), None):
            mounts[frame] = T = kitti.read_calibration(file)
            recording.frames.add(Link(FRAME, frame, inverse(T) if frame == "camera" else T))
    T_sensor_imu = mounts.get(_IMU_FRAME)
    files = sorted((root / "oxts" / "data").glob("[0-9]*.txt"), key=natural_order)
    if files and T_sensor_imu is None:
        recording.notes.append("calib_imu_to_velo.txt is missing, so OXTS gives no reference")
    if not files or T_sensor_imu is None:
        return None
    if (times := root / "oxts" / "timestamps.txt").is_file():
        recording.imu = lambda: _oxts_readings(files, times)
    return kitti.read_oxts(files) @ inverse(T_sensor_imu)


def _oxts_readings(files: list[Path], times: Path) -> list[ImuReading]:
    stamps = kitti.read_times(times)
    if (rows := _rows_of(files, len(stamps))) is None:
        raise InputError(f"{times}: {len(stamps)} times for {len(files)} readings")
    pairs = zip(stamps[rows].tolist(), kitti.read_oxts_imu(files).tolist(), strict=True)
    return [ImuReading(stamp, _IMU_FRAME, tuple(row[:3]), tuple(row[3:])) for stamp, row in pairs]
