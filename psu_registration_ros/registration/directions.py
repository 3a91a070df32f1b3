"""Surfaces summed by the way they face, as 3x3 matrices, and the direction that has the least."""

import math

import numpy as np

from ..geometry import Array
from ..kernels.jit import brief
from ..kernels.planes import eigenvalues

# A direction that less than this share of the surfaces faces is not held against the pose.
_LENIENCE = 0.004


@brief
def by_direction(normals: Array, weights: Array) -> Array:
    """The weighted sum of n n^T: how much of the weight faces each way."""
    xx = xy = xz = yy = yz = zz = 0.0
    for n in range(len(normals)):
        x, y, z, weight = normals[n, 0], normals[n, 1], normals[n, 2], weights[n]
        xx, xy, xz = xx + weight * x * x, xy + weight * x * y, xz + weight * x * z
        yy, yz, zz = yy + weight * y * y, yz + weight * y * z, zz + weight * z * z
    total = np.empty((3, 3))
    total[0, 0], total[1, 1], total[2, 2] = xx, yy, zz
    total[0, 1], total[0, 2], total[1, 2] = total[1, 0], total[2, 0], total[2, 1] = xy, xz, yz
    return total


@brief
def least(M: Array) -> float:
    """The weight that faces the direction with the least."""
    return max(eigenvalues(M[0, 0], M[0, 1], M[0, 2], M[1, 1], M[1, 2], M[2, 2])[0], 0.0)


@brief
def least_share(part: Array, rest: Array) -> float:
    """The least of `part` over `part + rest` in any direction."""
    some, whole = part.copy(), np.empty((3, 3))
    trace = part[0, 0] + part[1, 1] + part[2, 2]
    if trace < 1e-6:
        return 0.0
    for i in range(3):
        for j in range(3):
            whole[i, j] = part[i, j] + rest[i, j]
        some[i, i] += _LENIENCE * trace
        whole[i, i] += _LENIENCE * (trace + rest[0, 0] + rest[1, 1] + rest[2, 2])
    for i in range(3):  # Both change to the axes in which `whole` is the identity.
        for j in range(i, 3):
            factor = 1 - 1 / math.sqrt(whole[i, i]) if j == i else whole[i, j]
            for M in (some, whole):
                for k in range(3):
                    M[j, k] -= factor * M[i, k]
                for k in range(3):
                    M[k, j] -= factor * M[k, i]
    return least(some)
