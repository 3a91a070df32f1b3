"""Looking points up in the local map: the nearest cell, and the plane around it."""

import math
from typing import NamedTuple

import numpy as np

from ..geometry import Array, transform
from ..kernels.cells import EMPTY, cell_of
from ..kernels.jit import kernel
from ..kernels.memory import prefetch
from ..kernels.planes import fit_plane, is_surface
from .cell_search import BATCH, cells_in_cubes, nearest_cells
from .local_map import HITS, MEAN, NORMAL, UNFITTED, VARIANCE, CellGrid, LocalMap

# Cells around that a plane is fitted to. The wide ones bridge the rings of a sensor with few beams.
_REACHES = (1, 2, 4, 7)
_CLOSE = 0.07  # Cells. Only so tight a fit tells a slightly bent or moved scan from a true one.
SLACK = 0.15  # Cells that a point may move before its nearest cell is looked up again.


def mean_nearness(grid: CellGrid, points: Array, shifts: Array, sigma: float) -> Array:
    """For each shift of the points: the mean Gaussian of their distances to the nearest cells."""
    squared = nearest_cells(grid, (points[:, None] + shifts).reshape(-1, 3), 1)[1]
    nearness = np.exp(-0.5 * squared / sigma**2).reshape(len(points), len(shifts))
    return nearness.sum(axis=0) / max(len(points), 1)


@kernel
def _fit_planes(grid: CellGrid, wanted: Array) -> None:
    """Fit a plane through the neighbours of each of these cells that still lacks one."""
    cells = grid.cells
    rows, count = np.empty(len(wanted), np.uint32), 0
    for row in wanted:
        if row != EMPTY and cells[row, VARIANCE] == UNFITTED:
            cells[row, VARIANCE], rows[count] = math.inf, row
            count += 1
    for reach in _REACHES:
        left, batch = 0, BATCH // reach**2
        for first in range(0, count, batch):
            left = _fit_within(grid, rows, first, min(batch, count - first), reach, left)
        count = left


@kernel
def _fit_within(grid: CellGrid, rows: Array, first: int, count: int, reach: int, left: int) -> int:
    """For so many `rows`. Those that need more reach are listed anew, after `left` others."""
    cells, rays, corners = grid.cells, grid.rays, np.empty((count, 3), np.int64)
    for m in range(count):
        row = rows[first + m]
        i, j, k = cell_of(cells[row, 0], cells[row, 1], cells[row, 2], 1 / grid.size)
        corners[m, 0], corners[m, 1], corners[m, 2] = i - reach, j - reach, k - reach
        prefetch(rays, 3 * row)
    cubes, found = cells_in_cubes(grid, corners, 2 * reach)
    sizes, start = np.zeros(count, np.int64), 0
    for f in range(len(found)):
        sizes[cubes[f]] += 1
        prefetch(cells, 8 * found[f])
    for m in range(count):
        row, size = rows[first + m], sizes[m]
        x, y, z, small, middle, large = fit_plane(cells, found[start:], size * (size >= 5))
        start += size
        if is_surface(middle, large, x * rays[row, 0] + y * rays[row, 1] + z * rays[row, 2]):
            cells[row, 4], cells[row, 5], cells[row, 6] = x, y, z
            cells[row, VARIANCE] = small * size / (size - 3)
        elif size >= reach:  # With too few for a line, a wider search would only add other objects.
            rows[left] = row
            left += 1
    return left


class Association(NamedTuple):
    """The map's nearest cell for each of some points, kept up to date as their pose changes.

    It is the very nearest wherever that lies within half a cell.
    """

    grid: CellGrid
    reach: int
    """Cells searched around a point."""
    searched_at: Array
    planes: Array
    """Each cell's row. HITS is 0 where no cell is near, and VARIANCE is infinite with no plane."""

    @classmethod
    def of(cls, local_map: LocalMap, count: int, reach: int = 1) -> "Association":
        return cls(local_map.grid, reach, np.full((count, 3), np.inf), np.zeros((count, 8)))

    def update(self, points: Array, T_map_points: Array, fit_planes: bool = True) -> None:
        associate(self, points, T_map_points, SLACK * self.grid.size, fit_planes)


@kernel
def associate(
    association: Association, points: Array, T: Array, slack: float, fit_planes: bool
) -> None:
    """Search again for the points that have moved by `slack` metres."""
    grid, reach, searched_at, planes = association
    moved, places = np.empty(len(points), np.uint32), np.empty((len(points), 3))
    (a, b, c, u), (d, e, f, v), (g, h, i, w) = T[0], T[1], T[2]
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        dx = a * x + b * y + c * z + u - searched_at[n, 0]
        dy = d * x + e * y + f * z + v - searched_at[n, 1]
        dz = g * x + h * y + i * z + w - searched_at[n, 2]
        moved[n] = not dx * dx + dy * dy + dz * dz < slack * slack
    count = np.uint64(0)
    for n in range(len(points)):
        has_moved, moved[count] = moved[n], n
        count += has_moved
    for m in range(count):
        x, y, z = points[moved[m], 0], points[moved[m], 1], points[moved[m], 2]
        places[m, 0] = a * x + b * y + c * z + u
        places[m, 1] = d * x + e * y + f * z + v
        places[m, 2] = g * x + h * y + i * z + w
    nearest, cells = nearest_cells(grid, places[:count], reach)[0], grid.cells
    if fit_planes:
        _fit_planes(grid, nearest)
    for m in range(len(nearest)):
        n, row = moved[m], np.uint64(nearest[m])
        for axis in range(3):
            searched_at[n, axis] = places[m, axis]
        if nearest[m] == EMPTY:
            planes[n, HITS], planes[n, VARIANCE] = 0, math.inf
        else:
            for column in range(8):
                planes[n, column] = cells[row, column]


def closeness(local_map: LocalMap, points: Array, T_map_points: Array) -> Array:
    """From 0 to 1: how tightly each point lies on a plane of the map."""
    association = Association.of(local_map, len(points))
    association.update(points, T_map_points)
    planes = association.planes
    off = np.einsum(
        "ij,ij->i", transform(T_map_points, points) - planes[:, MEAN], planes[:, NORMAL]
    )
    return np.isfinite(planes[:, VARIANCE]) * np.exp(
        -0.5 * (off / (_CLOSE * local_map.cell_size)) ** 2
    )
