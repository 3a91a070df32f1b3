"""Holding the gyro against the LiDAR's own rotation: its bias, and what is wrong with it."""

import math
from collections import deque

import numpy as np
from scipy.spatial.transform import Rotation

from ...geometry import Array
from ...series import Series

_STEPS = 30  # The last measured steps, over which the two are compared.
_LARGEST_BIAS = 0.06  # rad/s. A consumer MEMS gyro's is specified at about 3 deg/s.
_BIAS_MEMORY = 20.0  # seconds
# The summed angles may differ by the LiDAR's noise, in radians, plus this share of their size.
_NOISE, _SHARE = math.radians(0.4), 0.05
_TELLING = math.radians(3)  # Less rotation than this would agree with a wrong gyro too.
_SHIFTS = np.arange(-100, 101) * 0.01  # Seconds by which the clocks are tried against each other.
_HARMLESS_SHIFT = 0.045  # Seconds. Drivers that stamp on arrival are often off by less.
_DIAGNOSE_EVERY = 10  # steps


class GyroCheck:
    """Steps are rotation vectors in the IMU's axes.

    They are summed before they are compared, because then the LiDAR's noise cancels, while a
    gyro's fault adds up.
    """

    def __init__(self, readings: Series) -> None:
        self._readings = readings
        self._steps: deque[Array] = deque(maxlen=_STEPS)
        self.bias = np.zeros(3)
        # The prior on the bias weighs as much as this many seconds of measuring zero.
        self._bias_seconds = 0.3
        self.fault = ""
        self.confirmed = False
        """Whether the gyro has ever agreed during a rotation that could have shown a fault."""
        self._misfits = 0

    def compare(self, start: float, stop: float, lidar: Array, gyro: Array) -> None:
        """`gyro` has `bias` taken off."""
        seconds = stop - start
        self._steps.append(np.concatenate([(start, stop), lidar, gyro + self.bias * seconds]))
        steps = np.array(self._steps)
        durations, lidars, gyros = steps[:, 1] - steps[:, 0], steps[:, 2:5], steps[:, 5:]
        size, misfit = _spread(np.array([lidars, gyros - lidars]), durations)
        if misfit > _NOISE:
            gross = bool(misfit > _NOISE + _SHARE * size)
            if self._misfits % _DIAGNOSE_EVERY == 0 or (gross and not self.fault):
                self.fault = self._diagnose(steps, gross) or self.fault
            self._misfits += 1
        elif size > _TELLING and misfit < _NOISE / 2:
            self.fault, self.confirmed, self._misfits = "", True, 0
        if not self.fault:
            self._bias_seconds = min(self._bias_seconds + seconds, _BIAS_MEMORY)
            bias = self.bias + (gyro - lidar) / max(self._bias_seconds, seconds)
            self.bias = np.clip(bias, -_LARGEST_BIAS, _LARGEST_BIAS)

    def _diagnose(self, steps: Array, gross: bool) -> str:
        """The mistake that explains the misfit. Only a wrong clock counts for a slight one."""
        durations, lidars, gyros = steps[:, 1] - steps[:, 0], steps[:, 2:5], steps[:, 5:]
        by_shift = self._summed_rates(steps[:, :2], _SHIFTS)
        best = int(np.argmin(_spread(by_shift - lidars, durations)))
        mended = {}
        if gross or abs(_SHIFTS[best]) > _HARMLESS_SHIFT:
            mended[f"its stamps are {_SHIFTS[best]:+.2f} s off the LiDAR's clock"] = by_shift[best]
        if gross:
            turn = _turn_between(gyros, lidars)
            degrees = math.degrees(Rotation.from_matrix(turn).magnitude())
            mended[f"its mount is wrong by {degrees:.0f} degrees or more"] = gyros @ turn.T
            mended["its rates are in degrees a second, not radians"] = np.radians(gyros)
        misfits = {cause: _spread(rows - lidars, durations) for cause, rows in mended.items()}
        # A few steps fit by chance at one of many shifts, so a cause must be borne out clearly.
        least = _spread(gyros - lidars, durations) / 3
        for cause in sorted(misfits, key=lambda cause: float(misfits[cause])):
            if misfits[cause] < least:
                return cause
        return "its rotation is not the LiDAR's; check its mount, unit and clock" if gross else ""

    def _summed_rates(self, intervals: Array, shifts: Array) -> Array:
        """The rates' integral over each interval, for each shift of the intervals."""
        reach = intervals.min() + shifts[0], intervals.max() + shifts[-1]
        stamps, values = self._readings.around(*reach)
        if len(stamps) < 2:
            return np.zeros((len(shifts), len(intervals), 3))
        areas = np.diff(stamps)[:, None] * (values[1:, :3] + values[:-1, :3]) / 2
        angles = np.vstack([np.zeros(3), np.cumsum(areas, axis=0)])
        at = [np.interp(intervals + shifts[:, None, None], stamps, axis) for axis in angles.T]
        return np.diff(np.stack(at, axis=-1), axis=2)[:, :, 0]


def _turn_between(source: Array, target: Array) -> Array:
    """Rotation about one axis leaves the mount free about it. Then this is the least turn."""
    correlation = target.T @ source
    u, _, vt = np.linalg.svd(correlation + 1e-3 * np.linalg.norm(correlation) * np.eye(3))
    return u @ np.diag([1, 1, np.linalg.det(u @ vt)]) @ vt


def _spread(steps: Array, durations: Array) -> Array:
    """The root mean square of the steps' running sum, less what a bias could explain.

    `steps` is (N, 3), or a stack of such.
    """
    angles = np.cumsum(np.concatenate([0 * steps[..., :1, :], steps], axis=-2), axis=-2)
    times = np.concatenate([[0], durations]).cumsum()
    angles, times = angles - angles.mean(axis=-2, keepdims=True), times - times.mean()
    bias = np.clip(times @ angles / (times @ times), -_LARGEST_BIAS, _LARGEST_BIAS)
    misfits = angles - times[:, None] * bias[..., None, :]
    return np.sqrt(np.sum(misfits**2, axis=(-1, -2)) / len(times))
