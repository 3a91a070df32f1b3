"""Moving the state on: by the gyro and the accelerometer, or at a constant twist without them."""

import math
from dataclasses import replace

import numpy as np

from ..geometry import Array, bracket, cross_matrix, exp, log, rigid
from ..kernels.jit import brief
from .imu import Samples, integrate
from .state import (
    ACCEL_BIAS,
    GRAVITY,
    GYRO_BIAS,
    POSE,
    RATE,
    SIZE,
    STEP,
    TIME_OFFSET,
    TURN,
    TWIST,
    VELOCITY,
    WHEEL_SCALE,
    State,
)

# Random walks, by the square root of a second. The twist's covers a car that brakes and a sensor
# that is carried. It is far wider where wheels will measure the step, so that it biases nothing.
_TWIST_WALK, _WALK_WITH_WHEELS = np.repeat([1.7, 1.0], 3), 10.0  # m/s, rad/s; a factor
_TURN_LASTS = 0.4  # Seconds within which a turn may have ended or doubled, as when someone pivots.
_WALKS = np.zeros(SIZE)
_WALKS[GYRO_BIAS], _WALKS[ACCEL_BIAS] = 1e-4, 3e-3  # rad/s, m/s^2
_WALKS[TIME_OFFSET], _WALKS[WHEEL_SCALE] = 3e-4, 5e-4  # seconds, a share
# A step strays from a constant twist by this share, and by these m/s, without that lasting.
_STRAY_SHARE, _STRAY_SPEED = 0.1, 0.5
_BOTH_POSITIONS = np.tile(np.diag([1.0, 1, 1, 0, 0, 0]), (2, 2))  # Of the pose and of the step.
# The least noise of an IMU by the square root of a second, and the share that its scale is off by.
_GYRO_NOISE, _ACCEL_NOISE, _SCALE_ERROR = 3e-4, 0.02, 0.005  # rad, m/s
_JERK = 10.0  # m/s^2 by the square root of a second, while readings are missing.
_TAYLOR_TERMS = 10  # For a norm under a half, the rest is under 1e-10.


def propagated(
    state: State,
    seconds: float,
    rates: Samples | None = None,
    forces: Samples | None = None,
    with_wheels: bool = False,
) -> State:
    """`rates` and `forces` have the same steps, and the interval is short if either is given."""
    move, twist = _motion(state, seconds, rates, forces)
    pose, mean_twist = state.pose @ move, state.twist
    P, change = state.covariance, np.zeros((SIZE, SIZE))
    noise = _WALKS**2 * seconds
    noise[TWIST] = (_TWIST_WALK * (_WALK_WITH_WHEELS if with_wheels else 1)) ** 2 * seconds
    if rates or forces:
        mean_twist = log(move) / seconds
    if rates:  # The gyro replaces the rate, so its errors are the rate's.
        F = np.eye(SIZE)
        F[RATE, RATE], F[RATE, GYRO_BIAS], F[RATE, TIME_OFFSET] = 0, -np.eye(3), rates.slope
        P, turning = F @ P @ F.T, math.hypot(*mean_twist[3:])
        missed = _TWIST_WALK[3] ** 2 * rates.gap**3 / 3
        noise[RATE] = ((_GYRO_NOISE**2 + rates.density) * seconds + missed) / seconds**2
        noise[RATE] += (_SCALE_ERROR * turning) ** 2
    if forces:
        R_body_map = (state.pose[:3, :3] + pose[:3, :3]).T / 2
        change[VELOCITY, VELOCITY] = -cross_matrix(mean_twist[3:])
        change[VELOCITY, RATE] = cross_matrix(mean_twist[:3])
        change[VELOCITY, TURN] = cross_matrix(R_body_map @ state.gravity)
        change[VELOCITY, GRAVITY], change[VELOCITY, ACCEL_BIAS] = R_body_map, -np.eye(3)
        change[VELOCITY, TIME_OFFSET] = forces.slope
        missed = _JERK**2 * forces.gap**3 / 3
        noise[VELOCITY] = (_ACCEL_NOISE**2 + forces.density) * seconds + missed
    change[POSE, POSE] = change[STEP, STEP] = -bracket(mean_twist)
    change[POSE, TWIST] = change[STEP, TWIST] = np.eye(6)
    F, P = _exponential(change * seconds), P + np.diag(noise)
    if not rates:
        P[RATE, RATE] += np.outer(twist[3:], twist[3:]) * seconds / _TURN_LASTS
    P = F @ P @ F.T
    if not forces:
        stray = (_STRAY_SPEED + _STRAY_SHARE * math.hypot(*twist[:3])) * seconds
        P[: STEP.stop, : STEP.stop] += stray**2 * _BOTH_POSITIONS
    return replace(
        state,
        instant=state.instant + seconds,
        pose=pose,
        step=state.step @ move,
        twist=twist,
        covariance=P,
        blind_for=state.blind_for + seconds,
    )


@brief
def _exponential(A: Array) -> Array:
    """By scaling and squaring. SciPy's wakes the BLAS threads, which then spin on another core."""
    size, norm = len(A), 0.0
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += abs(A[i, j])
        norm = max(norm, total)
    halvings = max(math.frexp(norm)[1] + 1, 0)
    series = _product(A, A, 0.0, 1.0)
    for order in range(_TAYLOR_TERMS, 0, -1):
        series = _product(A, series, 0.5**halvings / order, 1.0)
    for _ in range(halvings):
        series = _product(series, series, 1.0, 0.0)
    return series


@brief
def _product(A: Array, B: Array, factor: float, diagonal: float) -> Array:
    """factor A B + diagonal I, for an `A` that is mostly zeros."""
    C = np.zeros(A.shape)
    for i in range(len(A)):
        C[i, i] = diagonal
        for k in range(len(A)):
            if A[i, k] != 0:
                scale = factor * A[i, k]
                for j in range(len(A)):
                    C[i, j] += scale * B[k, j]
    return C


def _motion(
    state: State, seconds: float, rates: Samples | None, forces: Samples | None
) -> tuple[Array, Array]:
    """The body's motion, and its twist at the end."""
    if (given := rates or forces) is None:
        return exp(state.twist * seconds), state.twist
    velocity, rate = state.twist[:3], rates.last if rates else state.twist[3:]
    turning = rates.values if rates else np.tile(rate, (len(given.values), 1))
    rotations, gained, travelled = integrate(turning, (forces or given).values, seconds)
    if forces is None:
        turn = log(rigid(rotations[-1], 0))[3:]
        return exp(np.concatenate([velocity * seconds, turn])), np.concatenate([velocity, rate])
    fallen = seconds * state.pose[:3, :3].T @ state.gravity
    move = rigid(rotations[-1], (velocity + fallen / 2) * seconds + travelled)
    return move, np.concatenate([rotations[-1].T @ (velocity + fallen + gained), rate])
