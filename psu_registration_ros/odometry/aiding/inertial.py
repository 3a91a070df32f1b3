"""Integrating an IMU's readings. A reading is its angular velocity, then its specific force."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ...geometry import Array
from ...kernels.jit import kernel
from ...series import Series, Window

# A gap that is bridged lasts at most this many of the IMU's periods, or this many seconds.
_PERIODS, _SECONDS, _SLOWEST = 2.5, 0.05, 0.15


class Integral(NamedTuple):
    """In the IMU's axes at the first instant."""

    rotations: Array
    """To those axes from the IMU's at each instant."""
    velocity: Array
    """What the specific force adds up to by the last instant."""
    position: Array


def covering(readings: Series, start: float, stop: float) -> Window | None:
    """The readings for an interval, unless they leave a gap in it."""
    window = readings.around(start, stop)
    stamps = window.stamps.tolist()
    if not stamps:
        return None
    steps = sorted(b - a for a, b in itertools.pairwise(stamps))
    period = min(steps[(len(steps) - 1) // 2], _SLOWEST) if steps else 0.0
    edges = itertools.pairwise([start, *stamps, stop])
    longest = max((b - a for a, b in edges if b > start), default=0.0)
    return window if longest <= max(_PERIODS * period, _SECONDS) else None


def integrate(window: Window, bias: Array, start: float, stop: float, steps: int = 0) -> Integral:
    """Over `steps` equal steps; by default two for each reading."""
    steps = steps or 2 * len(window.stamps)
    stamps = window.stamps - start
    return Integral(*_integrate(stamps, window.values, bias, (stop - start) / steps, steps))


@kernel
def _integrate(
    stamps: Array, values: Array, bias: Array, seconds: float, steps: int
) -> tuple[Array, Array, Array]:
    """The midpoint rule from the stamp 0, on readings that are interpolated linearly."""
    rotations = np.zeros((steps + 1, 3, 3))
    velocity, position, now = np.zeros(3), np.zeros(3), np.empty(6)
    rotations[0, 0, 0] = rotations[0, 1, 1] = rotations[0, 2, 2] = 1
    after = 0
    for n in range(steps):
        middle = (n + 0.5) * seconds
        while after < len(stamps) - 1 and stamps[after] < middle:
            after += 1
        before = max(after - 1, 0)
        share = min((middle - stamps[before]) / (stamps[after] - stamps[before] + 1e-12), 1.0)
        for i in range(6):
            now[i] = values[before, i] + max(share, 0.0) * (values[after, i] - values[before, i])
        x, y, z = (now[0] - bias[0]) * seconds, (now[1] - bias[1]) * seconds, now[2] - bias[2]
        z *= seconds
        angle = math.sqrt(x * x + y * y + z * z) + 1e-12
        first, second = math.sin(angle) / angle, 2 * (math.sin(angle / 2) / angle) ** 2
        for i in range(3):  # Each row turns the other way, by Rodrigues' formula.
            u, v, w = rotations[n, i, 0], rotations[n, i, 1], rotations[n, i, 2]
            a, b, c = v * z - w * y, w * x - u * z, u * y - v * x
            rotations[n + 1, i, 0] = u + first * a + second * (b * z - c * y)
            rotations[n + 1, i, 1] = v + first * b + second * (c * x - a * z)
            rotations[n + 1, i, 2] = w + first * c + second * (a * y - b * x)
            force = 0.0
            for j in range(3):
                force += (rotations[n, i, j] + rotations[n + 1, i, j]) / 2 * now[3 + j]
            position[i] += (velocity[i] + force * seconds / 2) * seconds
            velocity[i] += force * seconds
    return rotations, velocity, position
