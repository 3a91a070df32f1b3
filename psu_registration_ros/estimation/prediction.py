"""Where a scan is expected: by wheels and IMU, by the motion so far, and by the usual pace."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..geometry import Array, exp, inverse, log, separation
from ..scans.deskew import Spin
from ..scans.stamps import ScanTime
from .imu import sampled
from .propagation import propagated
from .series import Series
from .state import Extrinsics, State
from .updates import THE_WHEEL_SCALE, corrected, of_wheels
from .wheels import wheel_step

WHEELS, GYRO, ACCEL = "wheels", "gyro", "accelerometer"
PLAUSIBLE = 3.0  # Standard deviations from a prediction.
# Seconds for which the pose moves on unmeasured: at a constant twist, and by the accelerometer.
COASTING, _DEAD_RECKONING = 2.0, 10.0
_PIECE, _MOST_PIECES = 0.25, 200  # Seconds over which the error's dynamics are taken as constant.
_SAMPLE, _MOST_SAMPLES = 0.002, 10_000  # Seconds that the IMU's readings are integrated in.
# Sigmas of a prediction. A registered pose has errors of its own, which set the least. RTAB-Map
# reads a variance of 9999 as a new map, so the most stays well below it.
_LEAST, _MOST = np.repeat([0.02, math.radians(0.5)], 3), np.repeat([30.0, np.pi], 3)
_STILL = 0.1  # m/s

Readings = dict[str, Series]
"""By sensor."""


class Forecast(NamedTuple):
    state: State
    sensors: frozenset[str] = frozenset()
    """Those that gave the last part of the way."""

    @property
    def sigmas(self) -> Array:
        """Of the LiDAR's pose."""
        return np.minimum(np.sqrt(np.abs(self.state.sensor_covariance.diagonal())), _MOST)

    @property
    def covariance(self) -> Array:
        """The same, in full."""
        shrunk = self.sigmas / np.sqrt(self.state.sensor_covariance.diagonal())
        return self.state.sensor_covariance * np.outer(shrunk, shrunk)

    def surprises(self, pose: Array) -> Array:
        """Standard deviations to this pose of the LiDAR: the most of a move, and of a turn."""
        miss = log(inverse(self.state.sensor_pose) @ pose)
        return np.abs(miss / np.hypot(self.sigmas, _LEAST)).reshape(2, 3).max(axis=1)

    def surprise(self, pose: Array) -> float:
        return float(self.surprises(pose).max())


def by_imu(state: State, extrinsics: Extrinsics, seconds: float, readings: Readings) -> Forecast:
    """Propagate by so many seconds and the IMU's readings, to the stamp of `extrinsics`."""
    state, rates, forces = state.stepping_to(extrinsics), None, None
    count = min(math.ceil(seconds / _PIECE), _MOST_PIECES)
    pieces = np.full(count, min(seconds / count, _PIECE))
    pieces[-1] += seconds - pieces.sum()
    start = extrinsics.stamp + state.time_offset - seconds
    for piece in pieces.tolist():
        span, forces = (start, piece, min(math.ceil(piece / _SAMPLE), _MOST_SAMPLES)), None
        if GYRO in readings:
            rates = sampled(readings[GYRO], *span, state.gyro_unit, state.gyro_bias)
        if ACCEL in readings and state.gravity.any() and not _has_run_out(state, _DEAD_RECKONING):
            forces = sampled(readings[ACCEL], *span, state.accel_unit, state.accel_bias)
        if forces is None and _has_run_out(state, COASTING):
            state = replace(state, twist=np.zeros(6))
        state, start = propagated(state, piece, rates, forces, WHEELS in readings), start + piece
    return Forecast(state, frozenset(n for n, got in ((GYRO, rates), (ACCEL, forces)) if got))


def _has_run_out(state: State, seconds: float) -> bool:
    return state.knows_twist and state.blind_for > seconds


def forecast(state: State, extrinsics: Extrinsics, seconds: float, readings: Readings) -> Forecast:
    """Like `by_imu`, and corrected by the wheels."""
    driven, readings = None, readings.copy()
    if WHEELS in readings:
        driven = wheel_step(readings[WHEELS], extrinsics.stamp, seconds)[0]
    if driven is None:
        readings.pop(WHEELS, None)
        return by_imu(state, extrinsics, seconds, readings)
    later, sensors = by_imu(state, extrinsics, seconds, readings)
    later = corrected(later, of_wheels(later, state.extrinsics, driven, seconds), THE_WHEEL_SCALE)
    return Forecast(replace(later, blind_for=0.0), sensors | {WHEELS})


@dataclass(frozen=True, eq=False)
class Prediction:
    """Wheels, IMU and stamp can each be wrong, so there are forecasts without them too."""

    measured: State
    """At the last scan that was measured."""
    time: ScanTime
    extrinsics: Extrinsics
    aided: Forecast | None = None
    spin: Spin | None = None
    _coasting: dict[bytes, Forecast] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def unaided(self) -> Forecast:
        return self.coasted(self.time.by_stamp)

    @cached_property
    def paced(self) -> Forecast:
        return self.coasted(self.time.by_pace)

    def coasted(self, instant: float) -> Forecast:
        state = self.measured.stepping_to(self.extrinsics)
        return Forecast(propagated(state, instant - state.instant))

    @property
    def best(self) -> Forecast:
        return self.aided or self.unaided

    @property
    def knows_twist(self) -> bool:
        return self.measured.knows_twist

    @property
    def after_gap(self) -> bool:
        return self.time.follows_gap(self.measured.instant)

    @property
    def expected_twist(self) -> Array:
        """The LiDAR's within its sweep, before there is a pose."""
        if self.aided is None:
            return self.measured.sensor_twist
        seconds = self.time.by_stamp - self.measured.instant
        return self.twist_to(self.aided.state.sensor_pose, seconds)

    def is_aided_to(self, pose: Array) -> bool:
        return self.aided is not None and self.aided.surprise(pose) < PLAUSIBLE

    def coasting_to(self, pose: Array) -> Forecast:
        """By the stamp, unless the geometry contradicts that and no other sensor confirms it."""
        if (key := pose.tobytes()) not in self._coasting:  # Each stage asks for the same pose.
            self._coasting[key] = self._choose_coasting(pose)
        return self._coasting[key]

    def _choose_coasting(self, pose: Array) -> Forecast:
        surprise = self.unaided.surprise(pose)
        if surprise < PLAUSIBLE or self.is_aided_to(pose):
            return self.unaided
        return self.paced if surprise > 2 * self.paced.surprise(pose) else self.unaided

    def seconds_to(self, pose: Array) -> float:
        return self.coasting_to(pose).state.instant - self.measured.instant

    def twist_to(self, pose: Array, seconds: float) -> Array:
        """The LiDAR's within its sweep: the step's mean, with the gyro's rotation."""
        twist = log(inverse(self.measured.sensor_pose) @ pose) / seconds
        if self.spin:
            twist[3:] = self.spin.rate
        return twist

    def continues_to(self, pose: Array) -> bool:
        """Whether a scan at `pose` is the next one, although its stamp lies in the past."""
        last, paced = self.measured, self.paced.state.sensor_pose
        stamped = last.sensor_pose @ exp(-last.sensor_twist * min(self.time.behind, COASTING))
        sigmas = self.coasted(self.time.by_pace + 2 * self.time.period).sigmas
        in_reach = np.abs(log(inverse(paced) @ pose) / sigmas).max() < PLAUSIBLE
        nearer = separation(pose, paced)[0] <= separation(pose, stamped)[0]
        return bool(in_reach and (nearer or math.hypot(*last.sensor_twist[:3]) < _STILL))
