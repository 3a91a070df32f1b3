"""Telling what kind of recording a path is."""

from pathlib import Path

from ..errors import InputError
from .files import clouds
from .files.folders import open_folder
from .readings import NO_SOURCES, Sources
from .recording import BAG_SUFFIXES, Recording


def is_bag(path: Path) -> bool:
    files = list(path.iterdir()) if path.is_dir() else [path]
    return any(f.suffix in BAG_SUFFIXES or f.name == "metadata.yaml" for f in files)


def open_recording(
    path: Path,
    topic: str = "",
    time_field: str = "",
    period: float = 0.1,
    bin_layout: str = "auto",
    sources: Sources = NO_SOURCES,
) -> Recording:
    """`topic` picks among a bag's clouds, and `period` spaces scans that have no stamps."""
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if is_bag(path):
        from .bags.reader import open_bag

        return open_bag(
            path.parent if path.name == "metadata.yaml" else path, topic, time_field, sources
        )
    if path.is_dir():
        if sources.wheel_topic or sources.wheel_frame:
            raise InputError(f"{path}: only a bag can hold wheel odometry")
        recording = open_folder(path, time_field, period, bin_layout)
        if sources.imu_topic and not recording.imu:
            raise InputError(f"{path}: no IMU; a raw drive needs oxts/ and calib_imu_to_velo.txt")
        return recording.with_imu() if sources.imu_topic else recording
    hint = (
        "give the folder of scans"
        if path.suffix in clouds.SUFFIXES
        else "bags end in .db3, .mcap or .bag"
    )
    raise InputError(f"{path}: not a recording; {hint}")
