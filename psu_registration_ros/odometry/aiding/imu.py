"""The IMU: rotation between scans and within a sweep, and which way is up."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ...geometry import Array, inverse, log, rigid
from ...scans.deskew import Spin
from ...series import Series, Window
from .gravity import Gravity
from .gyro_check import GyroCheck
from .inertial import covering, integrate

_KNOTS = 200  # Steps that a sweep's rotation is given in.
_LONGEST_STEP = 1.0  # Seconds. Longer steps between measured poses are not learnt from.
_PENDING = 20  # Measured steps that wait for late readings.
_FIRST_FORCE = 0.3  # Seconds of readings that give the first guess of gravity.


class _Step(NamedTuple):
    stamps: tuple[float, float]
    poses: tuple[Array, Array]
    """Of the IMU in the map."""
    covariance: Array
    """Of the second pose: the position in the map's axes, then the rotation."""


class Imu:
    """Rotations here are in the IMU's own axes."""

    def __init__(self, readings: Series) -> None:
        self._readings = readings
        self.gyro = GyroCheck(readings)
        self.gravity: Gravity | None = None
        self._last: tuple[float, Array] | None = None
        self._pending: deque[_Step] = deque(maxlen=_PENDING)

    def rotation(self, start: float, stop: float) -> Array | None:
        """From the axes at `stop` to those at `start`."""
        if self.gyro.fault or (window := covering(self._readings, start, stop)) is None:
            return None
        return integrate(window, self.gyro.bias, start, stop).rotations[-1]

    def spin(self, middle: float, seconds: float, R_sensor_imu: Array) -> Spin | None:
        """The sensor's rotation within a sweep."""
        start, stop = middle - seconds / 2, middle + seconds / 2
        if self.gyro.fault or (window := covering(self._readings, start, stop)) is None:
            return None
        # The readings are turned into the sensor's axes first, as there are fewer of them.
        values = (window.values.reshape(-1, 3) @ R_sensor_imu.T).reshape(-1, 6)
        bias = R_sensor_imu @ self.gyro.bias
        turned = integrate(window._replace(values=values), bias, start, stop, _KNOTS).rotations
        rate = log(rigid(turned[-1], 0))[3:] / seconds
        still = Window(np.zeros(1), np.zeros((1, 6)))
        back = integrate(still, rate, start, stop, _KNOTS).rotations  # At minus the mean rate.
        return Spin(rate, back @ (back[_KNOTS // 2].T @ turned[_KNOTS // 2].T) @ turned, seconds)

    def forget_last_pose(self) -> None:
        self._last = None
        self._pending.clear()

    def learn(self, stamp: float, pose: Array, covariance: Array, linked: bool) -> None:
        """Take in a measured pose of the IMU; `linked` if the time since the last one holds."""
        last, self._last = self._last, (stamp, pose)
        if linked and last and 0 < stamp - last[0] < _LONGEST_STEP:
            self._pending.append(_Step((last[0], stamp), (last[1], pose), covariance))
        while self._pending and self._is_complete(self._pending[0]):
            self._learn_from(self._pending.popleft())
        if self.gravity is None and covering(self._readings, stamp, stamp):
            forces = self._readings.around(stamp - _FIRST_FORCE, stamp).values[:, 3:]
            self.gravity = Gravity(pose[:3, :3] @ np.median(forces, axis=0))

    def _is_complete(self, step: _Step) -> bool:
        return self._readings.newest >= step.stamps[1]

    def _learn_from(self, step: _Step) -> None:
        if (window := covering(self._readings, *step.stamps)) is None:
            return
        integral = integrate(window, self.gyro.bias, *step.stamps)
        # A rotation that the scan left free came from the gyro, and cannot check it.
        if np.trace(step.covariance[3:, 3:]) < math.radians(1) ** 2:
            lidar = log(inverse(step.poses[0]) @ step.poses[1])[3:]
            self.gyro.compare(*step.stamps, lidar, log(rigid(integral.rotations[-1], 0))[3:])
        if self.gyro.fault:
            self.gravity = None
        elif self.gravity:
            self.gravity.update(step.stamps, step.poses, integral, step.covariance[:3, :3])
