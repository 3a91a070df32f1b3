"""A safeguard: fits whose weights fall smoothly with a match's residual.

True matches between two scans miss by up to a few T_r. A fit to those within T_r has many optima,
each of which keeps the matches that happen to suit it, and the seed decides among them.
"""

import math

import numpy as np

from ..geometry import Array
from ..kernels.jit import brief
from .weighted_svd import residuals, rows_within, weighted_svd

_TUKEY = 4.685  # The usual residual of no weight, here in RMS residuals of the inliers.
_STEPS = 6


@brief
def refit(
    T: Array, source: Array, target: Array, reach: float, squared: bool, steps: int
) -> tuple[Array, Array]:
    """`T` after so many fits by the weights 1 - (residual / reach)^2, and its own weights.

    Tukey's are those `squared`.
    """
    for step in range(steps + 1):
        weights, count = residuals(T, source, target), 0
        for n in range(len(weights)):
            weight = max(1 - (weights[n] / reach) ** 2, 0.0)
            weights[n] = weight * weight if squared else weight
            count += weight > 0
        if step == steps or count < 3:
            break
        T = weighted_svd(source, target, weights)
    return T, weights


def biweights(T: Array, source: Array, target: Array, T_r: float) -> Array:
    """Tukey's weight for each match, after refitting `T` by these weights a few times.

    The reach follows the inliers' own scatter, so exact matches keep an exact fit.
    """
    weights = np.zeros(len(source))
    near = rows_within(T, source, target, _TUKEY * T_r)
    x, y = source.take(near, 0), target.take(near, 0)
    off = residuals(T, x, y)
    inliers = off[off < T_r]
    if len(inliers) >= 3:
        reach = _TUKEY * math.sqrt(inliers @ inliers / len(inliers)) + 1e-6 * T_r
        weights[near] = refit(T, x, y, reach, True, _STEPS)[1]
    return weights
