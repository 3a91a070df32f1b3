"""Giving the state its first gravity, and a new calibration of the IMU where the old one fails."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from ..geometry import Array, rigid
from .health import Health, corrections
from .imu import LONGEST_GAP, G, sampled, unit_of
from .imu_alignment import Alignment, align
from .prediction import ACCEL, GYRO, by_imu
from .series import Series
from .state import FIRST_SIGMAS, GRAVITY, MOUNT, TIME_OFFSET, State
from .updates import ScanPose, corrected, of_scan

_FIRST_FORCE = 0.2  # Seconds of readings that show their unit. The last give a guess of gravity.
# That guess's sigmas in m/s^2: across it the robot may be speeding up, and along it lies the bias.
_ACROSS, _ALONG = 2.0, 0.3
_SHAKING = 4.0  # How many times the readings' own scatter is added to both.
_UPRIGHT = 0.5  # The least cosine between the base's z and a gravity in g, until motion shows it.
_WRONG_SIZE = 0.15  # The share by which the estimate's length may differ from G.
_FEWEST_STEPS, _MOST_STEPS, _EVERY = 10, 60, 5  # Of the path that the IMU is aligned to.
# An alignment is right to within these metres, degrees and seconds.
_ALIGNED_SIGMAS = FIRST_SIGMAS.copy()
_ALIGNED_SIGMAS[MOUNT] = np.repeat([0.5, math.radians(3)], 3)
_ALIGNED_SIGMAS[TIME_OFFSET] = 0.02


class ImuSetup:
    def __init__(self, gyro: Series, accel: Series, health: Health) -> None:
        self._gyro, self._accel, self._health = gyro, accel, health
        self._path: deque[tuple[State, ScanPose]] = deque(maxlen=_MOST_STEPS)
        self._steps, self._has_turned = 0, False
        self.confirmed = False
        """Whether the motion has borne out the mount and the accelerometer's sign."""
        self.false_starts = 0
        """Calibrations that were replaced before the motion had borne any out."""
        self._gravity_fault = ""

    @property
    def was_never_right(self) -> bool:
        return self._health.imu_is_hopeless and not self.confirmed

    def note(self, state: State) -> str:
        notes = self._health.notes
        return (
            notes[GYRO]
            or self._gravity_fault
            or notes[ACCEL]
            or corrections(state, self._has_turned)
        )

    def up(self, state: State) -> tuple[Array, float] | None:
        """A unit vector in the map and its sigma in radians, if the accelerometer gives one."""
        if ACCEL not in self._health.trusted or not state.gravity.any():
            return None
        sigma = math.sqrt(np.trace(state.covariance[GRAVITY, GRAVITY]) / 3) / G
        return -state.gravity / math.hypot(*state.gravity), sigma

    def with_gravity(self, state: State) -> State:
        """The state with a first gravity, if it lacks one and the accelerometer gives it."""
        mount = state.T_base_imu
        if mount is None or abs(math.hypot(*state.gravity) / G - 1) < _WRONG_SIZE:
            return state
        state = replace(state, gravity=np.zeros(3))
        start = state.extrinsics.stamp + state.time_offset - _FIRST_FORCE
        if (forces := sampled(self._accel, start, _FIRST_FORCE, 30, 1.0, np.zeros(3))) is None:
            return state
        force = np.median(forces.values, axis=0)
        # A vehicle that speeds up by 1 m/s^2 would pass for one g, but lying on its side.
        is_sideways = abs(mount[2, :3] @ force) < _UPRIGHT * math.hypot(*force)
        if (unit := unit_of(force)) is None or (unit != 1 and is_sideways and not self.confirmed):
            self._gravity_fault = (
                f"its accelerometer reads {math.hypot(*force):.2g}, so it leaves gravity out,"
                " or its unit is not m/s^2, nor g"
            )
            return state
        self._gravity_fault, unit = "", math.copysign(unit, state.accel_unit)
        down = -state.pose[:3, :3] @ forces.last / math.copysign(math.hypot(*forces.last), unit)
        along = np.outer(down, down)
        # In a jolt the guess is worth little, and the filter would put its error into the mount.
        shaking = _SHAKING**2 * unit**2 * forces.values.var(axis=0).sum() * np.eye(3)
        spread = _ALONG**2 * along + _ACROSS**2 * (np.eye(3) - along) + shaking
        P = state.forgetting(GRAVITY, spread)
        return replace(state, gravity=G * down, accel_unit=unit, covariance=P)

    def aligned(self, state: State, scan: ScanPose, seconds: float, linked: bool) -> State:
        """The state with another calibration, if one fits the path to this scan clearly better.

        The path begins anew unless its last step, of so many seconds, has readings throughout and
        is `linked`: from the scan just before, measured on all axes, and on time.
        """
        extrinsics, health = state.extrinsics, self._health
        span = extrinsics.stamp + state.time_offset - seconds, extrinsics.stamp + state.time_offset
        if not linked or self._gyro.around(*span).longest_gap(*span) > LONGEST_GAP:
            self._path.clear()
        self._path.append((state, scan._replace(pose=state.sensor_pose)))
        self._steps += 1
        due = self._steps >= _EVERY and len(self._path) > _FEWEST_STEPS
        if not due or (self.confirmed and ACCEL in health.trusted):
            return state
        self._steps = 0
        if (found := align([s for s, _ in self._path], self._gyro, self._accel)) is None:
            return state
        self._has_turned = True
        self.false_starts += found.changed and not self.confirmed
        self.confirmed |= found.sure_of_sign
        if not found.changed:
            return state
        health.forgive_imu()
        return self._filtered_again(found, rigid(found.rotation, state.mount[:3, 3]))

    def _filtered_again(self, found: Alignment, mount: Array) -> State:
        """Over the whole path. Begun within a turn, the filter would take the turn for a bias."""
        first = self._path[0][0]
        state = replace(
            first.remounted(first.extrinsics, mount, _ALIGNED_SIGMAS),
            gyro_unit=found.gyro_unit,
            accel_unit=found.accel_sign,
            time_offset=found.time_offset,
        ).restarted(first.instant, first.extrinsics)
        readings = {GYRO: self._gyro, ACCEL: self._accel}
        for later, scan in list(self._path)[1:]:
            state = self.with_gravity(state)
            state = by_imu(state, later.extrinsics, later.instant - state.instant, readings).state
            state = corrected(state, of_scan(state, scan)).anchored(scan.pose)
        return replace(state, blind_for=0.0)
