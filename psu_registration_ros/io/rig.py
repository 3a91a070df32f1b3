"""The odometry on a robot: its mounts come from tf, and its readings in their own frames."""

import math
from collections.abc import Callable

import numpy as np

from ..geometry import Array, inverse
from ..odometry.pipeline import LidarOdometry
from ..settings import OdometrySettings
from .frame_tree import FrameTree, Link
from .readings import ImuReading, Reading, WheelReading

_ALIVE = 0.5  # Seconds. What lags a scan by more is not waited for.


class Rig:
    """The node and `psu odometry` both feed the odometry through this."""

    def __init__(
        self,
        settings: OdometrySettings,
        frames: FrameTree,
        wheel_frame: str,
        base: str,
        warn: Callable[[str], None],
    ) -> None:
        self._frames, self._wheel_frame, self._warn = frames, wheel_frame.lstrip("/"), warn
        self._base, self._sensor, self._imu = base, "", ""
        self._mounts: dict[str, Array] = {}  # The last ones found, by frame.
        self._wheel_stamp = self._imu_stamp = -math.inf
        self.unlinked = {"wheels": "", "imu": ""}
        """Why the last reading could not be brought to the base."""
        self.odometry = LidarOdometry(
            settings,
            T_base_sensor=lambda stamp: self._mount(self._sensor, stamp),
            T_base_imu=lambda stamp: self._mount(self._imu, stamp),
        )

    def track(self, base: str, sensor: str) -> None:
        """Start anew, with poses of `base` from clouds in `sensor`."""
        self._base, self._sensor, self._mounts = base, sensor, {}
        self.odometry.reset()

    def add(self, reading: Reading) -> None:
        if isinstance(reading, ImuReading):
            if self._is_linked("imu", reading.frame_id):
                self._imu, self._imu_stamp = reading.frame_id, reading.stamp
                self.odometry.add_imu(reading.stamp, *reading[2:])
        elif isinstance(reading, WheelReading):
            self._add_wheels(*reading)
        else:
            self._frames.add(link := reading.link, reading.stamp)
            if link.parent == self._wheel_frame:
                self._add_wheels(*reading)
            elif link.child == self._wheel_frame:
                back = Link(link.child, link.parent, inverse(link.T_parent_child))
                self._add_wheels(reading.stamp, back)

    def awaits(self, middle: float, end: float) -> bool:
        """Whether readings for a sweep are still to come, from sources that are keeping up."""
        joints = self._frames.moving_until(self._base, self._sensor)
        lags = middle - self._wheel_stamp, middle - joints, end - self._imu_stamp
        return any(1e-3 < lag < _ALIVE for lag in lags)

    def _add_wheels(self, stamp: float, link: Link) -> None:
        if self._is_linked("wheels", link.child):
            pose = link.T_parent_child
            if link.child not in ("", self._base):
                pose = pose @ inverse(self._mount(link.child, stamp))
            self._wheel_stamp = stamp
            self.odometry.add_wheel_odometry(stamp, pose)

    def _is_linked(self, source: str, frame: str) -> bool:
        linked = not frame or self._frames.chain(self._base, frame) is not None
        self.unlinked[source] = "" if linked else self._frames.missing_link(self._base, frame)
        return linked

    def _mount(self, frame: str, stamp: float) -> Array:
        if frame in ("", self._base):
            return np.eye(4)
        if (T := self._frames.lookup(self._base, frame, stamp)) is None:
            return self._mounts.get(frame, np.eye(4))
        if _ALIVE < (lag := stamp - self._frames.moving_until(self._base, frame)) < math.inf:
            self._warn(f"'{frame}' is on a joint whose tf is {lag:.1f} s old; using its last pose")
        self._mounts[frame] = T
        return T
