"""The Gauss-Newton steps of one stage of a refinement, in one kernel."""

import math
from typing import NamedTuple

import numpy as np

from ..geometry import Array
from ..kernels.jit import brief, kernel
from ..scans.deskew import deskew
from .association import SLACK, Association, associate
from .point_to_plane import Noise, linearise

_DAMPING = 1e-5  # Of the Hessian's trace.
_TRAVEL = 12  # The kernel stays this many times as wide as the last step was long.
_SLACK_SHARE = 0.5  # Of the kernel's width, within which it cannot tell one cell from the next.


class Unknowns(NamedTuple):
    """What a stage changes, in place."""

    pose: Array
    twist: Array
    """Within the sweep."""
    prior_twist: Array
    """The one that goes with the pose."""


class Objective(NamedTuple):
    points: Array
    times: Array
    """Empty where the twist is not estimated."""
    noise: Noise
    prior_information: Array
    """On each axis of the twist."""
    prior_slope: Array
    """How the prior's twist changes with a step along each axis."""
    free: Array
    """As rows: the axes that may move, first the pose's and then the twist's."""
    units: Array
    """In these, every axis of the pose moves the points alike."""


@kernel
def descend(
    objective: Objective,
    unknowns: Unknowns,
    association: Association,
    terms: Array,
    steps: int,
    converged: float,
    most_slack: float,
    width: float,
) -> tuple[Array, Array, float]:
    """Step until both the step and the robust kernel's `width` are about `converged` metres.

    While the kernel is wide, a point may move by up to `most_slack` metres and keep its cell.
    Returns the last Hessian, the deskewed points that it is for, and the width.
    """
    raw, times, noise, information, slope, free, units = objective
    (T, twist, prior_twist), size = unknowns, association.grid.size
    points = raw
    H: Array = np.empty((0, 0))
    for _ in range(steps):
        if len(times):
            points = deskew(raw, times, twist)
        slack = max(SLACK * size, min(_SLACK_SHARE * width, most_slack))
        associate(association, points, T, slack, True)
        H, gradient = linearise(points, times, association.planes, T, noise, width, terms)
        for i in range(len(H) - 6):
            H[6 + i, 6 + i] += information[i]
            gradient[6 + i] += information[i] * (twist[i] - prior_twist[i])
        inverse, move, moved = inverse_on(free, H), np.zeros(12), 0.0
        for i in range(len(H)):
            for j in range(len(H)):
                move[i] -= inverse[i, j] * gradient[j]
        _move_by(T, move)
        for i in range(6):
            twist[i] += move[6 + i]
            prior_twist[i] += slope[i] * move[i]
            moved = math.hypot(moved, move[i] / units[i])
        if moved < converged and width < 4 * converged:
            break
        # From a distant start the robust kernel narrows slowly, and hardly at all while the pose
        # still moves, so that the few surfaces with large residuals keep pulling.
        if association.reach > 1:
            width = min(max(0.6 * width, _TRAVEL * moved), 0.9 * width)
        else:
            width = min(0.7 * width, 3 * moved)
    return H, points, width


@brief
def _move_by(T: Array, step: Array) -> None:
    """`T @ exp(step)`, in place."""
    u, v, w, x, y, z = step[0], step[1], step[2], step[3], step[4], step[5]
    angle = math.sqrt(x * x + y * y + z * z) + 1e-12
    a, b = math.sin(angle) / angle, 2 * (math.sin(angle / 2) / angle) ** 2
    c = (1 - a) / angle**2 if angle > 1e-4 else 1 / 6
    for i in range(3):  # Each row turns the other way, by Rodrigues' formula.
        p, q, r = T[i, 0], T[i, 1], T[i, 2]
        d, e, f = q * z - r * y, r * x - p * z, p * y - q * x
        g, h, k = e * z - f * y, f * x - d * z, d * y - e * x
        T[i, 0], T[i, 1], T[i, 2] = p + a * d + b * g, q + a * e + b * h, r + a * f + b * k
        T[i, 3] += (p + b * d + c * g) * u + (q + b * e + c * h) * v + (r + b * f + c * k) * w


@brief
def inverse_on(free: Array, H: Array) -> Array:
    """The inverse of `H` within the axes that are the rows of `free`."""
    pose_axes = len(free) - (len(H) - 6)
    within = _damped_inverse(_congruent(free, H, False), pose_axes)
    return _congruent(free, within, True)


@brief
def _congruent(A: Array, M: Array, transposed: bool) -> Array:
    """A M A^T, or A^T M A."""
    size = A.shape[1] if transposed else A.shape[0]
    half, whole = np.zeros((size, len(M))), np.zeros((size, size))
    for i in range(size):
        for k in range(len(M)):
            for j in range(len(M)):
                half[i, j] += (A[k, i] if transposed else A[i, k]) * M[k, j]
        for j in range(size):
            for k in range(len(M)):
                whole[i, j] += half[i, k] * (A[k, j] if transposed else A[j, k])
    return whole


@brief
def _damped_inverse(H: Array, damped: int) -> Array:
    """Gauss-Jordan elimination, in place.

    The first axes are `damped`, because one may be weak, or the points may all have left the map.
    """
    trace = 0.0
    for i in range(damped):
        trace += H[i, i]
    for i in range(len(H)):
        H[i, i] += _DAMPING * trace * (i < damped) + 1e-9
    for i in range(len(H)):  # H is positive definite, so no rows need swapping.
        pivot, H[i, i] = H[i, i], 1.0
        for j in range(len(H)):
            H[i, j] /= pivot
        for row in range(len(H)):
            if row != i:
                factor, H[row, i] = H[row, i], 0.0
                for j in range(len(H)):
                    H[row, j] -= factor * H[i, j]
    return H
