"""The one owner of the robot's motion."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..geometry import Array, exp, inverse, log, orthonormalised
from ..scans.deskew import Spin
from ..scans.stamps import ScanTime
from .health import Health
from .imu import spin_of
from .imu_setup import ImuSetup
from .prediction import ACCEL, GYRO, WHEELS, Forecast, Prediction, Readings, by_imu, forecast
from .state import Extrinsics, State
from .updates import (
    THE_LASTING,
    THE_WHEEL_SCALE,
    ScanPose,
    corrected,
    of_scan,
    of_unproved_axes,
    of_wheels,
    twist_along,
)
from .wheels import wheel_step

# Standard deviations that a scan counts for at most: beside the accelerometer, and on an axis that
# few points fix beside any other sensor.
_OUTLIER, _UNPROVED_OUTLIER = 4.0, 2.0
# Planes without proof may be the beams' own. So they correct the pose, but this share of what they
# say of the twist is withheld, and they teach nothing that lasts.
_WITHHELD = 0.8


class Update(NamedTuple):
    pose: Array
    """The scan's, with the prediction's say on the axes that it does not fix well."""
    unfixed_covariance: Array
    """Of the step since the last measured scan, on those axes."""
    sensors: frozenset[str]


class StateFilter:
    """Poses are the LiDAR's in the map."""

    def __init__(self, readings: Readings) -> None:
        self._readings = readings
        self.state = self._measured = State(0.0, Extrinsics(0.0, np.eye(4), None), np.eye(4))
        self.health = Health(readings)
        self.imu = ImuSetup(readings[GYRO], readings[ACCEL], self.health)

    def start(self, extrinsics: Extrinsics, instant: float) -> None:
        """Begin a map at the present pose. What was learnt of the sensors is kept."""
        self.state = self._measured = self.imu.with_gravity(
            self.state.restarted(instant, extrinsics)
        )
        self.health.take_notes(self.state, frozenset())

    def predict(self, extrinsics: Extrinsics, time: ScanTime, sweep_seconds: float) -> Prediction:
        """Readings are looked up by the stamp, so they count only where that may be right."""
        if self.state.extrinsics.T_base_imu is None and extrinsics.T_base_imu is not None:
            self.state = self._measured = self.state.with_imu(extrinsics.T_base_imu)
        if time.by_stamp <= self.state.instant:  # An earlier stamp that lay ahead has proved wrong.
            self.state = self._measured
        if not time.is_in_order or not (trusted := self.health.trusted):
            return Prediction(self._measured, time, extrinsics)
        aided = forecast(self.state, extrinsics, time.by_stamp - self.state.instant, trusted)
        was_aided = aided.sensors or self.state is not self._measured
        spin = self.spin(extrinsics, sweep_seconds)
        return Prediction(self._measured, time, extrinsics, aided if was_aided else None, spin)

    def spin(self, extrinsics: Extrinsics, seconds: float) -> Spin | None:
        """The rotation within a sweep that lasts these seconds, where the gyro turns with it."""
        on_joint = np.abs(extrinsics.T_sensor_imu - self.state.extrinsics.T_sensor_imu).max() > 1e-3
        if GYRO not in self.health.trusted or not seconds or on_joint:
            return None
        return spin_of(self._readings[GYRO], self.state, extrinsics.stamp, seconds)

    def carry(self, prediction: Prediction) -> Forecast:
        """Take in a scan that was not measured."""
        extrinsics, seconds = prediction.extrinsics, prediction.time.by_stamp - self.state.instant
        carried = prediction.aided or forecast(self.state, extrinsics, seconds, {})
        jumped = wheel_step(self._readings[WHEELS], extrinsics.stamp, seconds)[1]
        self.state = carried.state
        self.health.take_notes(self.state, carried.sensors, jumped)
        return carried

    def update(self, prediction: Prediction, scan: ScanPose) -> Update:
        """Take in a measured scan, and the readings since the last scan if they agree with it."""
        extrinsics, seconds = prediction.extrinsics, prediction.time.by_stamp - self.state.instant
        state, sensors = prediction.coasting_to(scan.pose)
        on_time = prediction.time.is_in_order and state is prediction.unaided.state
        driven, jumped = None, False
        if on_time and any(readings.received for readings in self._readings.values()):
            driven, jumped = wheel_step(self._readings[WHEELS], extrinsics.stamp, seconds)
            state, sensors = self._by_tested_imu(extrinsics, seconds, scan, driven is not None)
        seen = of_scan(state, scan)
        if ACCEL in sensors:
            state = corrected(state, seen.heavy_tailed(_OUTLIER))
        else:  # A constant twist is only a guess, by which a swerve would seem to show the speed.
            state = corrected(state, seen, twist_along(state, scan.unproved))
        if driven is not None:
            step = of_wheels(state, self.state.extrinsics, driven, seconds)
            if self.health.test_wheels(state, step, driven, scan):
                state = corrected(state, step, THE_WHEEL_SCALE if scan.unproved.any() else None)
                sensors |= {WHEELS}
        pose, unfixed = scan.pose, np.zeros((6, 6))
        if scan.unproved.any():
            unfixed = scan.unproved @ Forecast(state).covariance @ scan.unproved.T
            if WHEELS not in sensors:  # Otherwise the beams' own planes would hold them back.
                few = of_unproved_axes(state, scan)
                few = few.heavy_tailed(_UNPROVED_OUTLIER) if sensors else few
                held = THE_LASTING + _WITHHELD * twist_along(state, scan.unproved)
                state = corrected(state, few, held)
            pose = pose @ exp(scan.unproved @ log(inverse(pose) @ state.sensor_pose))
        state = replace(state.anchored(pose := orthonormalised(pose)), blind_for=0.0)
        if extrinsics.T_base_imu is not None:
            follows = on_time and self.state.blind_for == 0 and self.state is self._measured
            linked = follows and not scan.ambiguous and not scan.unproved.any()
            state = self.imu.with_gravity(self.imu.aligned(state, scan, seconds, linked))
        self.state = self._measured = state
        self.health.take_notes(state, sensors, jumped)
        return Update(pose, unfixed, sensors)

    def _by_tested_imu(
        self, extrinsics: Extrinsics, seconds: float, scan: ScanPose, driven: bool
    ) -> Forecast:
        """Propagate by all of the IMU, and again without the part that the scan contradicts."""
        readings = {name: each for name, each in self._readings.items() if each.received}
        if not (driven and WHEELS in self.health.trusted):
            readings.pop(WHEELS, None)
        whole = by_imu(self.state, extrinsics, seconds, readings)
        if faulty := self.health.test_imu(whole, scan):
            sound = {name: each for name, each in readings.items() if name not in faulty}
            return by_imu(self.state, extrinsics, seconds, sound)
        return whole
