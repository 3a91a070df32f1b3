"""The odometry on a robot: its mounts come from tf, and its readings in their own frames."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..geometry import Array, inverse, roll_pitch_yaw
from ..odometry.estimate import Estimate
from ..odometry.pipeline import LidarOdometry
from ..settings import OdometrySettings
from .frame_tree import FrameTree, Link
from .readings import ImuReading, Reading, Sources, TfReading, WheelReading
from .wheel_path import WheelPath

_ALIVE = 0.5  # Seconds. What lags a scan by more is not waited for.


class SensorState(NamedTuple):
    """What became of the wheels or the IMU in one scan."""

    name: str
    used: bool
    note: str
    """What is wrong. The sensor may be in use all the same: in part, or with a correction."""

    @property
    def warning(self) -> str:
        """Empty if nothing is wrong."""
        if not self.note:
            return ""
        if self.used:
            return f"using the {self.name}, but {self.note}"
        return f"not relying on the {self.name}: {self.note}"


def rotation_arguments(T: Array) -> str:
    """As `static_transform_publisher` takes them. A URDF's `rpy` has the same three numbers."""
    angles = zip(("roll", "pitch", "yaw"), roll_pitch_yaw(T), strict=True)
    return " ".join(f"--{name} {radians:.4f}" for name, radians in angles)


class Rig:
    """The node and `psu odometry` both feed the odometry through this."""

    def __init__(
        self,
        settings: OdometrySettings,
        frames: FrameTree,
        sources: Sources,
        base: str,
        warn: Callable[[str], None],
    ) -> None:
        self._frames, self._sources, self._warn = frames, sources, warn
        self._wheel_frame, self._wheel_path = sources.wheel_frame.lstrip("/"), WheelPath()
        self._base, self._sensor, self._imu = base, "", ""
        self._mounts: dict[str, Array] = {}  # The last ones found, by frame.
        self._wheel_stamp = self._imu_stamp = -math.inf
        # Why the last reading could not be brought to the base.
        self._unlinked = {"wheels": "", "imu": ""}
        self.odometry = LidarOdometry(
            settings,
            T_base_sensor=lambda stamp: self._mount(self._sensor, stamp),
            T_base_imu=lambda stamp: self._mount(self._imu, stamp),
        )

    def track(self, base: str, sensor: str) -> None:
        """Start anew, with poses of `base` from clouds in `sensor`."""
        self._base, self._sensor, self._mounts = base, sensor, {}
        self.odometry.reset()

    def change_base(self, base: str) -> None:
        """Unlike `track`, this keeps the map. The odometry sees a joint that has moved."""
        self._base, self._mounts = base, {}

    def add(self, reading: Reading) -> bool:
        """Returns whether it is the wheels' or the IMU's, rather than another link of tf."""
        if isinstance(reading, TfReading):
            return self._add_link(*reading)
        if isinstance(reading, ImuReading):
            self._add_imu(reading)
        else:
            self._add_wheel_message(reading)
        return True

    def note_arrival(self, stamp: float) -> None:
        """Of a scan. Any thread that may `add` may call this."""
        self.odometry.note_arrival(stamp)
        for joint in self._frames.compare_clocks(self._base, self._sensor, stamp):
            self._warn(f"the tf of '{joint}' is on a clock ahead of the LiDAR's; using its latest")

    def sensor_states(self, estimate: Estimate) -> list[SensorState]:
        """Of those that are set up."""
        sources = self._sources
        wanted = {"wheels": sources.wheel_topic or sources.wheel_frame, "imu": sources.imu_topic}
        notes = {"wheels": estimate.wheel_note, "imu": estimate.imu_note}
        return [
            SensorState(name, name in estimate.guided_by, self._unlinked[name] or notes[name])
            for name in filter(wanted.get, wanted)
        ]

    def awaits(self, middle: float, end: float, imu_time_offset: float) -> bool:
        """Whether readings for a sweep are still to come, from sources that are keeping up."""
        joints = self._frames.moving_until(self._base, self._sensor)
        lags = middle - self._wheel_stamp, middle - joints, end + imu_time_offset - self._imu_stamp
        return any(1e-3 < lag < _ALIVE for lag in lags)

    def _add_imu(self, reading: ImuReading) -> None:
        if self._is_linked("imu", reading.frame_id):
            self._imu, self._imu_stamp = reading.frame_id, reading.stamp
            self.odometry.add_imu(reading.stamp, *reading[2:])

    def _add_link(self, stamp: float, link: Link) -> bool:
        is_wheels = self._is_the_wheels(link)
        self._frames.add(link, stamp)
        if is_wheels and link.parent == self._wheel_frame:
            self._add_wheels(stamp, link)
        elif is_wheels:
            self._add_wheels(stamp, Link(link.child, link.parent, inverse(link.T_parent_child)))
        return is_wheels

    def _is_the_wheels(self, link: Link) -> bool:
        """Whether it leads from their frame to the base. map -> odom only names that frame."""
        if not self._wheel_frame or self._wheel_frame not in link[:2]:
            return False
        chain = self._frames.chain(self._base, self._wheel_frame)
        return chain is None or link.child in chain[0] + chain[1]

    def _add_wheel_message(self, reading: WheelReading) -> None:
        if (pose := self._wheel_path.add(reading)) is None:
            self._warn("skipping a message of the wheels, which has no valid pose or twist")
        else:
            self._add_wheels(reading.stamp, reading.link._replace(T_parent_child=pose))

    def _add_wheels(self, stamp: float, link: Link) -> None:
        if self._is_linked("wheels", link.child):
            pose = link.T_parent_child
            if link.child not in ("", self._base):
                pose = pose @ inverse(self._mount(link.child, stamp))
            self._wheel_stamp = stamp
            self.odometry.add_wheel_odometry(stamp, pose)

    def _is_linked(self, source: str, frame: str) -> bool:
        linked = not frame or self._frames.chain(self._base, frame) is not None
        self._unlinked[source] = "" if linked else self._frames.missing_link(self._base, frame)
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
