"""Undoing the sensor's motion within a sweep."""

from typing import NamedTuple

import numpy as np

from ..geometry import Array
from ..kernels.jit import brief, kernel


@brief
def deskew(points: Array, times: Array, twist: Array) -> Array:
    """Each point moved by `exp(twist * time)`, so as to be seen from where the sensor is at 0."""
    moved = np.empty((len(points), 3))
    for n in range(len(points)):
        x, y, z, t = points[n, 0], points[n, 1], points[n, 2], times[n]
        vx, vy, vz = twist[0] * t, twist[1] * t, twist[2] * t
        wx, wy, wz = twist[3] * t, twist[4] * t, twist[5] * t
        # Rodrigues' coefficients as series: good to 1e-5 up to 45 degrees in half a sweep.
        s = wx * wx + wy * wy + wz * wz
        b, c = 1 / 2 - s / 24 + s * s / 720, 1 / 6 - s / 120 + s * s / 5040
        ux, uy, uz = vx + wy * z - wz * y, vy + wz * x - wx * z, vz + wx * y - wy * x
        ax, ay, az = wy * uz - wz * uy, wz * ux - wx * uz, wx * uy - wy * ux
        moved[n, 0] = x + ux + b * ax + c * (wy * az - wz * ay)
        moved[n, 1] = y + uy + b * ay + c * (wz * ax - wx * az)
        moved[n, 2] = z + uz + b * az + c * (wx * ay - wy * ax)
    return moved


@kernel
def _turn_each(points: Array, times: Array, rotations: Array, seconds: float) -> Array:
    turned, last = np.empty((len(points), 3)), len(rotations) - 1
    for n in range(len(points)):
        knot = int(min(max((times[n] / seconds + 0.5) * last + 0.5, 0.0), last))
        for i in range(3):
            turned[n, i] = 0.0
            for j in range(3):
                turned[n, i] += rotations[knot, i, j] * points[n, j]
    return turned


class Spin(NamedTuple):
    """The sensor's rotation within a sweep, as a gyro gives it."""

    rate: Array
    """The mean angular velocity."""
    unevenness: Array
    """At evenly spaced instants, the rotation that is left after the mean's."""
    seconds: float

    def derotated(self, points: Array, times: Array) -> Array:
        """The points as if the sensor had turned steadily, so that one twist deskews them."""
        return _turn_each(points, times, self.unevenness, self.seconds)
