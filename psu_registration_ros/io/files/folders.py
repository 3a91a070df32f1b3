"""Folders of scans: a KITTI odometry sequence, a KITTI raw drive, or plain cloud files."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry import Array, inverse
from ..frame_tree import Link
from ..pointcloud2 import Cloud
from ..recording import BASE_FRAME, Recording, natural_order
from . import kitti
from .clouds import FRAME, SUFFIXES, read_cloud
from .trajectories import Trajectory, read_trajectory

_SCAN_FOLDERS = ("velodyne_points/data", "velodyne")


def open_folder(path: Path, time_field: str, period: float) -> Recording:
    root, files = _find_scans(path)

    def clouds() -> Iterator[Cloud]:
        for file, stamp in zip(files, stamps, strict=True):
            yield read_cloud(file, float(stamp), time_field)

    recording = Recording(len(files), clouds)
    # These layouts have no robot, so the base is the LiDAR, and other sensors hang under it.
    recording.frames.add(Link(BASE_FRAME, FRAME, np.eye(4)))
    stamps = _stamps(root, files, period, recording.notes)
    raw = (root / "velodyne_points").is_dir()
    poses = _raw_drive_poses(root, recording) if raw else _sequence_poses(root, recording)
    if poses is not None and (rows := _rows_of(files, len(poses))) is not None:
        recording.reference = Trajectory(inverse(poses[rows[0]]) @ poses[rows], stamps)
    elif poses is not None:
        recording.notes.append(
            f"the reference has {len(poses)} poses for {len(files)} scans, so it is left out"
        )
    return recording


def _find_scans(path: Path) -> tuple[Path, list[Path]]:
    """The recording's top folder, whichever of its folders was named, and the scan files."""
    whole = path.resolve()
    root = path
    for inner in (*_SCAN_FOLDERS, "velodyne_points"):
        if whole.match(inner):
            root = whole.parents[inner.count("/")]
    folder = next((root / inner for inner in _SCAN_FOLDERS if (root / inner).is_dir()), path)
    files = [f for f in folder.iterdir() if f.suffix.lower() in SUFFIXES and f.name[0] != "."]
    if not files:
        inside = sorted(
            f.parent.name
            for name in ("velodyne", "velodyne_points")
            for f in path.glob(f"*/{name}")
        )
        hint = f"; pick one of the recordings in it, such as {inside[0]}" if inside else ""
        raise InputError(f"{folder}: no .bin, .pcd or .ply scans and no bag in this folder{hint}")
    if len(kinds := sorted({file.suffix.lower() for file in files})) > 1:
        raise InputError(f"{folder}: mixes {' and '.join(kinds)} files; keep one kind in a folder")
    return root, sorted(files, key=natural_order)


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
                notes.append(
                    f"{name} has {len(times)} times for {len(files)} scans; paired by number"
                )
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
        recording.notes.append(
            f"{file} is in the camera's frame and calib.txt is missing, so it is left out"
        )
        return None
    return read_trajectory(file).of_frame(T_camera_sensor).poses if file else None


def _raw_drive_poses(root: Path, recording: Recording) -> Array | None:
    def calibration(name: str, frame: str, invert: bool) -> Array | None:
        file = next((f for f in (root / name, root.resolve().parent / name) if f.is_file()), None)
        if file is None:
            return None
        T = kitti.read_calibration(file)
        recording.frames.add(Link(FRAME, frame, inverse(T) if invert else T))
        return T

    calibration("calib_velo_to_cam.txt", "camera", invert=True)
    T_sensor_imu = calibration("calib_imu_to_velo.txt", "imu_link", invert=False)
    files = sorted((root / "oxts" / "data").glob("[0-9]*.txt"), key=natural_order)
    if files and T_sensor_imu is None:
        recording.notes.append("calib_imu_to_velo.txt is missing, so OXTS gives no reference")
    return (
        kitti.read_oxts(files) @ inverse(T_sensor_imu)
        if files and T_sensor_imu is not None
        else None
    )
