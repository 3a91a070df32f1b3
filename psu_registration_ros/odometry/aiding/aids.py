"""Wheels and IMU together, from scan to scan. Either, or both, may be absent."""

import math
from typing import NamedTuple

import numpy as np

from ...geometry import Array, adjoint, exp, inverse, log, rigid
from ...scans.deskew import Spin
from ...series import Series
from ...surfaces.refinement import Fit
from ..motion import COASTING, Motion
from .imu import Imu
from .wheels import Wheels

WHEELS, IMU = "wheels", "imu"
_PIECE, _MOST_PIECES = 0.25, 200  # Seconds over which gyro and wheels are joined as one arc.
# The sigma of a predicted rotation: a share of the angle, plus rad/s. It is far larger for wheels,
# which skid in turns and do not measure roll or pitch.
_GYRO_DOUBT, _WHEEL_TURN_DOUBT = (0.03, 0.02), (0.3, 0.3)
_WHEEL_SPEED_DOUBT = 0.03  # m/s, on top of the share of the distance.
# A sensor whose newest reading is this many seconds from the scan is on another clock.
_OTHER_CLOCK = 2.0


class Readings(NamedTuple):
    wheels: Series
    imu: Series


class Moment(NamedTuple):
    """A scan's stamp, and where the sensors were on the base."""

    stamp: float
    T_base_sensor: Array
    T_base_imu: Array

    @property
    def T_sensor_imu(self) -> Array:
        return inverse(self.T_base_sensor) @ self.T_base_imu


class Guidance(NamedTuple):
    """The sensor's motion since its last measured pose."""

    step: Array
    sigmas: Array
    """Of the step, on each axis. Infinite where neither sensor gave it."""
    by: tuple[str, ...]
    """The sensors that gave the latest part of it."""

    def then(self, later: "Guidance") -> "Guidance":
        sigmas = self.sigmas + later.sigmas
        sigmas[:3] += min(self.sigmas[5], 1.0) * math.hypot(*later.step[:3, 3])
        return Guidance(self.step @ later.step, sigmas, later.by)


STILL = Guidance(np.eye(4), np.zeros(6), ())


class Aids:
    def __init__(self, readings: Readings) -> None:
        self._readings = readings
        self.wheels, self.imu = Wheels(readings.wheels), Imu(readings.imu)
        self._last: Moment | None = None
        self._carried = STILL
        self._received = 0, 0
        self.notes = {WHEELS: "", IMU: ""}
        """Why a sensor that has sent readings was not used for the last scan."""

    @property
    def present(self) -> bool:
        return any(series.received for series in self._readings)

    def guidance(self, now: Moment, motion: Motion, instant: float) -> Guidance | None:
        """For a scan that is at `instant` on the motion's timeline. Nothing is remembered."""
        if self._last is None or now.stamp <= self._last.stamp or not self.present:
            return None
        coasting = instant < motion.instant + COASTING
        whole = self._carried.then(self.between(self._last, now, motion.steady * coasting))
        return whole if whole.by or self._carried is not STILL else None

    def between(self, first: Moment, second: Moment, twist: Array) -> Guidance:
        """The sensor's `twist` stands in for what neither sensor gives."""
        count = min(math.ceil((second.stamp - first.stamp) / _PIECE), _MOST_PIECES)
        stamps = [first.stamp + (second.stamp - first.stamp) * n / count for n in range(1, count)]
        whole = STILL
        for stamp in (*stamps, second.stamp):
            whole = whole.then(self._piece(first, later := second._replace(stamp=stamp), twist))
            first = later
        return whole

    def _piece(self, first: Moment, second: Moment, twist: Array) -> Guidance:
        seconds, by = second.stamp - first.stamp, []
        move, sigmas = twist * seconds, np.full(6, np.inf)
        driven = None if self.wheels.fault else self.wheels.step(first.stamp, second.stamp)[0]
        turned = self.imu.rotation(first.stamp, second.stamp)
        if turned is not None:
            turned = first.T_base_imu[:3, :3] @ turned @ second.T_base_imu[:3, :3].T
        if driven is None and turned is None:
            return Guidance(exp(move), sigmas, ())
        if driven is None:
            assert turned is not None
            R = first.T_base_sensor[:3, :3].T @ turned @ second.T_base_sensor[:3, :3]
            step = exp(np.concatenate([move[:3], log(rigid(R, 0))[3:]]))
        else:
            by.append(WHEELS)
            move = log(driven)
            metres = math.hypot(*move[:3])
            sigmas[:3] = self.wheels.share_of_doubt * metres + _WHEEL_SPEED_DOUBT * seconds
            if turned is not None:
                driven = exp(np.concatenate([move[:3], log(rigid(turned, 0))[3:]]))
            step = inverse(first.T_base_sensor) @ driven @ second.T_base_sensor
        share, rate = _WHEEL_TURN_DOUBT if turned is None else _GYRO_DOUBT
        sigmas[3:] = share * math.hypot(*log(step)[3:]) + rate * seconds
        return Guidance(step, sigmas, (*by, *([] if turned is None else [IMU])))

    def spin(self, now: Moment, seconds: float) -> Spin | None:
        """The rotation within a sweep, where the IMU turns with the sensor."""
        last, T_sensor_imu = self._last or now, now.T_sensor_imu
        if not seconds or np.abs(T_sensor_imu - last.T_sensor_imu).max() > 1e-3:
            return None
        return self.imu.spin(now.stamp, seconds, T_sensor_imu[:3, :3])

    def carry(self, now: Moment, guidance: Guidance | None) -> None:
        """Take in a scan that was not measured."""
        self._take_notes(now, guidance)
        # With no guidance for this scan, the later ones have nothing to follow on from.
        self._last, self._carried = (now, guidance) if guidance else (None, STILL)

    def forget_last_scan(self) -> None:
        """The next one gets no guidance, and the step to it teaches nothing."""
        self._last, self._carried = None, STILL
        self.imu.forget_last_pose()

    def begin(self, now: Moment, pose: Array) -> None:
        """Take in the first scan of a map."""
        self.forget_last_scan()
        self.imu.gravity = None
        self.anchor(now, pose, np.zeros((6, 6)), None, linked=False)

    def check_wheels(self, now: Moment, before: Array, fit: Fit) -> None:
        """Hold them against the LiDAR's step from the pose `before`, at the last scan."""
        last = self._last
        if last is None or now.stamp <= last.stamp:
            return
        if (driven := self.wheels.step(last.stamp, now.stamp)[0]) is None:
            return
        # The LiDAR's own turn goes with the wheels' travel, so that a skid costs no distance.
        seen = last.T_base_sensor @ inverse(before) @ fit.pose @ inverse(now.T_base_sensor)
        travel, error = log(driven)[:3], np.zeros(6)
        error[:3] = log(seen)[:3] - travel
        if fit.weak_axes:
            to_base = adjoint(now.T_base_sensor)
            error -= to_base @ fit.weak @ np.linalg.solve(to_base, error)
        self.wheels.compare(travel, error[:3], seen_well=not fit.weak_axes)

    def anchor(
        self, now: Moment, pose: Array, covariance: Array, guidance: Guidance | None, linked: bool
    ) -> None:
        """Take in the sensor's measured pose, with its covariance in its own axes."""
        if self._readings.imu.received:
            turned = covariance.copy()
            turned[:3, :3] = pose[:3, :3] @ covariance[:3, :3] @ pose[:3, :3].T
            self.imu.learn(now.stamp, pose @ now.T_sensor_imu, turned, linked)
        self._take_notes(now, guidance)
        self._last, self._carried = now, STILL

    def _take_notes(self, now: Moment, guidance: Guidance | None) -> None:
        last, gravity = self._last, self.imu.gravity
        jumped = last and last.stamp < now.stamp and self.wheels.step(last.stamp, now.stamp)[1]
        faults = {
            WHEELS: "their pose jumped or restarted" if jumped else self.wheels.fault,
            IMU: self.imu.gyro.fault or (gravity.fault if gravity else ""),
        }
        for name, series, before in zip(faults, self._readings, self._received, strict=True):
            missed = last and not (guidance and name in guidance.by)
            absence = _absence(series, before, now.stamp) if missed or not last else ""
            self.notes[name] = faults[name] or absence
        self._received = self._readings.wheels.received, self._readings.imu.received


def _absence(series: Series, received_before: int, stamp: float) -> str:
    """Why there are no readings for this stamp, if that lasts."""
    behind = stamp - series.newest
    if not series.received or abs(behind) < 0.2:
        return ""
    if abs(behind) > _OTHER_CLOCK and series.received > received_before:
        return f"the stamps are {-behind:+.1f} s off the LiDAR's, so on another clock"
    return f"the readings stopped or lag: the newest is {behind:.1f} s old" if behind > 0 else ""
