"""LidarOdometry: scans in, estimates out. The node and the command line both run this."""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, SettingError
from ..geometry import Array, as_points, as_transform, from_xyz_rpy, inverse, transform
from ..scans.scale import ScaleWatch, voxel_size_for
from ..scans.stamps import Order, StampOrder
from ..scans.sweep import Returns, Sweep, reach_of
from ..settings import OdometrySettings, SolverSettings, declared
from .estimate import Estimate, Status
from .frames import Frames
from .motion import Motion
from .stopwatch import Stopwatch
from .tracker import CELLS_PER_VOXEL, Finding, Tracker
from .uncertainty import UNLINKED, fit_covariance

_FEWEST_POINTS = 100
_BLOCKED = 6  # A view that has shrunk by this factor since the last tracked scan is blocked.
_COVER = 1.0  # Metres. A map that reaches no further may be of the inside of a cover.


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
        self._settings = settings
        if self._tracker:
            self._tracker.settings = settings

    def reset(self) -> None:
        """Forget the map and return to the initial pose."""
        self._order = StampOrder()
        self._begin_again()

    def set_pose(self, T_odom_base: ArrayLike) -> None:
        """Declare where the base was at the last scan. The map is kept, and moves along."""
        pose = as_transform(T_odom_base, "the pose")
        self._frames = Frames(pose, self._reported, self._T_base_sensor, self._settings.planar)

    def local_map(self) -> Array:
        """The local map's points in the odom frame, (N, 3)."""
        if self._tracker is None:
            return np.empty((0, 3))
        self._tracker.complete_map()
        T_odom_sensor = self._frames.pose(self._reported) @ self._T_base_sensor
        return transform(T_odom_sensor @ inverse(self._reported), self._tracker.map.points)

    def process(self, points: ArrayLike, stamp: float, times: ArrayLike | None = None) -> Estimate:
        """Register a scan: (N, 3) points, a stamp in seconds, and optionally N point times."""
        watch = Stopwatch()
        with watch("total"):
            with watch("thinning"):
                returns = Returns.of(*self._checked(points, stamp, times), self._settings)
            behind = self._order.latest - stamp
            order = self._order.judge(stamp, self._settings.time_jump)
            if order is Order.JUMPED_BACK:
                self._begin_again(f"time jumped back by {behind:.3f} s")
            if order is Order.LATE or (
                self._tracker and returns.stamp <= self._tracker.motion.stamp
            ):
                reason = (
                    f"the stamp is {behind:.3f} s late" if behind > 0 else "the stamp is repeated"
                )
                estimate = self._unmeasured(returns.stamp, Status.DROPPED, reason)
            else:
                estimate = self._register(returns, watch)
        return dataclasses.replace(estimate, deskew_note=returns.deskew_note, seconds=watch.seconds)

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
        self._tracker: Tracker | None = None
        self._scale = ScaleWatch()
        self._restart_reason = reason
        self._misses = 0  # Usable scans in a row that fitted nowhere.
        self._interrupted = False
        self._weak_for = 0.0  # Seconds since the geometry last fixed every axis.
        self._reported = np.eye(4)  # The sensor's last reported pose in the map.
        self.set_pose(from_xyz_rpy(self._settings.initial_pose))

    def _register(self, returns: Returns, watch: Stopwatch) -> Estimate:
        tracker, stamp = self._tracker, returns.stamp
        if len(returns.rows) < _FEWEST_POINTS:
            reason = f"only {len(returns.rows)} returns between min_range and max_range"
            return self._unmeasured(stamp, Status.UNUSABLE, reason)
        if tracker is None:
            return self._start(returns, self._restart_reason)
        with watch("thinning"):
            sweep = returns.thinned(tracker.map.cell_size)
        now, before = reach_of(sweep.points), reach_of(tracker.keyframes.latest.points)
        if now < before / _BLOCKED or len(sweep.points) < _FEWEST_POINTS:
            reason = f"the view is blocked: it fills {len(sweep.points)} cells, {now:.1f} m away"
            return self._unmeasured(stamp, Status.UNUSABLE, reason)
        if before < min(now / _BLOCKED, _COVER):
            return self._start(returns, "the view was blocked when the map began")

        finding = tracker.locate(sweep, stamp, watch)
        if finding.best and finding.best.acceptable:
            with watch("map"):
                return self._measured(tracker, returns, sweep, finding)
        self._misses += 1
        if self._misses >= self._settings.restart_after:
            self._reported = tracker.motion.coast(stamp)
            return self._start(returns, f"{self._misses} scans in a row fitted nowhere")
        share = finding.best.agreement if finding.best else 0.0
        lost = self._unmeasured(
            stamp, Status.LOST, f"the scan fits nowhere: {share:.0%} agrees at best"
        )
        return dataclasses.replace(lost, solution=finding.answer.solution, agreement=share)

    def _start(self, returns: Returns, reason: str) -> Estimate:
        """Begin a map at the last reported pose. With a `reason`, that is a restart."""
        voxel_size = self._settings.voxel_size or voxel_size_for(returns.rows)
        sweep = returns.thinned(voxel_size / CELLS_PER_VOXEL)
        if len(sweep.points) < _FEWEST_POINTS:
            reason = f"the scan fills only {len(sweep.points)} cells at voxel_size {voxel_size:g}"
            return self._unmeasured(returns.stamp, Status.UNUSABLE, reason)
        motion = Motion(returns.stamp, self._reported)
        self._tracker = Tracker(sweep, motion, voxel_size, self._settings)
        self._misses, self._interrupted, self._weak_for = 0, False, 0.0
        status, covariance = (
            (Status.RESTARTED, UNLINKED) if reason else (Status.STARTED, motion.doubt(1e-3))
        )
        rates = UNLINKED if reason else motion.doubt(1.0)
        return self._estimate(
            returns.stamp, status, reason, np.zeros(6), covariance, rates, points=sweep.points
        )

    def _measured(
        self, tracker: Tracker, returns: Returns, sweep: Sweep, finding: Finding
    ) -> Estimate:
        best, answer, view = finding.best, finding.answer, finding.view
        assert best is not None
        fit, seconds = best.fit, returns.stamp - tracker.motion.stamp
        points = tracker.accept(sweep, returns.stamp, best, view)
        if not self._settings.voxel_size and (
            size := self._scale.better_size(tracker.voxel_size, len(view.points), returns.rows)
        ):
            tracker.rescale(size, returns.thinned(size / CELLS_PER_VOXEL).deskewed(fit.twist))

        status, reason = Status.TRACKING, ""
        if fit.weak_axes:
            status, reason = (
                Status.DEGENERATE,
                f"the geometry leaves {fit.weak_axes} of 6 axes free",
            )
        if self._interrupted:
            status, reason = Status.RECOVERED, f"the pose was found again after {seconds:.1f} s"
        self._weak_for = self._weak_for + seconds if fit.weak_axes else 0.0
        self._misses, self._interrupted, self._reported = 0, False, tracker.motion.pose
        return self._estimate(
            returns.stamp,
            status,
            reason,
            tracker.motion.twist,
            fit_covariance(fit, tracker.motion, self._weak_for, sweep.seconds, self._settings),
            fit_covariance(fit, tracker.motion, seconds, sweep.seconds, self._settings)
            / seconds**2,
            solution=answer.solution,
            weak_axes=fit.weak_axes,
            agreement=best.agreement,
            points=points,
            matches=answer.matches[answer.solution.inliers],
        )

    def _unmeasured(self, stamp: float, status: Status, reason: str) -> Estimate:
        motion = self._tracker.motion if self._tracker else Motion(stamp, self._reported)
        if status is not Status.DROPPED:
            self._reported, self._interrupted = motion.coast(stamp), True
        doubt = motion.doubt(1 + max(stamp - motion.stamp, 0))
        return self._estimate(stamp, status, reason, motion.twist, doubt, doubt)

    def _estimate(
        self,
        stamp: float,
        status: Status,
        reason: str,
        twist: Array,
        covariance: Array,
        twist_covariance: Array,
        **details: Any,
    ) -> Estimate:
        frames = self._frames
        pose = frames.pose(self._reported)
        unlinked = status is Status.RESTARTED
        return Estimate(
            stamp=stamp,
            status=status,
            reason=reason,
            pose=pose,
            covariance=covariance.copy() if unlinked else frames.pose_covariance(covariance, pose),
            twist=frames.twist(twist),
            twist_covariance=covariance.copy()
            if unlinked
            else frames.body_covariance(twist_covariance),
            sensor_pose=pose @ self._T_base_sensor,
            voxel_size=self._tracker.voxel_size if self._tracker else 0.0,
            **details,
        )
