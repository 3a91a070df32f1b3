"""What a sensor could have seen from where it stood, and what it saw straight through."""

import math

import numpy as np

from ..geometry import Array
from ..kernels.jit import inlined, kernel
from ..kernels.lanes import LANES, bits_below, load, lowest, maximum, minimum, spread

ROWS, COLUMNS = 180, 360
PER_RADIAN = ROWS / math.pi
WIDEST = 8  # Pixels on either side of a point that are searched for a ray, at most.
_PADDED = WIDEST + COLUMNS + WIDEST + LANES  # A row of an image repeats its ends.
_FIRST_LANES = np.repeat(np.array([0, np.inf], np.float32), LANES)  # Hides the others in a maximum.


@inlined
def _angle(y: float, x: float) -> float:
    """atan2, to a quarter of a degree."""
    ratio = min(abs(x), abs(y)) / (max(abs(x), abs(y)) + 1e-30)
    angle = ratio * (math.pi / 4 + 0.273 * (1 - ratio))
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    return math.copysign(math.pi - angle if x < 0 else angle, y)


@inlined
def pixel_of(x: float, y: float, z: float) -> tuple[float, float]:
    row = (_angle(z, math.sqrt(x * x + y * y)) + math.pi / 2) * PER_RADIAN
    return row, (_angle(y, x) + math.pi) * PER_RADIAN


@kernel
def _polar(points: Array) -> tuple[Array, Array, Array]:
    """Each point's row, column and range."""
    flat, polar = points.ravel(), np.empty((3, len(points)))
    rows, columns, ranges = polar[0], polar[1], polar[2]
    for n in range(len(points)):
        x, y, z = flat[3 * n], flat[3 * n + 1], flat[3 * n + 2]
        rows[n], columns[n] = pixel_of(x, y, z)
        ranges[n] = math.sqrt(x * x + y * y + z * z)
    return rows, columns, ranges


@kernel
def range_image(points: Array) -> Array:
    """The nearest return in each direction from the origin; infinite where there is none."""
    image = np.full((ROWS, _PADDED), np.inf, np.float32)
    rows, columns, ranges = _polar(points)
    for n in range(len(points)):
        i, j = min(int(rows[n]), ROWS - 1), WIDEST + min(int(columns[n]), COLUMNS - 1)
        image[i, j] = min(image[i, j], ranges[n])
    for i in range(ROWS):
        for j in range(WIDEST):
            image[i, j] = image[i, COLUMNS + j]
        for j in range(WIDEST, 2 * WIDEST + LANES):
            image[i, COLUMNS + j] = image[i, j]
    return image


@kernel
def look_at(image: Array, points: Array, radius: float) -> tuple[Array, Array]:
    """How far behind each point the rays within `radius` of it all reach, and if they surround it.

    The distance is negative where the point is hidden. It is minus infinity where no ray came
    that near: outside the field of view, or between the beams of a sparse scan. Rays that pass on
    one side only may just have missed the surface's edge.
    """
    rows, columns, ranges = _polar(points)
    clearances, surrounded = np.empty(len(points)), np.empty(len(points), np.bool_)
    for n in range(len(points)):
        clearances[n] = min(max(radius * PER_RADIAN / (ranges[n] + 1e-9), 0.5), WIDEST)
    for n in range(len(points)):
        nearest, sides = math.inf, 0
        if rows[n] + columns[n] >= 0:  # Not for NaN, which would lead outside the image.
            nearest, sides = _rays_around(image, rows[n], WIDEST + columns[n], clearances[n])
        clearances[n], surrounded[n] = nearest - ranges[n] if sides else -math.inf, sides == 15
    return clearances, surrounded


@inlined
def _rays_around(image: Array, row: float, column: float, half: float) -> tuple[float, int]:
    """The shortest within `half` pixels, and a bit for each of the four sides that has any."""
    nearest, sides, end = math.inf, 0, int(column + half) + 1
    for first in range(int(column - half), end, LANES):
        count, none = min(end - first, LANES), spread(math.inf)
        shortest, seen = none, 0
        for i in range(max(int(row - half), 0), min(int(row + half) + 1, ROWS)):
            rays = load(image, i * _PADDED + first)
            shortest, found = minimum(shortest, rays), bits_below(rays, none) & (1 << count) - 1
            seen |= found
            sides |= (found != 0) << (i + 0.5 >= row)
        left = (1 << min(max(math.ceil(column - 0.5) - first, 0), LANES)) - 1
        sides |= (seen & left != 0) << 2 | (seen & ~left != 0) << 3
        nearest = min(nearest, lowest(maximum(shortest, load(_FIRST_LANES, LANES - count))))
    return nearest, sides
