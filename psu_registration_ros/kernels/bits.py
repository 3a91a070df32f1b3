"""Sets as rows of 64-bit words."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ..geometry import Array
from .jit import inlined


def _popcount(_context: Any, _word: Any) -> Any:
    return types.int64(types.uint64), lambda _, builder, __, words: builder.ctpop(words[0])


popcount: Any = intrinsic(_popcount)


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
            below = word - np.uint64(1)
            out[count] = 64 * index + popcount(~word & below)
            count += 1
            word &= below
    return count


@inlined
def has(row: Array, member: int) -> bool:
    return bool((row[member >> 6] >> np.uint64(member & 63)) & np.uint64(1))


@inlined
def add(row: Array, member: int) -> None:
    row[member >> 6] |= np.uint64(1) << np.uint64(member & 63)


def pack(mask: Array) -> Array:
    """A boolean mask as a row of words."""
    padded = np.zeros(-(-len(mask) // 64) * 64, bool)
    padded[: len(mask)] = mask
    return np.packbits(padded, bitorder="little").view(np.uint64)
