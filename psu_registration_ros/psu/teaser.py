"""The local estimate, after TEASER++ (Yang, Shi and Carlone): rotation first, then translation."""

import numpy as np

from ..geometry import Array
from ..kernels.jit import brief
from .weighted_svd import best_rotation

GNC_FACTOR = 1.4
GNC_STEPS = 100


@brief
def tls_weight(squared: float, squared_bound: float, mu: float) -> float:
    """A residual's weight in the surrogate of truncated least squares, exact as `mu` grows."""
    if squared >= (mu + 1) / mu * squared_bound:
        return 0.0
    if squared <= mu / (mu + 1) * squared_bound:
        return 1.0
    return np.sqrt(squared_bound * mu * (mu + 1) / squared) - mu


@brief
def gnc_tls_rotation(source: Array, target: Array, bound: float, R: Array) -> tuple[Array, Array]:
    """The rotation between line vectors, started from `R`, and the vectors' final weights."""
    weights, squared = np.ones(len(source)), np.empty(len(source))
    mu = 0.0
    for step in range(GNC_STEPS):
        largest = 0.0
        for n in range(len(source)):
            squared[n] = 0.0
            for i in range(3):
                turned = R[i, 0] * source[n, 0] + R[i, 1] * source[n, 1] + R[i, 2] * source[n, 2]
                squared[n] += (turned - target[n, i]) ** 2
            largest = max(largest, squared[n])
        if step == 0:  # The surrogate starts out convex over every residual.
            mu = 1 / max(2 * largest / bound**2 - 1, 1e-6)
        settled = True
        for n in range(len(source)):
            weight = tls_weight(squared[n], bound**2, mu)
            settled &= weight == weights[n] and (weight == 0 or weight == 1)
            weights[n] = weight
        if weights.sum() == 0:
            break
        R = best_rotation(source, target, weights)
        if settled:
            break
        mu *= GNC_FACTOR
    return R, weights


def vote(values: Array, bound: float) -> float:
    """The mean of the most values whose intervals, `bound` to either side, share a point."""
    return _densest_mean(np.sort(values), 2 * bound)


@brief
def _densest_mean(ordered: Array, width: float) -> float:
    first = most = end = 0
    for start in range(len(ordered)):
        while end < len(ordered) and ordered[end] <= ordered[start] + width:
            end += 1
        if end - start > most:
            first, most = start, end - start
    total = 0.0
    for n in range(first, first + most):
        total += ordered[n]
    return total / most


def endpoints(pairs: Array) -> Array:
    """The matches that these line vectors join, each once."""
    return np.bincount(pairs.ravel()).nonzero()[0]


@brief
def _rotation_and_offsets(
    source: Array, target: Array, pairs: Array, tau: float, T_start: Array
) -> tuple[Array, Array]:
    """The rotation as a transform, and in columns the translation that each kept match asks for."""
    x, y, start = np.empty((len(pairs), 3)), np.empty((len(pairs), 3)), np.empty((3, 3))
    for axis in range(3):
        for other in range(3):
            start[axis, other] = T_start[axis, other]
        for n in range(len(pairs)):
            x[n, axis] = source[pairs[n, 0], axis] - source[pairs[n, 1], axis]
            y[n, axis] = target[pairs[n, 0], axis] - target[pairs[n, 1], axis]
    R, weights = gnc_tls_rotation(x, y, 2 * tau, start)
    any_kept, count = False, 0
    for weight in weights:
        any_kept |= weight > 0.5
    listed, ends = np.zeros(len(source), np.bool_), np.empty(2 * len(pairs), np.int64)
    for n in range(len(pairs)):
        for end in (pairs[n, 0], pairs[n, 1]):
            if (weights[n] > 0.5 or not any_kept) and not listed[end]:
                listed[end], ends[count], count = True, end, count + 1
    T, offsets = np.zeros((4, 4)), np.empty((3, count))
    T[3, 3] = 1
    for i in range(3):
        a, b, c = T[i, 0], T[i, 1], T[i, 2] = R[i, 0], R[i, 1], R[i, 2]
        for m in range(count):
            n = ends[m]
            offsets[i, m] = target[n, i] - (a * source[n, 0] + b * source[n, 1] + c * source[n, 2])
    return T, offsets


def estimate(source: Array, target: Array, pairs: Array, tau: float, T_start: Array) -> Array:
    """T_target_source from the line vectors between the matches in `pairs`."""
    T, offsets = _rotation_and_offsets(source, target, pairs, tau, T_start)
    T[:3, 3] = [vote(axis, tau) for axis in offsets]
    return T
