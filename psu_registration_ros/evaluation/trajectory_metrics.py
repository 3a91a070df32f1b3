"""ATE, RPE and KITTI's drift."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from ..errors import InputError
from ..geometry import Array
from ..io.files.trajectories import Trajectory

SEGMENT_LENGTHS = range(100, 900, 100)
_SEGMENT_STEP = 10
_SAME_INSTANT = 0.01  # seconds


class TrajectoryMetrics(NamedTuple):
    poses: int
    length_m: float
    ate_rmse_m: float
    """After the best rigid alignment of the positions."""
    ate_from_start_rmse_m: float
    """With only the first poses laid on each other."""
    end_error_m: float
    rpe_translation_rmse_m: float
    rpe_rotation_rmse_deg: float
    drift_percent: float | None
    """None on a path shorter than 100 m."""
    drift_deg_per_100m: float | None


def paired(estimate: Trajectory, reference: Trajectory) -> tuple[Array, Array]:
    """The rows of `estimate` that have a true pose, and those poses. Stamps pair if given."""
    if estimate.stamps is None or reference.stamps is None:
        if len(estimate.poses) != len(reference.poses):
            raise InputError(
                f"the estimate has {len(estimate.poses)} poses and the reference"
                f" {len(reference.poses)}, and without stamps in both they cannot be paired"
            )
        return np.arange(len(estimate.poses)), reference.poses
    stamps, first = np.unique(reference.stamps, return_index=True)
    poses = reference.poses[first]
    at = np.clip(estimate.stamps, stamps[0], stamps[-1])
    rows = np.flatnonzero(np.abs(at - estimate.stamps) <= _SAME_INSTANT)
    if len(rows) < 2 or len(stamps) < 2:
        raise InputError(
            f"the estimate ({estimate.stamps.min():.1f} to {estimate.stamps.max():.1f} s) and the"
            f" reference ({stamps[0]:.1f} to {stamps[-1]:.1f} s) share fewer than two instants"
        )
    truth = np.tile(np.eye(4), (len(rows), 1, 1))
    truth[:, :3, :3] = Slerp(stamps, Rotation.from_matrix(poses[:, :3, :3]))(at[rows]).as_matrix()
    for axis in range(3):
        truth[:, axis, 3] = np.interp(at[rows], stamps, poses[:, axis, 3])
    return rows, truth


def pose_errors(estimate: Array, truth: Array) -> tuple[Array, Array]:
    """Metres and degrees between two stacks of poses."""
    error = np.linalg.inv(truth) @ estimate
    degrees = np.degrees(Rotation.from_matrix(error[:, :3, :3]).magnitude())
    return np.linalg.norm(error[:, :3, 3], axis=1), degrees


def relative_errors(
    estimate: Array, truth: Array, starts: Array, ends: Array
) -> tuple[Array, Array]:
    """The errors of the motions from each start to its end."""
    moved, true = (np.linalg.inv(poses[starts]) @ poses[ends] for poses in (estimate, truth))
    return pose_errors(moved, true)


def step_errors(estimate: Array, truth: Array, delta: int = 1) -> tuple[Array, Array]:
    starts = np.arange(len(truth) - delta)
    return relative_errors(estimate, truth, starts, starts + delta)


def from_same_start(estimate: Array, truth: Array) -> Array:
    """`truth`, moved so that it starts where `estimate` does."""
    return estimate[0] @ np.linalg.inv(truth[0]) @ truth


def distance_along(poses: Array) -> Array:
    """Metres travelled up to each pose."""
    steps = np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1)
    return np.concatenate([[0], np.cumsum(steps)])


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _aligned_errors(estimate: Array, truth: Array) -> Array:
    ours, true = (poses[:, :3, 3] - poses[:, :3, 3].mean(axis=0) for poses in (estimate, truth))
    u, _, vt = np.linalg.svd(true.T @ ours)
    R = u @ np.diag([1, 1, np.linalg.det(u @ vt)]) @ vt
    return np.linalg.norm(ours @ R.T - true, axis=1)


def _drift(estimate: Array, truth: Array, along: Array) -> tuple[float | None, float | None]:
    grids = np.meshgrid(np.arange(0, len(truth), _SEGMENT_STEP), SEGMENT_LENGTHS)
    starts, lengths = (grid.ravel() for grid in grids)
    ends = np.searchsorted(along, along[starts] + lengths, side="right")
    if not (whole := ends < len(truth)).any():
        return None, None
    metres, degrees = relative_errors(estimate, truth, starts[whole], ends[whole])
    return float(np.mean(metres / lengths[whole]) * 100), float(
        np.mean(degrees / lengths[whole]) * 100
    )


def trajectory_metrics(estimate: Array, truth: Array, delta: int = 1) -> TrajectoryMetrics:
    """For paired poses. RPE is over every span of `delta` poses."""
    if len(truth) <= delta:
        raise InputError(f"{len(truth)} poses are too few to compare over spans of {delta}")
    along = distance_along(truth)
    from_start = pose_errors(estimate, from_same_start(estimate, truth))[0]
    metres, degrees = step_errors(estimate, truth, delta)
    return TrajectoryMetrics(
        len(truth),
        float(along[-1]),
        _rms(_aligned_errors(estimate, truth)),
        _rms(from_start),
        float(from_start[-1]),
        _rms(metres),
        _rms(degrees),
        *_drift(estimate, truth, along),
    )
