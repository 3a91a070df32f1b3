"""What lies beside a folder's scans: true poses, calibration, and a raw drive's OXTS."""

from pathlib import Path

import numpy as np

from ...geometry import inverse
from ..frame_tree import Link
from ..readings import ImuReading
from ..recording import Recording, Topic, natural_order
from ..trajectory import Trajectory
from . import kitti
from .clouds import FRAME
from .times import read_times
from .trajectories import read_trajectory

_IMU_FRAME = "imu_link"


def add_reference(root: Path, recording: Recording, has_stamps: bool) -> None:
    """The LiDAR's pose at each scan for which it is known, relative to the first of them."""
    is_raw = (root / "velodyne_points").is_dir()
    found = (_oxts(root, recording) if is_raw else None) or _pose_file(root, recording)
    if found is None:
        return
    stamps, count = recording.topic.times, len(found.poses)
    if found.stamps is not None and has_stamps:
        scans, poses = found.at_stamps(stamps)
        if not len(scans) and count == len(stamps):
            recording.notes.append("the reference is on another clock, so it is paired by row")
            scans, poses = np.arange(count), found.poses
    elif found.numbers is not None:
        scans, poses = found.at_numbers(recording.numbers())
    elif count == len(stamps):
        scans, poses = np.arange(count), found.poses
    elif found.stamps is None and recording.file_numbers is not None:  # Some scans are missing.
        scans = np.arange(len(stamps) if recording.file_numbers.max() < count else 0)
        poses = found.poses[recording.file_numbers[scans]]
    else:
        scans = poses = np.empty(0)
    if len(scans):
        recording.reference = Trajectory(inverse(poses[0]) @ poses, stamps[scans], scans)
    else:
        recording.notes.append(
            f"the reference's {count} poses share no times or numbers with the {len(stamps)} scans,"
            " so it is left out"
        )


def _pose_file(root: Path, recording: Recording) -> Trajectory | None:
    whole = root.resolve()
    sequence = whole.parent.parent / "poses" / f"{whole.name}.txt"
    drive = whole.parent.parent / "data_poses" / whole.name / "poses.txt"  # KITTI-360's.
    file = next((f for f in (root / "poses.txt", sequence, drive) if f.is_file()), None)
    mount = kitti.mount_for(drive) if file == drive else None
    if (root / "calib.txt").is_file():
        try:
            mount = kitti.read_calibration(root / "calib.txt")
        except kitti.NoTransformError as error:  # The download with the images has such a file.
            recording.notes.append(f"{error}, so there is no reference")
            return None
        recording.frames.add(Link(FRAME, "camera", inverse(mount)))
    if mount is None and file in (sequence, drive):
        missing = "calib.txt" if file == sequence else "calibration/"
        recording.notes.append(f"{missing} is missing, so {file} gives no reference for the LiDAR")
        return None
    return read_trajectory(file).of_frame(np.eye(4) if mount is None else mount) if file else None


def _oxts(root: Path, recording: Recording) -> Trajectory | None:
    """An unsynced drive has ten of its files for each scan, so only their stamps pair them."""
    folders, mounts = (root, root.resolve().parent), {}
    for name, frame in (("calib_velo_to_cam.txt", "camera"), ("calib_imu_to_velo.txt", _IMU_FRAME)):
        if file := next((each / name for each in folders if (each / name).is_file()), None):
            mounts[frame] = T = kitti.read_calibration(file)
            recording.frames.add(Link(FRAME, frame, inverse(T) if frame == "camera" else T))
    files = sorted((root / "oxts/data").glob("[0-9]*.txt"), key=natural_order)
    if files and _IMU_FRAME not in mounts:
        recording.notes.append("calib_imu_to_velo.txt is missing, so OXTS gives no reference")
    if not files or _IMU_FRAME not in mounts:
        return None
    poses, readings = kitti.read_oxts(files)
    poses = poses @ inverse(mounts[_IMU_FRAME])
    numbers = np.array([int(file.stem) if file.stem.isdecimal() else -1 for file in files])
    if not (times := root / "oxts/timestamps.txt").is_file():
        if numbers.max() < 2 * (1 + np.max(recording.numbers())):
            return Trajectory(poses, numbers=numbers)
        recording.notes.append(f"{times} is missing and OXTS is not synced, so it is no reference")
        return None
    if len(stamps := read_times(times)) != len(files):
        if not 0 <= numbers.min() <= numbers.max() < len(stamps):
            counts = f"{len(stamps)} times for {len(files)} readings"
            recording.notes.append(f"{times} has {counts}, so OXTS is left out")
            return None
        stamps = stamps[numbers]
    rows = sorted(zip(stamps.tolist(), readings.tolist(), strict=True))
    recording.imu = [ImuReading(t, _IMU_FRAME, tuple(row[:3]), tuple(row[3:])) for t, row in rows]
    recording.other_topics.append(Topic("oxts", "GPS and IMU", np.sort(stamps)))
    return Trajectory(poses, stamps)
