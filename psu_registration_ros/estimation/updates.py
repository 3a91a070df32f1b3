"""Correcting the state by a measurement: a scan's pose, or the wheels' step."""

import math
from typing import NamedTuple

import numpy as np

from ..geometry import Array, adjoint, bracket, inverse, log
from .state import MOUNT, SIZE, STEP, TWIST, WHEEL_SCALE, Extrinsics, State

_UNKNOWN = np.diag(np.repeat([100.0, 10.0], 3) ** 2)  # The noise of an axis that is not measured.
# What a scan's step differs from an IMU's by, beyond its covariance: metres and radians, and
# seconds by which its stamp is off. They were chosen on KITTI 00.
_SCAN_NOISE, _STAMP_JITTER = np.diag(np.repeat([0.01, 1e-3], 3) ** 2), 0.003
# A wheel step's sigmas on each axis: a share of the distance or the angle, and m/s or rad/s. Wheels
# skid in turns, and feel neither height, roll nor pitch.
_WHEEL_SHARE = np.array([0.02, 0.05, 0.05, 0.3, 0.3, 0.3])
_WHEEL_RATE = np.array([0.03, 0.03, 0.1, 0.3, 0.3, 0.3])
_SKID_LASTS = 0.2  # Seconds. Over a longer step, skids and bumps add up as a random walk.
_STILL = 1e-3  # m/s and rad/s. An encoder that does not tick gives no more.
GATE = 4.5  # Standard deviations from which an innovation shows a fault.
# Projections of the state. The second is onto all that is not motion: gravity and calibration.
THE_WHEEL_SCALE = np.diag(np.eye(SIZE)[WHEEL_SCALE])
THE_LASTING = np.diag(np.arange(SIZE) >= TWIST.stop) * 1.0


class ScanPose(NamedTuple):
    """The LiDAR's pose in the map, as registration gives it. Matrices are in the LiDAR's axes."""

    pose: Array
    covariance: Array
    unproved: Array
    """The projection onto the axes that free space does not prove."""
    ambiguous: bool

    @property
    def proved_covariance(self) -> Array:
        proved = np.eye(6) - self.unproved
        return proved @ self.covariance @ proved.T


class Innovation(NamedTuple):
    """A measurement less what the state expects of it."""

    residual: Array
    jacobian: Array
    noise: Array

    def whitened(self, state: State, rows: slice, slack: float) -> Array:
        """These rows in standard deviations. The sigma `slack` allows for unmodelled errors."""
        H = self.jacobian[rows]
        S = H @ state.covariance @ H.T + self.noise[rows, rows] + np.eye(len(H)) * slack**2
        return np.linalg.solve(np.linalg.cholesky(S), self.residual[rows])

    def heavy_tailed(self, sigmas: float) -> "Innovation":
        """With such noise that the residual counts for at most so many standard deviations."""
        return self._replace(noise=self.noise + np.outer(self.residual, self.residual) / sigmas**2)


def corrected(state: State, innovation: Innovation, held: Array | None = None) -> State:
    """The Kalman update, in Joseph's form. What `held` projects onto is allowed for, but stays."""
    residual, H, noise = innovation
    P = state.covariance
    gain = np.linalg.solve(H @ P @ H.T + noise, H @ P).T
    if held is not None:
        gain -= held @ gain
    kept = np.eye(SIZE) - gain @ H
    return state.plus(gain @ residual, kept @ P @ kept.T + gain @ noise @ gain.T)


def twist_along(state: State, axes: Array) -> Array:
    """The projection of the state onto the twist along these axes of the LiDAR."""
    projection = np.zeros((SIZE, SIZE))
    if axes.any():
        T = state.T_sensor_body
        projection[TWIST, TWIST] = adjoint(inverse(T)) @ axes @ adjoint(T)
    return projection


def of_scan(state: State, scan: ScanPose) -> Innovation:
    """On the axes that it fixes well."""
    jitter = _STAMP_JITTER * state.sensor_twist
    return _of_pose(
        state,
        scan.pose,
        scan.proved_covariance + _SCAN_NOISE + np.outer(jitter, jitter),
        scan.unproved,
    )


def of_unproved_axes(state: State, scan: ScanPose) -> Innovation:
    return _of_pose(state, scan.pose, scan.covariance, np.eye(6) - scan.unproved)


def _of_pose(state: State, pose: Array, covariance: Array, unmeasured: Array) -> Innovation:
    """`unmeasured` projects onto the axes to leave out."""
    residual = log(inverse(state.sensor_pose) @ pose)
    noise = covariance + unmeasured @ _UNKNOWN @ unmeasured.T
    return Innovation(residual - unmeasured @ residual, state.sensor_jacobian, noise)


def of_wheels(state: State, earlier: Extrinsics, driven: Array, seconds: float) -> Innovation:
    """`driven` is the base's step since the `earlier` scan, as the wheels give it."""
    before = earlier.T_base_sensor @ earlier.T_sensor_imu @ state.mount
    T_base_body = state.extrinsics.T_base_sensor @ state.T_sensor_body
    expected = before @ state.step @ inverse(T_base_body)
    scaled = driven.copy()
    scaled[:3, 3] *= state.wheel_scale
    H, to_base = np.zeros((6, SIZE)), adjoint(T_base_body)
    H[:, STEP] = to_base
    H[:, MOUNT] = to_base @ (adjoint(inverse(state.step)) - np.eye(6))
    H[:3, WHEEL_SCALE] = -driven[:3, :3].T @ driven[:3, 3]
    move = log(scaled)
    sizes = np.array([math.hypot(*move[:3])] * 3 + [math.hypot(*move[3:])] * 3)
    # A skid bends the way as well, so its error is one of the twist and not of the end pose.
    lasting = math.sqrt(seconds * min(seconds, _SKID_LASTS))
    spread = (np.eye(6) - bracket(move) / 2) * (_WHEEL_SHARE * sizes + _WHEEL_RATE * lasting)
    rolling = Innovation(log(inverse(expected) @ scaled), H, spread @ spread.T)
    if np.abs(move).max() > _STILL * seconds:
        return rolling
    # Wheels that stand do not skid. The body may still rock, or ride in a lift.
    standing = rolling._replace(noise=np.eye(6) * (_STILL * seconds) ** 2)
    return standing if math.hypot(*standing.whitened(state, slice(6), 0.0)) < GATE else rolling
