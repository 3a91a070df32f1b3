"""Sets as rows of 64-bit words."""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .jit import Array, inlined, kernel
from .lanes import LANES, bits_below, load, spread

WORD = 64  # bits


def _popcount(_context: Any, _word: Any) -> Any:
    return types.int64(types.uint64), lambda _, builder, __, words: builder.ctpop(words[0])


def _leading_zeros(_context: Any, _word: Any) -> Any:
    signature = types.int64(types.uint64)
    return signature, lambda _, builder, __, words: builder.ctlz(words[0], cgutils.false_bit)


popcount: Any = intrinsic(_popcount)
leading_zeros: Any = intrinsic(_leading_zeros)


@inlined
def trailing_zeros(word: Any) -> int:
    return popcount(~word & word - np.uint64(1))


@inlined
def word_below(values: Array, first: int, limit: Any) -> Any:
    """Which of the 64 single-precision values from the `first` on lie below `limit`."""
    word = 0
    for lane in range(0, WORD, LANES):
        word |= bits_below(load(values, first + lane), spread(limit)) << lane
    return np.uint64(word)


@inlined
def count_common(a: Array, b: Array) -> int:
    total = 0
    for word in range(len(a)):
        total += popcount(a[word] & b[word])
    return total


@inlined
def list_members(row: Array, out: Array) -> int:
    """Write the set's members into `out`, in order, and return how many there are."""
    count = 0
    for index in range(len(row)):
        word = row[index]
        while word:
            out[count] = 64 * index + trailing_zeros(word)
            count += 1
            word &= word - np.uint64(1)
    return count


@inlined
def has(row: Array, member: int) -> bool:
    return bool((row[member >> 6] >> np.uint64(member & 63)) & np.uint64(1))


@inlined
def add(row: Array, member: int) -> None:
    row[member >> 6] |= np.uint64(1) << np.uint64(member & 63)


@kernel
def mirror(matrix: Array) -> None:
    """Add a square matrix's lower triangle to its upper one. It has 64 rows for each word."""
    block = np.empty(64, np.uint64)
    for i in range(matrix.shape[1]):
        for j in range(i + 1):
            for k in range(64):
                block[k] = matrix[64 * i + k, j]
            _transpose(block)
            for k in range(64):
                matrix[64 * j + k, i] |= block[k]


@inlined
def _transpose(block: Array) -> None:
    """64 by 64 bits, in place: swap two quarters, then two of each quarter's, and so on."""
    side, low = 32, np.uint64(0xFFFFFFFF)
    for _ in range(6):
        shift = np.uint64(side)
        for first in range(0, 64, 2 * side):
            for k in range(first, first + side):
                upper, lower = np.uint64(k), np.uint64(k + side)
                differing = (block[upper] >> shift ^ block[lower]) & low
                block[upper] ^= differing << shift
                block[lower] ^= differing
        side //= 2
        low ^= low << np.uint64(side)
