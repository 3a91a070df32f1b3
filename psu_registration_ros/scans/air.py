"""Returns from the air: fog, dust, snow and rain.

They form a cloud about the sensor that travels with it, and so vote for no motion. What tells them
from a surface is that the rays around them go on, and that hardly any of those ends where they do.
"""

import math

import numpy as np

from ..geometry import Array
from ..kernels.jit import inlined, kernel
from .range_image import pixel_of

_MOST_RAYS = 30_000  # More add time, and tell no more.
_DEGREES = 2  # A pixel's side. The rays of three by three are counted, which sixteen beams fill.
_ROWS, _COLUMNS = 180 // _DEGREES + 4, 360 // _DEGREES  # With two empty rows at each pole.
_THICKNESS = 0.12  # Metres within which rays end at the same thing.
# A thing is solid if it stops this share of the rays that reach it, or as many as a pole of these
# metres would. That finds 77% of WADS's flakes, and up to 5% of the cells of clear drives.
_OPAQUE, _THINNEST = 0.25, 0.08
_CLEAR, _SAMPLE = 0.08, 1000  # The share up to which the air is clear, and the points that tell it.


def is_air(points: Array, returns: Array) -> Array:
    """For each point, whether the scan with these returns shows no surface there.

    In clear air the few that look so are twigs and wires. They help to fix a pose, and are kept.
    """
    stride, few = 1 + len(returns) // _MOST_RAYS, points[:: 1 + len(points) // _SAMPLE].copy()
    if _is_air(few, returns, stride).sum() <= _CLEAR * len(few):
        return np.zeros(len(points), np.bool_)
    return _is_air(points, returns, stride)


@kernel
def _pixels(points: Array, stride: int) -> tuple[Array, Array]:
    """The pixel and the range of one point in `stride`."""
    count = (len(points) + stride - 1) // stride
    pixels, ranges = np.empty(count, np.int32), np.empty(count, np.float32)
    for n in range(count):
        x, y, z = points[n * stride, 0], points[n * stride, 1], points[n * stride, 2]
        row, column = pixel_of(x, y, z)
        i = min(int(row / _DEGREES), _ROWS - 5) + 2
        pixels[n] = i * _COLUMNS + min(int(column / _DEGREES), _COLUMNS - 1)
        ranges[n] = math.sqrt(x * x + y * y + z * z)
    return pixels, ranges


@kernel
def _is_air(points: Array, returns: Array, stride: int) -> Array:
    starts, ranges, farthest = _by_pixel(*_pixels(returns, stride))
    pixels, distances = _pixels(points, 1)
    air = np.zeros(len(points), np.bool_)
    for n in range(len(points)):
        i, j, distance = pixels[n] // _COLUMNS, pixels[n] % _COLUMNS, distances[n]
        if _is_surrounded(farthest, i, j, distance + _THICKNESS):
            width = distance * math.radians(3 * _DEGREES)
            air[n] = _opacity(starts, ranges, i, j, distance) < min(_OPAQUE, _THINNEST / width)
    return air


@inlined
def _by_pixel(pixels: Array, ranges: Array) -> tuple[Array, Array, Array]:
    """A counting sort: where each pixel's ranges start, those ranges, and the farthest of each."""
    starts = np.zeros(_ROWS * _COLUMNS + 2, np.int32)
    farthest, ordered = np.zeros(_ROWS * _COLUMNS, np.float32), np.empty_like(ranges)
    for n in range(len(pixels)):
        starts[pixels[n] + 2] += 1
        farthest[pixels[n]] = max(farthest[pixels[n]], ranges[n])
    for pixel in range(2, len(starts)):
        starts[pixel] += starts[pixel - 1]
    for n in range(len(pixels)):
        ordered[starts[pixels[n] + 1]] = ranges[n]
        starts[pixels[n] + 1] += 1
    return starts, ordered, farthest


@inlined
def _is_surrounded(farthest: Array, i: int, j: int, distance: float) -> bool:
    """Whether some ray goes farther in each quadrant that has any. Slanted ground stops one."""
    for quadrant in range(4):
        up, right, reach = 2 * (quadrant & 1) - 1, (quadrant & 2) - 1, 0.0
        for column in ((j + right) % _COLUMNS, (j + 2 * right) % _COLUMNS):
            for row in (i + up, i + 2 * up):
                reach = max(reach, farthest[row * _COLUMNS + column])
        if 0 < reach < distance:
            return False
    return True


@inlined
def _opacity(starts: Array, ranges: Array, i: int, j: int, distance: float) -> float:
    """Of the rays around a pixel that get this far, the share that ends there."""
    met = passed = 0
    for row in range(i - 1, i + 2):
        for column in range(j - 1, j + 2):
            pixel = row * _COLUMNS + column % _COLUMNS
            for reach in ranges[starts[pixel] : starts[pixel + 1]]:
                met += abs(reach - distance) <= _THICKNESS
                passed += reach > distance + _THICKNESS
    return max(met, 1) / (max(met, 1) + passed)
