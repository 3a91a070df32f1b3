"""Telling what kind of recording a path is."""

import re
from pathlib import Path

from ..settings.errors import InputError
from .files import clouds
from .files.folders import holds_scans, open_folder
from .readings import NO_SOURCES, Sources
from .recording import WHOLE, Part, Recording, natural_order

_BAG_FILE = re.compile(r"(?!\._).*\.(db3|mcap|bag|zstd|bag\.active)", re.IGNORECASE)


def bag_files(path: Path) -> list[Path]:
    """Those of one bag, or of the bags in a folder, with their metadata."""
    if not path.is_dir():
        if path.name == "metadata.yaml":
            return bag_files(path.parent)
        return [path] if _BAG_FILE.fullmatch(path.name) else []
    beside = [file for file in path.iterdir() if _is_of_a_bag(file)]
    # A rosbag2 is a folder, so a bag for each sensor lies one level down.
    inside = [] if beside or holds_scans(path) else filter(_is_of_a_bag, path.glob("[!.]*/*"))
    return sorted([*beside, *inside], key=lambda file: (file.parent, natural_order(file)))


def _is_of_a_bag(file: Path) -> bool:
    return bool(file.name == "metadata.yaml" or _BAG_FILE.fullmatch(file.name)) and file.is_file()


def open_recording(
    path: Path,
    topic: str = "",
    time_field: str = "",
    period: float = 0.1,
    bin_layout: str = "auto",
    sources: Sources = NO_SOURCES,
    part: Part = WHOLE,
) -> Recording:
    """`topic` picks among a bag's clouds, and `period` spaces scans that have no stamps."""
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if files := bag_files(path):
        from .bags.bag import Bag
        from .bags.reader import open_bag

        return open_bag(Bag(path, files), topic, time_field, sources, part)
    if path.is_dir():
        if sources.wheel_topic or sources.wheel_frame:
            raise InputError(f"{path}: only a bag can hold wheel odometry")
        recording = open_folder(path, time_field, period, bin_layout, part)
        if sources.imu_topic and not recording.imu:
            raise InputError(f"{path}: no IMU; a raw drive needs oxts/ and calib_imu_to_velo.txt")
        return recording.with_imu() if sources.imu_topic else recording
    hint = (
        "give the folder of scans"
        if path.suffix in clouds.SUFFIXES
        else "bags end in .db3, .mcap or .bag"
    )
    raise InputError(f"{path}: not a recording; {hint}")
