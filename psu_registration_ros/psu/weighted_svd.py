"""Weighted least-squares rigid motion (Algorithm 1, line 26), and the residuals of a motion."""

import math

import numpy as np

from ..geometry import Array
from ..kernels.jit import brief

_SWEEPS = 12  # Jacobi's method needs about five.


@brief
def _leading_eigenvector(N: Array) -> Array:
    """Of a symmetric matrix, which is spoilt, by Jacobi's rotations."""
    size = len(N)
    V = np.zeros((size, size))
    for i in range(size):
        V[i, i] = 1
    for _ in range(_SWEEPS):
        settled = True
        for p in range(size):
            for q in range(p):
                if not abs(N[p, q]) > 1e-16 * (abs(N[p, p]) + abs(N[q, q])):
                    continue
                settled, gap = False, (N[q, q] - N[p, p]) / (2 * N[p, q])
                tangent = math.copysign(1 / (abs(gap) + math.sqrt(gap * gap + 1)), gap)
                c = 1 / math.sqrt(tangent * tangent + 1)
                s = tangent * c
                for k in range(size):
                    N[k, p], N[k, q] = c * N[k, p] - s * N[k, q], s * N[k, p] + c * N[k, q]
                for k in range(size):
                    N[p, k], N[q, k] = c * N[p, k] - s * N[q, k], s * N[p, k] + c * N[q, k]
                    V[p, k], V[q, k] = c * V[p, k] - s * V[q, k], s * V[p, k] + c * V[q, k]
                N[p, q] = N[q, p] = 0
        if settled:
            break
    largest = 0
    for i in range(size):
        largest = i if N[i, i] > N[largest, largest] else largest
    return V[largest]


@brief
def best_rotation(source: Array, target: Array, weights: Array) -> Array:
    """The proper rotation R that minimises the weighted sum of |target - R source|^2.

    Horn's quaternion is the same rotation as the SVD's, and spares LAPACK's slow set-up.
    """
    xx = xy = xz = yx = yy = yz = zx = zy = zz = 0.0
    for n in range(len(source)):
        x, y, z = weights[n] * source[n, 0], weights[n] * source[n, 1], weights[n] * source[n, 2]
        u, v, w = target[n, 0], target[n, 1], target[n, 2]
        xx, xy, xz = xx + x * u, xy + x * v, xz + x * w
        yx, yy, yz = yx + y * u, yy + y * v, yz + y * w
        zx, zy, zz = zx + z * u, zy + z * v, zz + z * w
    N = np.empty((4, 4))
    N[0, 0], N[0, 1], N[0, 2], N[0, 3] = xx + yy + zz, yz - zy, zx - xz, xy - yx
    N[1, 0], N[1, 1], N[1, 2], N[1, 3] = yz - zy, xx - yy - zz, xy + yx, zx + xz
    N[2, 0], N[2, 1], N[2, 2], N[2, 3] = zx - xz, xy + yx, yy - xx - zz, yz + zy
    N[3, 0], N[3, 1], N[3, 2], N[3, 3] = xy - yx, zx + xz, yz + zy, zz - xx - yy
    quaternion, R = _leading_eigenvector(N), np.empty((3, 3))
    w, x, y, z = quaternion[0], quaternion[1], quaternion[2], quaternion[3]
    R[0, 0], R[0, 1], R[0, 2] = 1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)
    R[1, 0], R[1, 1], R[1, 2] = 2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)
    R[2, 0], R[2, 1], R[2, 2] = 2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)
    return R


@brief
def weighted_svd(source: Array, target: Array, weights: Array) -> Array:
    """T_target_source. Some weight must be positive."""
    x, y, kept = np.empty((len(source), 3)), np.empty((len(source), 3)), np.empty(len(source))
    centres, count, total = np.zeros((2, 3)), 0, 0.0
    for n in range(len(source)):
        if weights[n] > 0:
            for axis in range(3):
                x[count, axis], y[count, axis] = source[n, axis], target[n, axis]
                centres[0, axis] += weights[n] * source[n, axis]
                centres[1, axis] += weights[n] * target[n, axis]
            kept[count], count, total = weights[n], count + 1, total + weights[n]
    for n in range(count):
        for axis in range(3):
            x[n, axis] -= centres[0, axis] / total
            y[n, axis] -= centres[1, axis] / total
    R = best_rotation(x[:count], y[:count], kept[:count])
    T = np.zeros((4, 4))
    T[3, 3] = 1
    for i in range(3):
        T[i, 3] = centres[1, i] / total
        for j in range(3):
            T[i, j] = R[i, j]
            T[i, 3] -= R[i, j] * centres[0, j] / total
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
