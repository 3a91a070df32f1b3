"""One radius search, shared by normals, keypoints and FPFH."""

from typing import NamedTuple

import numpy as np

from ..geometry import Array
from ..kernels.bits import WORD, trailing_zeros, word_below
from ..kernels.cells import EMPTY, cell_of, row_of
from ..kernels.jit import brief, kernel
from .voxels import label_cells


class Neighbours(NamedTuple):
    """Point i's neighbours, itself among them, are `indices[spans[i, 0]:spans[i, 1]]`."""

    spans: Array
    indices: Array
    squared_distances: Array


@brief
def _sort_by_cell(labels: Array, count: int) -> tuple[Array, Array]:
    starts = np.zeros(count + 2, np.int64)
    for label in labels:
        starts[label + 2] += 1
    for cell in range(count):
        starts[cell + 2] += starts[cell + 1]
    order = np.empty(len(labels), np.uint32)
    for n in range(len(labels)):
        order[starts[labels[n] + 1]] = n
        starts[labels[n] + 1] += 1
    return order, starts[: count + 1]


@kernel
def _adjacent_cells(
    points: Array, radius: float, table: Array, order: Array, starts: Array
) -> tuple[Array, int]:
    """The 27 cells around each cell, and the number of point pairs that they give."""
    adjacent = np.empty((len(starts) - 1, 27), np.int64)
    pairs = 0
    for cell in range(len(adjacent)):
        n = order[starts[cell]]
        i, j, k = cell_of(points[n, 0], points[n, 1], points[n, 2], 1 / radius)
        for step in range(27):
            other = row_of(table, i + step // 9 - 1, j + step // 3 % 3 - 1, k + step % 3 - 1)
            adjacent[cell, step] = other
            if other != EMPTY:
                pairs += (starts[cell + 1] - starts[cell]) * (starts[other + 1] - starts[other])
    return adjacent, pairs


@kernel
def _search(
    points: Array, radius: float, order: Array, starts: Array, adjacent: Array, found: Neighbours
) -> None:
    spans, indices, squared_distances = found
    near = np.empty(len(points), np.uint32)
    columns = np.empty((4, len(points) + WORD), np.float32)
    x, y, z, squared = columns[0], columns[1], columns[2], columns[3]
    limit, end = np.float32(radius * radius), np.uint64(0)
    for cell in range(len(adjacent)):
        count = np.uint64(0)
        for other in adjacent[cell]:
            if other != EMPTY:
                for place in range(starts[other], starts[other + 1]):
                    near[count] = n = order[np.uint64(place)]
                    x[count], y[count], z[count] = points[n, 0], points[n, 1], points[n, 2]
                    count += np.uint64(1)
        padded = -(-np.int64(count) // WORD) * WORD
        for spare in range(np.int64(count), padded):
            x[spare], y[spare], z[spare] = np.inf, 0, 0
        for n in order[starts[cell] : starts[cell + 1]]:
            px, py = np.float32(points[n, 0]), np.float32(points[n, 1])
            pz = np.float32(points[n, 2])
            for m in range(padded):
                dx, dy, dz = x[m] - px, y[m] - py, z[m] - pz
                squared[m] = dx * dx + dy * dy + dz * dz
            spans[n, 0] = end
            for first in range(0, padded, WORD):
                word = word_below(squared, first, limit)
                while word:
                    kept = np.uint64(first + trailing_zeros(word))
                    indices[end], squared_distances[end] = near[kept], squared[kept]
                    end, word = end + np.uint64(1), word & word - np.uint64(1)
            spans[n, 1] = end


def find_neighbours(points: Array, radius: float) -> Neighbours:
    labels, count, table = label_cells(points, radius)
    order, starts = _sort_by_cell(labels, count)
    adjacent, pairs = _adjacent_cells(points, radius, table, order, starts)
    found = Neighbours(
        np.empty((len(points), 2), np.int64),
        np.empty(pairs, np.uint32),
        np.empty(pairs + WORD, np.float32),  # They are read a word's worth at a time.
    )
    _search(points, radius, order, starts, adjacent, found)
    return found
