"""True poses from wherever they are kept, brought to the LiDAR's frame."""

from pathlib import Path

from ..errors import InputError
from .files.kitti import calibration_for, read_calibration
from .files.trajectories import Trajectory, read_trajectory
from .inputs import is_bag, open_recording


def read_reference(path: Path, calibration: Path | None = None, topic: str = "") -> Trajectory:
    """From a pose file or a recording. With a KITTI `calibration`, a pose file is the camera's."""
    if path.is_dir() or is_bag(path):
        recording = open_recording(path, topic)
        if recording.reference is None:
            raise InputError("; ".join([f"{path}: has no reference poses", *recording.notes]))
        return recording.reference
    trajectory = read_trajectory(path)
    if calibration := calibration or calibration_for(path):
        return trajectory.of_frame(read_calibration(calibration))
    return trajectory
