"""Looking points up in the local map: the nearest cell, and the plane around it."""

import math

import numpy as np

from ..geometry import Array
from ..kernels.bits import popcount
from ..kernels.cells import EMPTY, cell_of, row_of
from ..kernels.jit import inlined, kernel
from ..kernels.planes import fit_plane, is_surface
from .local_map import HITS, UNFITTED, VARIANCE, Grid, LocalMap

# Cells around that a plane is fitted to. The wide ones bridge the rings of a sensor with few beams.
_REACHES = (1, 2, 4, 7)
_NEAR_ENOUGH = 0.5  # Cells. A point this near its own cell's mean seldom has a nearer one.
_SLACK = 0.15  # Cells that a point may move before its nearest cell is looked up again.


@inlined
def _span(low: int, high: int, block: int, stride: int) -> int:
    """The bits of the cells from `low` to `high` within one block, on the axis with this stride."""
    first, last = max(low - 4 * block, 0), min(high - 4 * block, 3)
    return ((1 << (last - first + 1) * stride - 1) * 2 - 1) << first * stride


@inlined
def _cells_around(
    table: Array, occupied: Array, rows: Array, i: int, j: int, k: int, reach: int, found: Array
) -> int:
    count = 0
    for a in range((i - reach) >> 2, ((i + reach) >> 2) + 1):
        along_x = _span(i - reach, i + reach, a, 16)
        for b in range((j - reach) >> 2, ((j + reach) >> 2) + 1):
            along_y = _span(j - reach, j + reach, b, 4) * 0x0001000100010001
            for c in range((k - reach) >> 2, ((k + reach) >> 2) + 1):
                block = row_of(table, a, b, c)
                if block != EMPTY:
                    along_z = _span(k - reach, k + reach, c, 1) * 0x1111111111111111
                    word = np.uint64(occupied[block] & along_x & along_y & along_z)
                    while word:
                        below = word - np.uint64(1)
                        found[count] = rows[block, popcount(~word & below)]
                        count += 1
                        word &= below
    return count


@kernel
def _find_nearest(
    grid: Grid, points: Array, T: Array, reach: int, searched_at: Array, nearest: Array
) -> Array:
    """Update `nearest` for the points that have left `searched_at`, and list those points."""
    table, occupied, rows, cells, _, size = grid
    found = np.empty((2 * reach + 1) ** 3, np.uint32)
    moved = np.empty(len(points), np.int64)
    searches = 0
    for n in range(len(points)):
        px, py, pz = points[n, 0], points[n, 1], points[n, 2]
        x = T[0, 0] * px + T[0, 1] * py + T[0, 2] * pz + T[0, 3]
        y = T[1, 0] * px + T[1, 1] * py + T[1, 2] * pz + T[1, 3]
        z = T[2, 0] * px + T[2, 1] * py + T[2, 2] * pz + T[2, 3]
        dx, dy, dz = x - searched_at[n, 0], y - searched_at[n, 1], z - searched_at[n, 2]
        if dx * dx + dy * dy + dz * dz < (_SLACK * size) ** 2:
            continue
        searched_at[n, 0], searched_at[n, 1], searched_at[n, 2] = x, y, z
        moved[searches] = n
        searches += 1
        i, j, k = cell_of(x, y, z, 1 / size)
        block, bit = row_of(table, i >> 2, j >> 2, k >> 2), (i & 3) << 4 | (j & 3) << 2 | k & 3
        if block != EMPTY and occupied[block] >> bit & 1:
            own = rows[block, bit]
            dx, dy, dz = cells[own, 0] - x, cells[own, 1] - y, cells[own, 2] - z
            if dx * dx + dy * dy + dz * dz < (_NEAR_ENOUGH * size) ** 2:
                nearest[n] = own
                continue
        count = _cells_around(table, occupied, rows, i, j, k, 1, found)
        if count == 0 and reach > 1:
            count = _cells_around(table, occupied, rows, i, j, k, reach, found)
        row, least = EMPTY, math.inf
        for m in range(count):
            other = found[m]
            dx, dy, dz = cells[other, 0] - x, cells[other, 1] - y, cells[other, 2] - z
            squared = dx * dx + dy * dy + dz * dz
            row, least = other if squared < least else row, min(squared, least)
        nearest[n] = row
    return moved[:searches]


@kernel
def _fit_planes(grid: Grid, wanted: Array) -> None:
    """Fit a plane through the neighbours of each of these cells that still lacks one."""
    table, occupied, rows, cells, rays, size = grid
    found = np.empty((2 * _REACHES[-1] + 1) ** 3, np.uint32)
    for row in wanted:
        if row == EMPTY or cells[row, VARIANCE] != UNFITTED:
            continue
        i, j, k = cell_of(cells[row, 0], cells[row, 1], cells[row, 2], 1 / size)
        cells[row, VARIANCE] = math.inf
        for reach in _REACHES:
            count = _cells_around(table, occupied, rows, i, j, k, reach, found)
            x, y, z, small, middle, large = fit_plane(cells, found, count)
            facing = x * rays[row, 0] + y * rays[row, 1] + z * rays[row, 2]
            if count >= 5 and is_surface(middle, large, facing):
                cells[row, 4], cells[row, 5], cells[row, 6] = x, y, z
                cells[row, VARIANCE] = small * count / (count - 3)
                break
            if count < reach:  # Not even a line: nothing further away belongs with it.
                break


@kernel
def _copy_rows(cells: Array, nearest: Array, moved: Array, planes: Array) -> None:
    for n in moved:
        if nearest[n] == EMPTY:
            planes[n, HITS], planes[n, VARIANCE] = 0, math.inf
        else:
            for column in range(8):
                planes[n, column] = cells[nearest[n], column]


class Association:
    """The map's nearest cell for each of some points, kept up to date as their pose changes.

    `planes` has that cell's row. HITS is 0 where no cell is near, and VARIANCE is infinite where
    there is no plane.
    """

    def __init__(self, local_map: LocalMap, count: int, reach: int = 1) -> None:
        self._grid, self._reach = local_map.grid, reach
        self._searched_at = np.full((count, 3), np.inf)
        self._nearest = np.empty(count, np.int64)
        self.planes = np.zeros((count, 8))

    def update(self, points: Array, T_map_points: Array, fit_planes: bool = True) -> None:
        """Search again for the points that have moved."""
        grid, nearest = self._grid, self._nearest
        moved = _find_nearest(grid, points, T_map_points, self._reach, self._searched_at, nearest)
        if fit_planes:
            _fit_planes(grid, nearest[moved])
        _copy_rows(grid.cells, nearest, moved, self.planes)
