"""The space that a scan's rays passed through, however far apart they are."""

import math
from typing import NamedTuple

import numpy as np

from ..geometry import Array
from ..kernels.jit import inlined, kernel
from .range_image import COLUMNS, ROWS, WIDEST, pixel_of, range_image

# Pixels from a direction to each ray that surrounds it, across and up together. Sixteen beams are
# 2 apart, and the returns of a Mid-360 that was thinned to 1,800 about 3.
_FARTHEST = 8
_MOST_RETURNS = 2500
_WIDTH = COLUMNS + 2 * WIDEST
UNSEEN, MET, THROUGH = 0, 1, 2
"""The rays around a point end well before it or are missing; end at it; or all go on."""


class FreeSpace(NamedTuple):
    ranges: Array
    """For each pixel, how far the nearest rays on all four sides reach. 0 if a side has none."""
    returns: Array
    """An even sample of the scan."""

    @classmethod
    def of(cls, points: Array) -> "FreeSpace":
        """For a cloud that was seen from the origin."""
        sample = np.ascontiguousarray(points[:: 1 + len(points) // _MOST_RETURNS])
        return cls(_free_ranges(range_image(points)), sample)


@kernel
def _free_ranges(image: Array) -> Array:
    """Of four rays that surround a point of a plane and end on it, one ends no farther."""
    free, first, last = np.zeros((ROWS, _WIDTH), np.float32), ROWS, 0
    for i in range(ROWS):
        filled = 0
        for j in range(_WIDTH):
            filled += image[i, j] < math.inf
        if filled:
            first, last = min(first, i), i
    for i in range(first + 1, last):  # The rays beside a pixel may end on a pole.
        out = free[i, 1:]
        out[: _WIDTH - 2] = math.inf
        for row in image[i - 1 : i + 2]:
            for j in range(_WIDTH - 2):
                out[j] = min(out[j], row[j], row[j + 1], row[j + 2])
    for side in (1, -1):
        steps, ranges = _nearest_in_rows(image[first : last + 1], side)
        _limit_by_rows_before(free[first : last + 1], steps, ranges, 1)
        _limit_by_rows_before(free[first : last + 1], steps, ranges, -1)
    return free


@inlined
def _nearest_in_rows(image: Array, side: int) -> tuple[Array, Array]:
    """For each pixel, the nearest ray on one side in its row: the steps to it, and its range."""
    steps = np.empty((len(image), _WIDTH), np.int32)
    ranges = np.empty((len(image), _WIDTH), np.float32)
    for i in range(len(image)):
        step, source = _FARTHEST, 0
        for column in range(_WIDTH):
            j = np.uint64(column if side > 0 else _WIDTH - 1 - column)
            steps[i, j], ranges[i, j] = step, image[i, np.uint64(source)]
            is_ray = image[i, j] < math.inf
            step, source = (step + 1) * (not is_ray), source + is_ray * (np.int64(j) - source)
    return steps, ranges


@inlined
def _limit_by_rows_before(free: Array, steps: Array, ranges: Array, way: int) -> None:
    """The second half of a distance transform: each pixel's nearest ray in one quadrant."""
    least, found = np.full(_WIDTH, _FARTHEST, np.int32), np.zeros(_WIDTH, np.float32)
    for row in range(len(free)):
        i = row if way > 0 else len(free) - 1 - row
        out, own_steps, own_ranges = free[i], steps[i], ranges[i]
        for j in range(_WIDTH):
            out[j] = min(out[j], found[j] if least[j] < _FARTHEST else np.float32(0))
            found[j] = own_ranges[j] if own_steps[j] <= least[j] else found[j]
            least[j] = min(own_steps[j], least[j] + np.int32(1))


@kernel
def sightings(ranges: Array, points: Array, T: Array, margin: float) -> Array:
    """UNSEEN, MET or THROUGH for each point, which `T` takes to the frame of the scan."""
    (a, b, c, u), (d, e, f, v), (g, h, i, w) = T[0], T[1], T[2]
    flat, seen = points.ravel(), np.empty(len(points), np.uint8)
    pixels, distances = np.empty(len(points), np.uint32), np.empty(len(points))
    for n in range(len(points)):
        p, q, r = flat[3 * n], flat[3 * n + 1], flat[3 * n + 2]
        x, y, z = a * p + b * q + c * r + u, d * p + e * q + f * r + v, g * p + h * q + i * r + w
        row, column = pixel_of(x, y, z)
        pixels[n] = np.int32(row) * _WIDTH + WIDEST + np.int32(column)
        distances[n] = math.sqrt(x * x + y * y + z * z)
    free = ranges.ravel()
    for n in range(len(points)):
        reach = free[min(pixels[n], len(free) - 1)]
        is_reached = reach > max(distances[n] - 2 * margin, 0.0)  # The least of four falls short.
        seen[n] = np.uint8(is_reached) + np.uint8(reach > distances[n] + margin)
    return seen
