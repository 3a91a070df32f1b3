"""How far the odometry may be off from one keyframe to the next."""

import math

import numpy as np

from ...geometry import Array, log
from ...odometry.run import Run

# The odometry's error as a random walk, in metres and radians per square root of a metre, plus a
# share of the angle turned. These are about what it shows on KITTI and NCLT.
_WALK, _TURN_SHARE = np.repeat([0.015, 4e-4], 3), 0.003
_WORST = 0.05  # The drift that a loop may correct, as a share of the way round it.
UNKNOWN = np.repeat([1e3, 10.0], 3), math.inf
"""The drift of a step from one run to another."""


def drift_of(step: Array, start: Run, end: Run) -> tuple[Array, float]:
    """The sigmas of a step between two scans of one run, and the metres that it is off at worst."""
    guessed = np.repeat(np.subtract(end.guessed, start.guessed).clip(0), 3)
    metres, radians = np.linalg.norm(log(step).reshape(2, 3), axis=1)
    sigmas = _WALK * math.sqrt(metres) + np.repeat([0, _TURN_SHARE * radians], 3) + guessed
    return sigmas, _WORST * metres + 3 * guessed[0]
