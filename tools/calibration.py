"""Checking reported covariances against true poses, a reference, or a second run."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from psu_registration_ros import Estimate, Status
from psu_registration_ros.evaluation.trajectory_metrics import distance_along
from psu_registration_ros.geometry import Array, inverse, log, rigid
from psu_registration_ros.scans.scan import Scan

_BOUND = chi2.ppf(0.95, 6)
_LEVER = 10.0  # Metres, a usual range of a point. It weighs radians against metres.


def share_inside_bound(estimates: Sequence[Estimate], truth: Array) -> float:
    """The share of steps whose error lies inside the 95% bound of the twist's covariance."""
    inside = []
    for (before, after), start, end in zip(
        itertools.pairwise(estimates), truth, truth[1:], strict=False
    ):
        miss = inverse(after.pose) @ before.pose @ inverse(start) @ end
        error = log(miss) / (after.stamp - before.stamp)
        inside.append(error @ np.linalg.solve(after.twist_covariance, error) < _BOUND)
    return float(np.mean(inside))


class _Step(NamedTuple):
    motion: Array
    covariance: Array
    """Of the motion's error, in the frame where it ends."""


def _steps(estimates: Sequence[Estimate]) -> dict[tuple[int, int], _Step]:
    """From each measured pose to the next, by their rows. A restart claims no step."""
    measured = [row for row, estimate in enumerate(estimates) if estimate.status.measured]
    steps = {}
    for start, end in itertools.pairwise(measured):
        before, after = estimates[start], estimates[end]
        if after.status not in (Status.STARTED, Status.RESTARTED):
            covariance = after.twist_covariance * (after.stamp - before.stamp) ** 2
            steps[start, end] = _Step(inverse(before.pose) @ after.pose, covariance)
    return steps


def _squared_error(motion: Array, other: Array, covariance: Array) -> float:
    error = log(inverse(motion) @ other)
    return float(error @ np.linalg.solve(covariance, error))


class Consistency(NamedTuple):
    """How errors compare with the covariances that were reported for them."""

    squared_errors: Array
    """Squared Mahalanobis distances, with six degrees of freedom."""

    @property
    def share(self) -> float:
        """Of the errors inside the 95% bound."""
        return float(np.mean(self.squared_errors < _BOUND))

    @property
    def scale(self) -> float:
        """What the sigmas would have to be multiplied by to suit the median error."""
        return float(np.sqrt(np.median(self.squared_errors) / chi2.median(6)))


def split_in_halves(scans: Iterable[Scan], seed: int = 0) -> tuple[list[Scan], list[Scan]]:
    """The same scans twice, with each point dealt at random to one of the two."""
    rng = np.random.default_rng(seed)
    first: list[Scan] = []
    second: list[Scan] = []
    for points, stamp, times in scans:
        dealt = rng.permutation(len(points)) % 2 == 0
        for half, rows in ((first, dealt), (second, ~dealt)):
            half.append(Scan(points[rows], stamp, None if times is None else times[rows]))
    return first, second


def between_halves(first: Sequence[Estimate], second: Sequence[Estimate]) -> Consistency:
    """The differences of the steps that two runs on `split_in_halves` both measured.

    This needs no reference, and is blind to any error that both halves share.
    """
    ones, others = _steps(first), _steps(second)
    pairs = [(step, others[rows]) for rows, step in ones.items() if rows in others]
    squares = [_squared_error(a.motion, b.motion, a.covariance + b.covariance) for a, b in pairs]
    return Consistency(np.array(squares))


def _spans(estimates: Sequence[Estimate], truth: Array, metres: float) -> Iterator[list[int]]:
    """From each measured pose, the rows of those that follow over this much path, unbroken."""
    following, along = dict(_steps(estimates).keys()), distance_along(truth)
    for start in following:
        rows = [start]
        while rows[-1] in following:
            rows.append(following[rows[-1]])
            if along[rows[-1]] - along[start] >= metres:
                yield rows
                break


def over_spans(estimates: Sequence[Estimate], truth: Array, metres: float) -> Consistency:
    """The errors over this much path, against the drift that the odometry states for it.

    A span starts at every scan, so neighbours overlap. None crosses a restart.
    """
    squares = []
    for start, *rows in _spans(estimates, truth, metres):
        end = rows[-1]
        covariance = estimates[end].drift_since(estimates[start])
        motion = inverse(estimates[start].pose) @ estimates[end].pose
        squares.append(_squared_error(motion, inverse(truth[start]) @ truth[end], covariance))
    return Consistency(np.array(squares))


def in_sensor_axes(reference: Array, estimates: Sequence[Estimate]) -> Array:
    """`reference`, without the one constant turn that its axes have against the sensor's.

    That turn's error grows in step with a span, so no span is long enough to make it small.
    """
    ours, theirs = [], []
    for (start, end), step in _steps(estimates).items():
        ours.append(log(step.motion))
        theirs.append(log(inverse(reference[start]) @ reference[end]))
    # A turn of the axes turns a step's translation and its rotation vector alike.
    weights = np.tile([1, _LEVER**2], len(ours))
    turn = Rotation.align_vectors(np.reshape(theirs, (-1, 3)), np.reshape(ours, (-1, 3)), weights)
    return reference @ rigid(turn[0].as_matrix(), np.zeros(3))
