"""Turning the sensor's estimates into the base's, in an odom frame that gravity keeps level."""

import math
from dataclasses import replace

import numpy as np

from ..geometry import Array
from .aiding.aids import IMU, WHEELS, Aids, Moment
from .estimate import Estimate, Status
from .frames import Frames
from .uncertainty import UNLINKED

# A larger tilt is more often a wrong mount than a slope, so it waits for the gyro to be confirmed.
_LARGEST_UNCONFIRMED_TILT = math.radians(40)


class BaseView:
    def __init__(self, T_odom_base: Array, planar: bool) -> None:
        self._first_pose, self._planar = T_odom_base, planar
        self.frames: Frames | None = None
        """None until the first scan, whose stamp the mount depends on."""
        self._measured: Moment | None = None

    def set_pose(self, T_odom_base: Array, T_map_sensor: Array) -> None:
        self._first_pose = T_odom_base
        if self.frames:
            mount = self.frames.T_base_sensor
            self.frames = Frames.at(T_odom_base, T_map_sensor, mount, self._planar)

    def of(self, sensor: Estimate, now: Moment, aids: Aids) -> Estimate:
        frames = self.frames or Frames.at(
            self._first_pose, sensor.pose, now.T_base_sensor, self._planar
        )
        # A constant-velocity guess ignores the joint, so it keeps the mount that it was made with.
        if sensor.status.measured or sensor.guided_by:
            frames = replace(frames, T_base_sensor=now.T_base_sensor)
        frames, jumped, note = self._level(frames, sensor.pose, aids)
        before, pose = self._measured or now, frames.pose(sensor.pose)
        self.frames, self._measured = frames, now if sensor.status.measured else self._measured
        covariance, rates = UNLINKED.copy(), UNLINKED.copy()
        if sensor.status is not Status.RESTARTED and not jumped:
            covariance = frames.pose_covariance(sensor.covariance, pose)
            rates = frames.body_covariance(sensor.twist_covariance)
        seconds = now.stamp - before.stamp if sensor.is_placed and not sensor.stamp_note else 0.0
        return replace(
            sensor,
            pose=pose,
            covariance=covariance,
            twist=frames.twist(sensor.twist, before.T_base_sensor, seconds),
            twist_covariance=rates,
            sensor_pose=pose @ frames.T_base_sensor,
            wheel_scale=aids.wheels.scale,
            wheel_note=aids.notes[WHEELS],
            imu_note=aids.notes[IMU] or note,
        )

    def _level(self, frames: Frames, T_map_sensor: Array, aids: Aids) -> tuple[Frames, bool, str]:
        """The frames, whether the pose jumps, and why gravity was not followed."""
        gyro, gravity = aids.imu.gyro, aids.imu.gravity
        begun = frames.is_levelled
        # An IMU that never agreed with the LiDAR gave a wrong gravity too, so undo the levelling.
        if gyro.fault and not gyro.confirmed:
            return replace(frames, levelling=np.eye(4)), begun, ""
        if self._planar or gyro.fault or gravity is None or gravity.fault:
            return frames, False, ""
        if begun:
            return frames.levelled(gravity.up, T_map_sensor), False, ""
        tilt = math.hypot(*frames.tilt(gravity.up))
        if tilt < gravity.sigma:  # So small a tilt may be the robot speeding up.
            return frames, False, ""
        if tilt > _LARGEST_UNCONFIRMED_TILT and not gyro.confirmed:
            note = f"it puts gravity {math.degrees(tilt):.0f} degrees off the odom frame's z"
            return frames, False, f"{note}; that waits for a turn to confirm its mount"
        return frames.levelled(gravity.up, T_map_sensor), False, ""
