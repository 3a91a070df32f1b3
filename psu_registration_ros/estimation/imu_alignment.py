"""Finding the IMU's unit, clock, mount and sign from the LiDAR's recent path, with no guess.

The filter refines these from near the truth only. This is its global search.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..geometry import Array
from .imu import unit_of
from .series import Series
from .state import State

_SHIFTS = np.arange(-100, 101) * 0.01  # Seconds by which the clocks are tried against each other.
_HEADINGS = np.radians(np.arange(0, 360, 4))
_GRID = 0.005  # Seconds between resampled readings.
_RATE_NOISE, _SPEED_NOISE = 0.005, 0.03  # rad/s and m/s. No misfit counts as less than these.
_RATE_SHARE = 0.02  # Nor as less than this share of the turning.
_STEADY = 0.12  # A steady rate counts by this share, so that a bias weighs no more than the noise.
_TELLING = 4.0  # The LiDAR's turning must exceed the gyro's misfit by this factor.
# Each change to the calibration must cut the misfit by this factor, and so must a robot that is
# upside down. On level ground, a reversed accelerometer looks just like one in a turned mount.
_CHANGE = 1.5


class Alignment(NamedTuple):
    gyro_unit: float
    time_offset: float
    rotation: Array
    """From the IMU's true axes to its stated ones."""
    accel_sign: float
    changed: bool
    """Whether it differs from the last state's."""
    sure_of_sign: bool


def align(path: Sequence[State], gyro: Series, accel: Series) -> Alignment | None:
    """None if the path turned too little to tell, or if no calibration fits."""
    state, stamps = path[-1], np.array([each.extrinsics.stamp for each in path])
    poses = np.array([each.sensor_pose @ each.extrinsics.T_sensor_imu for each in path])
    seconds, turns = np.diff(stamps), Rotation.from_matrix(poses[:, :3, :3])
    steps = (turns[:-1].inv() * turns[1:]).as_rotvec()
    seen = _less_bias(steps / seconds[:, None])
    turning = float(_rms(seen, 0))
    if turning < _TELLING * (noise := math.hypot(_RATE_NOISE, _RATE_SHARE * turning)):
        return None

    # The unit and the clock are those with which some rotation fits best.
    offsets, units = np.r_[state.time_offset, _SHIFTS], np.array([1, math.pi / 180])
    rates = _less_bias(units[:, None, None, None] * _means(gyro, stamps + offsets[:, None]))
    rotations = _best_rotations(rates, seen)
    misfits = _rms(rates @ np.swapaxes(rotations, -1, -2) - seen, noise)
    changes = (units != state.gyro_unit)[:, None].astype(int) + (np.arange(len(offsets)) > 0)
    best = np.unravel_index(np.argmin(misfits * _CHANGE**changes), misfits.shape)
    if turning < _TELLING * misfits[best]:
        return None

    # Turns about one axis leave the mount free about it, so the accelerometer has a say too.
    axis = np.linalg.eigh(seen.T @ seen)[1][:, 2]
    about_axis = Rotation.from_rotvec(np.outer(_HEADINGS, axis)).as_matrix()
    mounts = np.concatenate([[state.mount[:3, :3]], about_axis @ rotations[best]])
    gyro_misfits = _rms(rates[best] @ np.swapaxes(mounts, -1, -2) - seen, noise)
    signs = math.copysign(1, state.accel_unit) * np.array([1, -1])
    accel_misfits: Array = np.ones((2, len(mounts)))
    upside_down: Array = np.zeros((2, len(mounts)))
    forces = _means(accel, stamps + offsets[best[1]])
    if unit := unit_of(np.median(forces, axis=0)):
        middles = (turns[:-1] * Rotation.from_rotvec(steps / 2)).as_matrix()
        in_map = np.einsum("nij,mjk,nk->mni", middles, mounts, unit * forces, optimize=True)
        in_map = signs[:, None, None, None] * in_map
        places = poses[:, :3, :3] @ state.mount[:3, 3] + poses[:, :3, 3]
        accel_misfits = _speed_misfits(stamps, places, in_map)
        up = state.sensor_pose[:3, :3] @ state.extrinsics.T_base_sensor[2, :3]  # The base's z.
        upside_down = in_map.mean(axis=-2) @ up < 0
    more_changes = np.arange(2)[:, None] + (np.arange(len(mounts)) > 0)
    costs = gyro_misfits * accel_misfits * _CHANGE ** (more_changes + upside_down)
    sign, mount = np.unravel_index(np.argmin(costs), costs.shape)
    return Alignment(
        float(units[best[0]]),
        float(offsets[best[1]]),
        mounts[mount],
        float(signs[sign]),
        bool(changes[best] or more_changes[sign, mount]),
        bool(accel_misfits[1 - sign, mount] > _CHANGE**2 * accel_misfits[sign, mount]),
    )


def _means(readings: Series, edges: Array) -> Array:
    """The mean reading between each two neighbours in the last dimension of `edges`."""
    grid = np.arange(edges.min(), edges.max() + 2 * _GRID, _GRID)
    window = readings.around(grid[0], grid[-1])
    values = window.at(grid - _GRID / 2) if len(window.stamps) else np.zeros((len(grid), 3))
    sums = np.stack([np.interp(edges, grid, axis) for axis in values.cumsum(axis=0).T], axis=-1)
    return _GRID * np.diff(sums, axis=-2) / np.diff(edges)[..., None]


def _less_bias(rates: Array) -> Array:
    return rates - (1 - _STEADY) * rates.mean(axis=-2, keepdims=True)


def _best_rotations(sources: Array, target: Array) -> Array:
    """Kabsch's method, for a stack of sources."""
    u, _, vt = np.linalg.svd(target.T @ sources)
    u[..., 2] *= np.linalg.det(u @ vt)[..., None]
    return u @ vt


def _speed_misfits(stamps: Array, places: Array, forces: Array) -> Array:
    """How far the forces fail to add up to the path's velocity, for any gravity and first speed."""
    seconds, middles = np.diff(stamps)[:, None], (stamps[1:] + stamps[:-1]) / 2 - stamps[0]
    gained = np.cumsum(forces * seconds, axis=-2) - forces * seconds / 2
    misses = np.diff(places, axis=0) / seconds - gained
    line = np.linalg.qr(np.vander(middles, 2))[0]
    return _rms(misses - line @ (line.T @ misses), _SPEED_NOISE)


def _rms(vectors: Array, floor: float) -> Array:
    return np.sqrt((vectors**2).sum(axis=-1).mean(axis=-1) + floor**2)
