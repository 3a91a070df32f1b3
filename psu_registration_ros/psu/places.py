"""Counting inliers by place. Ten matches to one point are one piece of evidence."""

import numpy as np

from ..geometry import Array
from ..kernels.jit import brief
from .weighted_svd import rows_within

MOST_PLACES = 500
REACH = 1.5  # In T_r: the size of a place, and how far a refit looks past the inliers.


@brief
def count_places(source: Array, target: Array, rows: Array, radius: float) -> int:
    """How many of these matches lie over `radius` apart in both clouds, up to MOST_PLACES."""
    picked = np.empty((6, MOST_PLACES))
    x, y, z, u, v, w = picked[0], picked[1], picked[2], picked[3], picked[4], picked[5]
    count = 0
    for row in rows:
        sx, sy, sz = source[row, 0], source[row, 1], source[row, 2]
        tx, ty, tz = target[row, 0], target[row, 1], target[row, 2]
        close = 0
        for m in range(count):
            a = (x[m] - sx) ** 2 + (y[m] - sy) ** 2 + (z[m] - sz) ** 2
            b = (u[m] - tx) ** 2 + (v[m] - ty) ** 2 + (w[m] - tz) ** 2
            close += (a < radius * radius) | (b < radius * radius)
        if close == 0:
            x[count], y[count], z[count], u[count], v[count], w[count] = sx, sy, sz, tx, ty, tz
            count += 1
            if count == MOST_PLACES:
                break
    return count


@brief
def support(T: Array, source: Array, target: Array, T_r: float) -> int:
    """What answers are compared by: their inliers, and above all in how many places those lie.

    By count alone, one car matched to another beats the true motion of the whole street.
    """
    inliers = rows_within(T, source, target, T_r)
    return len(inliers) * count_places(source, target, inliers, REACH * T_r) ** 3
