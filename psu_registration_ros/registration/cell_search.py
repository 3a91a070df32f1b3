"""Finding the map's cells around many points at once.

Each step is a short loop over a batch of points. One loop that takes a point through all the steps
takes about twice as long: it waits for each load, and mispredicts most of its branches.
"""

import math

import numpy as np

from ..geometry import Array
from ..kernels.bits import leading_zeros, popcount, trailing_zeros
from ..kernels.cells import EMPTY, cell_of, home_of, key_of, slot_from
from ..kernels.jit import inlined, kernel
from ..kernels.memory import prefetch
from .local_map import CellGrid

BATCH = 256  # Points. Their lists stay in the first-level cache.
# For each axis: the bits of a block's first layer of cells, and the shift to the next layer.
_LAYERS = (0xFFFF, 16), (0x000F000F000F000F, 4), (0x1111111111111111, 1)
_ROW = 0xFFFFFFFF  # The bits of a squared distance that give way to its cell's row.
_NONE = int(np.float64(math.inf).view(np.int64)) | EMPTY & _ROW


@inlined
def _spans(more: int, across: int) -> Array:
    """A cube's bits along each axis, by its corner's place in a block, in each block it reaches."""
    spans = np.zeros(3 * 4 * across, np.int64)
    for axis, (layer, stride) in enumerate(_LAYERS):
        for low in range(4):
            for cell in range(low, low + more + 1):
                spans[(4 * axis + low) * across + (cell >> 2)] |= layer << stride * (cell & 3)
    return spans


@inlined
def _list_blocks(corners: Array, spans: Array, across: int, visits: Array) -> int:
    """For each block that a cube reaches: the cube's number, the block's key, the cube's bits."""
    count = np.uint64(0)
    for n in range(len(corners)):
        i, j, k = corners[n, 0], corners[n, 1], corners[n, 2]
        x, y, z = (i & 3) * across, (4 + (j & 3)) * across, (8 + (k & 3)) * across
        for a in range(across):
            for b in range(across):
                column = spans[np.uint64(x + a)] & spans[np.uint64(y + b)]
                for c in range(across):
                    word, at = column & spans[np.uint64(z + c)], np.uint64(3) * count
                    visits[at], visits[at + np.uint64(2)] = n, word
                    visits[at + np.uint64(1)] = key_of((i >> 2) + a, (j >> 2) + b, (k >> 2) + c)
                    count += np.uint64(word != 0)
    return np.int64(count)  # type: ignore[return-value]


@kernel
def cells_in_cubes(grid: CellGrid, corners: Array, more: int) -> tuple[Array, Array]:
    """The occupied cells from each corner cell to so many `more` along each axis.

    Returns each one's cube, in ascending order, and its row.
    """
    table, occupied, rows = grid.table, grid.occupied, grid.rows
    across = (more + 7) // 4
    spans, listed = _spans(more, across), np.empty(3 * (len(corners) * across**3 + 1), np.int64)
    if across == 2:  # The usual cases, which the compiler unrolls.
        count = _list_blocks(corners, spans, 2, listed)
    elif across == 3:
        count = _list_blocks(corners, spans, 3, listed)
    else:
        count = _list_blocks(corners, spans, across, listed)
    visits = listed.reshape(-1, 3)
    homes = np.empty(count, np.int64)
    for v in range(count):
        homes[v] = home_of(table, visits[v, 1])
        prefetch(table, 2 * homes[v])
    for v in range(count):
        visits[v, 1] = table[np.uint64(slot_from(table, visits[v, 1], homes[v])), 1]
    kept, total = np.uint64(0), 0
    for v in range(count):
        block = visits[v, 1]
        word = visits[v, 2] & occupied[np.uint64(max(block, 0))] & -np.int64(block != EMPTY)
        visits[kept, 0], visits[kept, 1], visits[kept, 2] = visits[v, 0], block, word
        kept += np.uint64(word != 0)
        total += popcount(np.uint64(word))
    for v in range(kept):
        block, word = visits[v, 1], visits[v, 2]
        prefetch(rows, 64 * block + trailing_zeros(np.uint64(word)))
        prefetch(rows, 64 * block + 63 - leading_zeros(np.uint64(word)))
    cubes, found = np.empty(total + 4, np.uint32), np.empty(total + 4, np.uint32)
    first = 0
    for v in range(kept):
        cube, block, word = visits[v, 0], np.uint64(visits[v, 1]), np.uint64(visits[v, 2])
        at, first = np.uint64(first), first + popcount(word)
        while word:
            for _ in range(4):  # Four at a time need no branch. What is too many is overwritten.
                cubes[at], found[at] = cube, rows[block, trailing_zeros(word) & 63]
                at, word = at + np.uint64(1), word & word - np.uint64(1)
    return cubes[:total], found[:total]


@kernel
def nearest_cells(grid: CellGrid, points: Array, reach: int) -> tuple[Array, Array]:
    """Each point's nearest cell and squared distance; EMPTY and infinite beyond `reach` cells.

    The eight cells whose corner is nearest nearly always hold the answer, if they hold any.
    """
    cells, size = grid.cells, grid.size
    best = np.empty(len(points), np.int64)
    sought, corners = np.empty(BATCH, np.uint32), np.empty((BATCH, 3), np.int64)
    for first in range(0, len(points), BATCH):
        count = min(BATCH, len(points) - first)
        for m in range(count):
            sought[m], best[first + m] = first + m, _NONE
        for more in (1, 2, 2 * reach):
            back = more * size / 2
            for m in range(count):
                x, y, z = points[sought[m], 0], points[sought[m], 1], points[sought[m], 2]
                i, j, k = cell_of(x - back, y - back, z - back, 1 / size)
                corners[m, 0], corners[m, 1], corners[m, 2] = i, j, k
            cubes, found = cells_in_cubes(grid, corners[:count], more)
            _keep_nearest(cells, points, sought, cubes, found, best)
            left = 0
            for m in range(count):
                sought[left] = sought[m]
                left += best[sought[m]] == _NONE
            count = left
            if count == 0 or more == 2 * reach:
                break
    nearest = np.empty(len(points), np.int64)
    for n in range(len(points)):
        nearest[n], best[n] = np.int32(best[n]), best[n] & ~_ROW
    return nearest, best.view(np.float64)


@inlined
def _keep_nearest(
    cells: Array, points: Array, sought: Array, cubes: Array, found: Array, best: Array
) -> None:
    """The bits of a squared distance sort as an integer's do, so one minimum keeps the row too."""
    for row in found:
        prefetch(cells, 8 * row)
    for f in range(len(found)):
        n, row = sought[cubes[f]], found[f]
        dx, dy = cells[row, 0] - points[n, 0], cells[row, 1] - points[n, 1]
        dz = cells[row, 2] - points[n, 2]
        squared = np.float64(dx * dx + dy * dy + dz * dz)
        best[n] = min(squared.view(np.int64) & ~_ROW | row, best[n])
