"""Which way is up in the map, from the accelerometer and the LiDAR's poses.

The LiDAR gives the rotation, so the rest is a linear Kalman filter. Gravity is whatever makes
the specific force add up to the measured path, which holds for a start in motion too.
"""

import math

import numpy as np

from ...geometry import Array
from .inertial import Integral

G = 9.80665
_POSITION, _VELOCITY, _GRAVITY, _BIAS = (slice(i, i + 3) for i in range(0, 12, 3))
_POSITION_NOISE = 0.03  # Metres, on top of the fit's own covariance.
# In m/s^2: the acceleration at the start, and a consumer MEMS accelerometer's bias.
_FIRST_ACCELERATION, _FIRST_BIAS = 1.2, 0.05
# Random walks by the square root of a second: the velocity's under vibration, and the bias's.
_VELOCITY_WALK, _BIAS_WALK = 0.05, 1e-3
# The map's own tilt drifts, in radians by the square root of a metre and of a radian turned.
_TILT_WALK = 5e-4
_UNKNOWN = 1e4  # A variance.
_OUTLIER = 4.0  # sigmas
# Outliers add 1 to a count that fades over these seconds. At this count the sensor is set aside.
_MEMORY, _MOST_OUTLIERS = 10.0, 3.0
_WRONG_SIZE = 0.15  # The share by which the estimate's length may differ from G.


class Gravity:
    def __init__(self, force: Array) -> None:
        """`force` is a first specific force in the map's axes, in m/s^2 or in g."""
        size = math.hypot(*force)
        self._unit = G if abs(math.log(size + 1e-9)) < math.log(G) / 2 else 1.0
        self._state: Array = np.zeros(12)
        self._state[_GRAVITY] = -self._unit * force
        sigmas = np.repeat([0, 0, _FIRST_ACCELERATION, _FIRST_BIAS], 3)
        self._covariance = np.diag(sigmas**2.0)
        self._stamp, self._outliers = math.nan, 0.0

    @property
    def up(self) -> Array:
        """A unit vector in the map."""
        return -self._state[_GRAVITY] / (math.hypot(*self._state[_GRAVITY]) + 1e-12)

    @property
    def sigma(self) -> float:
        """Of `up`, in radians."""
        return math.sqrt(np.trace(self._covariance[_GRAVITY, _GRAVITY]) / 3) / G

    @property
    def fault(self) -> str:
        size = math.hypot(*self._state[_GRAVITY])
        if abs(size / G - 1) > _WRONG_SIZE:
            return f"its accelerometer gives gravity as {size / self._unit:.2g}: not m/s^2, nor g"
        if self._outliers > _MOST_OUTLIERS:
            return "its accelerations are not those of the LiDAR's path; check its mount and clock"
        return ""

    def update(
        self, stamps: tuple[float, float], poses: tuple[Array, Array], of: Integral, doubt: Array
    ) -> None:
        """Take in a step between two poses of the IMU. `doubt` is its position's covariance."""
        x, P = self._state, self._covariance
        if stamps[0] != self._stamp:  # After a gap, only gravity and the bias still hold.
            x[_POSITION], x[_VELOCITY] = poses[0][:3, 3], 0
            P[:6], P[:, :6] = 0, 0
            P[:6, :6] = np.diag(np.repeat([_POSITION_NOISE**2, _UNKNOWN], 3))
        self._stamp, seconds = stamps[1], stamps[1] - stamps[0]
        self._outliers *= math.exp(-seconds / _MEMORY)
        R, identity = poses[0][:3, :3], np.eye(3)
        mean_R = (R + poses[1][:3, :3]) / 2

        F = np.eye(12)
        F[_POSITION, _VELOCITY] = F[_VELOCITY, _GRAVITY] = seconds * identity
        F[_POSITION, _GRAVITY] = seconds**2 / 2 * identity
        F[_POSITION, _BIAS], F[_VELOCITY, _BIAS] = -(seconds**2) / 2 * mean_R, -seconds * mean_R
        x = F @ x
        x[_POSITION] += self._unit * R @ of.position
        x[_VELOCITY] += self._unit * R @ of.velocity
        moved = float(np.linalg.norm(poses[1] - poses[0]))
        walks = [0, _VELOCITY_WALK**2 * seconds, (G * _TILT_WALK) ** 2 * moved]
        P = F @ P @ F.T + np.diag(np.repeat([*walks, _BIAS_WALK**2 * seconds], 3))

        miss = poses[1][:3, 3] - x[_POSITION]
        S = P[_POSITION, _POSITION] + doubt + _POSITION_NOISE**2 * identity
        # A shock beyond the sensor's range, or a slip of the LiDAR, must not be taken for gravity.
        if miss @ np.linalg.solve(S, miss) > _OUTLIER**2:
            self._outliers += 1
            P[:6, :6] += np.diag(np.repeat([miss @ miss, miss @ miss / seconds**2], 3))
            S = S + miss @ miss * identity
        gain = np.linalg.solve(S, P[_POSITION]).T
        P = P - gain @ S @ gain.T
        self._state, self._covariance = x + gain @ miss, (P + P.T) / 2
