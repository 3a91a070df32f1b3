"""LidarOdometry: scans in, estimates out. The node and the command line both run this."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..estimation.prediction import ACCEL, GYRO, WHEELS
from ..estimation.series import Series
from ..estimation.state import Extrinsics
from ..geometry import Array, as_points, as_transform, from_xyz_rpy, inverse, transform
from ..scans.parts import Parts
from ..scans.sweep import Returns
from ..settings import OdometrySettings, SolverSettings, declared
from ..settings.errors import InputError, SettingError
from .base_view import BaseView
from .calibration import Calibration
from .estimate import Estimate, Status
from .fast_pose import FastPose, LastScan
from .flat_frame import FlatFrame
from .stopwatch import Stopwatch
from .tracker import Looped, Tracker

Mount = ArrayLike | Callable[[float], ArrayLike] | None


class LidarOdometry:
    """Tracks one LiDAR, with wheels and an IMU if it is given their readings.

    Keywords are those of `OdometrySettings`. With `T_base_sensor`, the sensor's mount, everything
    is reported for the base instead of the sensor. A mount that moves is a function of the stamp.

    Use an instance from one thread at a time, except that `add_wheel_odometry`, `add_imu`,
    `note_arrival` and `pose_at` may be called from another.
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
        self._readings = {name: Series() for name in (WHEELS, GYRO, ACCEL)}
        self._last_scan: LastScan | None = None
        self._flat: FlatFrame | None = None
        self._hears_of_arrivals = False
        self.reset()

    @property
    def settings(self) -> OdometrySettings:
        return self._settings

    def configure(self, **changes: Any) -> None:
        """Change solver settings between scans."""
        settings = self._settings.replace(**changes)
        if fixed := sorted(changes.keys() - declared(SolverSettings).keys()):
            raise SettingError(f"only solver settings change while tracking, not {fixed[0]}")
        self._settings = self._tracker.settings = settings
        if self._tracker.map:
            self._tracker.map.settings = settings

    def reset(self) -> None:
        """Forget the map and return to the initial pose."""
        self._calibration, self._parts = Calibration(self._settings), Parts()
        self._begin_again()

    def set_pose(self, T_odom_base: ArrayLike) -> Array:
        """Declare where the base was at the last scan. The map is kept, and moves along.

        Returns the pose as it is taken: once an IMU has levelled the frame, it sets the tilt.
        """
        pose = as_transform(T_odom_base, "the pose")
        self._flat = FlatFrame(pose) if self._flat else None
        self._last_scan = None
        return self._base.set_pose(pose, self._tracker.pose)

    def local_map(self) -> Array:
        """The local map's points in the odom frame, (N, 3)."""
        map_, frames, pose = self._tracker.map, self._base.frames, self._tracker.pose
        if map_ is None or frames is None:
            return np.empty((0, 3))
        map_.complete()
        T_odom_base = self._flat.pose(frames.pose(pose)) if self._flat else frames.pose(pose)
        T_odom_sensor = T_odom_base @ frames.T_base_sensor
        return transform(T_odom_sensor @ inverse(pose), map_.surfaces.points)

    def add_wheel_odometry(self, stamp: float, T_wheels_base: ArrayLike) -> None:
        """The base's pose in the wheels' own odom frame. One that is not finite is left out."""
        pose = _numbers(T_wheels_base, (4, 4), "T_wheels_base")
        if math.isfinite(stamp + pose.sum()):
            self._readings[WHEELS].add(float(stamp), as_transform(pose, "T_wheels_base"))

    def add_imu(
        self,
        stamp: float,
        angular_velocity: ArrayLike | None,
        linear_acceleration: ArrayLike | None,
    ) -> None:
        """In rad/s, and in m/s^2 or g with gravity. What is None or not finite is left out."""
        given = (
            (GYRO, "angular_velocity", angular_velocity),
            (ACCEL, "linear_acceleration", linear_acceleration),
        )
        for sensor, vector in [
            (s, _numbers(v, (3,), name)) for s, name, v in given if v is not None
        ]:
            if math.isfinite(stamp) and math.hypot(*vector) < 1e6:
                self._readings[sensor].add(float(stamp), vector.copy())

    def note_arrival(self, stamp: float) -> None:
        """Call this as each scan arrives, if scans may wait for `process` while readings go on.

        Otherwise a backlog would look like wheels or an IMU whose clock is ahead.
        """
        self._hears_of_arrivals = True
        self._compare_clocks(stamp)

    def _compare_clocks(self, stamp: float) -> None:
        for readings in self._readings.values():
            readings.compare_clock(stamp)

    def pose_at(self, stamp: float) -> FastPose | None:
        """The last scan's pose carried forward; None if neither wheels nor IMU reach the stamp."""
        last, flat = self._last_scan, self._flat
        fast = last.pose_at(stamp) if last else None
        return flat.fast_pose(fast) if fast and flat else fast

    def process(
        self,
        points: ArrayLike,
        stamp: float,
        times: ArrayLike | None = None,
        *,
        behind: bool = False,
    ) -> Estimate:
        """Register a scan: (N, 3) points, a stamp in seconds, and optionally N point times.

        `behind` says that you keep dropping scans to keep up. The gaps then cost less time.
        """
        watch = Stopwatch()
        with watch("total"):
            with watch("thinning"):
                returns = Returns.of(*self._checked(points, stamp, times), self._settings)
                whole = self._parts.whole(returns, self._settings.deskew)
            if self._parts.began_in_parts:
                self._begin_again()
            returns = whole or dataclasses.replace(returns, is_part=True)
            stamp = self._calibration.stamp_of(returns)
            if not self._hears_of_arrivals:
                self._compare_clocks(stamp)
            has_imu = self._readings[GYRO].received or self._readings[ACCEL].received
            imu_mount = self._imu_mount(stamp) if has_imu else None
            now = Extrinsics(stamp, self._sensor_mount(stamp), imu_mount)
            while isinstance(sensor := self._tracker.serve(returns, now, watch, behind), Looped):
                self._begin_again(f"time jumped back by {sensor.seconds_back:.3f} s")
            estimate = self._base.of(sensor, now, self._tracker.filter)
        if estimate.status is not Status.DROPPED:
            self._last_scan = self._for_fast_poses(estimate)
        estimate = dataclasses.replace(estimate, seconds=watch.seconds)
        return self._flat.estimate(estimate) if self._flat else estimate

    def _for_fast_poses(self, estimate: Estimate) -> LastScan | None:
        filter_, frames = self._tracker.filter, self._base.frames
        if frames is None or not estimate.is_placed:
            return None
        covariance = estimate.covariance * estimate.status.measured
        return LastScan(filter_.state, covariance, frames, filter_.health.trusted)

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
        self._last_scan = None
        self._tracker = Tracker(self._settings, self._calibration, self._readings, reason)
        first_pose = from_xyz_rpy(self._settings.initial_pose)
        self._base = BaseView(first_pose)
        self._flat = FlatFrame(first_pose) if self._settings.planar else None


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
