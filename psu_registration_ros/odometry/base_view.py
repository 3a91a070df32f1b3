"""Turning the sensor's estimates into the base's, in an odom frame that gravity keeps level."""

import math
from dataclasses import replace

import numpy as np

from ..estimation.filter import StateFilter
from ..estimation.prediction import WHEELS
from ..estimation.state import Extrinsics
from ..geometry import Array, inverse
from .estimate import Estimate, Status
from .frames import Frames
from .run import Run
from .uncertainty import UNLINKED

# A tilt of so many sigmas is levelled at once. A smaller one may be the robot speeding up, or a
# mount that is a little off. It waits until gravity is known to this angle, and then bends the path
# by at most these m/s^2: the faster the robot, the more height a wrong tilt costs.
_SIGNIFICANT, _SETTLED, _BEND = 4.0, math.radians(2.5), 0.07  # Chosen on KITTI 00.
_WORTH_A_JUMP = math.radians(2.5)  # The least tilt from a wrong calibration that is undone.
# A larger tilt is more often a wrong mount than a slope, so it waits to be confirmed.
_LARGEST_UNCONFIRMED_TILT = math.radians(40)


class BaseView:
    def __init__(self, T_odom_base: Array) -> None:
        self._first_pose = T_odom_base
        self.frames: Frames | None = None
        """None until the first scan, whose stamp the mount depends on."""
        self._measured: Extrinsics | None = None
        self._instant = 0.0
        self._following = False  # Whether a large tilt was levelled by a still rough gravity.
        self._false_starts = 0  # The IMU's count when the frame was last levelled.
        self._run = Run.begin()
        self._T_level_odom = np.eye(4)  # Undoes every `set_pose`.

    def set_pose(self, T_odom_base: Array, T_map_sensor: Array) -> Array:
        """Returns the pose as it is taken: a frame that gravity has levelled stays level."""
        self._first_pose = T_odom_base
        if (old := self.frames) is None:
            return T_odom_base
        new = Frames.at(T_odom_base, T_map_sensor, old.T_base_sensor)
        if old.is_levelled:
            new = new.levelled(old.T_odom_map[2, :3], T_odom_base[:3, 3], math.pi)
        self._T_level_odom = self._T_level_odom @ old.T_odom_map @ inverse(new.T_odom_map)
        self.frames = new
        return new.pose(T_map_sensor)

    def of(self, sensor: Estimate, now: Extrinsics, filter_: StateFilter) -> Estimate:
        frames = self.frames or Frames.at(self._first_pose, sensor.pose, now.T_base_sensor)
        # A constant-velocity guess ignores the joint, so it keeps the mount that it was made with.
        if sensor.status.measured or sensor.guided_by:
            frames = replace(frames, T_base_sensor=now.T_base_sensor)
        instant, earlier = filter_.state.instant, self._instant
        frames, jumped, note = self._level(frames, filter_, instant - earlier)
        self._instant = instant
        before, pose = self._measured or now, frames.pose(sensor.pose)
        self.frames, self._measured = frames, now if sensor.status.measured else self._measured
        covariance, rates = UNLINKED.copy(), UNLINKED.copy()
        if sensor.status is not Status.RESTARTED and not jumped:
            covariance = frames.pose_covariance(sensor.covariance, pose)
            rates = frames.body_covariance(sensor.twist_covariance)
        seconds = now.stamp - before.stamp if sensor.is_placed and not sensor.stamp_note else 0.0
        self._run = self._run_after(sensor, frames.T_odom_map)
        return replace(
            sensor,
            run=self._run,
            pose=pose,
            covariance=covariance,
            twist=frames.twist(sensor.twist, before.T_base_sensor, seconds),
            twist_covariance=rates,
            sensor_pose=pose @ frames.T_base_sensor,
            wheel_note=filter_.health.notes[WHEELS],
            wheel_scale=filter_.state.wheel_scale,
            imu_note=filter_.imu.note(filter_.state) or note,
            imu_time_offset=filter_.state.time_offset,
            T_base_imu=filter_.state.T_base_imu,
        )

    def _run_after(self, sensor: Estimate, T_odom_map: Array) -> Run:
        """The tracker's map never jumps."""
        run = Run.begin() if sensor.status is Status.RESTARTED else self._run
        is_new = sensor.status is not Status.DROPPED
        return Run(
            id=run.id,
            scans=run.scans + is_new,
            interruptions=run.interruptions + (is_new and not sensor.is_followed),
            drift=sensor.run.drift,
            T_odom_run=T_odom_map,
            T_level_run=self._T_level_odom @ T_odom_map,
        )

    def _level(
        self, frames: Frames, filter_: StateFilter, seconds: float
    ) -> tuple[Frames, bool, str]:
        """The frames, whether the pose jumps, and why gravity was not followed."""
        imu, unlevelled = filter_.imu, replace(frames, levelling=np.eye(4))
        if imu.was_never_right:
            return unlevelled, frames.is_levelled, ""
        if (gravity := imu.up(filter_.state)) is None:
            return frames, False, ""
        up, sigma = gravity
        tilt = math.hypot(*frames.tilt(up))
        if tilt > _LARGEST_UNCONFIRMED_TILT and not imu.confirmed:
            note = (
                f"its accelerometer puts up {math.degrees(tilt):.0f} degrees off the odom frame's z"
            )
            return frames, False, f"{note}; that waits for motion to confirm its mount and sign"
        misled = frames.is_levelled and self._false_starts != imu.false_starts
        at_once = self._following or tilt > _SIGNIFICANT * sigma
        self._following = at_once and sigma > _SETTLED
        if sigma > _SETTLED and (misled or not at_once):
            return frames, False, ""
        self._false_starts = imu.false_starts
        if misled and tilt > _WORTH_A_JUMP:  # The whole path so far has a false slope.
            return unlevelled.levelled(up, frames.T_odom_anchor[:3, 3], math.pi), True, ""
        speed = max(math.hypot(*filter_.state.twist[:3]), 1e-3)
        most = math.pi if at_once else _BEND * seconds / speed
        return frames.levelled(up, frames.pose(filter_.state.sensor_pose)[:3, 3], most), False, ""
