"""Which of a map's points other scans saw straight through, so that they have moved or gone."""

import math
from typing import NamedTuple

import numpy as np

from ...features.voxels import label_cells
from ...geometry import Array, inverse
from ...kernels.jit import inlined, kernel
from ...scans.range_image import COLUMNS, PER_RADIAN, ROWS, pixel_of

# A point's two beliefs rise when a scan meets it and fall when one sees through it. They rise only
# a little, so that a van that stood for long can leave. They fall far, so that a car that follows
# behind is not believed for having been met last. All was chosen on KITTI, MulRan and a hall.
FIRM, _LEAST, _MET, _PASSED, _GONE = (3, 0), -20, 1, -1, -2
# In cells: a return this near a point has met it, and one this far behind it has passed it.
_MEETING, _MARGIN = 0.75, 1.0
_THINNEST = 0.15  # Cells by which rays may miss a point. Further off, they pass a rail or a pole.
_NEARBY, _MUCH = 4, 0.3  # Cells, and a share of the points there that rays passed around.
_MARGIN_A_METRE = 0.02  # Of range, for the error in the scan's pose.
_RANGE = 120  # Cells. Further out, rays pass between thin things.
# Pixels around a point in which rays are sought: enough for 16 beams, and for a near point's cell.
_NARROWEST, _WIDEST = 3, 10
_SIDE = 4  # Pixels. All but near points have their rays within so many.
_BATCH = 512  # points


class View(NamedTuple):
    """A scan, with its rays sorted by direction."""

    pose: Array
    points: Array
    rays: Array
    """For each degree of elevation and azimuth, the row of the nearest return; -1 for none."""
    ranges: Array
    offsets: Array
    """Where in its pixel each of those rays lies, in 256ths of a row and of a column."""
    farthest: Array
    """The longest of those rays in each square of pixels."""

    @classmethod
    def of(cls, pose: Array, points: Array) -> "View":
        rays, ranges, offsets = _sort_rays(points)
        return cls(pose, points, rays, ranges, offsets, _farthest_before(ranges))

    def moved(self, T: Array) -> "View":
        return self._replace(pose=T @ self.pose)


def reach_of(cell_size: float) -> float:
    """Metres from a view within which it can change a belief."""
    return _RANGE * cell_size


def reviewed(
    beliefs: Array, points: Array, cell_size: float, views: list[View], T_views_points: Array
) -> Array:
    """The points' beliefs after these views, which come in the order of time.

    Each has two: one by all rays that pass around it, and one by those that pass right through.
    """
    beliefs = beliefs.copy()
    for view in views:
        T = inverse(view.pose) @ T_views_points
        _review(beliefs, points, T, *view[1:], cell_size)
    return beliefs


def has_gone(beliefs: Array, points: Array, cleared: Array, cell_size: float) -> Array:
    """For each point. Rays also pass around a rail or a pole that stands, so that is proof only
    where they went right through much else nearby, now or among the points `cleared` before.
    """
    around, through = (beliefs <= _GONE).T
    if not around.any():
        return around
    doubted = np.concatenate([points[around], cleared])
    labels, proven = label_cells(doubted, _NEARBY * cell_size)[0], np.ones(len(doubted))
    proven[: around.sum()] = through[around]
    shares = np.bincount(labels, proven) / np.bincount(labels)
    gone = around.copy()
    gone[around] = through[around] | (shares[labels[: around.sum()]] >= _MUCH)
    return gone


@kernel
def _sort_rays(points: Array) -> tuple[Array, Array, Array]:
    offsets = np.zeros((ROWS, COLUMNS, 2), np.uint8)
    rays = np.full((ROWS, COLUMNS), -1, np.int32)
    ranges = np.full((ROWS, COLUMNS), np.inf, np.float32)
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        row, column = pixel_of(x, y, z)
        i, j = min(int(row), ROWS - 1), min(int(column), COLUMNS - 1)
        distance = math.sqrt(x * x + y * y + z * z)
        if distance < ranges[i, j]:
            rays[i, j], ranges[i, j] = n, distance
            offsets[i, j, 0], offsets[i, j, 1] = 255.9 * (row - i), 255.9 * (column - j)
    return rays, ranges, offsets


@kernel
def _farthest_before(ranges: Array) -> Array:
    """For each pixel, the longest ray up to _SIDE rows and columns before it; 0 for none.

    It has _SIDE rows and columns more than `ranges`. Raster wrap around.
    """
    across = np.zeros((ROWS + 2 * _SIDE, COLUMNS + _SIDE), np.float32)
    line, none = np.empty(COLUMNS + 2 * _SIDE, np.float32), np.float32(0)
    for i in range(ROWS):
        for j in range(COLUMNS):
            line[j + _SIDE] = ranges[i, j] if ranges[i, j] < math.inf else none
        for j in range(_SIDE):
            line[j], line[COLUMNS + _SIDE + j] = line[COLUMNS + j], line[_SIDE + j]
        for shift in range(_SIDE + 1):
            _raise_to(across[i + _SIDE], line[shift:])
    farthest = np.zeros((ROWS + _SIDE, COLUMNS + _SIDE), np.float32)
    for i in range(len(farthest)):
        for shift in range(_SIDE + 1):
            _raise_to(farthest[i], across[i + shift])
    return farthest


@inlined
def _raise_to(row: Array, other: Array) -> None:
    for j in range(len(row)):
        row[j] = max(row[j], other[j])


@inlined
def _longest_on_each_side(farthest: Array, row: float, column: float) -> tuple[float, ...]:
    i, j = np.uint32(min(row, ROWS - 1)), np.uint32(min(column, COLUMNS - 1))
    k, m = i + np.uint32(_SIDE), j + np.uint32(_SIDE)
    return farthest[i, j], farthest[i, m], farthest[k, j], farthest[k, m]


@inlined
def _nearest_miss(
    ranges: Array, offsets: Array, row: float, column: float, beyond: float, widest: int
) -> float:
    """Pixels by which the rays around a point miss it, up or aside, whichever is more.

    It is infinite unless the nearest ray on each of four sides goes `beyond`. That is never so on
    a surface, however slanted: on one side its returns are nearer.
    """
    least_above = least_aside = math.inf
    for side in range(4):
        up, right = 2 * (side & 1) - 1, (side & 2) - 1
        nearest = math.inf
        for ring in range(2 * widest + 1):
            for rise in range(max(ring - widest, 0), min(ring, widest) + 1):
                i, j = int(row) + up * rise, int(column) + right * (ring - rise)
                wrapped = (j + COLUMNS) % COLUMNS
                if 0 <= i < ROWS and ranges[i, wrapped] < math.inf:
                    above = up * (i + offsets[i, wrapped, 0] / 256 - row)
                    aside = right * (j + offsets[i, wrapped, 1] / 256 - column)
                    if above >= 0 and aside >= 0:
                        nearest = min(nearest, ranges[i, wrapped])
                        least_above, least_aside = min(least_above, above), min(least_aside, aside)
            if nearest < math.inf:
                break
        if not beyond < nearest < math.inf:
            return math.inf
    return max(least_above, least_aside)


@inlined
def _beyond(distance: float, cell_size: float) -> float:
    """The range from which a ray has passed a point at this distance."""
    return (1 + _MARGIN_A_METRE) * distance + _MARGIN * cell_size


@kernel
def _project(points: Array, T: Array, seen: Array) -> None:
    """Fill a column for each point: where `T` takes it, and its range, row and column there."""
    for n in range(len(points)):
        for axis in range(3):
            seen[axis, n] = points[n, axis]
    xs, ys, zs, distances, rows, columns = seen[0], seen[1], seen[2], seen[3], seen[4], seen[5]
    (a, b, c, u), (d, e, f, v), (g, h, i, w) = T[0], T[1], T[2]
    for n in range(len(points)):
        p, q, r = xs[n], ys[n], zs[n]
        x, y, z = a * p + b * q + c * r + u, d * p + e * q + f * r + v, g * p + h * q + i * r + w
        xs[n], ys[n], zs[n], distances[n] = x, y, z, math.sqrt(x * x + y * y + z * z) + 1e-9
        rows[n], columns[n] = pixel_of(x, y, z)


@kernel
def _review(
    beliefs: Array,
    points: Array,
    T: Array,
    scan: Array,
    rays: Array,
    ranges: Array,
    offsets: Array,
    farthest: Array,
    cell_size: float,
) -> None:
    """Most points can be neither passed nor met. A batch is rid of them first, with no branch."""
    meeting = _MEETING * cell_size
    seen, listed = np.empty((6, _BATCH)), np.empty(_BATCH + 1, np.uint32)
    may_pass = np.empty(_BATCH, np.bool_)
    for first in range(0, len(points), _BATCH):
        batch, own = points[first : first + _BATCH], beliefs[first : first + _BATCH]
        _project(batch, T, seen)
        count = np.uint64(0)
        for n in range(len(batch)):
            distance = seen[3, n]
            a, b, c, d = _longest_on_each_side(farthest, seen[4, n], seen[5, n])
            is_near = 2 * meeting * PER_RADIAN >= (_SIDE + 1) * distance  # It needs wider sides.
            may_pass[n] = is_near | (min(a, b, c, d) > _beyond(distance, cell_size))
            may_rise = (own[n, 0] != FIRM[0]) | (own[n, 1] != FIRM[1])
            may_rise &= max(a, b, c, d) > distance - meeting
            listed[count] = n
            count += np.uint64((distance <= _RANGE * cell_size) & (may_pass[n] | may_rise))
        for n in listed[:count]:
            x, y, z, distance = seen[0, n], seen[1, n], seen[2, n], seen[3, n]
            row, column = seen[4, n], seen[5, n]
            pixels, miss = min(meeting * PER_RADIAN / distance, _WIDEST), math.inf
            if may_pass[n]:
                sought, beyond = max(int(2 * pixels), _NARROWEST), _beyond(distance, cell_size)
                miss = _nearest_miss(ranges, offsets, row, column, beyond, sought)
            if own[n, 0] == FIRM[0] and own[n, 1] == FIRM[1] and miss == math.inf:
                continue
            met = False
            for i in range(max(int(row - pixels), 0), min(int(row + pixels) + 1, ROWS)):
                for j in range(int(column + COLUMNS - pixels), int(column + COLUMNS + pixels) + 1):
                    if abs(ranges[i, j % COLUMNS] - distance) < meeting:
                        ray = rays[i, j % COLUMNS]
                        gap = (scan[ray, 0] - x) ** 2 + (scan[ray, 1] - y) ** 2
                        met |= gap + (scan[ray, 2] - z) ** 2 < meeting**2
            thinnest = _THINNEST * cell_size * PER_RADIAN / distance
            for kind, widest in enumerate((math.inf, thinnest)):
                if met or miss < widest:
                    belief = own[n, kind] + (_MET if met else _PASSED)
                    own[n, kind] = min(max(belief, _LEAST), FIRM[kind])
