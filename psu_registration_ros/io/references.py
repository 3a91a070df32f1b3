"""True poses from wherever they are kept, brought to the LiDAR's frame."""

from pathlib import Path

from ..geometry import Array
from ..settings.errors import InputError
from ..settings.text import read_text
from .files.kitti import NoTransformError, mount_for, read_calibration
from .files.trajectories import read_trajectory, read_transform
from .inputs import bag_files, open_recording
from .trajectory import Trajectory


def read_reference(path: Path, calibration: Path | None = None, topic: str = "") -> Trajectory:
    """From a pose file or a recording. `calibration` has the LiDAR's pose in the file's frame."""
    if path.is_dir() or bag_files(path):
        recording = open_recording(path, topic)
        if (own := recording.reference) is None:
            raise InputError("; ".join([f"{path}: has no reference poses", *recording.notes]))
        # With a pose for each scan, an estimate without stamps must have just as many.
        return own._replace(numbers=None) if len(own.poses) == recording.count else own
    trajectory = read_trajectory(path)
    mount = _read_mount(calibration) if calibration else mount_for(path)
    return trajectory if mount is None else trajectory.of_frame(mount)


def _read_mount(path: Path) -> Array:
    """From one of KITTI's calibration files, or from a bare matrix."""
    try:
        return read_calibration(path)
    except NoTransformError:
        if ":" in read_text(path):  # It has entries, but not that one.
            raise
        return read_transform(path)
