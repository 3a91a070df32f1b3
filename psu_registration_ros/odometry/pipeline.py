"""LidarOdometry: scans in, estimates out. The node and the command line both run this."""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, SettingError
from ..geometry import Array, as_points, as_transform, from_xyz_rpy, inverse, transform
from ..scans.sweep import Returns
from ..settings import OdometrySettings, SolverSettings, declared
from .calibration import Calibration
from .estimate import Estimate, Status
from .frames import Frames
from .stopwatch import Stopwatch
from .track import Looped, Track


class LidarOdometry:
    """Tracks one LiDAR. Use an instance from one thread at a time.

    Keywords are those of `OdometrySettings`. With `T_base_sensor`, the sensor's mount, everything
    is reported for the base instead of the sensor.
    """

    def __init__(
        self,
        settings: OdometrySettings | None = None,
        *,
        T_base_sensor: ArrayLike | None = None,
        **changes: Any,
    ) -> None:
        self._settings = (settings or OdometrySettings()).replace(**changes)
        mount = np.eye(4) if T_base_sensor is None else T_base_sensor
        self._T_base_sensor = as_transform(mount, "T_base_sensor")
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
        pose = as_transform(T_odom_base, "the pose")
        self._frames = Frames(pose, self._track.pose, self._T_base_sensor, self._settings.planar)

    def local_map(self) -> Array:
        """The local map's points in the odom frame, (N, 3)."""
        if self._track.tracker is None:
            return np.empty((0, 3))
        self._track.tracker.complete_map()
        T_odom_sensor = self._frames.pose(self._track.pose) @ self._T_base_sensor
        return transform(T_odom_sensor @ inverse(self._track.pose), self._track.tracker.map.points)

    def process(self, points: ArrayLike, stamp: float, times: ArrayLike | None = None) -> Estimate:
        """Register a scan: (N, 3) points, a stamp in seconds, and optionally N point times."""
        watch = Stopwatch()
        with watch("total"):
            with watch("thinning"):
                returns = Returns.of(*self._checked(points, stamp, times), self._settings)
            while isinstance(estimate := self._track.serve(returns, watch), Looped):
                self._begin_again(f"time jumped back by {estimate.seconds_back:.3f} s")
        return self._for_the_base(estimate, watch)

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
        self._track = Track(self._settings, self._calibration, reason)
        self.set_pose(from_xyz_rpy(self._settings.initial_pose))

    def _for_the_base(self, sensor: Estimate, watch: Stopwatch) -> Estimate:
        frames, unlinked = self._frames, sensor.status is Status.RESTARTED
        pose, covariance, rates = (
            frames.pose(sensor.pose),
            sensor.covariance,
            sensor.twist_covariance,
        )
        return dataclasses.replace(
            sensor,
            pose=pose,
            covariance=covariance.copy() if unlinked else frames.pose_covariance(covariance, pose),
            twist=frames.twist(sensor.twist),
            twist_covariance=rates.copy() if unlinked else frames.body_covariance(rates),
            sensor_pose=pose @ self._T_base_sensor,
            seconds=watch.seconds,
        )
