"""LidarOdometry: scans in, estimates out. The node and the command line both run this."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, SettingError
from ..geometry import Array, as_points, as_transform, from_xyz_rpy, inverse, transform
from ..scans.sweep import Returns
from ..series import Series
from ..settings import OdometrySettings, SolverSettings, declared
from .aiding.aids import Aids, Moment, Readings
from .base_view import BaseView
from .calibration import Calibration
from .estimate import Estimate, Status
from .fast_pose import Carrier, FastPose
from .stopwatch import Stopwatch
from .track import Looped, Track

Mount = ArrayLike | Callable[[float], ArrayLike] | None


class LidarOdometry:
    """Tracks one LiDAR, with wheels and an IMU if it is given their readings.

    Keywords are those of `OdometrySettings`. With `T_base_sensor`, the sensor's mount, everything
    is reported for the base instead of the sensor. A mount that moves is a function of the stamp.

    Use an instance from one thread at a time, except that `add_wheel_odometry`, `add_imu` and
    `pose_at` may be called from another.
    """

    def __init__(
        self,
        settings: OdometrySettings | None = None,
        *,
        T_base_sensor: Mount = None,
        T_base_imu: Mount = None,
        **changes: Any,
    ) -> None:
        self._settings = (settings or OdometrySettings()).replace(**changes)
        self._sensor_mount = _by_stamp(T_base_sensor, "T_base_sensor")
        self._imu_mount = _by_stamp(T_base_imu, "T_base_imu")
        self._readings = Readings(Series(), Series())
        self._carrier: Carrier | None = None
        self.reset()

    @property
    def settings(self) -> OdometrySettings:
        return self._settings

    def configure(self, **changes: Any) -> None:
        """Change solver settings between scans."""
        settings = self._settings.replace(**changes)
        if fixed := sorted(changes.keys() - declared(SolverSettings).keys()):
            raise SettingError(f"only solver settings change while tracking, not {fixed[0]}")
        self._settings = self._track.settings = settings
        if self._track.tracker:
            self._track.tracker.settings = settings

    def reset(self) -> None:
        """Forget the map and return to the initial pose."""
        self._calibration = Calibration(self._settings)
        self._begin_again()

    def set_pose(self, T_odom_base: ArrayLike) -> None:
        """Declare where the base was at the last scan. The map is kept, and moves along."""
        self._base.set_pose(as_transform(T_odom_base, "the pose"), self._track.pose)
        self._carrier = None

    def local_map(self) -> Array:
        """The local map's points in the odom frame, (N, 3)."""
        tracker, frames, pose = self._track.tracker, self._base.frames, self._track.pose
        if tracker is None or frames is None:
            return np.empty((0, 3))
        tracker.complete_map()
        T_odom_sensor = frames.pose(pose) @ frames.T_base_sensor
        return transform(T_odom_sensor @ inverse(pose), tracker.map.points)

    def add_wheel_odometry(self, stamp: float, T_wheels_base: ArrayLike) -> None:
        """The base's pose in the wheels' own odom frame. One that is not finite is left out."""
        pose = _numbers(T_wheels_base, (4, 4), "T_wheels_base")
        if math.isfinite(stamp + pose.sum()):
            self._readings.wheels.add(float(stamp), as_transform(pose, "T_wheels_base"))

    def add_imu(
        self, stamp: float, angular_velocity: ArrayLike, linear_acceleration: ArrayLike
    ) -> None:
        """In rad/s, and in m/s^2 or g with gravity. A reading that is not finite is left out."""
        rates = _numbers(angular_velocity, (3,), "angular_velocity")
        values = np.concatenate([rates, _numbers(linear_acceleration, (3,), "linear_acceleration")])
        if math.isfinite(stamp) and np.abs(values).max() < 1e6:
            self._readings.imu.add(float(stamp), values)

    def pose_at(self, stamp: float) -> FastPose | None:
        """The last scan's pose carried forward; None if neither wheels nor IMU reach the stamp."""
        carrier = self._carrier
        return carrier.at(stamp) if carrier else None

    def process(self, points: ArrayLike, stamp: float, times: ArrayLike | None = None) -> Estimate:
        """Register a scan: (N, 3) points, a stamp in seconds, and optionally N point times."""
        watch = Stopwatch()
        with watch("total"):
            with watch("thinning"):
                returns = Returns.of(*self._checked(points, stamp, times), self._settings)
            stamp = self._calibration.stamp_of(returns)
            now = Moment(stamp, self._sensor_mount(stamp), self._imu_mount(stamp))
            while isinstance(sensor := self._track.serve(returns, now, watch), Looped):
                self._begin_again(f"time jumped back by {sensor.seconds_back:.3f} s")
            estimate = self._base.of(sensor, now, self._aids)
        self._carrier = self._carrier_from(estimate, now)
        return dataclasses.replace(estimate, seconds=watch.seconds)

    def _carrier_from(self, estimate: Estimate, now: Moment) -> Carrier | None:
        tracker, frames = self._track.tracker, self._base.frames
        if estimate.status is Status.DROPPED:
            return self._carrier
        if tracker is None or frames is None or not estimate.is_placed:
            return None
        return Carrier(estimate, now, self._track.pose, tracker.motion, frames, self._aids)

    def _checked(
        self, points: ArrayLike, stamp: float, times: ArrayLike | None
    ) -> tuple[Array, float, Array | None]:
        cloud = as_points(points, "points")
        if len(cloud) > self._settings.max_points:
            raise InputError(
                f"the scan has {len(cloud)} points; max_points is {self._settings.max_points}"
            )
        if not math.isfinite(stamp):
            raise InputError(f"the stamp must be a finite number of seconds, not {stamp}")
        offsets = None if times is None else np.require(times, np.float64, ["C", "W", "A"])
        if offsets is not None and offsets.shape != (len(cloud),):
            raise InputError(f"times must have shape ({len(cloud)},), not {offsets.shape}")
        return np.require(cloud, None, ["C", "W", "A"]), float(stamp), offsets

    def _begin_again(self, reason: str = "") -> None:
        self._aids, self._carrier = Aids(self._readings), None
        self._track = Track(self._settings, self._calibration, self._aids, reason)
        self._base = BaseView(from_xyz_rpy(self._settings.initial_pose), self._settings.planar)


def _by_stamp(mount: Mount, name: str) -> Callable[[float], Array]:
    if callable(mount):
        return lambda stamp: as_transform(mount(stamp), name)
    fixed = as_transform(np.eye(4) if mount is None else mount, name)
    return lambda _: fixed


def _numbers(values: ArrayLike, shape: tuple[int, ...], name: str) -> Array:
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers of shape {shape}: {error}") from error
    if numbers.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {numbers.shape}")
    return numbers
