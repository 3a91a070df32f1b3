"""The local map: a bounded grid of cells, each with a mean point and the plane around it."""

import math
from typing import NamedTuple

import numpy as np

from ..geometry import Array, quantile
from ..kernels.cells import EMPTY, cell_of, grown, home_of, key_of, new_table, slot_from
from ..kernels.jit import kernel
from ..kernels.memory import prefetch

# A cell is one row, and one cache line: its mean point, the number of points behind that mean,
# its normal, and the variance along the normal.
MEAN, HITS, NORMAL, VARIANCE = slice(0, 3), 3, slice(4, 7), 7

UNFITTED = -1.0  # In place of the variance, until the plane is asked for.
_AHEAD = 16  # Points between asking for a cell's memory and using it.
_SETTLED = 20  # A mean of this many points stays put, so that the map cannot creep after the pose.


class CellGrid(NamedTuple):
    """Cells are found through blocks of 4 x 4 x 4, so a neighbourhood costs few hash look-ups."""

    table: Array
    occupied: Array
    """A word for each block, with a bit for each of its cells."""
    rows: Array
    """For each block and bit, the row in `cells`."""
    cells: Array
    rays: Array
    """For each cell, the unit direction that it was last seen in."""
    size: float


@kernel
def _file_cells(
    grid: CellGrid, blocks: int, count: int, points: Array, out: Array
) -> tuple[int, int]:
    """Write each point's row to `out`, giving new cells the next rows while there is room.

    Returns the new numbers of blocks and cells.
    """
    table, occupied, rows, cells, _, size = grid
    keys, bits = np.empty(len(out), np.int64), np.empty(len(out), np.uint8)
    for n in range(len(out)):
        i, j, k = cell_of(points[n, 0], points[n, 1], points[n, 2], 1 / size)
        keys[n], bits[n] = key_of(i >> 2, j >> 2, k >> 2), (i & 3) << 4 | (j & 3) << 2 | k & 3
        out[n] = home_of(table, keys[n])
    for n in range(len(out)):
        if n + 2 * _AHEAD < len(out):  # A slot, and once that has come, its block.
            prefetch(table, 2 * out[n + 2 * _AHEAD])
            block = table[out[n + _AHEAD], 1]
            prefetch(occupied, block)
            prefetch(rows, 64 * block + bits[n + _AHEAD])
        key, bit, slot, out[n] = keys[n], bits[n], slot_from(table, keys[n], out[n]), EMPTY
        if table[slot, 0] == EMPTY:
            if blocks == len(occupied):
                continue
            table[slot, 0], table[slot, 1], occupied[blocks] = key, blocks, 0
            blocks += 1
        block = table[slot, 1]
        if not occupied[block] >> bit & 1:
            if count == len(cells):
                continue
            occupied[block] |= 1 << bit
            rows[block, bit] = count
            count += 1
        out[n] = rows[block, bit]
    return blocks, count


@kernel
def _average_in(cells: Array, rays: Array, rows: Array, points: Array, sensor: Array) -> None:
    for n in range(len(rows)):
        row, later = rows[n], rows[min(n + _AHEAD, len(rows) - 1)]
        prefetch(cells, 8 * later)
        prefetch(rays, 3 * later)
        if row != EMPTY and cells[row, HITS] < _SETTLED:
            cells[row, HITS] += 1
            hits = int(cells[row, HITS])
            # A plane is fitted anew at 1, 4 and 16 hits, and one that failed at each doubling.
            doubled, failed = hits & (hits - 1) == 0, cells[row, VARIANCE] == math.inf
            if doubled and (failed or hits & 0b10101):
                cells[row, VARIANCE] = UNFITTED
            for axis in range(3):
                cells[row, axis] += (points[n, axis] - cells[row, axis]) / cells[row, HITS]
            x, y, z = points[n, 0] - sensor[0], points[n, 1] - sensor[1], points[n, 2] - sensor[2]
            scale = 1 / math.sqrt(x * x + y * y + z * z + 1e-12)
            rays[row, 0], rays[row, 1], rays[row, 2] = x * scale, y * scale, z * scale


@kernel
def _move_rows(cells: Array, rays: Array, old: Array, new: Array) -> None:
    """Safe in place, as long as no row moves up."""
    for n in range(len(old)):
        for column in range(8):
            cells[new[n], column] = cells[old[n], column]
        for axis in range(3):
            rays[new[n], axis] = rays[old[n], axis]


def _on_cache_lines(count: int) -> Array:
    """Rows of eight numbers that each begin a 64-byte line, which NumPy does not see to."""
    memory = np.empty(8 * count + 8)
    first = -memory.ctypes.data % 64 // 8
    return memory[first : first + 8 * count].reshape(count, 8)


class LocalMap:
    """Surfaces near the sensor, in at most `capacity` cells of edge `cell_size`."""

    def __init__(self, cell_size: float, capacity: int) -> None:
        self.cell_size = cell_size
        blocks = capacity // 4
        self.grid = CellGrid(
            new_table(0),
            np.empty(blocks, np.int64),
            np.empty((blocks, 64), np.uint32),
            _on_cache_lines(capacity),
            np.empty((capacity, 3), np.float32),
            float(cell_size),
        )
        self._blocks = self._count = 0
        self.viewpoints = 0
        """How many places, over a cell apart, the points were seen from."""
        self._viewpoint: Array = np.full(3, np.inf)

    @classmethod
    def of(cls, points: Array, cell_size: float) -> "LocalMap":
        """A map of one cloud that was seen from the origin."""
        local_map = cls(cell_size, 4 * len(points) + 4)
        local_map.insert(points, np.zeros(3))
        return local_map

    def __len__(self) -> int:
        return self._count

    @property
    def points(self) -> Array:
        return self.grid.cells[: self._count, MEAN].copy()

    def insert(self, points: Array, sensor: Array) -> None:
        """Add points seen from `sensor`. Those that need a new cell in a full map are left out."""
        if math.dist(sensor, self._viewpoint) > self.cell_size:
            self.viewpoints, self._viewpoint = self.viewpoints + 1, sensor.copy()
        known, rows = self._count, self._file(points)
        self.grid.cells[known : self._count] = 0
        _average_in(self.grid.cells, self.grid.rays, rows, points, sensor.copy())

    def _file(self, points: Array) -> Array:
        # The table grows with the map: spread over a full map's, few slots would share a page.
        table, room = self.grid.table, min(2 * self._blocks + len(points), len(self.grid.occupied))
        if len(table) < 2 * room:
            self.grid = self.grid._replace(table=grown(table, room))
        rows = np.empty(len(points), np.int64)
        self._blocks, self._count = _file_cells(self.grid, self._blocks, self._count, points, rows)
        return rows

    def make_room(self, centre: Array) -> None:
        """When the map is nearly full, drop the third of it that is farthest from `centre`."""
        grid = self.grid
        if self._count < 0.9 * len(grid.cells) and self._blocks < 0.9 * len(grid.occupied):
            return
        offsets = grid.cells[: self._count, MEAN] - centre
        squared = np.einsum("ij,ij->i", offsets, offsets)
        kept = np.flatnonzero(squared < quantile(squared[::16], 2 / 3))
        grid.table[:] = EMPTY
        self._blocks = self._count = 0
        _move_rows(grid.cells, grid.rays, kept, self._file(grid.cells.take(kept, axis=0)))
