"""Which of a map's points other scans saw straight through, so that they have moved or gone."""

import math
from typing import NamedTuple

import numpy as np

from ...features.voxels import label_cells
from ...geometry import Array, inverse
from ...kernels.jit import inlined, kernel
from ...registration.visibility import COLUMNS, PER_RADIAN, ROWS, pixel_of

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
_TILE = 4  # pixels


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
    """For each tile of pixels, the longest of those rays in it and in the tiles around it."""

    @classmethod
    def of(cls, pose: Array, points: Array) -> "View":
        rays, ranges, offsets = _sort_rays(points)
        return cls(pose, points, rays, ranges, offsets, _farthest_around(ranges))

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
def _farthest_around(ranges: Array) -> Array:
    rows, columns = ROWS // _TILE + 1, COLUMNS // _TILE
    farthest = np.zeros((rows, columns), np.float32)
    for i in range(ROWS // _TILE):
        for j in range(columns):
            most = np.float32(0)
            for a in range(_TILE * i, _TILE * (i + 1)):
                for b in range(_TILE * j, _TILE * (j + 1)):
                    most = max(most, ranges[a, b] if ranges[a, b] < math.inf else most)
            for a in range(max(i - 1, 0), i + 2):
                for b in (j - 1, j, (j + 1) % columns):
                    farthest[a, b] = max(farthest[a, b], most)
    return farthest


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
    meeting = _MEETING * cell_size
    for n in range(len(points)):
        a, b, c = points[n, 0], points[n, 1], points[n, 2]
        x = T[0, 0] * a + T[0, 1] * b + T[0, 2] * c + T[0, 3]
        y = T[1, 0] * a + T[1, 1] * b + T[1, 2] * c + T[1, 3]
        z = T[2, 0] * a + T[2, 1] * b + T[2, 2] * c + T[2, 3]
        squared = x * x + y * y + z * z
        if squared > (_RANGE * cell_size) ** 2:
            continue
        distance, (row, column) = math.sqrt(squared) + 1e-9, pixel_of(x, y, z)
        pixels = min(meeting * PER_RADIAN / distance, _WIDEST)
        beyond = (1 + _MARGIN_A_METRE) * distance + _MARGIN * cell_size
        sought, miss = max(int(2 * pixels), _NARROWEST), math.inf
        longest = farthest[int(row) // _TILE, int(column) % COLUMNS // _TILE]
        if sought <= _TILE and longest < distance - meeting:  # It is hidden, or out of view.
            continue
        if sought > _TILE or longest > beyond:
            miss = _nearest_miss(ranges, offsets, row, column, beyond, sought)
        if beliefs[n, 0] == FIRM[0] and beliefs[n, 1] == FIRM[1] and miss == math.inf:
            continue
        met = False
        for i in range(max(int(row - pixels), 0), min(int(row + pixels) + 1, ROWS)):
            for j in range(int(column + COLUMNS - pixels), int(column + COLUMNS + pixels) + 1):
                if abs(ranges[i, j % COLUMNS] - distance) < meeting:
                    ray = rays[i, j % COLUMNS]
                    gap = (scan[ray, 0] - x) ** 2 + (scan[ray, 1] - y) ** 2
                    met |= gap + (scan[ray, 2] - z) ** 2 < meeting**2
        for kind, widest in enumerate((math.inf, _THINNEST * cell_size * PER_RADIAN / distance)):
            if met or miss < widest:
                belief = beliefs[n, kind] + (_MET if met else _PASSED)
                beliefs[n, kind] = min(max(belief, _LEAST), FIRM[kind])
