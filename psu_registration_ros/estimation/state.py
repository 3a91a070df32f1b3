"""The filter's state and its error.

The body is the IMU, or the LiDAR where there is none. The errors of `pose`, `step` and `mount` are
twists in their own frames, so that the truth is `pose @ exp(error)`.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..geometry import Array, adjoint, bracket, cross_matrix, exp, inverse

# The rows of the error, and of its covariance.
POSE, STEP, TWIST, MOUNT = slice(0, 6), slice(6, 12), slice(12, 18), slice(27, 33)
TURN, VELOCITY, RATE = slice(3, 6), slice(12, 15), slice(15, 18)
GRAVITY, GYRO_BIAS, ACCEL_BIAS = slice(18, 21), slice(21, 24), slice(24, 27)
TIME_OFFSET, WHEEL_SCALE, SIZE = 33, 34, 35

# Sigmas before anything is measured. A car may be under way, the biases are a consumer MEMS unit's,
# the mount is one that was measured by hand, and the clock is a driver's that stamps on arrival.
FIRST_SIGMAS = np.zeros(SIZE)
FIRST_SIGMAS[TWIST] = np.repeat([15.0, 1.5], 3)  # m/s, rad/s
FIRST_SIGMAS[GYRO_BIAS], FIRST_SIGMAS[ACCEL_BIAS] = 0.02, 0.1  # rad/s, m/s^2
FIRST_SIGMAS[MOUNT] = np.repeat([0.3, math.radians(2)], 3)  # metres, radians
FIRST_SIGMAS[TIME_OFFSET], FIRST_SIGMAS[WHEEL_SCALE] = 0.1, 0.08  # seconds, a share


class Extrinsics(NamedTuple):
    """A scan's stamp, and where the sensors were on the base, as the user states it."""

    stamp: float
    T_base_sensor: Array
    T_base_imu: Array | None

    @property
    def T_sensor_imu(self) -> Array:
        if self.T_base_imu is None:
            return np.eye(4)
        return inverse(self.T_base_sensor) @ self.T_base_imu


@dataclass(frozen=True, eq=False)
class State:
    """It never changes, so another thread may predict from it."""

    instant: float
    """Seconds on the scans' own timeline."""
    extrinsics: Extrinsics
    pose: Array
    """T_map_body."""
    step: Array = field(default_factory=lambda: np.eye(4))
    """The body's motion since the previous scan, which is what the wheels measure."""
    twist: Array = field(default_factory=lambda: np.zeros(6))
    gravity: Array = field(default_factory=lambda: np.zeros(3))
    """In the map's axes. It is zero until the accelerometer has given it."""
    gyro_bias: Array = field(default_factory=lambda: np.zeros(3))
    accel_bias: Array = field(default_factory=lambda: np.zeros(3))
    mount: Array = field(default_factory=lambda: np.eye(4))
    """The IMU's true pose in its stated frame."""
    time_offset: float = 0.0
    """Seconds by which the IMU's stamps are later than the LiDAR's."""
    wheel_scale: float = 1.0
    covariance: Array = field(default_factory=lambda: np.diag(FIRST_SIGMAS**2))
    gyro_unit: float = 1.0
    """What a reading is multiplied by. The units are chosen, and have no error."""
    accel_unit: float = 1.0
    blind_for: float = math.inf
    """Seconds since a scan or the wheels last showed the velocity."""

    @property
    def knows_twist(self) -> bool:
        return self.blind_for < math.inf

    @property
    def T_base_imu(self) -> Array | None:
        stated = self.extrinsics.T_base_imu
        return None if stated is None else stated @ self.mount

    @cached_property
    def T_sensor_body(self) -> Array:
        return self.extrinsics.T_sensor_imu @ self.mount

    @cached_property
    def sensor_pose(self) -> Array:
        return self.pose @ inverse(self.T_sensor_body)

    @cached_property
    def sensor_jacobian(self) -> Array:
        """From the state's error to that of `sensor_pose`."""
        H, to_sensor = np.zeros((6, SIZE)), adjoint(self.T_sensor_body)
        H[:, POSE], H[:, MOUNT] = to_sensor, -to_sensor
        return H

    @cached_property
    def sensor_covariance(self) -> Array:
        """Of `sensor_pose`, against the last scan that the state was anchored to."""
        return self.sensor_jacobian @ self.covariance @ self.sensor_jacobian.T

    @cached_property
    def sensor_twist(self) -> Array:
        return self.sensor_jacobian[:, POSE] @ self.twist

    @property
    def sensor_twist_covariance(self) -> Array:
        to_sensor = self.sensor_jacobian[:, POSE]
        return to_sensor @ self.covariance[TWIST, TWIST] @ to_sensor.T

    def plus(self, error: Array, covariance: Array) -> "State":
        # The scans give the LiDAR's twist, so the body's changes by what the mount makes of that.
        # Without this term the first velocity alone would seem to measure the mount.
        F = np.eye(SIZE)
        F[TWIST, MOUNT] = bracket(error[TWIST])
        return replace(
            self,
            pose=self.pose @ exp(error[POSE]),
            step=self.step @ exp(error[STEP]),
            twist=self.twist + error[TWIST],
            gravity=self.gravity + error[GRAVITY],
            gyro_bias=self.gyro_bias + error[GYRO_BIAS],
            accel_bias=self.accel_bias + error[ACCEL_BIAS],
            mount=self.mount @ exp(error[MOUNT]),
            time_offset=self.time_offset + float(error[TIME_OFFSET]),
            wheel_scale=self.wheel_scale + float(error[WHEEL_SCALE]),
            covariance=F @ covariance @ F.T,
        )

    def anchored(self, sensor_pose: Array) -> "State":
        """With the sensor at this pose, for certain.

        A scan joins the map at the pose that it was given. So its error becomes the map's, and
        what remains of it is a tilt of the map against gravity.
        """
        pose = sensor_pose @ self.T_sensor_body
        gravity = pose[:3, :3] @ self.pose[:3, :3].T @ self.gravity
        F = np.eye(SIZE)
        F[POSE, POSE], F[POSE, MOUNT] = 0, np.eye(6)
        F[GRAVITY, TURN] = cross_matrix(gravity) @ pose[:3, :3]
        F[GRAVITY, MOUNT][:, TURN] = -F[GRAVITY, TURN]
        # However long nothing showed the twist, it is no less known than at the start.
        sigmas = np.sqrt(self.covariance.diagonal()[TWIST])
        F[TWIST, TWIST] /= np.maximum(sigmas / FIRST_SIGMAS[TWIST], 1)
        return replace(self, pose=pose, gravity=gravity, covariance=F @ self.covariance @ F.T)

    def stepping_to(self, extrinsics: Extrinsics) -> "State":
        """Ready to be propagated to the next scan."""
        P = self.forgetting(STEP, np.zeros((6, 6)))
        return replace(self, extrinsics=extrinsics, step=np.eye(4), covariance=P)

    def forgetting(self, rows: slice, covariance: Array) -> Array:
        """The covariance with these rows begun anew."""
        P = self.covariance.copy()
        P[rows], P[:, rows] = 0, 0
        P[rows, rows] = covariance
        return P

    def restarted(self, instant: float, extrinsics: Extrinsics) -> "State":
        """In a new map, with the twist and gravity unknown and the sensors' calibration kept."""
        rows = slice(POSE.start, GRAVITY.stop)
        return replace(
            self,
            instant=instant,
            extrinsics=extrinsics,
            twist=np.zeros(6),
            gravity=np.zeros(3),
            covariance=self.forgetting(rows, np.diag(FIRST_SIGMAS[rows] ** 2)),
            blind_for=math.inf,
        ).anchored(self.sensor_pose)

    def with_imu(self, T_base_imu: Array) -> "State":
        """The body is the LiDAR until the IMU's first reading has come."""
        return self.remounted(
            self.extrinsics._replace(T_base_imu=T_base_imu), np.eye(4), FIRST_SIGMAS
        )

    def remounted(self, extrinsics: Extrinsics, mount: Array, sigmas: Array) -> "State":
        """The same motion of the LiDAR, with the IMU elsewhere and known to within `sigmas`."""
        T_body_sensor = inverse(extrinsics.T_sensor_imu @ mount)
        to_body, P = adjoint(T_body_sensor), np.diag(sigmas**2)
        P[TWIST, TWIST] = to_body @ self.sensor_twist_covariance @ to_body.T
        P[WHEEL_SCALE, WHEEL_SCALE] = self.covariance[WHEEL_SCALE, WHEEL_SCALE]
        # An error in the mount is one in the body's twist too.
        twist, F = to_body @ self.sensor_twist, np.eye(SIZE)
        F[TWIST, MOUNT] = bracket(twist)
        fresh = State(
            self.instant,
            extrinsics,
            self.sensor_pose @ inverse(T_body_sensor),
            twist=twist,
            mount=mount,
            wheel_scale=self.wheel_scale,
            covariance=F @ P @ F.T,
            blind_for=self.blind_for,
        )
        return fresh.anchored(self.sensor_pose)
