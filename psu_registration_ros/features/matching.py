"""Nearest descriptors, by brute force in both directions at once."""

import numpy as np

from ..geometry import Array
from ..kernels.jit import brief, inlined, kernel
from ..kernels.lanes import LANES, add_product, load, spread, store
from ..kernels.threads import in_parts

_BLOCK = 128  # Target descriptors compared at a time: few enough to stay in the first-level cache.
_ROWS = 4  # Source descriptors that share each load of a block.
_LENGTH = 35  # Of a descriptor with its two extra terms.
_FAR = np.iinfo(np.int32).max
_ONE_WAY = 1 << 32  # More than any distance.


@inlined
def _products(group: Array, block: Array, squared: Array) -> None:
    """The dot products of a group's four source rows with a block's columns, row after row."""
    for column in range(0, _BLOCK, LANES):
        a = b = c = d = spread(0)
        for k in range(_LENGTH):
            values = load(block, k * _BLOCK + column)
            a = add_product(a, values, spread(group[_ROWS * k]))
            b = add_product(b, values, spread(group[_ROWS * k + 1]))
            c = add_product(c, values, spread(group[_ROWS * k + 2]))
            d = add_product(d, values, spread(group[_ROWS * k + 3]))
        store(squared, column, a)
        store(squared, _BLOCK + column, b)
        store(squared, 2 * _BLOCK + column, c)
        store(squared, 3 * _BLOCK + column, d)


@kernel
def _nearest(groups: Array, blocks: Array) -> tuple[Array, Array, Array, Array]:
    """Each source row's nearest target and distance, then each target's nearest source row.

    Distances are the bits of a non-negative float, which sort as integers do. Their lowest bits
    carry the column, so that one vectorised minimum finds both.
    """
    count = _ROWS * len(groups)
    forward = np.zeros(count, np.int32)
    forward_distance = np.full(count, _FAR, np.int32)
    backward = np.zeros((len(blocks), _BLOCK), np.int32)
    backward_distance = np.full((len(blocks), _BLOCK), _FAR, np.int32)
    squared = np.empty(_ROWS * _BLOCK, np.float32)
    all_bits = squared.view(np.int32)
    for b in range(len(blocks)):
        block, best_row, best = blocks[b], backward[b], backward_distance[b]
        for row in range(count):
            if row % _ROWS == 0:
                _products(groups[row // _ROWS].ravel(), block, squared)
            bits, least = all_bits[row % _ROWS * _BLOCK :], np.int32(_FAR)
            for column in range(_BLOCK):
                least = min(least, np.int32(bits[column] & -_BLOCK | column))
                closer = bits[column] < best[column]
                best_row[column] = row if closer else best_row[column]
                best[column] = min(bits[column], best[column])
            if least < forward_distance[row]:
                forward[row], forward_distance[row] = b * _BLOCK + least % _BLOCK, least
    return forward, forward_distance, backward.ravel(), backward_distance.ravel()


@brief
def _extended(descriptors: Array, multiple: int, is_source: bool) -> Array:
    """So that a source row times a target row is their squared distance, and a little more.

    That keeps rounding from making it negative. Rows that fill up to a `multiple` lie far off.
    Each `multiple` of them is one block, in which they are the columns.
    """
    count, length = descriptors.shape
    blocks = np.zeros((-(-count // multiple), _LENGTH, multiple), np.float32)
    for row in range(len(blocks) * multiple):
        block, column, squared = row // multiple, row % multiple, 0.0 if row < count else 1e12
        for k in range(length if row < count else 0):
            blocks[block, k, column] = descriptors[row, k] * (-2 if is_source else 1)
            squared += descriptors[row, k] ** 2
        blocks[block, length + is_source, column] = 1.00001 * squared
        blocks[block, length + 1 - is_source, column] = 1
    return blocks


@brief
def _candidates(
    forward: Array, distances: Array, backwards: Array, back_distances: Array
) -> tuple[Array, Array]:
    """The pairs in which one is the other's nearest, and keys that sort the mutual ones first.

    `backwards` and their distances have a row for each part of the source.
    """
    sources, targets = len(forward), backwards.shape[1]
    pairs, keys = np.empty((sources + targets, 2), np.int64), np.empty(sources + targets, np.int64)
    for row in range(sources):
        pairs[row, 0], pairs[row, 1], keys[row] = row, forward[row], _ONE_WAY + distances[row]
    count = sources
    for column in range(targets):
        best = 0
        for part in range(len(backwards)):
            best = part if back_distances[part, column] < back_distances[best, column] else best
        row = backwards[best, column]
        if forward[row] == column:
            keys[row] -= _ONE_WAY
        else:
            pairs[count, 0], pairs[count, 1] = row, column
            keys[count], count = _ONE_WAY + back_distances[best, column], count + 1
    return pairs[:count], keys[:count]


def match(source: Array, target: Array, most: int, threads: int = 1) -> Array:
    """Up to `most` (source row, target row) pairs in which one is the other's nearest.

    Mutual pairs come first, then the closest of the rest.
    """
    if len(source) == 0 or len(target) == 0:
        return np.empty((0, 2), np.int64)
    groups = _extended(np.ascontiguousarray(source, np.float32), _ROWS, True)
    blocks = _extended(np.ascontiguousarray(target, np.float32), _BLOCK, False)

    def search(first: int, last: int) -> tuple[Array, Array, Array, Array]:
        ahead, ahead_distance, back, back_distance = _nearest(groups[first:last], blocks)
        real, targets = slice(max(len(source) - _ROWS * first, 0)), slice(len(target))
        back += _ROWS * first
        return ahead[real], ahead_distance[real], back[targets], back_distance[targets]

    forward, distances, *backward = zip(*in_parts(search, len(groups), threads), strict=True)
    pairs, keys = _candidates(
        np.concatenate(forward), np.concatenate(distances), *map(np.array, backward)
    )
    return pairs.take(np.argsort(keys, kind="stable")[:most], axis=0)
