"""ATE, RPE and KITTI's drift."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..geometry import Array
from ..io.trajectory import GAP
from ..settings.errors import InputError

SEGMENT_LENGTHS = range(100, 900, 100)
_SEGMENT_STEP = 10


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


def _drift(
    estimate: Array, truth: Array, along: Array, pieces: Array
) -> tuple[float | None, float | None]:
    grids = np.meshgrid(np.arange(0, len(truth), _SEGMENT_STEP), SEGMENT_LENGTHS)
    starts, lengths = (grid.ravel() for grid in grids)
    ends = np.searchsorted(along, along[starts] + lengths, side="right")
    if not (whole := np.append(pieces, -1)[ends] == pieces[starts]).any():
        return None, None
    metres, degrees = relative_errors(estimate, truth, starts[whole], ends[whole])
    return float(np.mean(metres / lengths[whole]) * 100), float(
        np.mean(degrees / lengths[whole]) * 100
    )


def unbroken_pieces(rows: Array) -> Array:
    """For each of the estimate's rows that has a true pose, how many gaps lie before it."""
    skips = np.diff(rows)
    return np.concatenate([[0], np.cumsum(skips > GAP * np.median(skips))])


def trajectory_metrics(
    estimate: Array, truth: Array, delta: int = 1, rows: Array | None = None
) -> TrajectoryMetrics:
    """For paired poses. RPE is over every span of `delta` poses.

    With the `rows` that `paired` gave, no span or segment reaches across a gap in the reference.
    """
    pieces = np.zeros(len(truth)) if rows is None else unbroken_pieces(rows)
    if not len(starts := np.flatnonzero(pieces[delta:] == pieces[:-delta])):
        raise InputError(f"{len(truth)} poses are too few to compare over spans of {delta}")
    along = distance_along(truth)
    from_start = pose_errors(estimate, from_same_start(estimate, truth))[0]
    metres, degrees = relative_errors(estimate, truth, starts, starts + delta)
    return TrajectoryMetrics(
        len(truth),
        float(along[-1]),
        _rms(_aligned_errors(estimate, truth)),
        _rms(from_start),
        float(from_start[-1]),
        _rms(metres),
        _rms(degrees),
        *_drift(estimate, truth, along, pieces),
    )
