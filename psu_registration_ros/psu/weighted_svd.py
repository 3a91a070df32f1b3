"""Weighted least-squares rigid motion (Algorithm 1, line 26), and the residuals of a motion."""

import numpy as np

from ..geometry import Array
from ..kernels.jit import brief


@brief
def best_rotation(source: Array, target: Array, weights: Array) -> Array:
    """The proper rotation R that minimises the weighted sum of |target - R source|^2."""
    correlation = np.zeros((3, 3))
    for n in range(len(source)):
        if weights[n] > 0:
            for i in range(3):
                for j in range(3):
                    correlation[i, j] += weights[n] * target[n, i] * source[n, j]
    u, _, vt = np.linalg.svd(correlation)
    R = np.empty((3, 3))
    for i in range(3):
        for j in range(3):
            # Taking each third axis as the cross product of the first two rules out a mirror.
            i1, i2, j1, j2 = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
            third_u = u[i1, 0] * u[i2, 1] - u[i2, 0] * u[i1, 1]
            third_v = vt[0, j1] * vt[1, j2] - vt[0, j2] * vt[1, j1]
            R[i, j] = u[i, 0] * vt[0, j] + u[i, 1] * vt[1, j] + third_u * third_v
    return R


@brief
def weighted_svd(source: Array, target: Array, weights: Array) -> Array:
    """T_target_source. Some weight must be positive."""
    centres = np.zeros((2, 3))
    total = weights.sum()
    for n in range(len(source)):
        for axis in range(3):
            centres[0, axis] += weights[n] * source[n, axis] / total
            centres[1, axis] += weights[n] * target[n, axis] / total
    x, y = np.empty((len(source), 3)), np.empty((len(source), 3))
    for n in range(len(source)):
        for axis in range(3):
            x[n, axis] = source[n, axis] - centres[0, axis]
            y[n, axis] = target[n, axis] - centres[1, axis]
    R = best_rotation(x, y, weights)
    T = np.zeros((4, 4))
    T[3, 3] = 1
    for i in range(3):
        T[i, 3] = centres[1, i]
        for j in range(3):
            T[i, j] = R[i, j]
            T[i, 3] -= R[i, j] * centres[0, j]
    return T


@brief
def residuals(T: Array, source: Array, target: Array) -> Array:
    """|T source - target| for each row."""
    distances = np.empty(len(source))
    for n in range(len(source)):
        squared = 0.0
        for i in range(3):
            moved = T[i, 0] * source[n, 0] + T[i, 1] * source[n, 1] + T[i, 2] * source[n, 2]
            squared += (moved + T[i, 3] - target[n, i]) ** 2
        distances[n] = np.sqrt(squared)
    return distances


@brief
def rows_within(T: Array, source: Array, target: Array, limit: float) -> Array:
    """The rows whose residual is below `limit`."""
    rows, count = np.empty(len(source), np.int64), 0
    (a, b, c, u), (d, e, f, v), (g, h, i, w) = T[0], T[1], T[2]
    for n in range(len(source)):
        x, y, z = source[n, 0], source[n, 1], source[n, 2]
        dx = a * x + b * y + c * z + u - target[n, 0]
        if dx * dx < limit * limit:  # Most wrong matches miss on this axis alone.
            dy = d * x + e * y + f * z + v - target[n, 1]
            dz = g * x + h * y + i * z + w - target[n, 2]
            rows[count] = n
            count += dx * dx + dy * dy + dz * dz < limit * limit
    return rows[:count]
