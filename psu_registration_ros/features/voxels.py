"""The voxel grid, and its size when the user sets none."""

import numpy as np

from ..geometry import Array, lengths, quantile
from ..kernels.cells import EMPTY, cell_of, grown, home_of, key_of, new_table, slot_from
from ..kernels.jit import kernel
from ..kernels.memory import prefetch

SMALLEST_VOXEL = 1e-4
_BATCH = 512  # Points. Their lists stay in the first-level cache.


@kernel
def _label_from(
    points: Array, size: float, table: Array, labels: Array, start: int, count: int
) -> tuple[int, int]:
    """Label points until the table may get 2/3 full. Returns the next point and the cell count.

    Returns that follow each other mostly share a cell, so each run of them is looked up once. The
    runs of a batch are listed first, as a branch at each one's end would be mispredicted.
    """
    keys = np.empty(_BATCH + 1, np.int64)
    runs, found = np.empty(_BATCH, np.uint32), np.empty(_BATCH, np.int64)
    for first in range(start, len(points), _BATCH):
        batch, out = points[first : first + _BATCH], labels[first : first + _BATCH]
        if 3 * (count + len(batch)) > 2 * len(table):
            return first, count
        last_key, listed = EMPTY, np.uint64(0)
        for n in range(len(batch)):
            i, j, k = cell_of(batch[n, 0], batch[n, 1], batch[n, 2], 1 / size)
            keys[listed] = key = key_of(i, j, k)
            listed += np.uint64(key != last_key)
            runs[n], last_key = listed - np.uint64(1), key
        for run in range(listed):
            found[run] = home_of(table, keys[run])
            prefetch(table, 2 * found[run])
        for run in range(listed):
            slot = np.uint64(slot_from(table, keys[run], found[run]))
            is_new = table[slot, 0] == EMPTY
            found[run] = table[slot, 1] + is_new * (count - EMPTY)
            table[slot, 0], table[slot, 1] = keys[run], found[run]
            count += is_new
        for n in range(len(batch)):
            out[n] = found[runs[n]]
    return len(points), count


def label_cells(points: Array, size: float) -> tuple[Array, int, Array]:
    """Each point's cell, numbered as first met; the number of cells; and their hash table."""
    labels = np.empty(len(points), np.int32)
    table = new_table(min(len(points), 16_384))
    done, count = _label_from(points, size, table, labels, 0, 0)
    while done < len(points):
        table = grown(table, 2 * len(table))
        done, count = _label_from(points, size, table, labels, done, count)
    return labels, count, table


@kernel
def cell_means(rows: Array, labels: Array, count: int) -> Array:
    sums = np.zeros((count, rows.shape[1]))
    members = np.zeros(count)
    for n in range(len(rows)):
        label = np.uint32(labels[n])
        members[label] += 1
        for column in range(3):  # A loop of constant length is unrolled.
            sums[label, column] += rows[n, column]
    for column in range(3, rows.shape[1]):
        for n in range(len(rows)):
            sums[np.uint32(labels[n]), column] += rows[n, column]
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
    middle = [quantile(column, 0.5) for column in sample.T]
    size = max(quantile(lengths(sample - middle), 0.5) / 12, SMALLEST_VOXEL)
    for _ in range(6):
        excess = label_cells(points, size)[1] / voxels
        if 0.95 < excess < 1.05:
            break
        # Scans lie between lines and surfaces: the count falls with about size ** 1.6.
        size = max(size * excess ** (1 / 1.6), SMALLEST_VOXEL)
    return float(f"{size:.2g}")
