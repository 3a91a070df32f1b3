"""The voxel grid, and its size when the user sets none."""

import numpy as np

from ..geometry import Array
from ..kernels.cells import EMPTY, cell_of, grown, key_of, new_table, slot_of
from ..kernels.jit import kernel

SMALLEST_VOXEL = 1e-4


@kernel
def _label_from(
    points: Array, size: float, table: Array, labels: Array, start: int, count: int
) -> tuple[int, int]:
    """Label points until the table is 2/3 full. Returns the next point and the cell count."""
    last_key, label = EMPTY, 0
    for n in range(start, len(points)):
        i, j, k = cell_of(points[n, 0], points[n, 1], points[n, 2], 1 / size)
        key = key_of(i, j, k)
        if key != last_key:  # Returns that follow each other mostly share a cell.
            slot = slot_of(table, key)
            if table[slot, 0] == EMPTY:
                if 3 * count >= 2 * len(table):
                    return n, count
                table[slot, 0], table[slot, 1] = key, count
                count += 1
            last_key, label = key, table[slot, 1]
        labels[n] = label
    return len(points), count


def label_cells(points: Array, size: float) -> tuple[Array, int, Array]:
    """Each point's cell, numbered as first met; the number of cells; and their hash table."""
    labels = np.empty(len(points), np.int32)
    table = new_table(min(len(points), 16_384))
    done, count = _label_from(points, size, table, labels, 0, 0)
    while done < len(points):
        table = grown(table)
        done, count = _label_from(points, size, table, labels, done, count)
    return labels, count, table


@kernel
def cell_means(rows: Array, labels: Array, count: int) -> Array:
    sums = np.zeros((count, rows.shape[1]))
    members = np.zeros(count)
    for n in range(len(rows)):
        label = np.uint32(labels[n])
        members[label] += 1
        for column in range(rows.shape[1]):
            sums[label, column] += rows[n, column]
    for cell in range(count):
        for column in range(rows.shape[1]):
            sums[cell, column] /= members[cell]
    return sums


def voxel_means(points: Array, size: float) -> Array:
    """The mean row of each occupied voxel. Columns after x, y and z are averaged along."""
    labels, count, _ = label_cells(points, size)
    return cell_means(points, labels, count)


def derive_voxel_size(points: Array, voxels: int) -> float:
    """The size at which the points occupy about this many voxels."""
    sample = points[:: max(1, len(points) // 1000), :3]
    reach = np.median(np.linalg.norm(sample - np.median(sample, axis=0), axis=1))
    size = max(float(reach) / 12, SMALLEST_VOXEL)
    for _ in range(6):
        excess = label_cells(points, size)[1] / voxels
        if 0.95 < excess < 1.05:
            break
        # Scans lie between lines and surfaces: the count falls with about size ** 1.6.
        size = max(size * excess ** (1 / 1.6), SMALLEST_VOXEL)
    return float(f"{size:.2g}")
