"""Nearest descriptors, by brute force in both directions at once."""

import numpy as np

from ..geometry import Array
from ..kernels.jit import kernel
from ..kernels.threads import in_parts

_BLOCK = 128  # Target descriptors compared at a time: few enough to stay in the first-level cache.
_FAR = np.iinfo(np.int32).max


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
    squared = np.empty(_BLOCK, np.float32)
    bits = squared.view(np.int32)
    for b in range(len(blocks)):
        block, best_row, best = blocks[b], backward[b], backward_distance[b]
        for row in range(len(source)):
            for column in range(_BLOCK):
                squared[column] = 0
            for first in range(0, 33, 11):
                part, values = block[first * _BLOCK :], source[row, first:]
                for column in range(_BLOCK):
                    total = squared[column]
                    for k in range(11):
                        gap = part[k * _BLOCK + column] - values[k]
                        total += gap * gap
                    squared[column] = total
            least = np.int32(_FAR)
            for column in range(_BLOCK):
                least = min(least, np.int32(bits[column] & -_BLOCK | column))
                closer = bits[column] < best[column]
                best_row[column] = row if closer else best_row[column]
                best[column] = min(bits[column], best[column])
            if least < forward_distance[row]:
                forward[row], forward_distance[row] = b * _BLOCK + least % _BLOCK, least
    return forward, forward_distance, backward.ravel(), backward_distance.ravel()


def match(source: Array, target: Array, most: int, threads: int = 1) -> Array:
    """Up to `most` (source row, target row) pairs in which one is the other's nearest.

    Mutual pairs come first, then the closest of the rest.
    """
    if len(source) == 0 or len(target) == 0:
        return np.empty((0, 2), np.int64)
    padded = np.full((-(-len(target) // _BLOCK) * _BLOCK, source.shape[1]), 1e6, np.float32)
    padded[: len(target)] = target
    columns = padded.reshape(-1, _BLOCK, source.shape[1]).transpose(0, 2, 1)
    blocks = np.ascontiguousarray(columns).reshape(len(columns), -1)

    def search(start: int, stop: int) -> tuple[Array, Array, Array, Array]:
        ahead, ahead_distance, back, back_distance = _nearest(source[start:stop], blocks)
        return ahead, ahead_distance, back[: len(target)] + start, back_distance[: len(target)]

    forwards, distances, backwards, back_distances = zip(
        *in_parts(search, len(source), threads), strict=True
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
