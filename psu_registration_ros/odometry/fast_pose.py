"""The pose between scans: the filter's forecast from the last one, by the wheels and the IMU."""

from dataclasses import dataclass
from typing import NamedTuple

from ..estimation.prediction import COASTING, Readings, forecast
from ..estimation.state import State
from ..geometry import Array
from .frames import Frames


class FastPose(NamedTuple):
    """As in an `Estimate`."""

    stamp: float
    pose: Array
    covariance: Array
    twist: Array
    twist_covariance: Array


@dataclass(frozen=True)
class LastScan:
    """It never changes, so another thread may use it."""

    state: State
    covariance: Array
    """What the reported pose's has beyond the state's."""
    frames: Frames
    readings: Readings

    def pose_at(self, stamp: float) -> FastPose | None:
        last, frames = self.state.extrinsics, self.frames
        if not 0 < (seconds := stamp - last.stamp) <= COASTING:
            return None
        later = forecast(self.state, last._replace(stamp=stamp), seconds, self.readings)
        if not later.sensors:
            return None
        pose = frames.pose(later.state.sensor_pose)
        return FastPose(
            stamp,
            pose,
            self.covariance + frames.pose_covariance(later.covariance, pose),
            frames.twist(later.state.sensor_twist, last.T_base_sensor, 0.0),
            frames.body_covariance(later.state.sensor_twist_covariance),
        )
