"""Nearest descriptors, by brute force in both directions at once."""

import numpy as np

from ..geometry import Array
from ..kernels.jit import inlined, kernel
from ..kernels.lanes import LANES, add_product, load, spread, store
from ..kernels.threads import in_parts

_BLOCK = 128  # Target descriptors compared at a time: few enough to stay in the first-level cache.
_ROWS = 4  # Source descriptors that share each load of a block.
_LENGTH = 35  # Of a descriptor with its two extra terms.
_FAR = np.iinfo(np.int32).max


@inlined
def _products(source: Array, row: int, block: Array, squared: Array) -> None:
    """The dot products of four source rows with a block's columns, one row after the other."""
    for column in range(0, _BLOCK, LANES):
        a = b = c = d = spread(0)
        for k in range(_LENGTH):
            values = load(block, k * _BLOCK + column)
            a = add_product(a, values, spread(source[row, k]))
            b = add_product(b, values, spread(source[row + 1, k]))
            c = add_product(c, values, spread(source[row + 2, k]))
            d = add_product(d, values, spread(source[row + 3, k]))
        store(squared, column, a)
        store(squared, _BLOCK + column, b)
        store(squared, 2 * _BLOCK + column, c)
        store(squared, 3 * _BLOCK + column, d)


@kernel
def _nearest(source: Array, blocks: Array) -> tuple[Array, Array, Array, Array]:
    """Each source row's nearest target and distance, then each target's nearest source row.

    Distances are the bits of a non-negative float, which sort as integers do. Their lowest bits
    carry the column, so that one vectorised minimum finds both.
    """
    forward = np.zeros(len(source), np.int32)
    forward_distance = np.full(len(source), _FAR, np.int32)
    backward = np.zeros((len(blocks), _BLOCK), np.int32)
    backward_distance = np.full((len(blocks), _BLOCK), _FAR, np.int32)
    squared = np.empty(_ROWS * _BLOCK, np.float32)
    all_bits = squared.view(np.int32)
    for b in range(len(blocks)):
        block, best_row, best = blocks[b], backward[b], backward_distance[b]
        for row in range(len(source)):
            if row % _ROWS == 0:
                _products(source, row, block, squared)
            bits, least = all_bits[row % _ROWS * _BLOCK :], np.int32(_FAR)
            for column in range(_BLOCK):
                least = min(least, np.int32(bits[column] & -_BLOCK | column))
                closer = bits[column] < best[column]
                best_row[column] = row if closer else best_row[column]
                best[column] = min(bits[column], best[column])
            if least < forward_distance[row]:
                forward[row], forward_distance[row] = b * _BLOCK + least % _BLOCK, least
    return forward, forward_distance, backward.ravel(), backward_distance.ravel()


def _extended(rows: Array, multiple: int, is_source: bool) -> Array:
    """So that a source row times a target row is their squared distance, and a little more.

    That keeps rounding from making it negative. Rows that fill up to a `multiple` lie far off.
    """
    count, length = rows.shape
    extended = np.zeros((-(-count // multiple) * multiple, _LENGTH), np.float32)
    extended[:count, :length] = -2 * rows if is_source else rows
    extended[:, length + is_source], extended[:, length + (not is_source)] = 1e12, 1
    extended[:count, length + is_source] = 1.00001 * np.einsum("ij,ij->i", rows, rows)
    return extended


def match(source: Array, target: Array, most: int, threads: int = 1) -> Array:
    """Up to `most` (source row, target row) pairs in which one is the other's nearest.

    Mutual pairs come first, then the closest of the rest.
    """
    if len(source) == 0 or len(target) == 0:
        return np.empty((0, 2), np.int64)
    rows = _extended(source, _ROWS, is_source=True)
    columns = _extended(target, _BLOCK, is_source=False).reshape(-1, _BLOCK, _LENGTH)
    blocks = np.ascontiguousarray(columns.transpose(0, 2, 1)).reshape(len(columns), -1)

    def search(first_group: int, last_group: int) -> tuple[Array, Array, Array, Array]:
        start, stop = _ROWS * first_group, _ROWS * last_group
        ahead, ahead_distance, back, back_distance = _nearest(rows[start:stop], blocks)
        real, targets = slice(max(len(source) - start, 0)), slice(len(target))
        return ahead[real], ahead_distance[real], back[targets] + start, back_distance[targets]

    forwards, distances, backwards, back_distances = zip(
        *in_parts(search, len(rows) // _ROWS, threads), strict=True
    )
    forward, sources, targets = (
        np.concatenate(forwards),
        np.arange(len(source)),
        np.arange(len(target)),
    )
    backward = np.array(backwards)[np.argmin(back_distances, axis=0), targets]
    one_way = forward[backward] != targets
    pairs = np.concatenate(
        [np.column_stack([sources, forward]), np.column_stack([backward, targets])[one_way]]
    )
    distance = np.concatenate([*distances, np.min(back_distances, axis=0)[one_way]])
    mutual = np.concatenate([backward[forward] == sources, np.zeros(one_way.sum(), bool)])
    return pairs[np.lexsort((distance, ~mutual))[:most]]
